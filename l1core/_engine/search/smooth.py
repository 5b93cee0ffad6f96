"""Quadratic and Smooth have no computable dual, and are judged by stationarity."""

from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import EPS, Array
from l1core._common.vectors import inner, norm2
from l1core._engine.plugin import Iterate
from l1core._engine.search.judge import Judge, Point, Verdict
from l1core._operators import ColumnSubset, as_operator
from l1core._operators.base import dense
from l1core._operators.fitting import LinearFit, can_factorise
from l1core._problems import Quadratic, Smooth


class SmoothJudge(Judge):
    problem: Smooth
    has_bound = False

    def point(self, x: Array, intercept: Any = None) -> Point:
        size = self.problem.norm(x)
        return Point(x, 0.0, self.problem.fun(x) + self.problem.lam * size, size)

    def read(self, iterate: Iterate) -> Point:
        point = self.point(iterate.x)
        point.image = self._image_from(iterate)
        return point

    def image(self, point: Point) -> Array:
        if point.image is None:
            point.image = -self.problem.grad(point.x)
        return point.image

    def lam_max(self) -> float:
        from scipy.optimize import minimize

        problem, free = self.problem, self.problem.norm.free
        x = np.zeros(problem.n)

        def restricted(values: Array) -> tuple[float, Array]:
            x[free] = values
            return problem.fun(x), problem.grad(x)[free]

        if len(free):
            options = {"ftol": 0, "gtol": 1e-12 * np.abs(problem.grad(x)).max()}
            x[free] = minimize(restricted, x[free], jac=True, method="L-BFGS-B", options=options).x
        return problem.norm.dual(-problem.grad(x))


class QuadraticJudge(Judge):
    problem: Quadratic
    has_bound = False

    def point(self, x: Array, intercept: Any = None) -> Point:
        return self._assemble(x, self.problem.c - self.problem.Q.matvec(x))

    def read(self, iterate: Iterate) -> Point:
        return self.point(iterate.x) if iterate.gradient is None else self._assemble(iterate.x, -iterate.gradient)

    def _assemble(self, x: Array, image: Array) -> Point:
        size = self.problem.norm(x)
        return Point(x, 0.0, self.problem.lam * size - 0.5 * inner(x, self.problem.c + image), size, None, image)

    def image(self, point: Point) -> Array:
        return point.image

    def lam_max(self) -> float:
        problem, free = self.problem, self.problem.norm.free
        x = np.zeros(problem.n)
        if len(free):
            block = as_operator("Q", dense(problem.Q.columns(free)[free]))
            x[free] = LinearFit(block, None)(problem.c[free]).coefficients
        return problem.norm.dual(self.point(x).image)

    def suspicion(self, point: Point) -> float:
        """At a minimiser the gain cᵀx − lam·N(x) equals xᵀQx; along a ray it outruns it."""
        gain = inner(self.problem.c, point.x) - self.problem.lam * point.size
        curvature = inner(point.x, self.problem.c - point.image)
        return gain / (100 * max(curvature, EPS * gain)) if gain > 0 else 0.0

    def verdict(self, point: Point, tol: float, budget: int) -> Verdict | None:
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
                return Verdict("unbounded", "the objective falls without end along a null direction of Q", point)
        return None
