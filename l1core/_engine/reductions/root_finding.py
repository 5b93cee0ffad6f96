"""Solves one least-squares form through a warm-started sequence of problems in another.

The three forms trace one Pareto curve. While the support stays the same, x and tau are linear in lam
and sigma² is linear in lam², so a secant step through two such solutions lands exactly on the root.
BPSigma through LSTau takes the Newton steps of van den Berg and Friedlander's section 3.
"""

import copy
import math
import numbers
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import inner
from l1core._engine.plugin import Iterate
from l1core._engine.search import NO_BOUND, Bound, Evaluator, LeastSquaresEvaluator, Point, evaluator_for
from l1core._problems import BPSigma, LSTau, Problem
from l1core._problems.base import derive

Reading = tuple[Point, Bound, Iterate]
Run = Callable[[Evaluator, Array], Generator[Reading, None, None]]


FORCING = 0.3  # a subproblem is left once its gap is this share of its distance from the root
CONTINUATION = 0.2  # lam falls by no more than this factor while the support is changing
SETTLED_CONTINUATION = 0.02
FRUITLESS_STEPS = 30


class Sample(NamedTuple):
    """An approximate solution, and where it lies on the curve."""

    lam: float
    tau: float
    sigma: float
    point: Point


def find_root(target: LeastSquaresEvaluator, form: type[Problem], x0: Array, run: Run) -> Iterator[Reading]:
    search = _Search(target, form)
    level, start = search.first_level(x0), x0
    finished: dict[str, Any] = {"root_steps": 0}
    while search.fruitless < FRUITLESS_STEPS:
        evaluator, best, sample = search.evaluator.at_level(level), NO_BOUND, None
        finished["root_steps"] += 1
        readings, exhausted = run(evaluator, start), True
        for point, bound, iterate in readings:
            sample = search.sample(evaluator, point)
            iterate.stats = added(finished, iterate.stats or {})
            yield *search.as_target(point, bound), iterate
            best = Bound(bound.value, price=bound.price) if bound.value > best.value else best
            if search.is_accurate(evaluator, sample, best):
                exhausted = False
                break
        if sample is None:
            return
        search.accept(level, sample)
        readings.close()
        finished = dict(iterate.stats or {})
        del point, bound, iterate, sample
        landing = search.landing()
        if landing is not None and math.isfinite(landing.size):  # a gauge is infinite outside its cone
            yield *search.as_target(landing, NO_BOUND), Iterate(landing.x, stats=finished)
        del landing
        search.previous = search.previous._replace(
            point=search.origin.point
        )  # only its place on the curve still matters
        following, start = search.next_level(level), search.latest.point.x
        if exhausted and abs(following - level) <= 1e-15 * level:
            return
        level = following


def added(finished: dict[str, Any], current: Any) -> dict[str, Any]:
    """Counters add up over the subproblems; anything else is the latest value."""
    total = dict(finished)
    for name, value in current.items():
        counts = isinstance(value, numbers.Integral) and not isinstance(value, bool)
        total[name] = finished.get(name, 0) + value if counts else value
    return total


