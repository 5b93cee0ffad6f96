"""Problems whose whole Gram matrix is at hand: a Quadratic, and a series of least-squares problems."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array
from l1core_workingset.gram import GramSolver
from l1core_workingset.optimality import TIE, penalty_on
from l1core_workingset.selection import CONTINUATION

CALLS = 3  # for one level, after which the core takes over
STAGE_ACCURACY = 0.05
LEVELS_PER_BATCH = 100


class WholeGram:
    """Minimises ½xᵀGx − cᵀx + lam·N(x), for one G and any c."""

    def __init__(self, G: Array, problem: Any) -> None:
        self.G, self._every, self.norm = np.array(G, float, order="C"), np.arange(problem.n), problem.norm
        self.solver, self._diagonal = GramSolver(), np.array(G.diagonal(), float)
        self._norms = np.sqrt(self._diagonal)

    def start(self, c: Array, x0: Array | None) -> None:
        self.c = np.where(self._diagonal > 0, c, 0.0)  # a column of zeros is pulled by rounding alone
        self.x = np.zeros(len(c)) if x0 is None else np.array(x0)
        self.g, self.solver.size = -self.c if x0 is None else self.G @ x0 - self.c, 0
        self._pull = float((np.abs(self.c) / np.maximum(self._norms, 1e-300)).max())

    def set_ridge(self, ridge: float) -> None:
        diagonal = np.einsum("ii->i", self.G)
        self.g += (self._diagonal + ridge - diagonal) * self.x
        diagonal[:], self.solver.size = self._diagonal + ridge, 0

    def stages(self, lam: float) -> Iterator[float]:
        """From a cold start a small lam is approached through larger ones, which keep the support small."""
        level, lowest = (
            self.norm.dual(-self.g if self.norm.bounds is None else -self.g * (self.x == 0)),
            max(lam, 1e-10 * self.norm.dual(self.c)),
        )
        while (level := CONTINUATION * level) > lowest:
            yield level

    def minimise(self, lam: float, target: float) -> None:
        # The residual is not known here, and may be as small as the rounding of c allows.
        penalty = penalty_on(self.norm, self._every, lam, self._norms, 1e-3 * self._pull)
        for _ in range(CALLS if penalty.violation(self.x, self.g) > target else 0):
            if self.solver.minimise(self.G, self.x, self.g, penalty, target):
                return

    @property
    def stats(self) -> dict[str, int]:
        return {"gram_sweeps": self.solver.sweeps, "support_newton_steps": self.solver.newton_steps}


def quadratic_iterates(problem: l1core.Quadratic, x0: Array, tol: float) -> Iterator[l1core.Iterate]:
    Q: Any = problem.Q.to_matrix()
    whole = WholeGram(Q.toarray() if hasattr(Q, "toarray") else Q, problem)
    whole.start(problem.c, x0)
    steps = [(level, STAGE_ACCURACY) for level in whole.stages(problem.lam)]
    for level, target in [*steps, *((problem.lam, share * tol) for share in (0.1, 1e-3, 1e-5))]:
        before = whole.x.copy()
        whole.minimise(level, target)
        whole.g = problem.Q.matvec(whole.x) - whole.c
        is_diverging = not math.hypot(*whole.x) < 1e4 * math.hypot(*before) and before.any()
        yield l1core.Iterate(whole.x, stats=whole.stats, ray=whole.x - before if is_diverging else None)


def gram_batches(series: l1core.Series, tol: float) -> Iterator[l1core.Batch]:
    G, correlations = series.gram()
    whole, ridge, size = WholeGram(G, series.problem), 0.0, min(series.batch_size, LEVELS_PER_BATCH)
    for first in range(0, len(series), size):
        X = np.empty((min(size, len(series) - first), len(G)))
        for k in range(first, first + len(X)):
            if k < len(correlations):
                whole.start(correlations[k], series.x0)
            if series.ridges[k] != ridge:
                whole.set_ridge(ridge := series.ridges[k])
            for level in whole.stages(series.levels[k]):
                whole.minimise(level, STAGE_ACCURACY)
            whole.minimise(series.levels[k] * (1 + TIE * tol), 0.3 * tol)
            X[k - first] = whole.x
        yield l1core.Batch(X, stats=whole.stats)
