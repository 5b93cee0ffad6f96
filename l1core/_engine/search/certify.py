"""The certificate of a point, computed afresh from the user's own problem."""

import math
from dataclasses import dataclass, field
from typing import Any

from l1core._common.errors import InvalidProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import non_negative, vector
from l1core._common.vectors import norm2
from l1core._engine.search.forms import BPSigmaJudge, LSTauJudge, QPLambdaJudge
from l1core._engine.search.isotonic import IsotonicJudge
from l1core._engine.search.judge import NO_BOUND, Bound, Judge, Point
from l1core._engine.search.logistic import LogisticJudge
from l1core._engine.search.smooth import QuadraticJudge, SmoothJudge
from l1core._problems import BPSigma, Isotonic, Logistic, LSTau, Problem, QPLambda, Quadratic, Smooth
from l1core._problems.base import checked_intercept, checked_x

_JUDGES: dict[type, Any] = {
    LSTau: LSTauJudge,
    BPSigma: BPSigmaJudge,
    QPLambda: QPLambdaJudge,
    Logistic: LogisticJudge,
    Quadratic: QuadraticJudge,
    Smooth: SmoothJudge,
    Isotonic: IsotonicJudge,
}
CERTIFY_BUDGET = 500  # iterations for a least-squares fit that is too large to factorise


def form_of(problem: Any) -> type[Problem]:
    if type(problem) in _JUDGES:
        return type(problem)
    for kind in type(problem).__mro__:
        if kind in _JUDGES:
            return kind
    names = ", ".join(kind.__name__ for kind in _JUDGES)
    raise InvalidProblemError(f"problem must be one of {names}, not {type(problem).__name__}")


def judge_for(problem: Problem) -> Judge:
    return _JUDGES[form_of(problem)](problem)


@dataclass(frozen=True)
class Certificate:
    """How good a point is.

    Attributes:
        objective: the objective at the point.
        gap: a bound on its relative error, or None where the problem has no computable dual. For an
            infeasible point it is at least the relative violation.
        stationarity: the least-norm subgradient's size over the gradient's size at zero.
        dual: the dual point behind the gap, with one entry for each row of A.
        feasible: whether the constraints hold, to the tolerance.
        optimal: whether the point is feasible and its gap, or else its stationarity, is within the tolerance.
    """

    objective: float
    gap: float | None
    stationarity: float
    dual: Array | None = field(repr=False)
    feasible: bool
    optimal: bool


def certify(problem: Problem, x: Any, *, intercept: Any = 0, dual: Any = None, tol: float = 1e-6) -> Certificate:
    """Certify an answer from anywhere. A `dual` point, of any scale, can only sharpen the gap."""
    judge = judge_for(problem)
    point = judge.point(checked_x(problem, "x", x), checked_intercept(problem, intercept))
    y = None
    if dual is not None and point.residual is not None:
        y = vector("dual", dual, len(point.residual), "row of A", real=problem.dtype == REAL, columns=True)
        if y.shape != point.residual.shape:
            raise InvalidProblemError(f"dual has shape {y.shape}, but needs that of b, {point.residual.shape}")
        y = judge.from_user(y.astype(problem.dtype))
    return certify_point(judge, point, y, non_negative("tol", tol), CERTIFY_BUDGET)[0]


def certify_point(judge: Judge, point: Point, y: Array | None, tol: float, budget: int) -> tuple[Certificate, Bound]:
    """With a positive `budget`, costly bounds are tried for as long as the gap is above `tol`."""
    bound = _best_bound(judge, point, y, tol, budget) if judge.has_bound else NO_BOUND
    return certificate_of(judge, point, bound, tol), bound


def certificate_of(judge: Judge, point: Point, bound: Bound, tol: float) -> Certificate:
    gap = judge.gap(point, bound) if judge.has_bound else None
    feasible, stationarity = judge.feasible(point, tol), judge.stationarity(point)
    if gap is not None and not feasible:
        gap = max(gap, judge.violation(point), judge.error(point, bound))
    optimal = feasible and math.isfinite(point.objective) and (stationarity if gap is None else gap) <= tol
    dual = None if bound.y is None else judge.to_user(bound.scale * bound.y)
    return Certificate(point.objective, gap, stationarity, dual, feasible, optimal)


def _best_bound(judge: Judge, point: Point, y: Array | None, tol: float, budget: int) -> Bound:
    best = NO_BOUND
    if y is not None:
        best = judge.better(point, best, judge.bound(point, y), tol)
        if judge.error(point, best) <= tol and norm2(y - point.residual) <= 1e-11 * norm2(y):
            # The two differ by rounding, and the operator remembers the product that it has just made.
            point.residual = y
            return best
    best = judge.better(point, best, judge.bound(point), tol)
    if budget and judge.error(point, best) > tol:
        for bound in judge.costly_bounds(point, budget):
            best = judge.better(point, best, bound, tol)
            if judge.error(point, best) <= tol:
                break
    return best