class _Search:
    def __init__(self, target: LeastSquaresEvaluator, form: type[Problem]) -> None:
        self.target, self.goal = target, target.problem.level
        self.wanted, self.varied = target.problem.level_name, form.level_name
        self.newton = isinstance(target.problem, BPSigma) and form is LSTau
        evaluator = evaluator_for(derive(target.problem, form, **{form.level_name: 1.0}))
        assert isinstance(evaluator, LeastSquaresEvaluator)
        self.evaluator = evaluator
        evaluator.share_null_with(target)
        null = evaluator.null
        self.origin = self.previous = self.latest = Sample(evaluator.slope(null), 0.0, null.misfit, null)
        self.settled = False
        self.forcing, self.fruitless, self.least_miss = FORCING, 0, math.inf
        self.lower_bound = target.bound(target.null).value
        # The nearest levels known to fall short of the root and to pass it.
        self.short: float | None = getattr(self.origin, self.varied)
        self.past: float | None = None
        self.outside = 0
        self._shorts = [self.origin]  # the last two samples that fell short

    def sample(self, evaluator: LeastSquaresEvaluator, point: Point) -> Sample:
        lam = math.nan if self.newton else evaluator.multiplier(point)  # Newton's step finds its own, only when due
        return Sample(lam, point.size, point.misfit, point)

    def as_target(self, point: Point, inner_bound: Bound) -> tuple[Point, Bound]:
        target = self.target
        objective = target.objective(point.x, point.size, point.misfit)
        point = Point(point.x, point.intercept, objective, point.size, point.residual, point.image, point.misfit)
        bound = NO_BOUND
        if target.has_bound:
            bound = target.bound(point) if inner_bound.y is None else target.rebound(point, inner_bound)
            self.lower_bound = max(self.lower_bound, bound.value)
        if self.wanted == "tau" and point.size > self.goal:
            point = self._between(self.origin.point, point, self.goal / point.size)
        return point, bound

    def _between(self, first: Point, second: Point, t: float) -> Point:
        """The point a fraction t of the way, which takes no product."""

        def mixed(a: Any, b: Any) -> Any:
            return None if a is None or b is None else a + t * (b - a)

        parts = (mixed(getattr(first, name), getattr(second, name)) for name in ("x", "intercept", "residual", "image"))
        return self.target.assemble(*parts)

    def miss(self, sample: Sample) -> float:
        """The distance left to the root, in units of the objective; negative once past it."""
        if self.wanted == "tau":
            return sample.lam * (self.goal - sample.tau)
        if self.wanted == "sigma":
            return 0.5 * (sample.sigma - self.goal) * (sample.sigma + self.goal)
        return (sample.lam - self.goal) * sample.tau

    def is_accurate(self, evaluator: LeastSquaresEvaluator, sample: Sample, bound: Bound) -> bool:
        gap = sample.point.objective - bound.value
        if self.varied == "sigma":
            gap = evaluator.error(sample.point, bound) * sample.tau * max(sample.lam, evaluator.slope(sample.point))
        return (
            gap <= self.forcing * abs(self.miss(sample))
            or gap <= evaluator.precision * self.origin.sigma * sample.sigma
        )

    def accept(self, level: float, sample: Sample) -> None:
        point = copy.copy(sample.point)
        point.x, point.residual = point.x.copy(), point.residual.copy()  # the plugin may reuse its arrays
        self.previous, self.latest = self.latest, sample._replace(point=point)
        before, after = self.previous.point.x, point.x
        same = (before != 0) == (after != 0) if after.dtype.kind == "c" else np.sign(before) == np.sign(after)
        self.settled = bool(same.all())
        distance = abs(getattr(sample, self.wanted) - self.goal)
        if distance < 0.999 * self.least_miss:
            self.least_miss, self.fruitless = distance, 0
        else:
            self.fruitless += 1
            self.forcing *= 0.5
        if self.miss(sample) >= 0:
            self.short, self._shorts = level, [self._shorts[-1], sample._replace(point=self.origin.point)]
        else:
            self.past = level

    def landing(self) -> Point | None:
        """The point on the line through the last two solutions that meets the target level."""
        if not self.settled:
            return None
        first, second = self.previous, self.latest
        if self.wanted == "sigma":
            change = second.point.residual - first.point.residual
            curvature = inner(change, change)
            if not curvature:
                return None
            nearest = -inner(second.point.residual, change) / curvature
            closest = second.point.residual + nearest * change
            beyond = math.sqrt(max(self.goal**2 - inner(closest, closest), 0.0) / curvature)
            t = 1 + nearest - math.copysign(beyond, first.sigma - second.sigma)
        else:
            start, end = getattr(first, self.wanted), getattr(second, self.wanted)
            t = (self.goal - start) / (end - start) if end != start else math.inf
        if not abs(t) <= 1e3:
            return None
        point = self._between(first.point, second.point, t)
        # An entry that vanishes at the root is left as rounding, or as the subproblems' own error.
        vanished = np.abs(point.x) < 1e-6 * np.abs(second.point.x)
        if vanished.any() or (self.target.problem.nonneg and point.x.min() < 0):
            return self.target.point(self.target.repair(np.where(vanished, 0, point.x)))
        return point

    def first_level(self, x0: Array) -> float:
        origin, warm = self.origin, None
        if self.target.problem.norm(x0) > 0:
            warm = self.target.point(x0)
        if self.newton:
            return max(self.lower_bound, 0.0 if warm is None else self.target.bound(warm).value)
        if warm is not None and warm.misfit < origin.sigma:
            lam = min(max(self.evaluator.slope(warm), 1e-4 * origin.lam), 0.9 * origin.lam)
            return self._attainable(getattr(Sample(lam, warm.size, warm.misfit, warm), self.varied))
        if self.varied == "tau":
            return 0.5 * (1 - self.goal / origin.lam) * origin.sigma**2 / origin.lam if origin.lam > self.goal else 0.0
        return CONTINUATION * origin.lam if self.varied == "lam" else self._attainable(0.5 * origin.sigma)

    def _attainable(self, level: float) -> float:
        if self.varied != "sigma":
            return level
        least = float(np.linalg.norm(self.target.range_fit(1000).residual))
        return max(level, least + 0.01 * (self.latest.sigma - least))

    def next_level(self, level: float) -> float:
        if self.newton:
            return self._newton_step()
        if self.wanted == self.varied:  # continuation
            return max(self.goal, (SETTLED_CONTINUATION if self.settled else CONTINUATION) * level)
        proposal = self._secant_step(level)
        if self.short is not None and self.past is not None:
            low, high = sorted((self.short, self.past))
            # Beyond the end of the curve lam is zero at every tau, so only the near side has a slope to follow.
            if self.varied == "tau" and len(self._shorts) == 2:
                from_near_side = _interpolated(self._shorts[0], self._shorts[1], self.wanted, self.goal, "tau")
                proposal = from_near_side if low < from_near_side < high else proposal
            self.outside = 0 if low < proposal < high else self.outside + 1
            if self.outside > 3 or high - low <= 1e-15 * high:
                # The far end came from an inexact solution, and seems to be wrong.
                self.short, self.past = (level, None) if level == self.short else (None, level)
                self.outside, self.forcing = 0, 0.1 * self.forcing
            elif self.outside:
                proposal = 0.5 * (low + high)
        return self._attainable(proposal)

    def _newton_step(self) -> float:
        """Equation 3.1. The dual bound is the same step with a slope that cannot overshoot."""
        point = self.latest.point
        lam = self.target.multiplier(point)
        # Far above sigma an overshoot could pass the end of the curve, from where no slope leads back.
        if point.misfit > 2 * self.goal:
            return self.lower_bound
        step = point.misfit * (point.misfit - self.goal) / lam if lam > 0 else -0.5 * (point.size - self.lower_bound)
        return max(min(point.size + step, 2 * point.size), self.lower_bound)

    def _secant_step(self, level: float) -> float:
        first, second = self.previous, self.latest
        lam = _interpolated(first, second, self.wanted, self.goal, "lam")
        floor = (SETTLED_CONTINUATION if self.settled else CONTINUATION) * second.lam
        onward = self.miss(second) >= 0
        if not (lam <= second.lam if onward else lam >= second.lam):  # NaN too: the samples give no slope
            lam = floor if onward else 0.5 * (second.lam + self.origin.lam)
        lam = min(max(lam, floor), 0.5 * (second.lam + self.origin.lam))
        if self.varied == "lam":
            return lam
        proposal = _interpolated(first, second, "lam", lam, self.varied)
        current = min(level, second.tau) if self.varied == "tau" else level
        if onward == (self.varied == "tau"):
            highest = 4 * current if self.varied == "tau" else 0.5 * (current + self.origin.sigma)
            return min(proposal, highest) if proposal > current else min(1.1 * current, highest)
        return max(proposal, 0.1 * current) if proposal < current else 0.9 * current


def _interpolated(first: Sample, second: Sample, known: str, value: float, sought: str) -> float:
    """One coordinate from another, along the segment of the curve that would pass through both samples."""
    if known == sought:
        return value
    power = 2 if "sigma" in (known, sought) else 1
    u1, u2, v1, v2 = (getattr(sample, name) ** power for name in (known, sought) for sample in (first, second))
    if u1 == u2:
        return math.nan
    return float(max(v2 + (value**power - u2) * (v2 - v1) / (u2 - u1), 0.0) ** (1 / power))
