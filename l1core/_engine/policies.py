"""The tests that the loop makes after each step that is not proved at once.

Each returns the run's ending, or None to go on.
"""

import itertools
import math
from collections.abc import Callable

from l1core._common.types import EPS, NOISY
from l1core._engine.attempt import PROVED, Attempt, Ending
from l1core._engine.examiner import NEAR_FLOOR
from l1core._engine.plugin import Iterate
from l1core._engine.result import Status
from l1core._engine.search import Point
from l1core._engine.search.polish import can_polish, polished

Policy = Callable[[Attempt, Point, Iterate], Ending | None]

CRAWLING = Ending(Status.STALLED, "its progress became slow")
VERDICT_BUDGET = 2000
MOST_POLISHES, HORIZON = 12, 5  # steps on the dual point
LARGEST_GAIN = 200.0  # by which they may be hoped to divide the gap
SHORTEST_WAIT, LONGEST_WAIT = 3, 10  # between attempts, in multiples of the last one's cost
USUAL_STEPS = 60  # gradient steps on a random matrix, whose difficulty is one
FIRST_REVIEW = 10.0  # gradient steps
FORESIGHT = 6.0  # the rate so far is trusted for at most this many times the steps that it was measured on


def at_floor(attempt: Attempt) -> Ending | None:
    """Whether the best answer is about as good as rounding allows, and that is not good enough."""
    answer, precision = attempt.best.answer, attempt.best.scout.precision
    if answer is None or not attempt.best.examiner.is_at_floor(answer):
        return None
    cause = f"the operator's noise of {precision:.0e}" if precision > NOISY else "rounding, at this conditioning,"
    return Ending(Status.STALLED, f"{cause} allows no gap below {answer.proof.floor:.0e}", is_final=True)


class ProveWhenClose:
    """Tries for a proof when the estimated gap is within tol, and again each time that it has fallen well below."""

    def __init__(self) -> None:
        self._failed_at = math.inf

    def __call__(self, attempt: Attempt, point: Point, iterate: Iterate) -> Ending | None:
        watch, scout = attempt.watch, attempt.plan.scout
        if watch.error > 0.3 * self._failed_at or watch.error > max(
            attempt.tol, NEAR_FLOOR * scout.floor(point, watch.bound)
        ):
            return None
        ending = attempt.prove_as_reported(point, iterate._is_bare()) if watch.latest_is_best else None
        if ending := ending or attempt.offer(attempt.best.budget) or at_floor(attempt):
            return ending
        assert attempt.best.answer is not None
        if attempt.best.scout.needs_anchor(held := attempt.best.answer.point):
            ending = attempt.best.seek_verdict(held, attempt.best.budget, is_last=True)
        if watch.trusting and not watch.agrees_with(point):
            watch.distrust()
        self._failed_at = min(self._failed_at, watch.error)
        return ending


class PolishDual:
    """Spends a few products on the dual point, when its last gain suggests that the gap would close, or seldom."""

    def __init__(self) -> None:
        self._waited, self._cost, self._gain = 0.0, 2, math.sqrt(LARGEST_GAIN)

    def __call__(self, attempt: Attempt, point: Point, iterate: Iterate) -> Ending | None:
        watch, scout, tol = attempt.watch, attempt.plan.scout, attempt.tol
        self._waited += iterate.effort
        if self._waited < SHORTEST_WAIT * self._cost or not tol < watch.error < LARGEST_GAIN * tol:
            return None
        bound = watch.latest_bound
        if bound.ray is None or not point.size or not can_polish(scout):
            return None
        errors = [scout.error(point, bound)]
        if errors[0] > tol * (LARGEST_GAIN if self._waited > LONGEST_WAIT * self._cost else self._gain):
            return None
        for better in itertools.islice(polished(scout, point, bound, 0.2 * tol), MOST_POLISHES):
            errors.append(scout.error(point, better))
            watch.update(point, better, tol, is_new=False)
            # The first step may well do harm. After that, stop if the present rate would not get there soon.
            rate = min(errors[-1] / errors[-2], 1.0) if len(errors) > 2 else 0.0
            if watch.error <= tol or not errors[-1] * rate**HORIZON <= tol:
                break
        self._waited, self._cost, self._gain = 0.0, len(errors), 2 * errors[0] / max(min(errors), tol)
        return None


def follow_ray(attempt: Attempt, point: Point, iterate: Iterate) -> Ending | None:
    """Checks a direction along which the method saw the objective fall without end."""
    if iterate.ray is None:
        return None
    return attempt.best.seek_verdict(attempt.lifted(iterate.ray, None), VERDICT_BUDGET)


class RescueWhenSuspicious:
    """Searches harder each time that the signs of there being no optimum, or a loose constraint, grow a hundredfold."""

    def __init__(self) -> None:
        self._alarm = 1.0

    def __call__(self, attempt: Attempt, point: Point, iterate: Iterate) -> Ending | None:
        if attempt.watch.seen % 4 or (suspicion := attempt.plan.scout.suspicion(point)) <= self._alarm:
            return None
        self._alarm = 100 * suspicion
        return attempt.rescue(point, attempt.best.budget)


class RescueLaggingDual:
    """Tries a factorisation when the objective has settled and the gap has not, at ever longer intervals."""

    def __init__(self) -> None:
        self._due = 0

    def __call__(self, attempt: Attempt, point: Point, iterate: Iterate) -> Ending | None:
        watch = attempt.watch
        if watch.seen < self._due or not watch.dual_lags:
            return None
        self._due = 2 * watch.seen
        return attempt.rescue(point, 1 + attempt.best.budget // 50) or at_floor(attempt)


def stop_when_stalled(attempt: Attempt, point: Point, iterate: Iterate) -> Ending | None:
    return Ending(Status.STALLED, "it stopped making progress") if attempt.watch.stalled else None


def hand_over_when_crawling(attempt: Attempt, point: Point, iterate: Iterate) -> Ending | None:
    return CRAWLING if attempt.watch.crawling else None


class HandOverWhenOutbid:
    """Measures how difficult the problem is, and ends the run if another method is the cheaper for that."""

    def __init__(self, is_outbid: Callable[[float], bool]) -> None:
        self._is_outbid, self._spent, self._due = is_outbid, 0.0, FIRST_REVIEW

    def __call__(self, attempt: Attempt, point: Point, iterate: Iterate) -> Ending | None:
        self._spent += iterate.effort
        if self._spent < self._due:
            return None
        self._due, error = 1.5 * self._spent, max(min(attempt.watch.error, 0.99), EPS)
        remaining = min(math.log(max(attempt.tol, EPS) / error) / math.log(error), FORESIGHT) * self._spent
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
