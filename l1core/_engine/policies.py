"""The tests that the loop makes after each step that is not proved at once.

Each returns the run's ending, or None to go on.
"""

import itertools
import math
from collections.abc import Callable

from l1core._common.types import EPS, NOISY
from l1core._engine.certifier import NEAR_FLOOR
from l1core._engine.method_run import Ending, MethodRun
from l1core._engine.plugin import Iterate
from l1core._engine.result import Status
from l1core._engine.search import Point
from l1core._engine.search.polish import can_polish, polished

Policy = Callable[[MethodRun, Point, Iterate], Ending | None]

CRAWLING = Ending(Status.STALLED, "its progress became slow")
VERDICT_BUDGET = 2000
MOST_POLISHES, HORIZON = 12, 5  # steps on the dual point
LARGEST_GAIN = 200.0  # by which they may be hoped to divide the gap
SHORTEST_WAIT, LONGEST_WAIT = 3, 10  # between attempts, in multiples of the last one's cost
USUAL_STEPS = 60  # gradient steps on a random matrix, whose difficulty is one
FIRST_REVIEW = 10.0  # gradient steps
FORESIGHT = 6.0  # the rate so far is trusted for at most this many times the steps that it was measured on


def at_floor(running: MethodRun) -> Ending | None:
    """Whether the best answer is about as good as rounding allows, and that is not good enough."""
    answer, precision = running.incumbent.answer, running.incumbent.evaluator.precision
    if answer is None or not running.incumbent.certifier.is_at_floor(answer):
        return None
    cause = f"the operator's noise of {precision:.0e}" if precision > NOISY else "rounding, at this conditioning,"
    return Ending(Status.STALLED, f"{cause} allows no gap below {answer.proof.floor:.0e}", is_final=True)


class ProveWhenClose:
    """Tries for a proof when the estimated gap is within tol, and again each time that it has fallen well below."""

    def __init__(self) -> None:
        self._failed_at = math.inf

    def __call__(self, running: MethodRun, point: Point, iterate: Iterate) -> Ending | None:
        monitor, evaluator = running.monitor, running.plan.evaluator
        if monitor.error > 0.3 * self._failed_at or monitor.error > max(
            running.tol, NEAR_FLOOR * evaluator.floor(point, monitor.bound)
        ):
            return None
        ending = running.prove_as_reported(point, iterate._is_bare()) if monitor.latest_is_best else None
        # The estimate leaves out the noise, for which a few more steps make room more cheaply than a search would.
        is_early = evaluator.precision > NOISY and 0.3 * running.tol < monitor.error <= running.tol
        if ending := ending or running.offer(0 if is_early else running.incumbent.budget) or at_floor(running):
            return ending
        assert running.incumbent.answer is not None
        if running.incumbent.evaluator.needs_anchor(held := running.incumbent.answer.point):
            ending = running.incumbent.seek_verdict(held, running.incumbent.budget, is_last=True)
        if monitor.trusting and not monitor.agrees_with(point):
            monitor.distrust()
        self._failed_at = min(self._failed_at, monitor.error)
        return ending


class PolishDual:
    """Spends a few products on the dual point, when its last gain suggests that the gap would close, or seldom."""

    def __init__(self) -> None:
        self._waited, self._cost, self._gain = 0.0, 2, math.sqrt(LARGEST_GAIN)

    def __call__(self, running: MethodRun, point: Point, iterate: Iterate) -> Ending | None:
        monitor, evaluator, tol = running.monitor, running.plan.evaluator, running.tol
        self._waited += iterate.effort
        if self._waited < SHORTEST_WAIT * self._cost or not tol < monitor.error < LARGEST_GAIN * tol:
            return None
        bound = monitor.latest_bound
        if bound.ray is None or not point.size or not can_polish(evaluator):
            return None
        errors = [evaluator.error(point, bound)]
        if errors[0] > tol * (LARGEST_GAIN if self._waited > LONGEST_WAIT * self._cost else self._gain):
            return None
        for better in itertools.islice(polished(evaluator, point, bound, 0.2 * tol), MOST_POLISHES):
            errors.append(evaluator.error(point, better))
            monitor.update(point, better, tol, is_new=False)
            # The first step may well do harm. After that, stop if the present rate would not get there soon.
            rate = min(errors[-1] / errors[-2], 1.0) if len(errors) > 2 else 0.0
            if monitor.error <= tol or not errors[-1] * rate**HORIZON <= tol:
                break
        self._waited, self._cost, self._gain = 0.0, len(errors), 2 * errors[0] / max(min(errors), tol)
        return None


def follow_ray(running: MethodRun, point: Point, iterate: Iterate) -> Ending | None:
    """Checks a direction along which the method saw the objective fall without end."""
    if iterate.ray is None:
        return None
    return running.incumbent.seek_verdict(running.lifted(iterate.ray, None), VERDICT_BUDGET)


class RescueWhenSuspicious:
    """Searches harder each time that the signs of there being no optimum, or a loose constraint, grow a hundredfold."""

    def __init__(self) -> None:
        self._alarm = 1.0

    def __call__(self, running: MethodRun, point: Point, iterate: Iterate) -> Ending | None:
        if running.monitor.seen % 4 or (suspicion := running.plan.evaluator.suspicion(point)) <= self._alarm:
            return None
        self._alarm = 100 * suspicion
        return running.rescue(point, running.incumbent.budget)


class RescueLaggingDual:
    """Tries a factorisation when the objective has settled and the gap has not, at ever longer intervals."""

    def __init__(self) -> None:
        self._due = 0

    def __call__(self, running: MethodRun, point: Point, iterate: Iterate) -> Ending | None:
        monitor = running.monitor
        if monitor.seen < self._due or not monitor.dual_lags:
            return None
        self._due = 2 * monitor.seen
        return running.rescue(point, 1 + running.incumbent.budget // 50) or at_floor(running)


def stop_when_stalled(running: MethodRun, point: Point, iterate: Iterate) -> Ending | None:
    return Ending(Status.STALLED, "it stopped making progress") if running.monitor.stalled else None


def hand_over_when_crawling(running: MethodRun, point: Point, iterate: Iterate) -> Ending | None:
    return CRAWLING if running.monitor.crawling else None


class HandOverWhenOutbid:
    """Measures how difficult the problem is, and ends the run if another method is the cheaper for that."""

    def __init__(self, is_outbid: Callable[[float], bool]) -> None:
        self._is_outbid, self._spent, self._due = is_outbid, 0.0, FIRST_REVIEW

    def __call__(self, running: MethodRun, point: Point, iterate: Iterate) -> Ending | None:
        self._spent += iterate.effort
        if self._spent < self._due:
            return None
        self._due, error = 1.5 * self._spent, max(min(running.monitor.error, 0.99), EPS)
        remaining = min(math.log(max(running.tol, EPS) / error) / math.log(error), FORESIGHT) * self._spent
        return CRAWLING if self._is_outbid(remaining / USUAL_STEPS) else None


def policies(is_outbid: Callable[[float], bool] | None) -> list[Policy]:
    """`is_outbid` is given if there are other methods to hand over to."""
    usual: list[Policy] = [
        PolishDual(),
        ProveWhenClose(),
        follow_ray,
        RescueWhenSuspicious(),
        RescueLaggingDual(),
        stop_when_stalled,
    ]
    return usual if is_outbid is None else [*usual, hand_over_when_crawling, HandOverWhenOutbid(is_outbid)]
