"""The dual of each least-squares form."""

import math
from collections.abc import Iterator

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import inner, norm2
from l1core._engine.search.any_loss import diagonal_decrement
from l1core._engine.search.evaluator import Bound, Dual, Point, Ray, Verdict
from l1core._engine.search.least_squares import NEARLY_EXACT, LeastSquaresEvaluator
from l1core._engine.search.meeting import points_meeting, pruned
from l1core._engine.search.misfit import WithinMisfit
from l1core._operators import ColumnSubset, as_operator
from l1core._operators.base import dense
from l1core._operators.fitting import LinearFit, can_factorise
from l1core._problems import BPSigma, LeastSquares, LSTau, QPLambda
from l1core._problems.norms import OneNorm
from l1core._problems.unpenalised import ridge_solution
from l1core._proof.penalty import ridge_conjugate


def _best_scale(reach: float, length: float) -> float:
    """The s that maximises s·reach − ½(s·length)²; or zero, which is always valid, where that is out of range."""
    s = max(float(reach), 0.0) / float(length) / float(length) if length else 0.0
    return s if math.isfinite(s) else 0.0


class QPLambdaEvaluator(LeastSquaresEvaluator):
    problem: QPLambda

    def __init__(self, problem: LeastSquares) -> None:
        super().__init__(problem)
        if problem.level == 0:
            self.has_bound = problem.ridge > 0
            # Nothing is penalised, so the null model is the answer where it is cheap to fit.
            self.free = np.arange(problem.n if can_factorise(self.A) and not problem.ridge else 0)
        self.takes_states = self.has_bound and not len(self.free) and problem.b.ndim == 1

    def _fit_null(self) -> Point:
        problem = self.problem
        if problem.ridge and not problem.lam and not problem.nonneg:
            x = ridge_solution(self.A, self.ones, problem.ridge, self.b)
            if x is not None:
                return self.point(x)
        return super()._fit_null()

    def null_may_be_optimal(self, tol: float) -> bool:
        is_pulled = 0 < 2 * self.problem.lam < self.lam_max() and self.null.misfit > self.rounding
        return not is_pulled and super().null_may_be_optimal(tol)

    def multiplier(self, point: Point) -> float:
        return self.problem.lam

    def _unpenalised_error(self, point: Point, gradient: Array) -> float:
        return diagonal_decrement(self.problem, gradient) / (point.objective or math.inf)

    def costly_duals(self, point: Point, budget: int) -> Iterator[Dual]:
        if not self.has_bound and (can_factorise(self.A) or not self.problem.nonneg):
            yield Dual(self.to_user(self.range_fit(budget).residual))
        else:
            yield from super().costly_duals(point, budget)

    def candidates(self, point: Point, tol: float, budget: int) -> Iterator[Point]:
        yield point
        if budget and not self.has_bound and (fit := self.range_fit(budget)).exact:
            yield self.point(fit.coefficients.astype(self.problem.dtype))
        if self.nears_exact_fit(point) and not self.problem.lam * point.size:
            yield from points_meeting(self, point, 0.0, budget)

    def _bound_along(self, point: Point, y: Array, ray: Ray) -> Bound:
        image, reach, length, slope = ray
        norm, ridge = self.problem.norm, self.problem.ridge
        if not ridge:
            s = _best_scale(reach, length)
            if s * slope > self.problem.lam:
                s = self.problem.lam / slope
            return Bound(s * reach - 0.5 * (s * length) ** 2, y, s, ray=ray)
        assert isinstance(norm, OneNorm)
        pressures, slope = norm.pressures(image), norm.dual(image - ridge * point.x)
        # The second scaling is that of the augmented problem, which is the better one for a tiny ridge.
        value, s = max(
            (s * reach - 0.5 * (s * length) ** 2 - ridge_conjugate(norm, s * pressures, self.problem.lam, ridge), s)
            for s in (1.0, self.problem.lam / slope if slope > self.problem.lam else 0.0)
        )
        return Bound(value, y, s, ray=ray)

    def _multiplier_on_support(self, point: Point, rest: Array, tilt: Array) -> float:
        return self.problem.lam


