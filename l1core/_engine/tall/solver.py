"""Solves from summaries, as a method like any other: nothing here is trusted."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from l1core._common.types import REAL, Array
from l1core._engine.boundary import Lender, checked_batches
from l1core._engine.gathering import LEVELS_PER_PASS, SolveLocally, distributed_solver, within_time
from l1core._engine.plugin import Batch, Iterate, Series, Solver
from l1core._engine.search.any_loss import without_pull_on_intercept
from l1core._engine.selection import build_options, choose, choose_for_series
from l1core._engine.tall.newton import Newton, first_width, stand_in
from l1core._engine.tall.summary import Hessian, summarise
from l1core._problems import QPLambda, Regression
from l1core._problems.norms import OneNorm
from l1core._problems.sums import Summable
from l1core._proof.gram import ENTRIES_PER_PASS

NEWTON_PASSES = 8  # about
PRODUCTS_PER_READ = 256  # multiply-adds of a matrix product, in the time that it takes to load one entry
LEVELS_IN_FLIGHT = 8
LOCAL_TOL, LEAST_TOL = 1e-4, 1e-14  # of tol, since a step here is cheap beside a pass; and what rounding allows
MARGIN = 0.3  # of tol: an error at which the proof is expected to hold


def cost_of_summaries(problem: Any) -> float:
    """In entries read. It is infinite unless the loss is a smooth sum over rows that far outnumber the columns."""
    if not isinstance(problem, Regression) or problem.A._on_cluster is None:
        return math.inf
    (m, n), loss, width = problem.A.shape, problem.loss, first_width(problem)
    is_real_vector = problem.dtype == REAL and len(problem.x_shape) == 1
    if m < 2 * n or not is_real_vector or not loss.is_smooth or loss.couples_rows:
        return math.inf
    is_whole = loss.is_quadratic and width == n
    if not isinstance(problem.norm, Summable if is_whole else OneNorm):
        return math.inf
    passes = 1 if is_whole else NEWTON_PASSES
    return passes * (m * n + (m + width) * width**2 / PRODUCTS_PER_READ)


def has_whole_gram(problem: Any) -> bool:
    """Whether a path is solved and proved from one Gram matrix."""
    is_lasso = isinstance(problem, QPLambda) and isinstance(problem.norm, OneNorm)
    return is_lasso and cost_of_summaries(problem) < math.inf and first_width(problem) == problem.n


@dataclass
class _Options:
    tol: float = 1e-6
    newton: Any = field(default=None, init=False, repr=False)  # of the last level


def summarising_solver(solve_locally: SolveLocally) -> Solver:
    def start(problem: Any, x0: Array | None, tol: float) -> Newton:
        here = functools.partial(within_time, solve_locally, max(LOCAL_TOL * tol, LEAST_TOL))
        return Newton(problem, *_first_point(problem, x0), here)

    def iterate(problem: Any, x0: Array, options: _Options) -> Iterator[Iterate]:
        last = options.newton
        is_known = last is not None and last.summary is not None
        options.newton = last.at(problem) if is_known else start(problem, x0, options.tol)
        return _iterates(options.newton, options.tol)

    def many(series: Series, options: _Options) -> Iterator[Batch]:
        if has_whole_gram(series.problem):
            return _from_gram(series, options.tol)
        if not isinstance(series.problem.norm, OneNorm):
            return iter(())
        return _levels(series, start(_level(series, 0), series.x0, options.tol), options.tol)

    return distributed_solver("summarising", iterate, many, _Options)


def _first_point(problem: Any, x0: Array | None) -> tuple[Array, float]:
    """x0, unless it is worse than zero: so far out, a loss may be too flat for Newton's method."""
    null = np.zeros(problem.n), problem._lone_intercept()
    if x0 is None or not x0.any():
        return null
    if problem.loss.is_quadratic:
        return x0, null[1]
    scores = problem.A.matvec(x0)
    intercept = problem.loss.best_intercept(scores) if problem.intercept else 0.0
    is_better = problem.loss.evaluate(scores, intercept).value <= problem.loss.evaluate(0 * scores, null[1]).value
    return (x0, intercept) if is_better else null


