"""The two constrained forms of least squares."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import along_rows, inner, norm2, weighted_length
from l1core._engine.search.evaluator import NO_BOUND, Bound, Dual, Point, Verdict
from l1core._engine.search.forms import BPSigmaEvaluator
from l1core._engine.search.misfit import WithinMisfit
from l1core._engine.search.sums.evaluator import Pull, SumEvaluator
from l1core._operators import ColumnSubset
from l1core._operators.fitting import SMALLEST_USEFUL_BUDGET, LinearFit, can_factorise
from l1core._problems import BPSigma, LSTau
from l1core._problems.base import derive
from l1core._problems.norms import OneNorm
from l1core._proof.sums import charge_of, size_noise

MEETING_ROUNDS = 8  # each holds the variables that the last carried past their bounds


class Constrained(SumEvaluator):
    @functools.cached_property
    def plain(self) -> BPSigmaEvaluator:
        """The same data under a one-norm, for all that does not depend on the norm. Only signs confine it."""
        is_nonneg = bool(self.balancer.is_confined and self.norm.limits(1).lower.min() >= 0)
        return BPSigmaEvaluator(derive(self.problem, BPSigma, norm=OneNorm(nonneg=is_nonneg), ridge=0.0))

    def meeting(self, point: Point, sigma: float, budget: int) -> Iterator[Point]:
        """A nearby point with this misfit, by least squares on the variables that are not at a bound."""
        plain, x = self.plain, point.x
        for _ in range(MEETING_ROUNDS if budget else 0):
            is_free: Any = np.ones(len(x), bool)
            if self.balancer.is_confined:
                lower, upper = self.norm.limits(x.shape)
                is_free = ((lower < x) & (x < upper)).reshape(len(x), -1).all(axis=1)
            columns = ColumnSubset(plain.A, np.flatnonzero(is_free))
            if not is_free.any() or not (can_factorise(columns, optional=True) or budget >= SMALLEST_USEFUL_BUDGET):
                return
            here = plain.point(x)
            fit, x = LinearFit(columns, plain.ones, budget=budget, optional=True)(here.residual), x.copy()
            least, fall = norm2(fit.residual), norm2(here.residual - fit.residual)
            share = 1 - math.sqrt(max(sigma**2 - least**2, 0.0)) / fall if fall else 0.0
            x[is_free] += share * fit.coefficients
            if self.problem._allows(x):
                yield self.point(x)
                return
            x = self.repair(x)


class SumInBall(Constrained):
    problem: LSTau

    def violation(self, point: Point) -> float:
        excess = point.size - self.problem.tau * (1 + 1e-13) - size_noise(self.norm, point.x)
        return max(super().violation(point), excess / point.size if excess > 0 else 0.0)

    @functools.cached_property
    def inmost(self) -> Point:
        """The null model, unless the bounds have left it far from flat."""
        zero = self.point(self.norm.nearest_allowed(0 * self.null.x)) if self.norm.bounds else self.null
        return self.null if self.null.size <= max(zero.size, size_noise(self.norm, self.null.x)) else zero

    def repair(self, x: Array) -> Array:
        x = super().repair(x)
        if (size := self.norm(x)) <= self.problem.tau * (1 + 1e-13) + size_noise(self.norm, x):
            return x
        share = max(self.problem.tau - self.inmost.size, 0.0) / (size - self.inmost.size or math.inf)
        return super().repair(self.inmost.x + share * (x - self.inmost.x))

    def merit(self, point: Point, bound: Bound) -> float:
        return math.inf if self.violation(point) else point.objective

    def bound_from(self, point: Point, pull: Pull) -> Bound:
        gain = pull.worth - self.problem.tau * pull.steepest
        value = point.state.value - self.loss.divergence(point.state, pull.y) + gain
        found = Bound(value, pull.y, ray=pull, multiplier=pull.steepest, norm_duals=pull.norm_duals)
        return found if value > -math.inf else NO_BOUND

    def candidates(self, point: Point, tol: float, budget: int) -> Iterator[Point]:
        yield from super().candidates(point, tol, budget)
        if self.plain.nears_exact_fit(point) and not self.problem.ridge:
            yield from (other for other in self.meeting(point, 0.0, budget) if not self.violation(other))

    def gap(self, point: Point, bound: Bound) -> float:
        gap = super().gap(point, bound)  # no relative gap will close if the optimum is zero
        return (
            min(gap, point.misfit / (self.null.misfit or 1.0)) if bound.value <= 0 and not self.problem.ridge else gap
        )


class SumWithinMisfit(WithinMisfit, Constrained):
    problem: BPSigma

    @property
    def rounding(self) -> float:  # type: ignore[override]
        return self.plain.rounding

    def blur(self, point: Point) -> float:
        return self.plain.blur(point)

    def bound_from(self, point: Point, pull: Pull) -> Bound:
        length = weighted_length(pull.y, self.problem.sample_weight)
        reach = pull.worth + inner(pull.y, point.state.position) - self.problem.sigma * length
        if not (reach > 0 and pull.steepest > 0):
            return NO_BOUND
        return Bound(reach / pull.steepest, pull.y, 1.0, length / pull.steepest, pull, None, pull.norm_duals)

    def worth(self, point: Point, bound: Bound, tol: float = math.inf) -> float:
        return max(super().worth(point, bound, tol), 0.0) if bound.y is None else super().worth(point, bound, tol)

    def dual_of(self, bound: Bound) -> Dual:
        return Dual(bound.y, None, bound.norm_duals)

    def in_units_of_loss(self, point: Point, bound: Bound) -> float:
        return abs(point.size - self.worth(point, bound)) * bound.ray.steepest if bound.ray else math.inf

    def null_may_be_optimal(self, tol: float) -> bool:
        return self.violation(self.null) <= tol

    def may_be_optimal(self, point: Point, tol: float) -> bool:
        return SumEvaluator.may_be_optimal(self, point, tol)

    def candidates(self, point: Point, tol: float, budget: int) -> Iterator[Point]:
        if self.needs_anchor(point) and self.violation(point) <= max(100 * tol, 1e-5):
            yield from self.meeting(point, self.problem.sigma - self._margin(point), budget)
        yield point

    def _multiplier(self, point: Point, duals: Sequence[Array]) -> float:
        return max(-inner(self.gradient(point), point.x) / point.size, 0.0) if point.size else 0.0

    def verdict(self, point: Point, tol: float, budget: int, is_last: bool) -> Verdict | None:
        if not self.needs_anchor(point):
            return None
        plain, sigma = self.plain.at_level(self.problem.sigma), self.problem.sigma
        if (found := plain.verdict(plain.point(point.x), tol, budget, is_last)) is not None:
            nearest = None if found.point is None else self.point(self.repair(found.point.x))
            return found._replace(point=nearest)
        if self.problem.bounds is None or not point.misfit:
            return None
        # The residual's own direction bounds the misfit of every point in the box from below.
        point = self.point(point.x)
        image, slack = self.image(point), along_rows(self.balancer.column_norms, np.ones(point.x.shape))
        is_rounding = np.abs(image) <= self.precision * point.misfit * slack
        gain = charge_of(self.norm, point.x, image, 0.0, lambda _: is_rounding) - inner(image, point.x)
        if (least := point.misfit - gain / point.misfit) > sigma + tol * self.null.misfit + 16 * self.blur(point):
            reason = f"sigma = {sigma:.6g} is too small: every x within the bounds has a misfit of {least:.6g} or more"
            return Verdict("infeasible", reason, point)
        return None
