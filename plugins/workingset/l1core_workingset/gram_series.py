"""Many levels or targets of least squares on the whole Gram matrix, in one compiled call for each batch."""

from collections.abc import Iterator

import numpy as np

import l1core
from l1core.numerics import Array, kernel
from l1core_workingset.gram import BATCH_WORK, minimise_batch
from l1core_workingset.optimality import TIE, box_of, set_scales
from l1core_workingset.stages import STAGE_ACCURACY, next_stage, survey

FACTORISATIONS = 3  # the work that one point may take, after which the core takes over
# What the kernel carries from call to call, beside its arrays: the row of the correlations that x belongs to, the
# factor's size, the credit towards a factorisation, and two counters.
TARGET, SIZE, CREDIT, SWEEPS, STEPS = range(5)


def batches(series: l1core.Series, tol: float) -> Iterator[l1core.Batch]:
    (G, correlations), n = series.gram(), series.problem.n
    correlations = np.where(G.diagonal() > 0, correlations, 0.0)  # a column of zeros is pulled by rounding alone
    G, diagonal, weights = np.array(G, order="C"), np.array(G.diagonal()), np.array(series.problem.weights)
    x, held = np.zeros(n) if series.x0 is None else np.array(series.x0), np.zeros(5, np.intp)
    data = G, diagonal, weights, box_of(series.problem.norm, np.arange(n)), correlations
    state = x, G @ x - correlations[0], np.empty((n, n | 1)), np.empty(n, np.intp), held
    rows = np.minimum(np.arange(len(series)), len(correlations) - 1)
    levels, ridges = series.levels * (1 + TIE * tol), np.array(series.ridges)
    for first in range(0, len(series), series.batch_size):
        X, done, fruitless = np.empty((min(series.batch_size, len(series) - first), n)), 0, 0
        held[SWEEPS] = held[STEPS] = 0
        while done < len(X):
            rest = slice(first + done, first + len(X))
            count = _solve(*data, rows[rest], levels[rest], ridges[rest], tol, *state, X[done:])
            l1core.check_deadline()
            done, fruitless = done + count, 0 if count else fruitless + 1
            if fruitless > FACTORISATIONS * (1 + n**3 / BATCH_WORK):
                X[done], done, fruitless = x, done + 1, 0
        yield l1core.Batch(X, stats={"gram_sweeps": int(held[SWEEPS]), "support_newton_steps": int(held[STEPS])})


@kernel
def _solve(
    G: Array,
    diagonal: Array,
    weights: Array,
    box: Array,
    correlations: Array,
    rows: Array,
    levels: Array,
    ridges: Array,
    tol: float,
    x: Array,
    g: Array,
    L: Array,
    members: Array,
    held: Array,
    X: Array,
) -> int:
    """Fill rows of X, and return how many before it was time to look up. The next call goes on from there."""
    n, work = len(x), 0.0
    norms, penalties, scales = np.empty(n), np.empty(n), np.empty(n)
    for j in range(n):
        norms[j] = diagonal[j] ** 0.5
    for k in range(len(levels)):
        c = correlations[rows[k]]
        for j in range(n):
            if rows[k] != held[TARGET]:
                x[j], g[j], held[SIZE] = 0.0, -c[j], 0
            if G[j, j] != diagonal[j] + ridges[k]:
                g[j] += (diagonal[j] + ridges[k] - G[j, j]) * x[j]
                G[j, j], held[SIZE] = diagonal[j] + ridges[k], 0
        held[TARGET] = rows[k]
        level, lowest, pull = survey(x, g, c, weights, norms, box)
        while True:
            level = next_stage(level, lowest, levels[k])
            for j in range(n):
                penalties[j] = level * weights[j]
            set_scales(penalties, norms, pull, scales)
            target = STAGE_ACCURACY if level > levels[k] else 0.3 * tol
            is_unfinished, held[SIZE], credit, sweeps, steps, spent = minimise_batch(
                G, x, g, penalties, scales, box, target, L, members, held[SIZE], float(held[CREDIT])
            )
            held[CREDIT], held[SWEEPS], held[STEPS] = int(credit), held[SWEEPS] + sweeps, held[STEPS] + steps
            work += spent
            if is_unfinished or work > 2 * BATCH_WORK:
                return k
            if level == levels[k]:
                break
        for j in range(n):
            X[k, j] = x[j]
    return len(levels)
