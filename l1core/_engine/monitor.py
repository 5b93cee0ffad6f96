"""Follows one method's iterates: the best point, the best bound, and whether it is getting anywhere.

These figures lean on what the method reports, so they only say when a proof is worth trying.
"""

import math

from l1core._common.vectors import norm2
from l1core._engine.plugin import Iterate
from l1core._engine.search import NO_BOUND, Bound, Evaluator, Point

FIRST_AUDIT = 64
PATIENCE = 300  # iterations without progress, or half of all so far, before a stall is declared


class NotFinite(Exception):
    """A method yielded NaN or infinity."""


class GapMonitor:
    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator
        self.best: Point | None = None
        self.bound, self.latest_bound, self.error = NO_BOUND, NO_BOUND, math.inf
        self.trusting, self.latest_is_best = True, False
        self.seen = self._read = 0
        self._next_audit = FIRST_AUDIT
        self._progressed_at = self._descended_at = self._moved_at = 0
        self._effort_since_halving = 0.0
        self._progress_marks = math.inf, -math.inf, math.inf
        self._descent_mark = self._last_merit = self._halving_mark = self._subproblem_mark = math.inf
        self._subproblem: Evaluator | None = None

    def read(self, evaluator: Evaluator, iterate: Iterate) -> tuple[Point, Bound]:
        """Measure an iterate of the problem that the method is solving, which `evaluator` knows."""
        self._effort_since_halving += iterate.effort
        if not self.trusting:
            iterate = Iterate(iterate.x, dual=iterate.dual, intercept=iterate.intercept, norm_duals=iterate.norm_duals)
        point = evaluator.read(iterate)
        if not math.isfinite(point.objective + point.size + point.misfit):
            raise NotFinite
        self._read += 1
        if evaluator is not self.evaluator:  # a subproblem of root finding, whose progress may not show in the goal yet
            self._note_subproblem(evaluator, point.objective)
        if self._read == self._next_audit:
            self._next_audit *= 8
            if self.trusting and not _holds_up(evaluator, point, 1e-6):
                self.distrust()
                return self.read(evaluator, iterate)
        bound = NO_BOUND
        if evaluator.has_bound:
            if iterate.dual is not None:
                bound = evaluator.bound(point, evaluator.from_user(iterate.dual), iterate.dual_image)
            if iterate.dual is None or point.image is not None:
                own = evaluator.bound(point)
                bound = bound if bound.value > own.value else own
        if evaluator.violation(point) > 1e-12 and (repaired := evaluator.repair(point.x)) is not point.x:
            point = evaluator.point(repaired)
        return point, bound

    def _note_subproblem(self, evaluator: Evaluator, objective: float) -> None:
        if evaluator is not self._subproblem or objective < self._subproblem_mark - 1e-14 * abs(objective):
            self._subproblem, self._subproblem_mark, self._progressed_at = evaluator, objective, self.seen

    def agrees_with(self, point: Point) -> bool:
        """Whether what the method reported of this point holds to the precision that the gap has reached."""
        return _holds_up(self.evaluator, point, 0.01 * self.error)

    def distrust(self) -> None:
        """From now on compute everything afresh, and do so for what is already held."""
        self.trusting = False
        if self.best is not None:
            self.best = self.evaluator.point(self.best.x)
            self.bound = self.evaluator.bound(self.best, self.bound.y)
            self.error = self.evaluator.error(self.best, self.bound)
        self._progress_marks = math.inf, -math.inf, math.inf

    def update(self, point: Point, bound: Bound, tol: float, is_new: bool = True) -> None:
        """A better bound for the same point is no iteration, or the method would seem to have frozen."""
        evaluator, best = self.evaluator, self.best
        self.seen += is_new
        self.latest_is_best, self.latest_bound = False, bound
        if evaluator.better(point, self.bound, bound, tol) is not self.bound:
            self.bound = bound._replace(y=bound.y.copy(), ray=None)
        merit = evaluator.merit(point, self.bound)
        if evaluator.has_bound:
            if best is None or merit <= evaluator.merit(best, self.bound):
                self.best = best = _kept(point)
                self.latest_is_best = True
            self.error = evaluator.error(best, self.bound)
        else:
            # Near a minimiser the objective is flat to rounding, and stationarity tells points apart.
            error = evaluator.error(point, self.bound)
            slack = 1e-13 * abs(merit)
            if (
                best is None
                or error <= min(tol, self.error)
                or merit < best.objective + (slack if error < self.error else -slack)
            ):
                self.best, self.error = _kept(point), error
        self._note_progress(merit, point.objective, tol)

    def _note_progress(self, merit: float, objective: float, tol: float) -> None:
        least_merit, highest_bound, least_error = self._progress_marks
        if (
            merit < least_merit - 1e-14 * abs(merit)
            or self.bound.value > highest_bound + 1e-14 * abs(self.bound.value)
            or self.error < 0.99 * least_error
        ):
            self._progress_marks = min(merit, least_merit), self.bound.value, min(self.error, least_error)
            self._progressed_at = self.seen
        if abs(objective - self._descent_mark) > 0.01 * tol * abs(objective):
            self._descent_mark, self._descended_at = objective, self.seen
        if self.error < 0.5 * self._halving_mark:
            self._halving_mark, self._effort_since_halving, self._moved_at = self.error, 0.0, self.seen
        if not abs(merit - self._last_merit) <= 1e-13 * abs(merit):
            self._last_merit, self._moved_at = merit, self.seen

    @property
    def stalled(self) -> bool:
        return self.seen - self._progressed_at > max(PATIENCE, self._progressed_at // 2)

    @property
    def dual_lags(self) -> bool:
        """The objective has long been settled to well within the tolerance, or for a while to rounding."""
        is_frozen = self.seen - self._moved_at > max(2, self._moved_at // 4)
        return is_frozen or self.seen - self._descended_at > max(100, self._descended_at // 4)

    @property
    def crawling(self) -> bool:
        return self._effort_since_halving > 5 * PATIENCE


def _kept(point: Point) -> Point:
    return Point(point.x.copy(), point.intercept, point.objective, point.size, misfit=point.misfit)


def _holds_up(evaluator: Evaluator, point: Point, share: float) -> bool:
    """Whether the residual and gradient that a method reported are what it says they are."""
    fresh, share = evaluator.point(point.x, point.intercept), min(share, 1e-6) + 100 * evaluator.precision
    if not abs(point.objective - fresh.objective) <= share * (
        abs(fresh.objective) + 1e-3 * abs(evaluator.null.objective)
    ):
        return False
    for name, actual, scale in (
        ("residual", fresh.residual, evaluator.null.residual),
        ("image", None if point.image is None else evaluator.image(fresh), evaluator.image(evaluator.null)),
    ):
        if actual is not None and not norm2(getattr(point, name) - actual) <= share * (norm2(scale) + norm2(actual)):
            return False
    return True
