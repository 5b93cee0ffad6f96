"""One method's run on a problem: what it has reached so far, and the ways of turning that into an answer."""

import functools
from typing import Any, NamedTuple

from l1core._common.meter import Meter
from l1core._common.types import Array
from l1core._engine.certifier import Answer, Certifier
from l1core._engine.monitor import GapMonitor
from l1core._engine.plugin import Iterate
from l1core._engine.reductions import Plan
from l1core._engine.result import Status
from l1core._engine.search import NO_BOUND, Bound, Dual, Evaluator, Point
from l1core._proof.outsized import outsized_in

LEAST_BUDGET = 100  # iterations of a search that has to be made


class Ending(NamedTuple):
    """Why a method stopped. A proof overrides the status, and nothing else makes it `optimal`."""

    status: Status
    reason: str = ""
    is_final: bool = False  # no other method could do better


PROVED = Ending(Status.STALLED, "its proof did not hold")  # the status shows only if the last proof fails
PROVED_AT_NULL = PROVED._replace(reason="no penalised variable is needed")
PROVED_AT_X0 = PROVED._replace(reason="x0 is already optimal")


class Incumbent:
    """The best answer of a whole solve, whichever method it came from."""

    def __init__(self, certifier: Certifier, meter: Meter) -> None:
        self.certifier, self.evaluator, self._meter = certifier, certifier.evaluator, meter
        self.answer: Answer | None = None
        self._searched = 0

    @property
    def is_proved(self) -> bool:
        return self.answer is not None and self.answer.proof.optimal

    @property
    def budget(self) -> int:
        """Iterations that a search may take, so that all searches cost no more than the methods do."""
        return LEAST_BUDGET + max(self._meter.products - 2 * self._searched, 0) // 2

    def accept_if_proved(self, answer: Answer) -> bool:
        if answer.proof.optimal:
            self.answer = answer
        return answer.proof.optimal

    def offer(self, point: Point, duals: list[Dual], budget: int) -> Ending | None:
        held, before = self.answer, self._meter.products
        if held is not None and held.proof.gap < 1:
            duals = [*duals, held.dual]
        answer = self.certifier.examine(point, duals, budget)
        if held is not None and self.certifier.better(answer, held) is held:
            answer = self.certifier.better(self.certifier.examine(held.point, [answer.dual], 0), held)
        self.answer, self._searched = answer, self._searched + self._meter.products - before
        return PROVED if answer.proof.optimal else None

    def seek_verdict(self, clue: Point, budget: int, is_last: bool = False) -> Ending | None:
        """Look for a reason that there is no optimum."""
        verdict = self.evaluator.verdict(clue, self.certifier.tol, budget, is_last)
        if verdict is None:
            return None
        if outsized_in(self.certifier.problem) is not None:  # beside such a row, the others pass for rounding
            return Ending(Status.STALLED, f"the problem seems {verdict.status}", is_final=True)
        if verdict.point is not None:
            self.answer = self.certifier.examine(verdict.point, [], 0, may_move=False)
        return Ending(Status(verdict.status), verdict.message, is_final=True)


class MethodRun:
    """One method's run: reads its iterates, and turns them into points of the user's problem for the proof."""

    def __init__(self, plan: Plan, incumbent: Incumbent) -> None:
        self.plan, self.incumbent, self.tol = plan, incumbent, incumbent.certifier.tol
        self._believes = True

    @functools.cached_property
    def monitor(self) -> GapMonitor:
        """Made for the first iterate that is not proved at once."""
        return GapMonitor(self.plan.evaluator)

    def read(self, evaluator: Evaluator, iterate: Iterate) -> tuple[Point, Bound]:
        """A point that its method believes in goes straight to the proof, unless an earlier one has failed there."""
        is_complete = iterate.intercept is not None or not evaluator.problem.intercept
        if (
            iterate.is_converged
            and self._believes
            and evaluator is self.incumbent.evaluator
            and evaluator.takes_states
            and is_complete
        ):
            intercept = iterate.intercept if evaluator.problem.intercept else 0.0
            answer = self.incumbent.certifier.prove_by_pull(iterate.x, intercept, iterate.dual)
            self._believes = False
            if self.incumbent.accept_if_proved(answer):
                return answer.point, NO_BOUND
        return self.monitor.read(evaluator, iterate)

    def lifted(self, x: Array, intercept: Any) -> Point:
        """A point of the method's problem as one of the user's, evaluated afresh."""
        evaluator = self.incumbent.evaluator
        x, intercept = self.plan.lift(x, intercept)
        repaired = evaluator.repair(x)
        return evaluator.point(repaired, intercept if repaired is x else None)

    def _duals(self) -> list[Dual]:
        dual = self.plan.evaluator.dual_of(self.monitor.bound)
        return [] if dual.y is None else [dual._replace(y=self.plan.lift_dual(dual.y))]

    def offer(self, budget: int) -> Ending | None:
        """Undo the reductions, and examine the method's best point."""
        if (point := self.monitor.best) is None:
            return None
        return self.incumbent.offer(self.lifted(point.x, point.intercept), self._duals(), budget)

    def prove_as_reported(self, point: Point, is_fresh: bool) -> Ending | None:
        """The proof evaluates a point itself, so one of the user's own problem can go to it at once."""
        problem, duals = self.plan.problem, self._duals()
        is_complete = point.intercept is not None or not problem.intercept
        if self.plan.is_rewritten or problem.level_name == "sigma" or not (duals and is_complete):
            return None
        image = point.image if is_fresh else None
        own = Point(point.x, point.intercept, point.objective, point.size, point.residual, image, point.misfit)
        return PROVED if self.incumbent.accept_if_proved(self.incumbent.certifier.prove(own, duals[0])) else None

    def rescue(self, clue: Point, budget: int, is_last: bool = False) -> Ending | None:
        """Spend a factorisation on a better dual point, or on finding that there is no optimum."""
        return self.offer(budget) or self.incumbent.seek_verdict(self.lifted(clue.x, clue.intercept), budget, is_last)
