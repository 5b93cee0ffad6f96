"""Solves LSTau or BPSigma under a sum of norms, through the penalised form at a sequence of lam.

Neither lam_max nor a linear piece of the curve is at hand, so the steps are secants in logarithms, from a guess.
Between two points on either side of the root lies one that meets the level, and its error is the product of theirs.
So a rough lam is enough.
"""

import copy
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import inner, norm2
from l1core._engine.reductions.root_finding import Reading, Run, added
from l1core._engine.search import NO_BOUND, Point
from l1core._engine.search.sums import SumEvaluator
from l1core._engine.search.sums.forms import Constrained
from l1core._problems import QPLambda
from l1core._problems.base import derive

FORCING = 0.3  # a subproblem is left once its doubts are this share of its distance from the root
LONGEST_STEP = math.log(10.0)  # of lam
STALE = 7  # samples on one side of the root, after which the last on the other side is doubted
MOST_STEPS = 200
RANGE = 1e-30  # of the first lam, below which no root is sought


class _Sample(NamedTuple):
    position: float  # the logarithm of lam
    miss: float


def bracket_root(target: Constrained, x0: Array, run: Run) -> Iterator[Reading]:
    search = _Search(target)
    position, start = math.log(search.first_lam(x0)), x0
    finished: dict[str, Any] = {"root_steps": 0}
    for _ in range(MOST_STEPS):
        evaluator, misses, point = search.penalised.at_level(math.exp(position)), [], None
        finished["root_steps"] += 1
        gap, readings = math.inf, run(evaluator, start)
        for point, bound, iterate in readings:
            misses.append(search.miss(point))
            iterate.stats, gap = added(finished, iterate.stats or {}), min(gap, point.objective - bound.value)
            own = target.point_at(point.x, point.intercept, point.state, point.size)
            landing = search.landing(own)
            detour = evaluator.problem._total(landing.state.value, landing.x, landing.size) - point.objective
            detour = math.inf if target.violation(landing) > 1e-12 or landing is own else detour
            yield landing, NO_BOUND if bound.ray is None else target.bound_from(own, bound.ray), iterate
            del landing, bound
            if search.is_done_with(evaluator, point, misses, gap, detour):
                break
        if point is None:
            return
        search.accept(position, own)
        readings.close()
        finished, start = dict(iterate.stats or {}), search.latest.x
        del point, own, iterate
        position, before = search.next_position(), position
        if position == before or abs(position - search.samples[0].position) > -math.log(RANGE):
            return


