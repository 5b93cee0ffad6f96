"""A Quadratic, whose whole Gram matrix is at hand."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array
from l1core_workingset.gram import GramSolver
from l1core_workingset.optimality import penalty_on
from l1core_workingset.selection import CONTINUATION

CALLS = 3  # for one level, after which the core takes over
STAGE_ACCURACY = 0.05
DEEPEST_STAGE = 1e-10  # of lam_max
RESIDUAL_SHARE = 1e-3  # the residual is not known here, and may be as small as the rounding of c allows


class WholeGram:
    """Minimises ½xᵀGx − cᵀx + lam·N(x)."""

    def __init__(self, G: Array, problem: Any, x0: Array) -> None:
        self.G, self._every, self.norm = np.array(G, float, order="C"), np.arange(problem.n), problem.norm
        self.solver, self._norms, self.x = GramSolver(), np.sqrt(self.G.diagonal()), np.array(x0)
        self.c = np.where(self._norms > 0, problem.c, 0.0)  # a column of zeros is pulled by rounding alone
        self.g = self.G @ x0 - self.c
        self._pull = float((np.abs(self.c) / np.maximum(self._norms, 1e-300)).max())

    def stages(self, lam: float) -> Iterator[float]:
        """From a cold start a small lam is approached through larger ones, which keep the support small."""
        level = self.norm.dual(-self.g if self.norm.bounds is None else -self.g * (self.x == 0))
        lowest = max(lam, DEEPEST_STAGE * self.norm.dual(self.c))
        while (level := CONTINUATION * level) > lowest:
            yield level

    def minimise(self, lam: float, target: float) -> None:
        penalty = penalty_on(self.norm, self._every, lam, self._norms, RESIDUAL_SHARE * self._pull)
        for _ in range(CALLS if penalty.violation(self.x, self.g) > target else 0):
            if self.solver.minimise(self.G, self.x, self.g, penalty, target):
                return

    @property
    def stats(self) -> dict[str, int]:
        return {"gram_sweeps": self.solver.sweeps, "support_newton_steps": self.solver.newton_steps}


def quadratic_iterates(problem: l1core.Quadratic, x0: Array, tol: float) -> Iterator[l1core.Iterate]:
    Q: Any = problem.Q.to_matrix()
    whole = WholeGram(Q.toarray() if hasattr(Q, "toarray") else Q, problem, x0)
    steps = [(level, STAGE_ACCURACY) for level in whole.stages(problem.lam)]
    for level, target in [*steps, *((problem.lam, share * tol) for share in (0.1, 1e-3, 1e-5))]:
        before = whole.x.copy()
        whole.minimise(level, target)
        whole.g = problem.Q.matvec(whole.x) - whole.c
        is_diverging = not math.hypot(*whole.x) < 1e4 * math.hypot(*before) and before.any()
        yield l1core.Iterate(whole.x, stats=whole.stats, ray=whole.x - before if is_diverging else None)
