"""Vector arithmetic that avoids NumPy's slow spots."""

import math

import numpy as np

from l1core._common.types import COMPLEX, REAL, Array

# Between these lengths BLAS wakes its threads for a dot product, which can take longer than the product.
_UNTHREADED = range(10_000, 500_000)


def inner(u: Array, v: Array) -> float:
    """Re⟨u, v⟩, for real or complex arrays."""
    if u.size in _UNTHREADED and u.dtype == v.dtype and u.dtype in (REAL, COMPLEX):
        return float(np.einsum("i,i", u.ravel().view(REAL), v.ravel().view(REAL)))
    return float(np.vdot(u, v).real)


def norm2(v: Array) -> float:
    square = inner(v, v)
    if not 1e-280 < square < 1e280 and v.size and 0 < (top := float(np.abs(v).max())) < math.inf:
        return top * math.sqrt(inner(v / top, v / top))  # the squares have left the range of doubles
    return math.sqrt(square)


def negated(v: Array) -> Array:
    """−v. NumPy negates complex numbers several times more slowly than it does their parts."""
    return (-v.view(REAL)).view(COMPLEX) if v.dtype == COMPLEX and v.flags.c_contiguous else -v


def along_rows(factors: Array, array: Array) -> Array:
    """Multiply each row of a vector or matrix by its factor."""
    return factors * array if array.ndim == 1 else factors[:, None] * array


def weighted_length(v: Array, weights: Array | None) -> float:
    """√(Σ|v|² / weights) over the rows, which is infinite if v is nonzero on a row of no weight."""
    if weights is None:
        return norm2(v)
    if weights.min() > 0:
        return norm2(along_rows(1 / np.sqrt(weights), v))
    present = weights > 0
    return math.inf if v[~present].any() else norm2(along_rows(1 / np.sqrt(weights[present]), v[present]))


def as_pairs(v: Array) -> Array:
    """A real array in which each row of a complex one has become two: its real part, and its imaginary part."""
    return np.stack([v.real, v.imag], axis=1).reshape(-1, *v.shape[1:])


def from_pairs(v: Array) -> Array:
    return v[0::2] + 1j * v[1::2]


def row_inner(u: Array, v: Array) -> Array:
    """Re⟨u, v⟩ for each row."""
    return np.einsum("ij,ij->i", u.conj() if u.dtype.kind == "c" else u, v).real
