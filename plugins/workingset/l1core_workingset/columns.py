"""One column of a dense or sparse block, for the kernels of coordinate descent."""

from l1core.numerics import Array, kernel


@kernel(inline=True)
def column_dot(data: Array, rows: Array, start: int, end: int, u: Array) -> float:
    """A dense block has no `rows`."""
    total = 0.0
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
    if len(rows):
        for p in range(start, end):
            u[rows[p]] -= amount * data[p] * (h[rows[p]] if len(h) else 1.0)
    else:
        for p in range(end - start):
            u[p] -= amount * data[start + p] * (h[p] if len(h) else 1.0)
