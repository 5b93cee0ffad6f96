"""A path for several real right-hand sides, on the whole Gram matrix.

Each level is predicted from the last two. Sweeps follow, over the rows of X that are in use or nearly so, for as long
as they cost less than Newton's steps would.
"""

import itertools
from collections.abc import Iterator

import numpy as np

import l1core
from l1core.numerics import Array
from l1core_newton.norms_newton import RESOLUTION, NormsNewton
from l1core_newton.sweeps import sweeps

NEWTON_STEPS = 20
TIE = 1e-4  # of tol: the aim is this far above each lam, so that rounding brings in no row at lam_max
LEVELS_PER_BATCH = 100
FEW_COLUMNS = 100  # too few to be worth choosing from
NEAR = 0.98  # of its penalty: after the prediction, a row pulled this hard may well enter


def batches(series: l1core.Series, tol: float) -> Iterator[l1core.Batch]:
    """X and the pull V = C − GX have a row for each right-hand side."""
    (G, C), weights = series.gram(), np.array(series.problem.weights)
    G, C = np.array(G), np.where(G.diagonal() > 0, C, 0.0)
    X = np.zeros_like(C) if series.x0 is None else np.array(series.x0.T, order="C")
    V, before, last, rows, steps = C - X @ G, (X, C, 0.0), 0.0, [], 0
    least_scale = RESOLUTION * np.abs(C).max() + 1e-300
    for k, (lam, ridge) in enumerate(zip(series.levels.tolist(), series.ridges.tolist(), strict=True)):
        share = min((last - lam) / (before[2] - last), 1.5) if before[2] > last > lam else 0.0
        (X, V), before, last = (X + share * (X - before[0]), V + share * (V - before[1])), (X, V, last), lam
        levels = lam * (1 + TIE * tol) * weights
        steps += _solve_level(G, C, ridge, X, V, levels, np.maximum(levels, least_scale), 0.3 * tol)
        rows.append(X.T.ravel())
        if len(rows) == min(series.batch_size, LEVELS_PER_BATCH) or k == len(series) - 1:
            yield l1core.Batch(np.array(rows), stats={"newton_steps": steps})
            rows, steps = [], 0
        l1core.check_deadline()


def _solve_level(
    G: Array, C: Array, ridge: float, X: Array, V: Array, levels: Array, scales: Array, target: float
) -> int:
    """Update X and V in place, and count Newton's steps."""
    if len(G) <= FEW_COLUMNS:
        return _solve_on(G, C, ridge, X, V, levels, scales, target)
    is_chosen, steps = X.any(axis=0), 0
    for is_first in itertools.chain([True], itertools.repeat(False)):
        pulls = np.sqrt(np.einsum("ij,ij->j", V, V))
        if not (is_first or (pulls > levels)[~is_chosen].any()):
            break
        is_chosen |= pulls > NEAR * levels
        index = np.flatnonzero(is_chosen)
        rows, own, pull = G[index], X.take(index, axis=1), V.take(index, axis=1)
        steps += _solve_on(
            rows.take(index, axis=1), C[:, index], ridge, own, pull, levels[index], scales[index], target
        )
        X[:, index], V[:] = own, C - own @ rows
    return steps


def _solve_on(G: Array, C: Array, ridge: float, X: Array, V: Array, levels: Array, scales: Array, target: float) -> int:
    if sweeps(G, ridge, X, V, levels, scales, target):
        return 0
    newton = NormsNewton(G + ridge * np.eye(len(G)) if ridge else G, C.T, np.arange(len(G) + 1), levels, scales)
    X[:] = newton.minimise(X.T, target, NEWTON_STEPS)[0].T
    V[:] = C - X @ G
    return newton.steps
