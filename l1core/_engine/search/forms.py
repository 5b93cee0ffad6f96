"""The dual of each least-squares form."""

import math
from collections.abc import Iterator

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import inner, norm2
from l1core._engine.search.judge import Bound, Point, Ray, Verdict, ridge_conjugate
from l1core._engine.search.least_squares import LeastSquaresJudge
from l1core._operators import ColumnSubset, as_operator
from l1core._operators.base import along_rows, dense
from l1core._operators.fitting import LinearFit, can_factorise
from l1core._problems import BPSigma, LeastSquares, LSTau, QPLambda
from l1core._problems.norms import OneNorm


class QPLambdaJudge(LeastSquaresJudge):
    problem: QPLambda

    def __init__(self, problem: LeastSquares, intercept_column: Array | None = None) -> None:
        super().__init__(problem, intercept_column)
        if problem.level == 0:
            self.has_bound = problem.ridge > 0
            # Nothing is penalised, so the null model is the answer where it is cheap to fit.
            self.free = np.arange(problem.n if can_factorise(self.A) else 0)

    def objective(self, x: Array, size: float, misfit: float) -> float:
        return super().objective(x, size, misfit) + self.problem.lam * size

    def multiplier(self, point: Point) -> float:
        return self.problem.lam

    def stationarity(self, point: Point) -> float:
        """If A can explain none of b, the gradient at zero is rounding. The direct fit then says what is optimal."""
        null = self.null
        if not self.has_bound and len(self.free) and point.misfit <= null.misfit * (1 + 4 * EPS):
            unfitted = norm2(self.intercept_fit.project(self.b))
            if unfitted <= null.misfit * (1 + 4 * EPS) and self.free_fit()(self.b).exact:
                return 0.0
        return super().stationarity(point)

    def _bound_along(self, point: Point, y: Array, ray: Ray) -> Bound:
        image, reach, length, slope = ray
        norm, ridge = self.problem.norm, self.problem.ridge
        if not ridge:
            s = max(reach, 0.0) / length**2 if length else 0.0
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


class LSTauJudge(LeastSquaresJudge):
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
            return Bound(reach - 0.5 * length**2 - self._optimised_penalty(image), y, ray=ray)
        reach -= self.problem.tau * slope
        if problem.linear is not None:
            return Bound(reach - 0.5 * length**2, y)
        s = max(reach, 0.0) / length**2 if length else 0.0
        return Bound(0.5 * s * reach, y, s, ray=ray)

    def _optimised_penalty(self, z: Array) -> float:
        """The least of tau·lam + ‖[|z| − lam·w]₊‖² / 2·ridge over lam: equation 30 of the hybrid paper."""
        from l1core.numerics import BallProjector

        norm, ridge = self.problem.norm, self.problem.ridge
        assert isinstance(norm, OneNorm)
        pressures = norm.pressures(z)
        projector = BallProjector(OneNorm(norm.weights), ridge * self.problem.tau)
        projector.project(pressures)
        # Any lam ≥ 0 gives a valid bound, so the compiled search can only cost sharpness.
        candidates = max(projector.threshold, 0.0), norm.dual(z)
        return min(self.problem.tau * lam + ridge_conjugate(norm, pressures, lam, ridge) for lam in candidates)

    def _multiplier_on_support(self, point: Point, rest: Array, tilt: Array) -> float:
        room = inner(tilt, point.residual - rest) + point.size - self.problem.tau
        return max(room, 0.0) / inner(tilt, tilt) if tilt.any() else 0.0

    def _may_be_unconstrained(self, point: Point) -> bool:
        return point.size < 0.999 * self.problem.tau and self.problem.linear is None and not self.problem.ridge

    def suspicion(self, point: Point) -> float:
        return self._flatness(point) if self._may_be_unconstrained(point) else 0.0

    def costly_bounds(self, point: Point, budget: int) -> Iterator[Bound]:
        if self._may_be_unconstrained(point) and (fit := self.range_fit(budget)).exact:
            # Scaling y would multiply the rounding in Aᴴy by tau, however large that is.
            distance = max(norm2(fit.residual) - self._dual_set()[3], 0.0)
            yield Bound(0.5 * distance**2, fit.residual)
        yield from super().costly_bounds(point, budget)

    def may_be_unbounded(self) -> bool:
        return not self.problem.ridge and self._linear_shift() is None

    def verdict(self, point: Point, tol: float, budget: int) -> Verdict | None:
        linear = self.problem.linear
        free = ColumnSubset(self.A, self.free)
        if linear is None or not self.may_be_unbounded() or not can_factorise(free):
            return None
        # Look for an allowed d with A·d = 0, up to the intercept, and linear·d = −1.
        columns = self.intercept_fit.project(dense(free.to_matrix()))
        for costs in linear[self.free].conj().reshape(len(self.free), -1).T:
            system = np.vstack([columns, costs * ((norm2(columns) or 1.0) / (norm2(costs) or 1.0))])
            fit = LinearFit(as_operator("A", system), None, self.problem.nonneg)
            if norm2(fit(-np.eye(1, len(system), len(columns))[0]).residual) <= 1e-10:
                return Verdict("unbounded", "the linear term falls without end along unpenalised variables", point)
        return None