class _Search:
    def __init__(self, target: Constrained) -> None:
        self.target, self.goal, self.is_ball = target, target.problem.level, target.problem.level_name == "tau"
        self.penalised = SumEvaluator(derive(target.problem, QPLambda, lam=1.0, _kept=target.problem._kept))
        self.penalised.measured_as, self.penalised.tol = target.problem.level_name, target.tol
        self.penalised.experience, self.penalised._null = target.experience, target.null
        self.samples: list[_Sample] = []
        self.latest, self._forcing = target.null, FORCING
        far = getattr(target, "inmost", target.null)
        self._sides: dict[bool, Point] = {self.miss(far) > 0: far}  # the latest point on each side of the root

    def first_lam(self, x0: Array) -> float:
        """The multiplier of a warm start, or else about the pull of a random residual of the expected length."""
        target = self.target
        if (warm := target.point(x0)).size > 0 and warm.misfit < target.null.misfit:
            lam = -inner(target.gradient(warm), warm.x - target.null.x) / warm.size
            if lam > 0:
                return lam
        misfit = self.goal if not self.is_ball and self.goal > 0 else 0.01 * target.null.misfit
        columns = norm2(target.balancer.column_norms) / math.sqrt(np.size(warm.residual))
        return 2 * misfit * columns / target.bearing or 1.0

    def miss(self, point: Point) -> float:
        """The logarithm of the ratio to the level, which rises with lam."""
        reached, wanted = (self.goal, point.size) if self.is_ball else (point.misfit, self._aim(point))
        return math.log(max(reached, 1e-300)) - math.log(max(wanted, 1e-300))

    def _aim(self, point: Point) -> float:
        return self.goal - self.target._margin(point) if self.target.problem.A._is_noisy else self.goal  # type: ignore[attr-defined]

    def landing(self, point: Point) -> Point:
        """The point that meets the level on the way to the last one on the other side, if there is one."""
        target, other = self.target, self._sides.get(self.miss(point) <= 0)
        if other is None or (point.intercept is None and target.problem.intercept):
            return point
        change = other.state.position - point.state.position
        if self.is_ball:
            share = (self.goal - point.size) / (other.size - point.size or math.inf)
        else:
            slope, bend = inner(point.residual, change), inner(other.residual - point.residual, change)
            excess = (point.misfit - self._aim(point)) * (point.misfit + self._aim(point))
            root = math.sqrt(max(slope * slope - bend * excess, 0.0))
            share = excess / (root - slope) if excess > 0 else (root - slope) / bend if bend > 0 else 0.0
        share = min(max(share, 0.0), 1.0)
        x = target.norm.nearest_allowed(point.x + share * (other.x - point.x))
        intercept = point.intercept + share * (other.intercept - point.intercept) if target.problem.intercept else 0.0
        return target.point_at(x, intercept, target.loss.at(point.state.position + share * change))

    def is_done_with(
        self, evaluator: SumEvaluator, point: Point, misses: list[float], gap: float, detour: float
    ) -> bool:
        """Whether the miss is known well enough to steer by, and matters more than the subproblem's own error.

        `detour` is what meeting the level has added to the penalised objective.
        """
        lam, miss = evaluator.problem.level, min(abs(misses[-1]), 1.0)
        paid = lam * point.size
        if self.is_ball:  # near lam_max, N(x) moves far at little cost to the objective
            worth = min(paid, self.target.loss.divergence(point.state, self.target.null.residual)) * miss
        else:
            worth = min(2 * point.state.value, paid + point.state.value) * miss
        allowed = self.target.tol * (point.state.value if self.is_ball else paid)
        if gap <= 16 * evaluator.precision * point.objective:
            return True
        if not self.goal:  # which is met only in the limit. Beyond some point a smaller lam would only be harder
            return gap <= self._forcing * worth and worth > 0.01 * allowed
        if detour < FORCING * allowed:
            return gap <= self._forcing * detour
        if point.offer is None or len(misses) < 2:
            return gap <= self._forcing * min(worth, detour)
        is_steady = abs(misses[-1] - misses[(len(misses) - 1) * 2 // 3]) <= self._forcing * miss
        return (point.offer.lag if is_steady else gap) <= self._forcing * min(worth, detour)

    def accept(self, position: float, point: Point) -> None:
        self.latest = point = copy.copy(point)
        point.x = point.x.copy()  # the plugin may reuse its arrays
        point.state = self.target.loss.at(point.state.position.copy())
        point.residual, sample = point.state.pull, _Sample(position, self.miss(point))
        self.samples.append(sample)
        self._sides[sample.miss > 0] = point

    def next_position(self) -> float:
        """The secant while that gains quickly. The curve is flat above lam_max, so otherwise bisect, or stride out."""
        last, before = self.samples[-1], self.samples[-2:][0]
        run = last.position - before.position
        slope = (last.miss - before.miss) / run if run else 0.5
        is_gaining = slope > 0 and (not run or abs(last.miss) < 0.5 * abs(before.miss) or last.miss * before.miss < 0)
        secant = -last.miss / slope if slope > 0 else 0.0
        toward = -1.0 if last.miss > 0 else 1.0
        across = next((each for each in self.samples[: -STALE - 1 : -1] if (each.miss > 0) != (last.miss > 0)), None)
        if across is not None and (room := toward * (across.position - last.position)) > 1e-13:
            is_inside = is_gaining and 0.02 * room * (last.miss * before.miss < 0) < toward * secant < 0.9 * room
            return last.position + (secant if is_inside else toward * room / 2)
        if any(each.miss * last.miss < 0 for each in self.samples):  # one was too rough to steer by
            self._forcing = max(0.3 * self._forcing, 1e-4)
        # The root must be passed, and by more than the subproblems' error.
        stride = max(1.2 * abs(secant), 0.1 * math.sqrt(self.target.tol), 0.0 if is_gaining else 4 * abs(run))
        return last.position + toward * min(stride, LONGEST_STEP)
