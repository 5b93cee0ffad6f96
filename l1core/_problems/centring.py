"""Takes large offsets, such as those of timestamps, off the columns of a problem that has an intercept.

The intercept absorbs them, so the problem stays the same. Left in, they would cost every product their digits.
"""

import math
from typing import Any

import numpy as np

from l1core._common.types import Array
from l1core._operators import Operator, Replaced
from l1core._operators.base import dense, sampled_rows, squared_column_norms

NEARLY_CONSTANT = 1e-2  # a column that varies by less than this share of its size loses over two digits
LARGEST_REPLACED = 2**26  # entries


def without_offsets(A: Operator, sample_weight: Array | None) -> tuple[Operator, Array | None]:
    """A less an offset in each column, and the offsets; or A itself and None. The subtraction is exact to rounding."""
    if not A.is_complex_linear:
        return A, None
    counted = np.arange(A.shape[0]) if sample_weight is None else np.flatnonzero(sample_weight)
    rows = A._fetch_rows(counted[sampled_rows(len(counted))])
    first = rows[0]
    index = np.flatnonzero(np.abs(rows[1:] - first).max(axis=0) < 4 * NEARLY_CONSTANT * np.abs(first))
    if len(index) and A._on_cluster is not None:
        return _on_the_workers(A, np.where(np.isin(np.arange(len(first)), index), first, 0), sample_weight)
    if not 0 < len(index) * A.shape[0] <= LARGEST_REPLACED:
        return A, None
    block = dense(A.columns(index))
    centred = block - block[counted[0]]
    shifted = squared_column_norms(centred, sample_weight) < NEARLY_CONSTANT**2 * squared_column_norms(
        block, sample_weight
    )
    if not shifted.any():
        return A, None
    offsets = np.zeros(A.shape[1], A.dtype)
    offsets[index[shifted]] = block[counted[0], shifted]
    return Replaced(A, index[shifted], np.asfortranarray(centred[:, shifted])), offsets


def _on_the_workers(A: Operator, offsets: Array, sample_weight: Array | None) -> tuple[Operator, Array | None]:
    """No column is fetched. One pass tries all the offsets, and a second is needed only if some were wrong."""
    root = math.sqrt(A.shape[0] if sample_weight is None else sample_weight.sum())
    while offsets.any():
        shifted, norms = A._on_cluster.shifted(offsets, sample_weight)
        is_right = norms < NEARLY_CONSTANT * root * np.abs(offsets)
        if is_right[offsets != 0].all():
            return shifted, offsets
        offsets = offsets * is_right
    return A, None


def plus_products(intercept: Any, offsets: Array | None, x: Array) -> Any:
    """intercept + offsets @ x, rounded once. Its terms cancel, and so each one's own rounding would swamp it."""
    if offsets is None:
        return intercept
    if x.ndim > 1:
        each = np.broadcast_to(intercept, x.shape[1:])
        return np.array([plus_products(own, offsets, column) for own, column in zip(each, x.T, strict=True)])
    used = np.flatnonzero((offsets != 0) & (x != 0))
    u, v = offsets[used], x[used]
    if not np.iscomplexobj(x):
        return _exact_sum(intercept, u, v)
    parts = np.concatenate([u.real, u.imag])
    real = _exact_sum(intercept.real, parts, np.concatenate([v.real, -v.imag]))
    return complex(real, _exact_sum(intercept.imag, parts, np.concatenate([v.imag, v.real])))


def _exact_sum(first: float, u: Array, v: Array) -> float:
    terms = np.concatenate([[first], *(p * q for p in _halves(u) for q in _halves(v))])
    return math.fsum(terms) if np.abs(terms).sum() < math.inf else math.nan


def _halves(v: Array) -> tuple[Array, Array]:
    """Two parts of at most 26 bits, so that a product of any two is exact."""
    fractions, exponents = np.frexp(v)
    high = np.ldexp(np.rint(fractions * 2.0**26), exponents - 26)
    return high, v - high
