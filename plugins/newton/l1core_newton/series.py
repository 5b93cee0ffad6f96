"""A path for several real right-hand sides, on the whole Gram matrix.

Each level is predicted from the last two. Sweeps over the rows of X follow, for as long as they cost less than
Newton's steps would.
"""

from collections.abc import Iterator

import numpy as np

import l1core
from l1core_newton.sweeps import sweeps
from l1core_workingset.norms_newton import NormsNewton
from l1core_workingset.optimality import RESOLUTION, TIE

NEWTON_STEPS = 20
LEVELS_PER_BATCH = 100


def batches(series: l1core.Series, tol: float) -> Iterator[l1core.Batch]:
    """X and the pull V = C − GX have a row for each right-hand side."""
    (G, C), weights = series.gram(), np.array(series.problem.weights)
    G, plain = np.array(G), np.array(G.diagonal())
    C, starts = np.where(plain > 0, C, 0.0), np.arange(len(G) + 1)
    X = np.zeros_like(C) if series.x0 is None else np.array(series.x0.T, order="C")
    V, before, last, rows, steps = C - X @ G, (X, C, 0.0), 0.0, [], 0
    for k, (lam, ridge) in enumerate(zip(series.levels.tolist(), series.ridges.tolist(), strict=True)):
        share = min((last - lam) / (before[2] - last), 1.5) if before[2] > last > lam else 0.0
        (X, V), before, last = (X + share * (X - before[0]), V + share * (V - before[1])), (X, V, last), lam
        levels = lam * (1 + TIE * tol) * weights
        scales = np.maximum(levels, RESOLUTION * np.abs(C).max() + 1e-300)
        if not sweeps(G, ridge, X, V, levels, scales, 0.3 * tol):
            np.einsum("ii->i", G)[:] = plain + ridge
            newton = NormsNewton(G, C.T, starts, levels, scales)
            X = np.ascontiguousarray(newton.minimise(X.T, 0.3 * tol, NEWTON_STEPS)[0].T)
            np.einsum("ii->i", G)[:] = plain
            support = np.flatnonzero(X.any(axis=0))
            V, steps = C - X[:, support] @ G[support], steps + newton.steps
        rows.append(X.T.ravel())
        if len(rows) == min(series.batch_size, LEVELS_PER_BATCH) or k == len(series) - 1:
            yield l1core.Batch(np.array(rows), stats={"newton_steps": steps})
            rows, steps = [], 0
        l1core.check_deadline()
