"""Isotonic regression is measured through its increments, which solve a non-negative QPLambda."""

import math
from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from l1core._common.types import Array
from l1core._engine.plugin import Iterate
from l1core._engine.search.evaluator import Bound, Dual, Evaluator, Point
from l1core._engine.search.forms import QPLambdaEvaluator
from l1core._problems import Isotonic


class IsotonicEvaluator(Evaluator):
    """Under the "rise" penalty x[0] is free, and plays the part of an intercept whose column is A·1."""

    problem: Isotonic

    def __init__(self, problem: Isotonic) -> None:
        super().__init__(problem)
        self.rise, self.inner = problem.penalty == "rise", QPLambdaEvaluator(problem._increments())
        self.has_bound, self.precision = self.inner.has_bound, self.inner.precision

    def at_level(self, level: float) -> Self:
        other = super().at_level(level)
        other.inner = self.inner.at_level(level)
        return other

    def to_increments(self, x: Array) -> Array:
        return self.problem._to_increments(x)[0]

    def from_increments(self, z: Array) -> Array:
        return self.problem._from_increments(z, self.inner.point(z).intercept if self.rise else 0.0)

    def _lowered(self, point: Point) -> Point:
        z = self.to_increments(point.x)
        return Point(z, 0.0, point.objective, point.size, point.residual, point.image, point.misfit)

    def point(self, x: Array, intercept: Any = None) -> Point:
        point = self.inner.assemble(self.to_increments(x), 0.0, self.problem.b - self.problem.A.matvec(x))
        point.x = x
        return point

    def read(self, iterate: Iterate) -> Point:
        return self.point(iterate.x)

    def image(self, point: Point) -> Array:
        return self.inner.image(point)

    def _fit_null(self) -> Point:
        return self.point(self.from_increments(self.inner.null.x))

    def lam_max(self) -> float:
        return self.inner.lam_max()

    def bound(self, point: Point, y: Array | None = None, image: Array | None = None) -> Bound:
        return self.inner.bound(self._lowered(point), y)

    def error(self, point: Point, bound: Bound) -> float:
        return self.inner.error(self._lowered(point), bound)

    def costly_duals(self, point: Point, budget: int) -> Iterator[Dual]:
        return self.inner.costly_duals(self._lowered(point), budget)

    def candidates(self, point: Point, tol: float, budget: int) -> Iterator[Point]:
        lowered = self._lowered(point)
        for other in self.inner.candidates(lowered, tol, budget):
            yield point if other is lowered else self.point(self.from_increments(other.x))

    def violation(self, point: Point) -> float:
        return math.inf if self.to_increments(point.x).min() < 0 else 0.0

    def repair(self, x: Array) -> Array:
        return np.maximum.accumulate(x if self.rise else np.maximum(x, 0.0))

    def stationarity(self, point: Point) -> float:
        return self.inner.stationarity(self._lowered(point))
