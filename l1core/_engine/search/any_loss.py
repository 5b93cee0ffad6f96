"""The search for a penalised problem whose loss is not quadratic, written against `Loss` alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import along_rows, norm2
from l1core._engine.plugin import Iterate
from l1core._engine.search.scout import NO_BOUND, Bound, Dual, Point, Scout
from l1core._operators import Operator, Scaled
from l1core._operators.fitting import SMALLEST_USEFUL_BUDGET, LinearFit, can_factorise
from l1core._problems import Regression
from l1core._problems.losses import LossState
from l1core._problems.norms import OneNorm
from l1core._problems.unpenalised import reciprocal, some_columns
from l1core._proof.penalty import ridge_conjugate

CLIPPING_ROUNDS = 5


def diagonal_decrement(problem: Regression, gradient: Array) -> float:
    """Newton's decrement if the columns were orthogonal."""
    every, curvature = np.arange(problem.n), problem.loss.largest_curvature
    units = problem._keep("units", lambda: reciprocal(problem.A.norms_of(every, curvature, rough=True)))
    return 0.5 * norm2(along_rows(units, gradient)) ** 2


class LossScout(Scout):
    problem: Regression

    def __init__(self, problem: Regression) -> None:
        super().__init__(problem)
        assert isinstance(problem.norm, OneNorm)
        self.loss, self.norm, self.precision = problem.loss, problem.norm, problem.A.precision
        self.has_bound = self.lam > 0 or problem.ridge > 0
        self._free: Operator | None = None
        if len(self.norm.free) and self.lam > 0 and not problem.ridge:  # a ridge admits any pull
            self._free = some_columns(problem.A, self.norm.free)

    @property
    def lam(self) -> float:
        return self.problem.level

    def point(self, x: Array, intercept: Any = None) -> Point:
        scores = self.problem.A.matvec(x)
        if not self.problem.intercept:
            return self._assemble(x, 0.0, self.loss.at(scores))
        intercept = self.loss.best_intercept(scores) if intercept is None else intercept
        return self._assemble(x, intercept, self.loss.evaluate(scores, intercept))

    def read(self, iterate: Iterate) -> Point:
        if iterate.scores is None:
            point = self.point(iterate.x, iterate.intercept)
        else:
            point = self._assemble(iterate.x, iterate.intercept, self.loss.at(iterate.scores))
        point.image = self._image_from(iterate)
        return point

    def _assemble(self, x: Array, intercept: Any, state: LossState) -> Point:
        size = self.norm(x)
        return Point(x, intercept, self.problem._total(state.value, x, size), size, state.pull)

    def image(self, point: Point) -> Array:
        if point.image is None:
            point.image = self.problem.A.rmatvec(point.residual)
        return point.image

    def _intercept_error(self, point: Point) -> float:
        return norm2(np.asarray(point.residual.sum(axis=0))) if self.problem.intercept else 0.0

    def _unpenalised_error(self, point: Point, gradient: Array) -> float:
        return (diagonal_decrement(self.problem, gradient) + self._intercept_error(point) ** 2) / (point.objective or 1)

    def gap(self, point: Point, bound: Bound) -> float:
        return EPS if point.objective < self.loss.resolution else super().gap(point, bound)

    def _fit_null(self) -> Point:
        if not self.lam:
            return super()._fit_null()
        return self.point(*self.problem._null_model())

    def null_may_be_optimal(self, tol: float) -> bool:
        if not self.has_bound:
            return super().null_may_be_optimal(tol)
        return self.lam_max() <= 1.01 * self.lam or self.null.objective < self.loss.resolution

    def _corrected(self, u: Array, A: Operator | None, pull: Array | None = None, budget: int | None = None) -> Array:
        """u after a linearised Newton step that leaves it with just this pull on the columns of A, or with none.

        Where that leaves the conjugate's domain, as on classes that are partly separable, the other rows make up.
        """
        problem = self.problem
        for _ in range(CLIPPING_ROUNDS):
            root = np.sqrt(self.loss.curvature_for(u))
            rows, ones = None if A is None else Scaled(A, rows=root), root if problem.intercept else None
            fit = LinearFit(rows, ones, problem.nonneg and pull is None, budget)
            shift = None if pull is None else fit.preimage(pull)
            wanted = root * (fit.project(reciprocal(root) * u) + (0.0 if shift is None else shift))
            u = self.loss.clip(wanted)
            if np.array_equal(u, wanted):
                break
        return u

    def bound(self, point: Point, y: Array | None = None, image: Array | None = None) -> Bound:
        problem, u = self.problem, point.residual if y is None else self.loss.clip(y)
        if not self.has_bound:
            return NO_BOUND
        if self._free is not None or problem.intercept:
            before, u = u, self._corrected(u, self._free)
            is_slight = norm2(u - before) <= 1e-14 * norm2(u)
            image = None if not is_slight else point.image if y is None else image
        elif y is None:
            image = self.image(point)
        image = problem.A.rmatvec(u) if image is None else image
        slope = self.norm.dual(image - problem.ridge * point.x if problem.ridge else image)
        s = min(1.0, self.lam / slope) if slope else 1.0
        if not problem.ridge:
            return Bound(-self.loss.conjugate(s * u), u, s)
        pressures = self.norm.pressures(image)
        value, s = max(
            (-self.loss.conjugate(s * u) - ridge_conjugate(self.norm, s * pressures, self.lam, problem.ridge), s)
            for s in (1.0, s)
        )
        return Bound(value, u, s)

    def costly_duals(self, point: Point, budget: int) -> Iterator[Dual]:
        problem, x = self.problem, point.x
        moving = self.norm.per_variable(self.norm.magnitudes(x) > 0)
        if not problem.nonneg:
            moving |= self.norm.per_variable(self.lam * problem.weights == 0)
        support = np.flatnonzero(moving)
        if not len(support):
            yield Dual(self._corrected(point.residual, None))
            return
        columns = some_columns(problem.A, support)
        if can_factorise(columns) or budget >= SMALLEST_USEFUL_BUDGET:
            pull = self.lam * self.norm.slope(x) + problem.ridge * x
            yield Dual(self._corrected(point.residual, columns, pull[support], budget))