def _stats(newton: Newton) -> dict[str, Any]:
    return newton.stats | {"gathered_columns": 0, "summarised_columns": len(newton.summary.hessian.columns)}


def _iterates(newton: Newton, tol: float) -> Iterator[Iterate]:
    problem, is_first = newton.problem, True
    while not newton.is_stuck:
        # An exact step goes straight to the proof. If the Gram matrix was too coarse for that, passes refine it.
        if newton.summary is not None and newton.is_exact and (is_first or newton.dual is not None):
            yield _at_trial(newton)
            is_first = False
        (summary,), scores = summarise(problem, [newton.trial], with_scores=True)
        if newton.take(summary):
            yield _at_base(newton, scores, tol)


def _at_trial(newton: Newton) -> Iterate:
    iterate = Iterate(newton.trial.x, intercept=newton.trial.intercept, stats=_stats(newton), is_converged=True)
    if newton.dual is not None:
        x, intercept, iterate.norm_duals = newton.dual
        iterate.dual = newton.problem.loss.evaluate(newton.problem.A.matvec(x), intercept).pull
    return iterate


def _at_base(newton: Newton, scores: Array, tol: float) -> Iterate:
    """With all that the core would otherwise spend passes on."""
    problem, (x, intercept, _) = newton.problem, newton.base
    state = problem.loss.evaluate(scores, intercept)
    return Iterate(
        x,
        intercept=intercept,
        dual=without_pull_on_intercept(problem, state.pull, state.curvature),
        dual_image=newton.image,
        norm_duals=None if newton.dual is None else newton.dual[2],
        stats=_stats(newton),
        is_converged=problem.level_name == "lam" and newton.error <= MARGIN * tol,
        **{problem.loss.carried_as: state.position},
    )


def _level(series: Series, k: int) -> Any:
    return series.problem._with_ridge(series.ridges[k].item()).with_level(series.levels[k].item())


def _levels(series: Series, first: Newton, tol: float) -> Iterator[Batch]:
    """Several levels advance in each pass. One that enters starts from the last that is already under way."""
    flying, landed, entered = [first], list[Any](), 1
    while flying:
        moving = [each for each in flying if each.error > MARGIN * tol and not each.is_stuck]
        if moving:
            for each, summary in zip(moving, summarise(series.problem, [n.trial for n in moving])[0], strict=True):
                each.take(summary)
        if (last := flying[-1]).summary is None or last.is_too_wide:
            break
        while flying and (flying[0].error <= MARGIN * tol or flying[0].is_stuck):
            landed.append(flying.pop(0).trial)
        room = min(LEVELS_IN_FLIGHT, max(ENTRIES_PER_PASS // (len(last.summary.hessian.columns) + 1) ** 2, 1))
        while len(flying) < room and entered < len(series):
            flying.append(last.at(_level(series, entered)))
            entered += 1
        if len(landed) >= LEVELS_PER_PASS:
            yield _batch(landed, last)
            landed = []
    if landed:
        yield _batch(landed, last)


def _batch(points: list[Any], newton: Newton) -> Batch:
    x, intercepts, _ = zip(*points, strict=True)
    return Batch(np.array(x), intercepts=np.array(intercepts), stats=_stats(newton))


def _from_gram(series: Series, tol: float) -> Iterator[Batch]:
    """The same series on a root of its Gram matrix, for whichever method is the cheapest at that."""
    (matrix, correlations), every = series.gram(), np.arange(series.problem.n)
    if not np.isfinite(matrix).all():
        return
    hessian = Hessian(every, matrix)
    local = stand_in(_level(series, 0), every, hessian.root, hessian.residual_for(correlations[0]))
    series, features = replace(series, problem=local), local.features | ({"ridge"} if series.ridges.any() else set())
    able = [each for each in choose(local, "auto") if QPLambda in each.forms and features.issubset(each.features)]
    for solver in choose_for_series(able, series)[:1]:
        known = {"local_method": solver.name, "gathered_columns": 0, "summarised_columns": len(every)}
        for x, _, _, stats in checked_batches(solver, Lender(), series, build_options(solver, {}, tol)):
            yield Batch(x, stats=stats | known)