class LSTauEvaluator(LeastSquaresEvaluator):
    problem: LSTau

    def violation(self, point: Point) -> float:
        excess = max(point.size - self.problem.tau, 0.0)
        return max(
            super().violation(point), excess / self.problem.tau if self.problem.tau else math.inf if excess else 0.0
        )

    def repair(self, x: Array) -> Array:
        x = super().repair(x)
        size = self.problem.norm(x)
        if size <= self.problem.tau * (1 + 1e-13):
            return x
        repaired = x * (self.problem.tau / size)
        repaired[self.free] = x[self.free]
        return repaired

    def multiplier(self, point: Point) -> float:
        return super().multiplier(point) if point.size >= self.problem.tau * (1 - 1e-6) else 0.0

    def _bound_along(self, point: Point, y: Array, ray: Ray) -> Bound:
        image, reach, length, slope = ray
        problem = self.problem
        if problem.linear is not None:
            image = image - problem.linear
            slope = problem.norm.dual(image)
        if problem.ridge:
            penalty, lam = self._optimised_penalty(image)
            return Bound(reach - 0.5 * length**2 - penalty, y, ray=ray, multiplier=lam)
        reach -= self.problem.tau * slope
        if problem.linear is not None:
            return Bound(reach - 0.5 * length**2, y)
        s = _best_scale(reach, length)
        return Bound(0.5 * s * reach, y, s, ray=ray)

    def _optimised_penalty(self, z: Array) -> tuple[float, float]:
        """The least tau·lam + ‖[|z| − lam·w]₊‖² / 2·ridge, and its lam: equation 30 of the hybrid paper."""
        from l1core._common.ball import OneNormBall  # loads Numba

        norm, ridge = self.problem.norm, self.problem.ridge
        assert isinstance(norm, OneNorm)
        pressures = norm.pressures(z)
        ball = OneNormBall(
            ridge * self.problem.tau, norm.weights, None, False, np.flatnonzero(self.problem.weights == 0)
        )
        ball.step(pressures, np.zeros_like(pressures), 1.0)
        candidates = max(ball.threshold, 0.0), norm.dual(z)
        return min((self.problem.tau * lam + ridge_conjugate(norm, pressures, lam, ridge), lam) for lam in candidates)

    def _multiplier_on_support(self, point: Point, rest: Array, tilt: Array) -> float:
        room = inner(tilt, point.residual - rest) + point.size - self.problem.tau
        return max(room, 0.0) / inner(tilt, tilt) if tilt.any() else 0.0

    def _may_be_unconstrained(self, point: Point) -> bool:
        return point.size < 0.999 * self.problem.tau and self.problem.linear is None and not self.problem.ridge

    def suspicion(self, point: Point) -> float:
        return self._flatness(point) if self._may_be_unconstrained(point) else 0.0

    def costly_duals(self, point: Point, budget: int) -> Iterator[Dual]:
        if self._may_be_unconstrained(point) and not self.nears_exact_fit(point):
            yield Dual(self.to_user(self.range_fit(budget).residual), 0.0)
        yield from super().costly_duals(point, budget)

    def candidates(self, point: Point, tol: float, budget: int) -> Iterator[Point]:
        yield point
        if self.nears_exact_fit(point):
            yield from points_meeting(self, point, 0.0, budget)
            if budget and (fit := self.range_fit(budget)).exact:
                yield self.point(self.repair(fit.coefficients.astype(self.problem.dtype)))

    def may_be_unbounded(self) -> bool:
        return not self.problem.ridge and self._linear_shift() is None

    def verdict(self, point: Point, tol: float, budget: int, is_last: bool) -> Verdict | None:
        linear = self.problem.linear
        free = ColumnSubset(self.A, self.free)
        if linear is None or not self.may_be_unbounded() or not (can_factorise(free) and free.is_complex_linear):
            return None
        # Look for an allowed d with A·d = 0, up to the intercept, and linear·d = −1.
        columns = self.intercept_fit.project(dense(free.to_matrix()))
        for costs in linear[self.free].conj().reshape(len(self.free), -1).T:
            system = np.vstack([columns, costs * ((norm2(columns) or 1.0) / (norm2(costs) or 1.0))])
            fit = LinearFit(as_operator("A", system), None, self.problem.nonneg)
            if norm2(fit(-np.eye(1, len(system), len(columns))[0]).residual) <= 1e-10:
                return Verdict("unbounded", "the linear term falls without end along unpenalised variables")
        return None


class BPSigmaEvaluator(WithinMisfit, LeastSquaresEvaluator):
    problem: BPSigma

    def dual_of(self, bound: Bound) -> Dual:
        return Dual(None if bound.y is None else self.to_user(bound.y))  # the proof finds the scale

    def _bound_along(self, point: Point, y: Array, ray: Ray) -> Bound:
        _, reach, length, slope = ray
        reach -= self.problem.sigma * length
        if reach <= 0 or slope == 0:
            return Bound(0.0, y, 0.0, ray=ray)
        return Bound(reach / slope, y, 1 / slope, length / slope, ray)

    def _multiplier_on_support(self, point: Point, rest: Array, tilt: Array) -> float | None:
        room = self.problem.sigma**2 - inner(rest, rest)
        return math.sqrt(room / inner(tilt, tilt)) if room > 0 and tilt.any() else None

    def candidates(self, point: Point, tol: float, budget: int) -> Iterator[Point]:
        sigma = self.problem.sigma
        if self.violation(point) > max(100 * tol, NEARLY_EXACT):  # finding the solution is the method's work
            budget = 0
        if not sigma:
            yield from pruned(self, point, tol, budget)
        for other in (
            points_meeting(self, point, sigma - self._margin(point), budget) if self.needs_anchor(point) else ()
        ):
            if not sigma:
                yield from pruned(self, other, tol, budget)
            yield other
        yield point

    def suspicion(self, point: Point) -> float:
        return self._flatness(point) if point.misfit > self.problem.sigma else 0.0

    def verdict(self, point: Point, tol: float, budget: int, is_last: bool) -> Verdict | None:
        sigma, is_near = self.problem.sigma, self.violation(point) <= tol
        if not self.needs_anchor(point) or (is_near and not is_last) or not isinstance(self.problem.norm, OneNorm):
            return None
        fit = self.range_fit(budget)
        distance, nearest = norm2(fit.residual), self.point(fit.coefficients.astype(self.problem.dtype))
        if not fit.exact or distance <= sigma + 16 * self.blur(nearest):
            is_hidden = fit.exact and is_near and sigma - self._margin(point) < min(distance, sigma)
            reason = "sigma is within the operator's noise of the least possible misfit. Raise sigma"
            return Verdict("stalled", reason) if is_hidden else None
        reach = "the non-negative combinations of A's columns" if self.problem.nonneg else "the range of A"
        message = f"sigma = {sigma:.6g} is below {distance:.6g}, the distance from b to {reach}"
        if distance > sigma + tol * self.null.misfit:
            return Verdict("infeasible", message, nearest)
        return Verdict("stalled", f"{message}, though by less than tol. Raise sigma") if is_near else None