class BPSigmaJudge(LeastSquaresJudge):
    problem: BPSigma

    def __init__(self, problem: LeastSquares) -> None:
        super().__init__(problem)
        self.noise = 0.0

    def objective(self, x: Array, size: float, misfit: float) -> float:
        return size

    def violation(self, point: Point) -> float:
        excess = max(point.misfit - self.problem.sigma, 0.0)
        if self.null.misfit <= self.rounding:
            return max(super().violation(point), 0.0 if excess <= self.rounding else math.inf)
        return max(super().violation(point), excess / self.null.misfit)

    def feasible(self, point: Point, tol: float) -> bool:
        return self.violation(point) <= tol

    def worth(self, point: Point, bound: Bound, tol: float = math.inf) -> float:
        """A point that oversteps sigma is held to the optimum at its own misfit.

        With b just outside the range of A the dual at sigma itself is unbounded, and would prove any point optimal.
        """
        excess = min(max(point.misfit - self.problem.sigma, 0.0), tol * self.null.misfit)
        return bound.value - bound.price * excess

    def error(self, point: Point, bound: Bound) -> float:
        """Stricter than the certificate, which would let a slight violation buy a much smaller N(x)."""
        worth = self.worth(point, bound)
        scale = max(point.size, self.worth(point, bound, 1e-3))
        if not 0 < scale < math.inf:
            return self.violation(point)
        return max(self.violation(point), (point.size - worth) / scale, (bound.value - worth) / scale, EPS)

    merit = error

    def _bound_along(self, point: Point, y: Array, ray: Ray) -> Bound:
        _, reach, length, slope = ray
        reach -= self.problem.sigma * length
        if reach <= 0 or slope == 0:
            return Bound(0.0, y, 0.0, ray=ray)
        return Bound(reach / slope, y, 1 / slope, length / slope, ray)

    def _multiplier_on_support(self, point: Point, rest: Array, tilt: Array) -> float | None:
        room = self.problem.sigma**2 - inner(rest, rest)
        return math.sqrt(room / inner(tilt, tilt)) if room > 0 and tilt.any() else None

    def tidied(self, point: Point, tol: float, budget: int) -> Point | None:
        """An exact fit is approached through solutions whose extra entries vanish only in the limit."""
        norm = self.problem.norm
        if self.problem.sigma or not isinstance(norm, OneNorm):
            return None
        sizes = norm.thresholds(1.0) * norm.magnitudes(point.x)
        kept = norm.per_variable((sizes > min(100 * tol, 1e-3) * sizes.max()) | (self.problem.weights == 0))
        x = along_rows(kept, point.x)
        if np.array_equal(x, point.x):
            return None
        support = np.flatnonzero(kept)
        fit = LinearFit(ColumnSubset(self.A, support), self.ones, budget=budget, optional=True)
        x[support] += fit(self.point(x).residual).coefficients
        tidy = self.point(self.repair(x))
        return tidy if tidy.misfit <= max(point.misfit, self.rounding) else None

    def suspicion(self, point: Point) -> float:
        return self._flatness(point) if point.misfit > self.problem.sigma else 0.0

    def verdict(self, point: Point, tol: float, budget: int) -> Verdict | None:
        if self.feasible(point, tol) or not isinstance(self.problem.norm, OneNorm):
            return None
        fit = self.range_fit(budget)
        distance = norm2(fit.residual)
        if not fit.exact or distance <= self.problem.sigma + tol * self.null.misfit + self.rounding:
            return None
        reach = "the non-negative combinations of A's columns" if self.problem.nonneg else "the range of A"
        message = f"sigma = {self.problem.sigma:.6g} is below {distance:.6g}, the distance from b to {reach}"
        return Verdict("infeasible", message, self.point(fit.coefficients.astype(self.problem.dtype)))
