"""The penalised form, for any loss."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import inner, norm2
from l1core._engine.plugin import Iterate
from l1core._engine.search.evaluator import NO_BOUND, Bound, Dual, Evaluator, Point
from l1core._engine.search.sums.balancing import REACH, Balancer, DualPoint
from l1core._problems import Regression
from l1core._problems.losses import LossState
from l1core._problems.sums import BySolving, NormSum
from l1core._proof.sums import charge_of, size_noise

NULL_STEPS = 60  # of Newton's method
FIRST_BALANCE = 3  # iterates, after which one is balanced however far off it seems


class Pull(NamedTuple):
    """All that each form's bound needs to know of a balanced dual point, at one x."""

    y: Array
    norm_duals: Sequence[Array]
    steepest: float  # the least lam that admits the u
    worth: float  # ⟨Aᴴy, x⟩, less what the ridge and the bounds charge


class Offer(NamedTuple):
    """A method's dual point, with two cheap measures of it."""

    dual: DualPoint | None  # None if it is not worth balancing yet
    lag: float  # the gap, if it were balanced already
    imbalance: float


@dataclass
class _Experience:
    """Balancing may cost many of a method's steps, so it waits until it promises a proof."""

    damage: float = 0.0  # the gap that balancing has added, for each unit of imbalance
    seen: int = 0
    due: int = FIRST_BALANCE
    norm_duals: Sequence[Array] | None = None  # of the latest iterate that had any
    found: tuple[float, Dual] | None = None  # by a solve, at this level


