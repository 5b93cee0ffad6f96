"""Takes large offsets, such as those of timestamps, off the columns of a problem that has an intercept.

The intercept absorbs them, so the problem stays the same. Left in, they would cost every product their digits.
"""

import numpy as np

from l1core._common.types import Array
from l1core._operators import Operator, Replaced
from l1core._operators.base import dense, squared_column_norms

NEARLY_CONSTANT = 1e-2  # a column that varies by less than this share of its size loses over two digits
LARGEST_REPLACED = 2**26  # entries
SAMPLED_ROWS = 4


def without_offsets(A: Operator, sample_weight: Array | None) -> tuple[Operator, Array | None]:
    """A less an offset in each column, and the offsets; or A itself and None. The subtraction is exact to rounding."""
    if not A.is_complex_linear:
        return A, None
    counted = np.arange(A.shape[0]) if sample_weight is None else np.flatnonzero(sample_weight)
    rows = A._fetch_rows(counted[np.arange(SAMPLED_ROWS) * (len(counted) - 1) // (SAMPLED_ROWS - 1)])
    first = rows[0]
    index = np.flatnonzero(np.abs(rows[1:] - first).max(axis=0) < 4 * NEARLY_CONSTANT * np.abs(first))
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
