"""Certifies an answer that came from anywhere."""

from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import non_negative, vector
from l1core._engine.certifier import Certifier
from l1core._engine.outliers import with_own_targets
from l1core._engine.result import Certificate
from l1core._engine.search import Dual, form_of
from l1core._problems import Problem, Quadratic
from l1core._problems.base import checked_intercept, checked_x

CERTIFY_BUDGET = 500  # iterations for a least-squares fit that is too large to factorise


def certify(
    problem: Problem, x: Any, *, intercept: Any = 0, dual: Any = None, tol: float = 1e-6, norm_duals: Any = None
) -> Certificate:
    """Certify an answer from anywhere. A `dual` point, of any scale, can only sharpen the gap.

    For a `NormSum` that point includes `norm_duals`, as a `Result` has them. Without them, finding one may take as long
    as a solve.
    """
    form_of(problem)
    x, intercept, tol = checked_x(problem, "x", x), checked_intercept(problem, intercept), non_negative("tol", tol)
    with np.errstate(all="ignore"):
        certifier = Certifier(capped := problem._capped(x, 0.0 if intercept is None else intercept), tol)
        point = certifier.point(x, intercept)
        like = x if isinstance(problem, Quadratic) else point.residual
        duals = []
        if norm_duals is not None and dual is None:
            raise InvalidProblemError("norm_duals are only half of a dual point; pass dual too")
        if dual is not None and like is not None:
            y = vector("dual", dual, len(like), "row of A", real=problem.dtype == REAL, columns=True)
            if y.shape != like.shape:
                raise InvalidProblemError(f"dual has shape {y.shape}, but needs that of b, {like.shape}")
            offered = Dual(y.astype(problem.dtype), None, _checked_norm_duals(problem, norm_duals))
            if np.isfinite(np.vdot(y, y)):  # a larger one proves nothing, and its products would overflow
                duals.append(offered)
        answer = certifier.examine(point, duals, CERTIFY_BUDGET, may_move=False)
        if not answer.proof.optimal and (wider := problem._widened()) is not None:
            return certify(wider, x, intercept=intercept, dual=dual, tol=tol, norm_duals=norm_duals)
        return certifier.certificate(answer if capped is problem else with_own_targets(problem, capped, answer, tol))


def _checked_norm_duals(problem: Problem, given: Any) -> list[Array] | None:
    if given is None:
        return None
    terms, columns = getattr(problem.norm, "terms", ()), problem.x_shape[1:]
    if not isinstance(given, list | tuple) or len(given) != len(terms):
        raise InvalidProblemError(f"norm_duals must be a list with an array for each of the norm's {len(terms)} terms")
    duals = []
    for term, each in zip(terms, given, strict=True):
        u = vector("norm_duals", each, term.D.shape[0], "row of D", real=problem.dtype == REAL, columns=bool(columns))
        if u.shape[1:] != columns:
            raise InvalidProblemError(f"norm_duals has an array of shape {u.shape}, but x has shape {problem.x_shape}")
        duals.append(u.astype(problem.dtype))
    return duals
