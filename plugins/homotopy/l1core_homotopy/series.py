"""Many levels or targets on the whole Gram matrix, in one compiled call for each batch."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, kernel
from l1core_homotopy.path import BATCH_WORK, BY_LAM, follow

ROUNDS = 4  # calls of `follow` for one point, after which the core will mend it


def batches(series: l1core.Series) -> Iterator[l1core.Batch]:
    problem, (G, correlations) = series.problem, series.gram()
    n, w, is_path = problem.n, np.array(problem.weights), series.targets is None
    G = np.array(G)
    np.einsum("ii->i", G)[:] += series.ridges[0]
    correlations = np.where(G.diagonal() > 0, correlations, 0.0)  # a column of zeros is pulled by rounding alone
    L, members, x, signs, c = np.empty((n, n)), np.empty(n, np.intp), np.zeros(n), np.zeros(n), np.empty(n)
    size, lam, done = 0, 0.0, 0
    while done < len(series):
        levels = np.array(series.levels[done : done + series.batch_size])
        starts = correlations[: 1 - min(done, 1)] if is_path else correlations[done:]
        X = np.empty((len(levels), n))
        size, lam, count, steps = _trace(G, L, members, size, x, signs, c, w, problem.nonneg, lam, starts, levels, X)
        yield l1core.Batch(X[:count], stats={"breakpoints": steps})
        l1core.check_deadline()
        done += count


@kernel
def _trace(
    G: Array,
    L: Array,
    members: Array,
    size: int,
    x: Array,
    signs: Array,
    c: Array,
    w: Array,
    nonneg: bool,
    lam: float,
    starts: Array,
    levels: Array,
    X: Array,
) -> tuple[int, float, int, int]:
    """Fill row k of X with the solution at levels[k]: from zero with the correlations starts[k], or else from the last.

    Returns the support's size, lam, the rows that were filled before it was time to look up, and the breakpoints.
    """
    n, steps, work = len(x), 0, 0.0
    no_error = np.zeros(n)
    by_lam: Any = np.intp(BY_LAM)  # as a literal it would have `follow` compiled a second time
    for k in range(len(levels)):
        if work > BATCH_WORK:
            return size, lam, k, steps
        if k < len(starts):
            size, lam = 0, 0.0
            for j in range(n):
                x[j], signs[j], c[j] = 0.0, 0.0, starts[k, j]
                lam = max(lam, (c[j] if nonneg else abs(c[j])) / w[j])
        for _ in range(ROUNDS):
            if lam > levels[k]:
                size, lam, taken, _ = follow(
                    G, L, members, size, x, signs, c, no_error, w, nonneg, lam, levels[k], by_lam, 0.0
                )
                steps, work = steps + taken, work + (taken + 1.0) * (size + 10.0) * (size + n)
        for j in range(n):
            X[k, j] = x[j] if x[j] > 0 or not nonneg else 0.0
    return size, lam, len(levels), steps
