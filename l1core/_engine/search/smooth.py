"""The searches for Quadratic and Smooth, whose points give no dual point of their own."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import EPS, Array
from l1core._common.vectors import inner, norm2
from l1core._engine.plugin import Iterate
from l1core._engine.search.evaluator import Dual, Evaluator, Point, Verdict
from l1core._operators import ColumnSubset, as_operator
from l1core._operators.base import dense
from l1core._operators.fitting import LinearFit, can_factorise
from l1core._problems import Quadratic, Smooth
from l1core._problems.unpenalised import reciprocal

PINNING_ROUNDS = 8


class SmoothEvaluator(Evaluator):
    problem: Smooth
    has_bound = False

    def point(self, x: Array, intercept: Any = None) -> Point:
        size = self.problem.norm(x)
        return Point(x, 0.0, self.problem.fun(x) + self.problem.lam * size, size)

    def read(self, iterate: Iterate) -> Point:
        point = self.point(iterate.x)
        point.image = self.image_from(iterate)
        return point

    def image(self, point: Point) -> Array:
        if point.image is None:
            point.image = -self.problem.grad(point.x)
        return point.image

    def _unpenalised_error(self, point: Point, gradient: Array) -> float:
        scale = self.problem.lam * point.size or min(abs(point.objective), abs(self.null.objective - point.objective))
        return (
            0.5 * norm2(gradient / self.problem.scales) ** 2 / scale if scale else math.inf if gradient.any() else 0.0
        )


class QuadraticEvaluator(Evaluator):
    problem: Quadratic
    has_bound = False

    def __init__(self, problem: Quadratic) -> None:
        super().__init__(problem)
        self.precision, self._units = problem.Q.precision, reciprocal(problem._scales)
        self._solved: tuple[Point, Array] | None = None

    def point(self, x: Array, intercept: Any = None) -> Point:
        return self._assemble(x, self.problem.c - self.problem.Q.matvec(x))

    def read(self, iterate: Iterate) -> Point:
        return self.point(iterate.x) if iterate.gradient is None else self._assemble(iterate.x, -iterate.gradient)

    def _assemble(self, x: Array, image: Array) -> Point:
        size = self.problem.norm(x)
        return Point(x, 0.0, self.problem.lam * size - 0.5 * inner(x, self.problem.c + image), size, None, image)

    def image(self, point: Point) -> Array:
        return point.image

    def _unpenalised_error(self, point: Point, gradient: Array) -> float:
        decrement = 0.5 * norm2(self._units * gradient) ** 2
        scale = self.problem.lam * point.size or abs(point.objective)
        return decrement / scale if scale else math.inf if decrement else 0.0

    def costly_duals(self, point: Point, budget: int) -> Iterator[Dual]:
        yield Dual(self._stationary_point(point, budget))

    def candidates(self, point: Point, tol: float, budget: int) -> Iterator[Point]:
        yield point
        if budget and (solved := self.point(self._stationary_point(point, budget))).objective < point.objective:
            yield solved

    def _stationary_point(self, point: Point, budget: int) -> Array:
        """A z whose pull c − Qz meets its bounds on the support, and on any others that would break theirs."""
        if self._solved is not None and self._solved[0] is point:
            return self._solved[1]
        limits, z, pull = self.problem.lam * self.problem.weights, point.x.copy(), point.image
        signs, pinned = np.sign(z), (z != 0) | (limits == 0)
        for _ in range(PINNING_ROUNDS):
            index = np.flatnonzero(pinned)
            solve = self._solver_on(index, budget)
            for _ in range(2 if len(index) else 0):  # the second step mends the rounding of the first
                z[index] += solve((pull - limits * signs)[index])
                pull = self.problem.c - self.problem.Q.matvec(z)
            broken = ~pinned & (np.abs(pull) > limits * (1 + 1e-12))
            if not broken.any():
                break
            pinned, signs = pinned | broken, np.where(broken, np.sign(pull), signs)
        self._solved = point, z
        return z

    def _solver_on(self, index: Array, budget: int) -> Callable[[Array], Array]:
        """Solves with Q[index, index], by least squares in case it is singular."""
        from scipy.sparse.linalg import LinearOperator, minres

        Q, units, k = self.problem.Q, self._units[index], len(index)
        columns = ColumnSubset(Q, index)
        if k and can_factorise(columns, optional=True):
            fit = LinearFit(as_operator("Q", units[:, None] * dense(columns.to_matrix()[index]) * units), None)
            return lambda v: units * fit(units * v).coefficients
        block = LinearOperator((k, k), lambda v: units * columns.matvec(units * v)[index], dtype=float)
        return lambda v: units * minres(block, units * v, rtol=math.sqrt(self.precision) / 10, maxiter=budget)[0]

    def suspicion(self, point: Point) -> float:
        """At a minimiser the gain cᵀx − lam·N(x) equals xᵀQx; along a ray it outruns it."""
        gain = inner(self.problem.c, point.x) - self.problem.lam * point.size
        curvature = inner(point.x, self.problem.c - point.image)
        return gain / (100 * max(curvature, EPS * gain)) if gain > 0 else 0.0

    def verdict(self, point: Point, tol: float, budget: int, is_last: bool) -> Verdict | None:
        """Take the point itself as a direction, and test its part in the null space of Q."""
        Q, d = self.problem.Q, point.x
        if not d.any():
            return None
        norms = Q.column_norms()
        curvature = inner(d, Q.matvec(d))
        if curvature < -1e-6 * inner(norms * d, d):
            raise InvalidProblemError(f"Q is not positive semidefinite: xᵀQx = {curvature:.3g} for some x")
        support = np.flatnonzero(d)
        for index in (support, np.arange(len(d))):
            columns = ColumnSubset(Q, index)
            fit = LinearFit(columns, None, budget=None if can_factorise(columns) else budget)(Q.matvec(d))
            ray = d.copy()
            ray[index] -= fit.coefficients
            gain = inner(self.problem.c, ray)
            flat = norm2(Q.matvec(ray)) <= 1e-13 * np.sqrt(len(d)) * norm2(norms * ray)
            falls = gain - self.problem.lam * self.problem.norm(ray) > 1e-9 * norm2(self.problem.c) * norm2(ray)
            if flat and falls and norm2(ray) > 1e-6 * norm2(d):
                return Verdict("unbounded", "the objective falls without end along a null direction of Q")
        return None
