"""Products with one column, dense or sparse."""

from typing import Any

from l1core.numerics import Array, dot, kernel
from l1core_workingset.state import COLUMN_COST, DENSE_COST, SPARSE_COST, Columns


@kernel(allocates=False, internal=True)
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


@kernel(allocates=False, internal=True)
def scatter(values: Array, rows: Array, shift: Any, amount: Any, u: Array) -> None:
    """u += amount·(values − shift)."""
    if len(rows):
        for p in range(len(values)):
            u[rows[p]] += amount * values[p]
    else:
        for p in range(len(values)):
            u[p] += amount * (values[p] - shift)


@kernel(allocates=False, internal=True)
def correlation(columns: Columns, entry: Any, u: Array) -> float:
    """Of an entry's column with its own row of u."""
    first, last = entry.first, entry.last if entry.norm > 0 else entry.first
    return gather(columns.values[first:last], columns.rows[first:last], entry.shift, u[entry.score])


@kernel(allocates=False, internal=True)
def add_column(columns: Columns, entry: Any, amount: float, u: Array) -> None:
    first, last = entry.first, entry.last if entry.norm > 0 and amount != 0 else entry.first
    scatter(columns.values[first:last], columns.rows[first:last], entry.shift, amount, u[entry.score])


@kernel(allocates=False, internal=True)
def product_cost(columns: Columns, entries: float, count: float) -> float:
    return entries * (SPARSE_COST if len(columns.rows) else DENSE_COST) + count * COLUMN_COST


@kernel(allocates=False, internal=True)
def fill(u: Array, value: float) -> None:
    for i in range(len(u)):
        u[i] = value


@kernel(allocates=False, internal=True)
def combine(a: float, u: Array, b: float, v: Array, out: Array) -> None:
    """out = a·u + b·v, for arrays with a row for each class."""
    for k in range(len(out)):
        left, right, row = u[k], v[k], out[k]
        for i in range(len(row)):
            row[i] = a * left[i] + b * right[i]


@kernel(allocates=False, internal=True)
def inner(u: Array, v: Array) -> float:
    total = 0.0
    for k in range(len(u)):
        total += dot(u[k], v[k], u.shape[1])
    return total
