"""Certifies an answer that came from anywhere."""

import dataclasses
import math
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import non_negative, vector
from l1core._common.vectors import inner
from l1core._engine.certifier import Answer, Certifier
from l1core._engine.outliers import with_own_targets
from l1core._engine.result import Certificate
from l1core._engine.search import Dual, form_of
from l1core._problems import Model, Problem, QPLambda, Quadratic
from l1core._problems.base import checked_intercept, checked_x
from l1core._problems.sums import NormSum

CERTIFY_BUDGET = 500  # iterations for a least-squares fit that is too large to factorise


def certify(
    problem: Problem, x: Any, *, intercept: Any = 0, dual: Any = None, tol: float = 1e-6, norm_duals: Any = None
) -> Certificate:
    """Bound how far an answer from anywhere is from the optimum.

    Args:
        problem: the problem that x is meant to solve.
        x: the answer.
        intercept: the rest of the answer. `None` fits the best one for x, as `Problem.objective` does. If it is left
            out it is zero, and where that spoils the gap the certificate's message says so.
        dual: a dual point of any scale, such as `Result.dual`. It can only sharpen the gap.
        tol: the largest gap that counts as optimal.
        norm_duals: for a `NormSum`, the rest of the dual point, as a `Result` has it. Without it, finding one may take
            as long as a solve.
    """
    form_of(problem)
    x, intercept, tol = checked_x(problem, "x", x), checked_intercept(problem, intercept), non_negative("tol", tol)
    with np.errstate(all="ignore"):
        is_given = intercept is not None
        if intercept is None and problem._capped() is not problem:  # outliers are moved in around the whole fit
            intercept = problem._checked_point(x, None)[1]
        certifier = Certifier(capped := problem._capped(x, intercept), tol)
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
            return certify(
                wider, x, intercept=intercept if is_given else None, dual=dual, tol=tol, norm_duals=norm_duals
            )
        answer = answer if capped is problem else with_own_targets(problem, capped, answer, tol)
        return dataclasses.replace(certifier.certificate(answer), message=_in_words(certifier, answer, is_given))


def _in_words(certifier: Certifier, answer: Answer, has_own_intercept: bool) -> str:
    proof, tol = answer.proof, certifier.tol
    measure = f"{'the estimated error' if proof.is_estimate else 'gap'} {proof.gap:.1e}"
    if proof.optimal:
        return f"{measure} is within tol = {tol:g}" + (f"; {proof.remark}" if proof.remark else "")
    cause = _poor_intercept(certifier, answer) if has_own_intercept else None
    if not proof.feasible:
        return cause or _broken_constraint(certifier.problem, answer.point.x)
    cause = cause or proof.remark
    if not cause and certifier.is_at_floor(answer):
        cause = f"rounding, or an operator's noise, allows no gap below {proof.floor:.1e}"
    cause = cause or _other_level(certifier, answer) or "x may be closer than that: solve(problem, x0=x) will tell"
    return f"{measure} is above tol = {tol:g}; {cause}"


def _poor_intercept(certifier: Certifier, answer: Answer) -> str | None:
    """If a fitted intercept would make the point feasible, or win back a part of its gap."""
    problem, x, proof = certifier.problem, answer.point.x, answer.proof
    if not problem.intercept:
        return None
    if problem.level_name == "sigma":
        is_cause = not proof.feasible and certifier.prove(certifier.point(x, None), answer.dual).proof.feasible
    else:
        given = problem._objective(x, answer.intercept)
        share = max(certifier.tol, 0.01 * min(proof.gap, 1.0))
        is_cause = proof.feasible and given - problem._objective(x, None) > share * given
    if not is_cause:
        return None
    best = problem._best_intercept(x)
    if np.ndim(best):
        values = "is not the best for this x" if np.any(answer.intercept) else "is taken as zero, which is not the best"
    else:
        values = f"is taken as {answer.intercept:.6g}, but {best:.6g} is best"
    return f"the intercept {values}. Pass your own as intercept=, or intercept=None to have it fitted"


def _broken_constraint(problem: Problem, x: Array) -> str:
    if not problem._allows(x):
        return "x breaks a constraint on its entries: a sign, a bound, an order or an infinite weight"
    if problem.level_name == "tau":
        return f"the norm of x is {problem.norm(x):.12g}, which is above tau = {problem.level:.12g}"
    return f"the misfit of x is above sigma = {problem.level:g}"


def _other_level(certifier: Certifier, answer: Answer) -> str | None:
    """At a solution the loss and the ridge resist a stretch of x by lam·N(x), which tells the lam that x solves."""
    problem, point = certifier.evaluator.problem, answer.point
    if not isinstance(problem, QPLambda | Model) or isinstance(problem.norm, NormSum):
        return None
    resistance = inner(point.residual, problem.A.matvec(point.x)) - problem.ridge * inner(point.x, point.x)
    lam = resistance / point.size if point.size else problem.lam_max()
    if not 0 < lam < math.inf or math.isclose(lam, problem.lam, rel_tol=0.01):
        return None
    other = certifier.at_level(lam)
    gap = other.examine(other.evaluator.point(point.x, point.intercept), [], 0, may_move=False).proof.gap
    if not gap < 0.02 * min(answer.proof.gap, 1.0):
        return None
    found = f"lam = {lam:.3g}{'' if point.size else ' or more'}, not {problem.lam:.3g}"
    return f"x nearly solves this problem with {found}. Was its lam scaled another way?"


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
