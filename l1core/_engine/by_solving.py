"""What a sum of norms gets from a solve, for want of a formula: dual norm, projection, lam_max and a dual point."""

import copy
import math
from contextvars import ContextVar
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.meter import check_deadline
from l1core._common.types import Array
from l1core._common.vectors import inner, norm2
from l1core._engine.result import Progress
from l1core._engine.search import Dual
from l1core._engine.search.sums import SumEvaluator
from l1core._engine.settings import Settings
from l1core._engine.solve import warned
from l1core._engine.workspace import Workspace
from l1core._problems import LSTau, QPLambda, Regression
from l1core._problems.analysis import Trend
from l1core._problems.base import derive
from l1core._problems.binding import flattened
from l1core._problems.norms import Bounds
from l1core._problems.sums import BySolving, NormSum
from l1core._proof.sums import size_noise

TOL, ROUGH_TOL = 1e-9, 1e-2
LARGEST_EXACT = 5000  # variables, beyond which a dual norm is found only roughly
ROUGH_ITERATIONS, DUAL_ITERATIONS = 100, 200

_is_nested = ContextVar("l1core_is_seeking_a_dual_point", default=False)


def _solve(problem: Any, tol: float, x0: Array | None = None, **more: Any) -> Any:
    seconds = check_deadline()
    return Workspace(problem, Settings(tol=tol, time_limit=seconds if seconds < math.inf else None, **more)).solve(
        x0=x0
    )


def solved(problem: Regression) -> Any:
    return warned(_solve(problem, TOL))


def project(norm: NormSum, x: Array, tau: float) -> Array:
    return warned(_solve(LSTau(None, x, tau, norm=norm), TOL)).x


def dual(norm: NormSum, z: Array) -> float:
    problem: Any = QPLambda(None, z, 1.0, norm=norm)
    if not isinstance(problem.norm, NormSum):
        return problem.norm.dual(problem.b)
    evaluator, z = SumEvaluator(problem), np.array(problem.b)
    unseen = evaluator.balancer.range.leftover(evaluator.balancer.range.unseen(z))
    if not evaluator.balancer.is_confined and norm2(unseen) > 1e-8 * norm2(z):
        return math.inf
    return _dual_at(evaluator, np.zeros_like(z), z)


def lam_max(problem: Regression) -> float:
    evaluator = SumEvaluator(problem._capped()._centred()[0].with_level(1.0))
    null = evaluator.null
    pull = -evaluator.gradient(null)
    if null.state.value <= (16 * evaluator.precision) ** 2 * evaluator.loss._data_size and not problem.ridge:
        return 0.0
    unseen = evaluator.balancer.range.unseen(pull)
    is_held_back = norm2(evaluator.balancer.range.leftover(unseen)) > 1e-8 * norm2(pull)
    if (is_held_back or null.size > 4 * size_noise(evaluator.norm, null.x)) and not _is_stopped(
        evaluator, null.x, unseen
    ):
        return _dual_at(evaluator, *_confined_null(evaluator))
    return _dual_at(evaluator, null.x, pull)


def _is_stopped(evaluator: SumEvaluator, x: Array, direction: Array) -> bool:
    """Whether x is a constant that has reached a bound, and D sees all else."""
    is_constant = np.ptp(x) == 0 and np.ptp(direction) <= 1e-9 * np.abs(direction).max()
    if not (evaluator.balancer.is_confined and is_constant):
        return False
    probe = evaluator.balancer.range.unseen(np.cos(np.arange(x.size) ** 2.0).reshape(x.shape))
    lower, upper = evaluator.norm.limits(x.shape)
    return bool(np.ptp(probe) <= 1e-9 * np.abs(probe).max() and (np.where(direction > 0, upper, lower) == x).any())


