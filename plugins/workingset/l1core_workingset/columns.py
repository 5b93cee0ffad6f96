"""Products with one column, dense or sparse."""

from typing import Any

from l1core.numerics import Array, dot, kernel
from l1core_workingset.state import COLUMN_COST, DENSE_COST, SPARSE_COST, Columns


@kernel(allocates=False)
def gather(values: Array, rows: Array, shift: Any, u: Array) -> float:
    """⟨values − shift, u⟩, summed in the precision of u. Only a dense column, which has no `rows`, has a shift."""
    total = u.dtype.type(0)
    if len(rows):
        for p in range(len(values)):
            total += values[p] * u[rows[p]]
    else:
        for p in range(len(values)):
            total += (values[p] - shift) * u[p]
    return float(total)


@kernel(allocates=False)
def scatter(values: Array, rows: Array, shift: Any, amount: Any, u: Array) -> None:
    """u += amount·(values − shift)."""
    if len(rows):
        for p in range(len(values)):
            u[rows[p]] += amount * values[p]
    else:
        for p in range(len(values)):
            u[p] += amount * (values[p] - shift)


@kernel(allocates=False)
def correlation(columns: Columns, entry: Any, u: Array) -> float:
    """Of an entry's column with its own row of u."""
    first, last = entry.first, entry.last if entry.norm > 0 else entry.first
    return gather(columns.values[first:last], columns.rows[first:last], entry.shift, u[entry.score])


@kernel(allocates=False)
def add_column(columns: Columns, entry: Any, amount: float, u: Array) -> None:
    first, last = entry.first, entry.last if entry.norm > 0 and amount != 0 else entry.first
    scatter(columns.values[first:last], columns.rows[first:last], entry.shift, amount, u[entry.score])


@kernel(allocates=False)
def correlate_all(columns: Columns, u: Array, out: Array) -> None:
    """Aᵀu, flat. Dense columns go four at a time, since a short one's loop costs more than its sums."""
    values, firsts, lasts, width = columns.values, columns.firsts, columns.lasts, len(u)
    fused = 0 if len(columns.rows) or len(values) == 0 else len(firsts) - len(firsts) % 4
    for j in range(0, fused, 4):
        p, q, r, t = values[firsts[j] :], values[firsts[j + 1] :], values[firsts[j + 2] :], values[firsts[j + 3] :]
        for c in range(width):
            own, pu, qu, ru, tu = u[c], 0.0, 0.0, 0.0, 0.0
            for i in range(len(own)):
                pu, qu, ru, tu = pu + p[i] * own[i], qu + q[i] * own[i], ru + r[i] * own[i], tu + t[i] * own[i]
            at = j * width + c
            out[at], out[at + width], out[at + 2 * width], out[at + 3 * width] = pu, qu, ru, tu
    for j in range(fused, len(firsts)):
        for c in range(width):
            out[j * width + c] = gather(values[firsts[j] : lasts[j]], columns.rows[firsts[j] : lasts[j]], 0.0, u[c])


@kernel(allocates=False)
def product_cost(columns: Columns, entries: float, count: float) -> float:
    return entries * (SPARSE_COST if len(columns.rows) else DENSE_COST) + count * COLUMN_COST


@kernel(allocates=False)
def fill(u: Array, value: float) -> None:
    for i in range(len(u)):
        u[i] = value


@kernel(allocates=False)
def combine(a: float, u: Array, b: float, v: Array, out: Array) -> None:
    """out = a·u + b·v, for arrays with a row for each class."""
    for k in range(len(out)):
        left, right, row = u[k], v[k], out[k]
        for i in range(len(row)):
            row[i] = a * left[i] + b * right[i]


@kernel(allocates=False)
def inner(u: Array, v: Array) -> float:
    total = 0.0
    for k in range(len(u)):
        total += dot(u[k], v[k], u.shape[1])
    return total
