"""Isotonic regression is judged through its increments, which solve a non-negative QPLambda."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import norm2
from l1core._engine.plugin import Iterate
from l1core._engine.search.forms import QPLambdaJudge
from l1core._engine.search.judge import Bound, Judge, Point
from l1core._operators import ColumnSubset, Cumulative, Operator, Scaled
from l1core._problems import Isotonic, QPLambda
from l1core._problems.base import derive
from l1core._problems.norms import OneNorm


class IsotonicJudge(Judge):
    """Under the "rise" penalty x[0] is free, and plays the part of an intercept whose column is A·1."""

    problem: Isotonic

    def __init__(self, problem: Isotonic) -> None:
        super().__init__(problem)
        n, self.rise = problem.n, problem.penalty == "rise"
        A: Operator = Cumulative(problem.A)
        norm = OneNorm(np.arange(n, 0.0, -1), nonneg=True)
        if self.rise:
            # A single value has no increments; a column of zeros stands in for them.
            A = ColumnSubset(A, np.arange(1, n)) if n > 1 else Scaled(A, columns=np.zeros(1))
            norm = OneNorm(nonneg=True)
        self.increments = derive(problem, QPLambda, A=A, n=A.shape[1], norm=norm, sample_weight=None)
        self.inner = QPLambdaJudge(self.increments, _level_column(problem.A) if self.rise else None)
        self.has_bound, self.noise = self.inner.has_bound, self.inner.noise

    def to_increments(self, x: Array) -> Array:
        if not self.rise:
            return np.diff(x, prepend=0.0)
        return np.diff(x) if len(x) > 1 else np.zeros(1)

    def from_increments(self, z: Array) -> Array:
        if not self.rise:
            return np.cumsum(z)
        return np.cumsum(np.concatenate([[self.inner.point(z).intercept], z]))[: self.problem.n]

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

    def costly_bounds(self, point: Point, budget: int) -> Iterator[Bound]:
        return self.inner.costly_bounds(self._lowered(point), budget)

    def violation(self, point: Point) -> float:
        return math.inf if self.to_increments(point.x).min() < 0 else 0.0

    def repair(self, x: Array) -> Array:
        return np.maximum.accumulate(x if self.rise else np.maximum(x, 0.0))

    def stationarity(self, point: Point) -> float:
        return self.inner.stationarity(self._lowered(point))


def _level_column(A: Operator) -> Array:
    """A·1, or zero if the rows of A sum to nothing but rounding, which x[0] must not be used to fit."""
    column = A.matvec(np.ones(A.shape[1]))
    usual = A.matvec(np.random.default_rng(0).standard_normal(A.shape[1]))
    return column if norm2(column) > 1e-13 * norm2(usual) else np.zeros_like(column)
