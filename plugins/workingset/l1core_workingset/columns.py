"""One column of a dense or sparse block, for the kernels of coordinate descent."""

from typing import Any

import numpy as np

from l1core.numerics import Array, kernel, unsigned_parts


def column_arrays(block: Any) -> tuple[Array, Array, Array]:
    """The entries, their rows, and where each column ends."""
    if not isinstance(block, np.ndarray):
        return unsigned_parts(block.tocsc())
    data, rows = np.asfortranarray(block).reshape(-1, order="F"), np.empty(0, np.uint32)
    data.flags.writeable = rows.flags.writeable = False
    return data, rows, np.arange(block.shape[1] + 1, dtype=np.uint64) * np.uint64(block.shape[0])


@kernel(inline=True)
def column_dot(data: Array, rows: Array, start: int, end: int, u: Array) -> float:
    """A dense block has no `rows`. Sums are in the precision of u."""
    total = u.dtype.type(0)
    if len(rows):
        for p in range(start, end):
            total += data[p] * u[rows[p]]
    else:
        for p in range(end - start):
            total += data[start + p] * u[p]
    return total


@kernel(inline=True)
def subtract_column(data: Array, rows: Array, start: int, end: int, h: Array, amount: float, u: Array) -> None:
    """u −= amount · h · column, where an empty h stands for ones."""
    step, one = u.dtype.type(amount), u.dtype.type(1)
    if len(rows):
        for p in range(start, end):
            u[rows[p]] -= step * data[p] * (h[rows[p]] if len(h) else one)
    else:
        for p in range(end - start):
            u[p] -= step * data[start + p] * (h[p] if len(h) else one)


@kernel(allocates=False, internal=True)
def block_dots(data: Array, rows: Array, ends: Array, first: int, size: int, u: Array, out: Array) -> None:
    """`column_dot` for adjacent columns: dense ones four at a time, so that u is read less often."""
    fused = 0 if len(rows) else size - size % 4
    for a in range(0, fused, 4):
        j = first + a
        p, q, r, s = data[ends[j] :], data[ends[j + 1] :], data[ends[j + 2] :], data[ends[j + 3] :]
        pu = qu = ru = su = u.dtype.type(0)
        for i in range(len(u)):
            pu, qu, ru, su = pu + p[i] * u[i], qu + q[i] * u[i], ru + r[i] * u[i], su + s[i] * u[i]
        out[a], out[a + 1], out[a + 2], out[a + 3] = pu, qu, ru, su
    for a in range(fused, size):
        out[a] = column_dot(data, rows, ends[first + a], ends[first + a + 1], u)


@kernel(allocates=False, internal=True)
def subtract_block(
    data: Array, rows: Array, ends: Array, first: int, size: int, h: Array, amounts: Array, u: Array
) -> None:
    """`subtract_column` for adjacent columns, likewise."""
    fused = 0 if len(rows) else size - size % 4
    real = u.dtype.type
    for a in range(0, fused, 4):
        j, b, c, d, e = first + a, real(amounts[a]), real(amounts[a + 1]), real(amounts[a + 2]), real(amounts[a + 3])
        p, q, r, s = data[ends[j] :], data[ends[j + 1] :], data[ends[j + 2] :], data[ends[j + 3] :]
        for i in range(len(u)):
            u[i] -= (b * p[i] + c * q[i] + d * r[i] + e * s[i]) * (h[i] if len(h) else real(1))
    for a in range(fused, size):
        if amounts[a] != 0:
            subtract_column(data, rows, ends[first + a], ends[first + a + 1], h, amounts[a], u)