class SumEvaluator(Evaluator):
    problem: Regression

    def __init__(self, problem: Regression) -> None:
        super().__init__(problem)
        assert isinstance(problem.norm, NormSum)
        self.norm, self.loss, self.balancer = problem.norm, problem.loss, Balancer(problem)
        self.precision = max(problem.A.precision, *(term.D.precision for term in self.norm.terms))
        self.experience, self.measured_as = _Experience(), problem.level_name
        self.bearing = sum(t.weight * norm2(t._column_norms) for t in self.norm.terms) or 1.0  # of a unit lam
        # Balancing squares a dual point, and multiplies that by a curvature which may grow with it.
        self.largest_dual = 1e150 if self.loss.is_quadratic else 1e100

    def point(self, x: Array, intercept: Any = None) -> Point:
        scores = self.problem.A.matvec(x)
        if intercept is None or not self.problem.intercept:
            intercept = self.loss.best_intercept(scores) if self.problem.intercept else 0.0
        return self.point_at(x, intercept, self.loss.evaluate(scores, intercept))

    def point_at(self, x: Array, intercept: Any, state: LossState, size: float | None = None) -> Point:
        size = self.norm(x) if size is None else size
        objective, misfit = self.problem._total(state.value, x, size), math.sqrt(2 * abs(state.value))
        return Point(x, intercept, objective, size, state.pull, None, misfit, state)

    def read(self, iterate: Iterate) -> Point:
        if (position := getattr(iterate, self.loss.carried_as)) is None:
            point = self.point(iterate.x, iterate.intercept)
        else:
            point = self.point_at(iterate.x, iterate.intercept, self.loss.at(position))
        if iterate.norm_duals is not None and point.objective < math.inf:
            point.offer = self._offer(point, iterate)
        return point

    def _offer(self, point: Point, iterate: Iterate) -> Offer:
        assert iterate.norm_duals is not None
        y, image = (point.residual, None) if iterate.dual is None else (iterate.dual, iterate.dual_image)
        experience, dual = self.experience, self.balancer.dual_point(y, image, iterate.norm_duals)
        lam = self.problem.level if self.problem.level_name == "lam" else self.norm.steepest(dual.norm_duals)
        lag = abs(
            self.loss.divergence(point.state, dual.y) + lam * point.size - inner(dual.image - dual.excess, point.x)
        )
        imbalance = norm2(dual.excess - self._borne(point, dual, lag)) / self.bearing * point.size
        experience.seen, experience.norm_duals = experience.seen + 1, dual.norm_duals
        scale = {"lam": point.objective, "tau": point.state.value, "sigma": lam * point.size}[self.measured_as]
        is_due = lag + 0.5 * experience.damage * imbalance <= self.tol * scale or experience.seen >= experience.due
        return Offer(dual if is_due or iterate.is_converged else None, lag, imbalance)

    def _borne(self, point: Point, dual: DualPoint, lag: float) -> Any:
        reach = point.size / (self.bearing * math.sqrt(point.x.size))  # the usual step from an entry to the next
        return self.balancer.borne(point.x, dual.excess, 1e-3 * reach, 4 * lag / point.x.size)

    def image(self, point: Point) -> Array:
        if point.image is None:
            point.image = self.problem.A.rmatvec(point.residual)
        return point.image

    def repair(self, x: Array) -> Array:
        return self.norm.nearest_allowed(x)

    def _fit_null(self) -> Point:
        """By Newton's method among the directions that D cannot see. Bounds and a ridge may leave it short."""
        point = self.point(np.zeros(self.problem.x_shape, self.problem.dtype))
        for _ in range(NULL_STEPS):
            pull, state = -self.gradient(point), point.state
            goal = max(self.precision, REACH) * norm2(pull) / math.sqrt(pull.size)
            if (step := self.balancer.unseen_step(pull, state.curvature, goal)) is None:
                break
            direction, bend = step[0], inner(step[0], step[2])
            length = bend / (bend + self.problem.ridge * inner(direction, direction))
            while (moved := self.point(point.x + length * direction)).state.value > 2 * state.value and length > EPS:
                length *= 0.1
            while self._smooth_part(moved) > self._smooth_part(point) and length * bend > 4 * EPS * state.value:
                moved = self.point(point.x + (length := 0.5 * length) * direction)
            point = moved
            if length * bend <= 1e-13 * point.state.value or point.state.value < 0.01 * self.loss._resolution:
                break
        if self.problem._allows(point.x):
            return point
        # Separated classes carry the fit far away, where the bounds would spoil it.
        clipped = (
            self.point(self.norm.nearest_allowed(share * point.x))
            for share in ((1,) if self.loss.is_quadratic else (1, 0))
        )
        return min(clipped, key=lambda each: each.objective)

    def _smooth_part(self, point: Point) -> float:
        return point.state.value + 0.5 * self.problem.ridge * inner(point.x, point.x)

    def null_may_be_optimal(self, tol: float) -> bool:
        """Unless a step along the gradient gains more than it costs."""
        null = self.null
        if self.problem.level_name == "lam" and null.objective >= self.loss._resolution:
            step = (
                self.repair(null.x - self.gradient(null)) - null.x
                if self.balancer.is_confined
                else -self.gradient(null)
            )
            if inner(step, -self.gradient(null)) > 2 * self.problem.level * self.norm(step) > 0:
                return null.state.value <= (16 * EPS) ** 2 * self.loss._data_size
        return super().null_may_be_optimal(tol)

    def _guess(self, point: Point, y: Array | None, image: Array | None) -> DualPoint:
        """A dual point for a point that came without u."""
        y, image = (point.residual, self.image(point)) if y is None else (y, image)
        duals = self.experience.norm_duals
        if duals is None or point is self._null:
            lam, duals = self.problem.level * (self.problem.level_name == "lam"), []
            for term in self.norm.terms:
                sizes = term.sizes(steps := term.D.matvec(point.x))
                is_step = (sizes > 1e-6 * sizes.max()) & (point is not self._null)
                duals.append(term.scaled(steps, lam * term.weight * is_step / np.where(is_step, sizes, 1.0)))
        return self.balancer.dual_point(y, image, duals)

    def bound(self, point: Point, y: Array | None = None, image: Array | None = None) -> Bound:
        offer: Offer | None = point.offer
        if not point.objective < math.inf or (offer is not None and offer.dual is None):
            return NO_BOUND
        if point.state is None:
            point = self.point(point.x, point.intercept)
        if offer is None and not np.abs(point.residual if y is None else y).max() < self.largest_dual:
            return NO_BOUND
        dual = self._guess(point, y, image) if offer is None or offer.dual is None else offer.dual
        bounds = (
            self.bound_from(point, pull) for pull in self._pulls(point, dual, 0.0 if offer is None else offer.lag)
        )
        best = max(bounds, key=lambda bound: bound.value, default=NO_BOUND)
        if offer is not None:
            experience, point.offer = self.experience, offer._replace(dual=None)
            experience.due = experience.seen + max(FIRST_BALANCE, experience.seen // 2)
            gap = min(self.in_units_of_loss(point, best), point.state.value + self.problem.level * point.size)
            experience.damage = max(gap - offer.lag, 0.0) / offer.imbalance if offer.imbalance else 0.0
        return best

    def in_units_of_loss(self, point: Point, bound: Bound) -> float:
        """The gap."""
        return point.objective - bound.value

    def _pulls(self, point: Point, dual: DualPoint, lag: float) -> Iterator[Pull]:
        problem, balancer, x = self.problem, self.balancer, point.x

        def pull_of(dual: DualPoint, duals: Sequence[Array], is_rounding: Any) -> Pull:
            charge = charge_of(self.norm, x, dual.excess, problem.ridge, lambda asked: asked & is_rounding | ~asked)
            return Pull(dual.y, duals, self.norm.steepest(duals), inner(dual.image, x) - charge)

        if point.offer is not None and (problem.ridge or problem.bounds):  # which may bear all of the excess
            yield pull_of(dual, [u.copy() for u in dual.norm_duals], False)
        balanced = balancer.balanced(dual, x, self._borne(point, dual, lag))
        if balanced is None:
            return
        duals = [u.copy() if u is own else u for u, own in zip(balanced.norm_duals, dual.norm_duals, strict=True)]
        if self.norm.sparse_groups is not None and point.offer is None:
            pull = balanced.image - problem.ridge * x
            duals = balancer.split(pull := np.maximum(pull, 0.0) if problem.nonneg else pull)
            balanced = balanced._replace(excess=balanced.image - self.norm.pull(duals))
        yield pull_of(balanced, duals, True)

    def bound_from(self, point: Point, pull: Pull) -> Bound:
        lam, ridge = self.problem.level, self.problem.ridge
        scale = lam / pull.steepest if pull.steepest > lam else 1.0
        # The ridge's conjugate is convex and vanishes at zero, so its share of the worth falls faster than the scale.
        held = 0.5 * ridge * inner(point.x, point.x) if ridge and not self.problem.bounds else 0.0
        value = point.state.value - self.loss.divergence(point.state, scale * pull.y) + scale * pull.worth
        value += scale * (1 - scale) * held
        return Bound(value, pull.y, scale, ray=pull, norm_duals=pull.norm_duals) if value > -math.inf else NO_BOUND

    def dual_of(self, bound: Bound) -> Dual:
        if bound.y is None or not self.problem.ridge or bound.scale == 1:  # the proof finds the scale
            return Dual(bound.y, bound.multiplier, bound.norm_duals)
        return Dual(bound.scale * bound.y, bound.multiplier, [bound.scale * u for u in bound.norm_duals])

    def gap(self, point: Point, bound: Bound) -> float:
        is_exact = point.objective < self.loss._resolution or point.objective <= EPS * self.null.state.value
        return EPS if is_exact else super().gap(point, bound)

    def error(self, point: Point, bound: Bound) -> float:
        return self.gap(point, bound if bound.value > 0 else Bound(0.0))

    def may_be_optimal(self, point: Point, tol: float) -> bool:
        is_flat = point.size <= 4 * size_noise(self.norm, point.x)
        return (is_flat and point.state.value <= EPS * self.loss._data_size) or super().may_be_optimal(point, tol)

    def floor(self, point: Point, bound: Bound) -> float:
        noise = self.problem.level * size_noise(self.norm, point.x) if self.problem.level_name == "lam" else 0.0
        return self.precision + noise / (point.objective or math.inf)

    def candidates(self, point: Point, tol: float, budget: int) -> Iterator[Point]:
        if point is not self.null and self.merit(self.null, NO_BOUND) <= self.merit(point, NO_BOUND) * (1 + 1e-14):
            yield self.null  # whose Dx has exact zeros
        yield point

    def costly_duals(self, point: Point, budget: int) -> Iterator[Dual]:
        """Where no method has offered any u, finding them is as hard as the problem, and so takes a solve."""
        experience, level = self.experience, self.problem.level
        if experience.norm_duals is not None or point is self._null or not point.objective < math.inf:
            return
        if experience.found is None or experience.found[0] != level:
            experience.found = level, BySolving.dual_point(self.problem, point.x, point.objective, self.tol)
        if experience.found[1] is not None:
            yield experience.found[1]

    def stationarity(self, point: Point) -> float:
        """Of the proof's own u, which the certifier leaves with the point."""
        gradient = self.gradient(point)
        if point.offer is not None:
            gradient += self.norm.pull(point.offer) * (self._multiplier(point, point.offer))
        if self.balancer.is_confined:
            lower, upper = self.norm.limits(point.x.shape)
            gradient[np.where(gradient < 0, upper, lower) == point.x] = 0.0
        return self._relative_to_first_gradient(norm2(gradient))

    def _multiplier(self, point: Point, duals: Sequence[Array]) -> float:
        return 1.0
