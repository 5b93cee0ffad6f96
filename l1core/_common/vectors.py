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
    return math.sqrt(inner(v, v))


def negated(v: Array) -> Array:
    """−v. NumPy negates complex numbers several times more slowly than it does their parts."""
    return (-v.view(REAL)).view(COMPLEX) if v.dtype == COMPLEX and v.flags.c_contiguous else -v
