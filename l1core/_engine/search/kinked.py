"""The search for a loss with a kink, where x does not fix the dual point, and Newton's method has no use."""

from collections.abc import Iterator

import numpy as np

from l1core._common.types import Array
from l1core._engine.search.any_loss import LossEvaluator
from l1core._engine.search.evaluator import NO_BOUND, Bound, Dual, Point
from l1core._problems import Regression
from l1core._problems.norms import OneNorm
from l1core._problems.sums import BySolving
from l1core._problems.unpenalised import some_columns


class KinkEvaluator(LossEvaluator):
    def __init__(self, problem: Regression) -> None:
        super().__init__(problem)
        if not self.has_bound:  # every variable is free, and a dual point must leave them all alone
            weights = np.where(np.isinf(self.norm.per_variable(problem.weights)), np.inf, 0.0)
            self.norm = OneNorm(weights, nonneg=problem.nonneg, bounds=problem.bounds)
            self._free_rows = np.setdiff1d(np.arange(problem.n), self.norm.held)
            self._free = problem.A if len(self._free_rows) == problem.n else some_columns(problem.A, self._free_rows)
        self.has_bound, self.takes_states, self._has_offers = True, False, False

    def _fit_null(self) -> Point:
        """Unpenalised variables are left at zero, since fitting them is as hard as the problem."""
        return self.point(np.zeros(self.problem.n))

    def null_may_be_optimal(self, tol: float) -> bool:
        return self.null.objective == 0 or (self._free is None and super().null_may_be_optimal(tol))

    def bound(self, point: Point, y: Array | None = None, image: Array | None = None) -> Bound:
        self._has_offers |= y is not None
        is_hopeless = y is None and self._has_offers  # the pull is no dual point for rows that nearly lie on the kink
        return NO_BOUND if is_hopeless else super().bound(point, y, image)

    def candidates(self, point: Point, tol: float, budget: int) -> Iterator[Point]:
        yield point

    def costly_duals(self, point: Point, budget: int) -> Iterator[Dual]:
        if point is not self._null and point.objective < np.inf:
            found = BySolving.dual_point(self.problem, point.x, point.objective, self.tol)
            yield from [] if found is None else [found]
