"""The one loop that runs every method: limits, callbacks, counting and stopping."""

import contextlib
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from l1core._common.meter import Meter, OutOfTime
from l1core._common.types import EPS, Array
from l1core._engine.plugin import Iterate, Solver
from l1core._engine.reductions import Plan
from l1core._engine.result import Progress, Record, Status
from l1core._engine.search import Bound, Certificate, Judge, LeastSquaresJudge, Point, certificate_of, certify_point
from l1core._engine.watch import NotFinite, Watch

LONGEST_HISTORY = 1024


@dataclass(slots=True)
class Settings:
    tol: float
    max_iter: int
    callback: Callable[[Progress], Any] | None
    show: Callable[[Record], None] | None


class Answer(NamedTuple):
    """A point of the user's problem with its certificate."""

    point: Point
    certificate: Certificate
    bound: Bound


class Ending(NamedTuple):
    status: Status
    reason: str = ""


CRAWLING = Ending(Status.STALLED, "its progress became slow")


class Loop:
    """One solve. It may run several methods in turn, each from the best point so far."""

    def __init__(self, judge: Judge, settings: Settings, meter: Meter, started: float) -> None:
        self.judge, self.settings, self.meter, self.started = judge, settings, meter, started
        self.iterations = 0
        self.stats: dict[str, Any] = {}
        self.history: list[Record] = []
        self._stride = 1
        self._answer: Answer | None = None

    def begin(self, x0: Array | None) -> Ending | None:
        """End at once if the null model or x0 is the answer."""
        judge, tol = self.judge, self.settings.tol
        self._start = null = judge.null
        if judge.null_may_be_optimal(tol) and self._certify(null, None, 0).certificate.optimal:
            return Ending(Status.OPTIMAL, "no penalised variable is needed")
        if x0 is not None:
            self._start = warm = judge.point(judge.repair(x0))
            # An exact fit has no residual to make a dual point from, so only its support can prove it.
            fits_exactly = warm.residual is not None and warm.misfit < 1e-6 * null.misfit
            if self._meets_aim(self._certify(warm, None, 100 if fits_exactly else 0)):
                return Ending(Status.OPTIMAL, "x0 is already optimal")
        return self._seek_verdict(null) if judge.may_be_unbounded() else None

    @property
    def answer(self) -> Answer:
        return self._answer or self._certify(self._start, None, 0)

    def attempt(self, solver: Solver, options: Any, may_hand_over: bool) -> Ending:
        """Run one method until it ends, and certify the best point that it reached."""
        watch = plan = None
        try:
            plan = Plan(solver, self.judge)
            watch = Watch(plan.judge)
            ending = self._iterate(plan, watch, options, may_hand_over)
            if ending.status == Status.STALLED:
                ending = self._last_resort(plan, watch) or ending
        except OutOfTime:
            ending = Ending(Status.TIME_LIMIT)
        if ending.status == Status.OPTIMAL:
            self._tidy()
        if ending.status in (Status.OPTIMAL, Status.INFEASIBLE, Status.UNBOUNDED):
            return ending
        deadline, self.meter.deadline = self.meter.deadline, None  # the certificate is owed whatever the time
        if plan is not None and watch is not None and watch.best is not None and ending.status != Status.STALLED:
            self._verify(plan, watch, 0)
        optimal = self.answer.certificate.optimal and ending.status != Status.STOPPED
        self.meter.deadline = deadline
        return Ending(Status.OPTIMAL) if optimal else ending

    def _iterate(self, plan: Plan, watch: Watch, options: Any, may_hand_over: bool) -> Ending:
        settings = self.settings
        if self.iterations >= settings.max_iter:
            return Ending(Status.ITERATION_LIMIT)
        self.meter.check_deadline()
        trigger, alarm, next_rescue = settings.tol, 1.0, 0
        start = self._start if self._answer is None else self._answer.point
        try:
            for point, bound, iterate in plan.iterates(plan.lower(start.x), options, watch.read):
                self.iterations += 1
                watch.update(point, bound, trigger)
                if self._report(plan, watch, point, iterate):
                    return Ending(Status.STOPPED)
                if watch.error <= max(trigger, 16 * EPS):
                    if self._meets_aim(self._adopt(plan, point, bound, iterate) or self._verify(plan, watch, 0)):
                        return Ending(Status.OPTIMAL)
                    if watch.trusting and plan.judge.has_bound:
                        watch.distrust()
                    elif watch.error <= 16 * EPS:
                        return Ending(Status.STALLED, "rounding allows no more")
                    trigger = min(trigger, 0.3 * watch.error)
                if iterate.ray is not None and (ending := self._seek_verdict(self._lifted(plan, iterate.ray, None))):
                    return ending
                if watch.seen % 4 == 0:
                    suspicion = plan.judge.suspicion(point)
                    if suspicion > alarm or (watch.dual_lags and watch.seen >= next_rescue):
                        budget = self.meter.products // 100 + (100 if suspicion > alarm else 1)
                        alarm, next_rescue = max(alarm, 100 * suspicion), 2 * watch.seen
                        if ending := self._rescue(plan, watch, point, budget):
                            return ending
                    if watch.stalled:
                        return Ending(Status.STALLED, "it stopped making progress")
                    if may_hand_over and watch.crawling:
                        return CRAWLING
                if self.iterations >= settings.max_iter:
                    return Ending(Status.ITERATION_LIMIT)
                self.meter.check_deadline()
                del point, bound, iterate  # several long vectors, which the next step need not find in its way
        except NotFinite:
            return Ending(Status.STALLED, "it yielded NaN or infinity")
        return Ending(Status.STALLED, "it could do no better")

    def _report(self, plan: Plan, watch: Watch, point: Point, iterate: Iterate) -> bool:
        """Record the iteration, and say whether the callback wants to stop."""
        settings = self.settings
        if iterate.stats:
            self.stats.update(iterate.stats)
        seconds = time.perf_counter() - self.started
        record = Record(self.iterations, seconds, self.meter.products, point.objective, watch.error)
        self._remember(record)
        if settings.show is not None:
            settings.show(record)
        if settings.callback is None:
            return False
        x = point.x.copy()
        sizes = point.size, math.nan, math.nan
        if isinstance(plan.judge, LeastSquaresJudge):
            sizes = point.size, point.misfit, math.nan if point.image is None else plan.judge.slope(point)
        progress = Progress(record, plan.solver.name, dict(self.stats), sizes, lambda: plan.lift(x, None)[0])
        try:
            return bool(settings.callback(progress))
        except Exception as error:
            error.add_note(f"raised by the callback of l1core.solve, at iteration {self.iterations}")
            raise

    def _remember(self, record: Record) -> None:
        """Keep every stride-th record and the latest, so that a long run takes no more memory."""
        history = self.history
        if history and (history[-1].iteration - 1) % self._stride:
            history.pop()
        if len(history) == LONGEST_HISTORY:
            del history[1::2]
            self._stride *= 2
        history.append(record)

    def _tidy(self) -> None:
        point, _, bound = self.answer
        with contextlib.suppress(OutOfTime):
            tidy = self.judge.tidied(point, self.settings.tol, 10 + self.meter.products // 16)
            if tidy is not None:
                self._certify(tidy, bound.y, 0)

    def _rescue(self, plan: Plan, watch: Watch, clue: Point, budget: int) -> Ending | None:
        """Spend a factorisation on a sharper bound, or on a proof that there is no optimum."""
        if self._meets_aim(self._verify(plan, watch, budget)):
            return Ending(Status.OPTIMAL)
        return self._seek_verdict(self._lifted(plan, clue.x, clue.intercept), budget)

    def _last_resort(self, plan: Plan, watch: Watch) -> Ending | None:
        budget = max(2000, self.meter.products)
        if watch.best is None:
            return self._seek_verdict(self._start, budget)
        return self._rescue(plan, watch, watch.best, budget)

    def _seek_verdict(self, clue: Point, budget: int = 2000) -> Ending | None:
        verdict = self.judge.verdict(clue, self.settings.tol, budget)
        if verdict is None:
            return None
        if verdict.status == Status.INFEASIBLE:
            self._answer = None
            self._certify(verdict.point, None, 0)
        return Ending(Status(verdict.status), verdict.message)

    def _lifted(self, plan: Plan, x: Array, intercept: Any) -> Point:
        x, intercept = plan.lift(x, intercept)
        repaired = self.judge.repair(x)
        return self.judge.point(repaired, intercept if repaired is x else None)

    def _verify(self, plan: Plan, watch: Watch, budget: int) -> Answer:
        """Undo the reductions, and certify the method's best point on the user's own problem."""
        assert watch.best is not None
        y = None if watch.bound.y is None else self.judge.from_user(plan.lift_dual(watch.bound.y))
        return self._certify(self._lifted(plan, watch.best.x, watch.best.intercept), y, budget)

    def _adopt(self, plan: Plan, point: Point, bound: Bound, iterate: Iterate) -> Answer | None:
        """A bare x of the user's own problem has just been measured from scratch, and needs no second look."""
        if not (plan.is_direct and iterate._is_bare()):
            return None
        point.x = point.x.copy()
        answer = Answer(point, certificate_of(self.judge, point, bound, self.settings.tol), bound)
        if not self._meets_aim(answer):
            return None
        self._answer = answer
        return answer

    def _certify(self, point: Point, y: Array | None, budget: int) -> Answer:
        """Certify a point, and keep it if it beats the answer so far."""
        judge, held = self.judge, self._answer
        answer = Answer(point, *certify_point(judge, point, y, self.settings.tol, budget))
        if held is None or self._meets_aim(answer):
            self._answer = answer
            return answer
        bound = judge.better(point, held.bound, answer.bound, self.settings.tol)
        better = min(answer, held, key=lambda a: (not a.certificate.optimal, judge.merit(a.point, bound)))
        if better.bound is not bound:
            better = Answer(better.point, *certify_point(judge, better.point, bound.y, self.settings.tol, 0))
        self._answer = better
        return better

    def _meets_aim(self, answer: Answer) -> bool:
        if not answer.certificate.optimal:
            return False
        return not self.judge.has_bound or self.judge.error(answer.point, answer.bound) <= self.settings.tol
