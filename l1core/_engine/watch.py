"""Follows one method's iterates: the best point, the best bound, and whether it is getting anywhere.

These figures lean on what the method reports, so they only say when a certificate is worth computing.
"""

import math

import numpy as np

from l1core._common.vectors import norm2
from l1core._engine.plugin import Iterate
from l1core._engine.search import NO_BOUND, Bound, Judge, Point

FIRST_AUDIT = 64
PATIENCE = 300  # iterations without progress, or half of all so far, before a stall is declared


class NotFinite(Exception):
    """A method yielded NaN or infinity."""


class Watch:
    def __init__(self, judge: Judge) -> None:
        self.judge = judge
        self.best: Point | None = None
        self.bound, self.error = NO_BOUND, math.inf
        self.trusting = True
        self.seen = self._read = 0
        self._next_audit = FIRST_AUDIT
        self._progressed_at = self._descended_at = 0
        self._effort_since_halving = 0.0
        self._progress_marks = math.inf, -math.inf, math.inf
        self._descent_mark = self._halving_mark = self._subproblem_mark = math.inf
        self._subproblem: Judge | None = None

    def read(self, judge: Judge, iterate: Iterate) -> tuple[Point, Bound]:
        """Measure an iterate of the problem that the method is solving, which `judge` knows."""
        self._effort_since_halving += iterate.effort
        if not self.trusting:
            iterate = Iterate(iterate.x, dual=iterate.dual, intercept=iterate.intercept)
        point = judge.read(iterate)
        if not math.isfinite(point.objective + point.size + point.misfit):
            raise NotFinite
        self._read += 1
        if judge is not self.judge:  # a subproblem of root finding, whose progress may not show in the goal yet
            self._note_subproblem(judge, point.objective)
        if self._read == self._next_audit:
            self._next_audit *= 8
            if self.trusting and not _holds_up(judge, point):
                self.distrust()
                return self.read(judge, iterate)
        bound = NO_BOUND
        if judge.has_bound:
            if iterate.dual is not None:
                bound = judge.bound(point, judge.from_user(iterate.dual), iterate.dual_image)
            if iterate.dual is None or point.image is not None:
                own = judge.bound(point)
                bound = bound if bound.value > own.value else own
        if judge.violation(point) > 1e-12 and (repaired := judge.repair(point.x)) is not point.x:
            point = judge.point(repaired)
        return point, bound

    def _note_subproblem(self, judge: Judge, objective: float) -> None:
        if judge is not self._subproblem or objective < self._subproblem_mark - 1e-14 * abs(objective):
            self._subproblem, self._subproblem_mark, self._progressed_at = judge, objective, self.seen

    def distrust(self) -> None:
        """From now on compute everything afresh, and do so for what is already held."""
        self.trusting = False
        if self.best is not None:
            self.best = self.judge.point(self.best.x)
            self.bound = self.judge.bound(self.best, self.bound.y)
            self.error = self.judge.error(self.best, self.bound)
        self._progress_marks = math.inf, -math.inf, math.inf

    def update(self, point: Point, bound: Bound, tol: float) -> None:
        judge, best = self.judge, self.best
        self.seen += 1
        if judge.better(point, self.bound, bound, tol) is not self.bound:
            self.bound = Bound(bound.value, bound.y.copy(), bound.scale, bound.price)
        merit = judge.merit(point, self.bound)
        if judge.has_bound:
            if best is None or merit <= judge.merit(best, self.bound):
                self.best = best = _kept(point)
            self.error = judge.error(best, self.bound)
        else:
            # Near a minimiser the objective is flat to rounding, and stationarity tells points apart.
            error = judge.error(point, self.bound)
            slack = 1e-13 * abs(merit)
            if best is None or error <= tol or merit < best.objective + (slack if error < self.error else -slack):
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
            self._halving_mark, self._effort_since_halving = self.error, 0.0

    @property
    def stalled(self) -> bool:
        return self.seen - self._progressed_at > max(PATIENCE, self._progressed_at // 2)

    @property
    def dual_lags(self) -> bool:
        """The objective has long been settled to well within the tolerance."""
        return self.seen - self._descended_at > max(100, self._descended_at // 4)

    @property
    def crawling(self) -> bool:
        return self._effort_since_halving > 5 * PATIENCE


def _kept(point: Point) -> Point:
    return Point(point.x.copy(), point.intercept, point.objective, point.size, misfit=point.misfit)


def _holds_up(judge: Judge, point: Point) -> bool:
    """Whether the residual and gradient that a method reported are what it says they are."""
    fresh = judge.point(point.x, point.intercept)
    if not np.isclose(point.objective, fresh.objective, rtol=1e-6, atol=1e-9 * abs(judge.null.objective)):
        return False
    for name, actual, scale in (
        ("residual", fresh.residual, judge.null.residual),
        ("image", None if point.image is None else judge.image(fresh), judge.image(judge.null)),
    ):
        if actual is not None and not norm2(getattr(point, name) - actual) <= 1e-6 * (norm2(scale) + norm2(actual)):
            return False
    return True