def _confined_null(evaluator: SumEvaluator) -> tuple[Array, Array]:
    """The null model where bounds or a ridge shape it, from a lam that is large enough; and the pull there."""
    problem, norm = evaluator.problem, evaluator.norm
    lam, x = norm2(evaluator.gradient(evaluator.null)) / evaluator.bearing, evaluator.null.x
    for _ in range(20):
        result = _solve(problem.with_level(lam := 10 * lam), TOL, x)
        x = result.x
        if result.norm_duals is not None and lam * norm(x) <= 10 * max(result.gap or 0.0, TOL) * result.objective:
            lower, upper = norm.limits(x.shape)
            reach, borne = 1e-6 * np.abs(x).max(), norm.pull(result.norm_duals)
            excess = problem.A.rmatvec(result.dual) - problem.ridge * x - borne
            if not evaluator.balancer.is_confined:
                return x, borne
            x = np.where(x - lower <= reach, lower, np.where(upper - x <= reach, upper, x))
            return x, borne + excess * (np.where(excess > 0, upper, lower) == x)
    raise InvalidProblemError("there is no lam_max, since no x within the bounds makes N(x) zero; give the levels")


def _dual_at(evaluator: SumEvaluator, x: Array, pull: Array) -> float:
    """The largest ⟨pull, d⟩ over the d with N(d) ≤ 1 that the bounds allow from x, or slightly more.

    The least of ½(⟨pull, d⟩ − 1)² + lam·N(d) has a residual of lam over that.
    """
    norm, ranges = copy.copy(evaluator.norm), evaluator.balancer.range
    if norm.sparse_groups is not None and not x.any():
        return norm.sparse_groups.dual(np.maximum(pull, 0.0) if norm.nonneg else pull)
    lower, upper = norm.limits(x.shape)
    norm.nonneg, norm.bounds, norm.sparse_groups = False, None, None
    if evaluator.balancer.is_confined and ((x == lower) | (x == upper)).any():
        norm.bounds = Bounds(np.where(x == lower, 0.0, -np.inf), np.where(x == upper, 0.0, np.inf))
    else:
        pull = pull - ranges.leftover(ranges.unseen(pull))
    if not (size := norm2(pull)):
        return 0.0
    pull = pull / size
    ceiling = norm.steepest(duals := ranges.preimage(pull - ranges.leftover(ranges.unseen(pull)), 1e-15))
    if len(duals) == 1 and isinstance(norm.terms[0], Trend) and norm.bounds is None:  # no other u bears this pull
        return size * ceiling
    step = norm.nearest_allowed(pull)
    if not inner(pull, step) > 0:
        return 0.0
    lam, is_small = 0.5 * inner(pull, step) / (norm(step) or math.inf), pull.size <= LARGEST_EXACT
    problem = _along(pull, norm, lam)
    result = _solve(problem, TOL) if is_small else _solve(problem, ROUGH_TOL, max_iter=ROUGH_ITERATIONS)
    residual = 0.0 if result.dual is None else float(result.dual.real[0])
    found = problem.norm.steepest(result.norm_duals) / residual if residual > 0 else math.inf
    return size * (found if norm.bounds is not None else min(found, ceiling))


def _along(pull: Array, norm: NormSum, lam: float) -> Any:
    """The problem with the one row ⟨pull, d⟩ = 1. A matrix d is laid out row by row."""
    norm, row = flattened(norm, pull.shape), pull.reshape(1, -1).conj()
    return derive(QPLambda(row, [1.0], lam), QPLambda, norm=norm)


def dual_point(problem: Regression, x: Array, objective: float, tol: float) -> Dual | None:
    """One that is sharp enough to show how far x is from the optimum, or that it is within tol."""

    def is_sharp(progress: Progress) -> bool:
        return progress.gap * progress.objective < 0.05 * (objective - progress.objective) and progress.gap < 0.1

    if _is_nested.get():
        return None
    token = _is_nested.set(True)
    try:
        result = _solve(problem, max(0.1 * tol, 1e-14), x, callback=is_sharp, max_iter=DUAL_ITERATIONS)
    finally:
        _is_nested.reset(token)
    return Dual(result.dual, None, result.norm_duals)


BySolving.dual, BySolving.project, BySolving.lam_max, BySolving.dual_point = dual, project, lam_max, dual_point
BySolving.solve = solved
