"""Many levels or targets of least squares on the whole Gram matrix, in one compiled call for each batch."""

from collections.abc import Iterator

import numpy as np

import l1core
from l1core.numerics import Array, kernel
from l1core_workingset.gram import BATCH_WORK, minimise_batch
from l1core_workingset.optimality import TIE, box_of, excess, set_scales
from l1core_workingset.selection import CONTINUATION
from l1core_workingset.whole import DEEPEST_STAGE, RESIDUAL_SHARE, STAGE_ACCURACY

FACTORISATIONS = 3  # the work that one point may take, after which the core takes over


def batches(series: l1core.Series, tol: float) -> Iterator[l1core.Batch]:
    (G, correlations), n = series.gram(), series.problem.n
    correlations = np.where(G.diagonal() > 0, correlations, 0.0)  # a column of zeros is pulled by rounding alone
    G, diagonal, weights = np.array(G, order="C"), np.array(G.diagonal()), np.array(series.problem.weights)
    x = np.zeros(n) if series.x0 is None else np.array(series.x0)
    state = x, G @ x - correlations[0], np.empty((n, n | 1)), np.empty(n, np.intp), np.zeros(4, np.intp)
    box, rows = box_of(series.problem.norm, np.arange(n)), np.minimum(np.arange(len(series)), len(correlations) - 1)
    levels, ridges = series.levels * (1 + TIE * tol), np.array(series.ridges)
    for first in range(0, len(series), series.batch_size):
        X, done, calls = np.empty((min(series.batch_size, len(series) - first), n)), 0, 0
        while done < len(X):
            rest = slice(first + done, first + len(X))
            wanted = rows[rest], series.targets is not None and not calls, levels[rest], ridges[rest]
            count = _solve(G, diagonal, weights, box, correlations, *wanted, tol, *state, X[done:])
            l1core.check_deadline()
            done, calls = done + count, 1 if count else calls + 1
            if calls > FACTORISATIONS * (1 + n**3 / BATCH_WORK):
                X[done], done, calls = x, done + 1, 0
        yield l1core.Batch(X, stats={"gram_sweeps": int(state[-1][1]), "support_newton_steps": int(state[-1][2])})


@kernel
def _solve(
    G: Array,
    diagonal: Array,
    weights: Array,
    box: Array,
    correlations: Array,
    rows: Array,
    is_fresh: bool,
    levels: Array,
    ridges: Array,
    tol: float,
    x: Array,
    g: Array,
    L: Array,
    members: Array,
    counts: Array,
    X: Array,
) -> int:
    """Fill rows of X, and return how many before it was time to look up; the next one has then been begun.

    `counts` holds the factor's size, the sweeps, the Newton steps, and the credit towards a factorisation.
    """
    n, work = len(x), 0.0
    norms, penalties, scales = np.empty(n), np.empty(n), np.empty(n)
    for j in range(n):
        norms[j] = diagonal[j] ** 0.5
    for k in range(len(levels)):
        c, pull, level, lowest = correlations[rows[k]], 0.0, 0.0, levels[k]
        for j in range(n):
            if rows[k] != rows[k - 1] if k else is_fresh:
                x[j], g[j], counts[0] = 0.0, -c[j], 0
            if G[j, j] != diagonal[j] + ridges[k]:
                g[j] += (diagonal[j] + ridges[k] - G[j, j]) * x[j]
                G[j, j], counts[0] = diagonal[j] + ridges[k], 0
            pull = max(pull, abs(c[j]) / (norms[j] + 1e-300))
            if weights[j] > 0 and x[j] == 0:
                level = max(level, excess(0.0, g[j], 0.0, box[0, j], box[1, j]) / weights[j])
                lowest = max(lowest, DEEPEST_STAGE * abs(c[j]) / weights[j])
        while True:
            # From a cold start a small lam is approached through larger ones, which keep the support small.
            is_last = not CONTINUATION * level > lowest
            level = levels[k] if is_last else CONTINUATION * level
            for j in range(n):
                penalties[j] = level * weights[j]
            set_scales(penalties, norms, RESIDUAL_SHARE * pull, scales)
            target = 0.3 * tol if is_last else STAGE_ACCURACY
            is_unfinished, counts[0], credit, sweeps, steps, spent = minimise_batch(
                G, x, g, penalties, scales, box, target, L, members, counts[0], float(counts[3])
            )
            counts[1], counts[2], counts[3], work = counts[1] + sweeps, counts[2] + steps, int(credit), work + spent
            if is_unfinished or work > 2 * BATCH_WORK:
                return k
            if is_last:
                break
        for j in range(n):
            X[k, j] = x[j]
    return len(levels)
