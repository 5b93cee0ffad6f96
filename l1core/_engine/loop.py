"""The one loop that runs every method: step, report, test."""

import functools
import math
from collections.abc import Callable
from typing import Any

from l1core._common.meter import OutOfTime
from l1core._common.types import Array
from l1core._engine.certifier import Answer
from l1core._engine.method_run import LEAST_BUDGET, PROVED, PROVED_AT_NULL, PROVED_AT_X0, Ending, Incumbent, MethodRun
from l1core._engine.monitor import NotFinite
from l1core._engine.plugin import Solver
from l1core._engine.policies import CRAWLING, LARGEST_GAIN, VERDICT_BUDGET, Policy, at_floor, policies
from l1core._engine.reductions import Plan
from l1core._engine.report import Reporter
from l1core._engine.result import Status
from l1core._engine.search import NO_BOUND
from l1core._engine.selection import ranked_again

NEAR_ROUNDING = 1e-11  # a stall below this is not the method's fault, so no other is tried
STOPPED = Ending(Status.STOPPED, "the callback")

Prepare = Callable[[Solver], tuple[Plan, Any]]  # the plan for a method, and its options


class Loop:
    """One solve. It may run several methods in turn, each from the best point so far."""

    def __init__(
        self, incumbent: Incumbent, reporter: Reporter, prepare: Prepare, max_iter: int, x0: Array | None
    ) -> None:
        self.incumbent, self.reporter, self.meter, self.max_iter = incumbent, reporter, reporter.meter, max_iter
        self._prepare, self._difficulty = prepare, 0.0  # the most that any method has met
        self.running: MethodRun | None = None  # the latest
        evaluator = incumbent.evaluator
        self.start = evaluator.null if x0 is None else evaluator.point(evaluator.repair(x0))
        if not math.isfinite(self.start.objective):  # an exponential loss overflows there
            self.start = evaluator.null

    def _iterate(self, running: MethodRun, options: Any, is_outbid: Callable[[float], bool] | None) -> Ending:
        plan, incumbent = running.plan, self.incumbent
        tests: list[Policy] = []
        for point, bound, iterate in plan.iterates(plan.lower(self.start.x), options, running.read):
            if (answer := incumbent.answer) is not None and answer.proof.optimal:  # the short route: proved as read
                return STOPPED if self.reporter.report(running, point, iterate, answer.proof.gap) else PROVED
            monitor, tests = running.monitor, tests or policies(is_outbid)
            monitor.update(point, bound, running.tol)
            if self.reporter.report(running, point, iterate, monitor.error):
                return STOPPED
            for test in tests:
                if ending := test(running, point, iterate):
                    return ending
            if ending := self._limit():
                return ending
            monitor.latest_bound = NO_BOUND
            del point, bound, iterate  # several long vectors, which the next step need not find in its way
        return Ending(Status.STALLED, "it could do no better")

    def _limit(self) -> Ending | None:
        if self.reporter.iterations >= self.max_iter:
            return Ending(Status.ITERATION_LIMIT)
        self.meter.check_deadline()
        return None

    def begin(self) -> Ending | None:
        """End at once if the null model or x0 is the answer."""
        incumbent, evaluator = self.incumbent, self.incumbent.evaluator
        tol = incumbent.certifier.tol
        if evaluator.null_may_be_optimal(tol) and incumbent.offer(evaluator.null, [], LEAST_BUDGET):
            return PROVED_AT_NULL
        # An earlier answer may owe its proof to a better dual point than the residual that this estimate uses.
        is_close = self.start is not evaluator.null and evaluator.may_be_optimal(self.start, LARGEST_GAIN * tol)
        if is_close and incumbent.offer(self.start, [], LEAST_BUDGET):
            return PROVED_AT_X0
        return incumbent.seek_verdict(evaluator.null, VERDICT_BUDGET) if evaluator.may_be_unbounded() else None

    def run(self, solver: Solver, is_outbid: Callable[[float], bool] | None = None) -> Ending:
        """Run one method until it ends, and examine the best point that it reached."""
        running = self.running = None
        try:
            plan, options = self._prepare(solver)
            running = self.running = MethodRun(plan, self.incumbent)
            try:
                ending = self._limit() or self._iterate(running, options, is_outbid)
            except NotFinite:
                ending = Ending(Status.STALLED, "it yielded NaN or infinity")
            if ending.status == Status.STALLED:
                return ending if ending is PROVED or ending.is_final else self._last_resort(running) or ending
        except OutOfTime:
            ending = Ending(Status.TIME_LIMIT)
        if running is not None and ending.status != Status.INFEASIBLE:
            self.meter.deadline = None  # the certificate is owed whatever the time
            running.offer(0)
        return ending

    def interrupt(self) -> Ending:
        """Examine what the running method has reached, with no search."""
        self.meter.deadline = None
        if self.running is not None and not self.incumbent.is_proved:
            self.running.offer(0)
        return PROVED if self.incumbent.is_proved else Ending(Status.STOPPED, "Ctrl-C")

    def finish(self, ending: Ending) -> Answer:
        """The best answer, which is never worse than the start."""
        self.meter.deadline = None
        if not self.incumbent.is_proved and (self.incumbent.answer is None or ending.status != Status.INFEASIBLE):
            self.incumbent.offer(self.start, [], 0)
        assert self.incumbent.answer is not None
        return self.incumbent.answer

    def _last_resort(self, running: MethodRun) -> Ending | None:
        budget = max(VERDICT_BUDGET, self.meter.products)
        if running.monitor.best is None:
            return self.incumbent.seek_verdict(self.start, budget)
        return running.rescue(running.monitor.best, budget, is_last=True) or at_floor(running)

    def _is_outbid(self, queue: list[Solver], difficulty: float) -> bool:
        """`queue` has the running method first. If it is outbid, the others are put in their new order."""
        if difficulty <= self._difficulty:
            return False
        self._difficulty = difficulty
        running, ranked = queue[0], ranked_again(self.incumbent.certifier.problem, queue, difficulty)
        queue[1:] = [solver for solver in ranked if solver is not running]
        return ranked[0] is not running

    def run_in_turn(self, solvers: list[Solver]) -> tuple[str, Ending]:
        """Hand over from each method that stalls or crawls. If all do, the first that crawled runs to its end."""
        queue, crawled = list(solvers), []
        while queue:
            ending, answer = self.run(queue[0], functools.partial(self._is_outbid, queue)), self.incumbent.answer
            solver = queue.pop(0)
            is_done = answer is not None and (answer.proof.optimal or answer.proof.gap < NEAR_ROUNDING)
            if is_done or ending.is_final or ending.status != Status.STALLED:
                return solver.name, ending
            self.start = self.start if answer is None else answer.point
            if ending is CRAWLING:
                crawled.append(solver)
        if crawled:
            solver = crawled[0]
            ending = self.run(solver)
        return solver.name, ending
