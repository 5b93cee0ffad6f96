"""Moves a point that nearly meets a bound on the misfit to one that meets it to rounding.

Methods approach sigma from outside and an exact fit only in the limit, but nothing less bounds an optimum from above.
"""

import math
from collections.abc import Iterator

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import along_rows, inner, norm2
from l1core._engine.search.evaluator import Point
from l1core._engine.search.least_squares import LeastSquaresEvaluator
from l1core._operators import ColumnSubset, Projected
from l1core._operators.fitting import SMALLEST_USEFUL_BUDGET, LinearFit, can_factorise
from l1core._operators.matrices import nonzero_rows
from l1core._problems.norms import OneNorm

DESCENT_STEPS = 10


def points_meeting(evaluator: LeastSquaresEvaluator, point: Point, sigma: float, budget: int) -> Iterator[Point]:
    """From the nearest and cheapest to the densest."""
    for step in _steps(evaluator, point, sigma, budget):
        moved = _walk(evaluator, point, *step, sigma)
        blur = evaluator.blur(moved)  # noise is too coarse to forgive, where there is room
        if moved.misfit <= sigma + (1 if evaluator.problem.A._is_noisy and sigma > 8 * blur else 8) * blur:
            yield moved


def pruned(evaluator: LeastSquaresEvaluator, point: Point, tol: float, budget: int) -> Iterator[Point]:
    """An exact fit is approached through solutions whose extra entries vanish only in the limit."""
    norm = evaluator.problem.norm
    if not isinstance(norm, OneNorm) or not budget:
        return
    sizes = norm.thresholds(1.0) * norm.magnitudes(point.x)
    x = along_rows(
        norm.per_variable((sizes > min(100 * tol, 1e-3) * sizes.max()) | (norm.thresholds(1.0) == 0)), point.x
    )
    if not np.array_equal(x, point.x) and (fit := _fit_of_support(evaluator, x, budget)) is not None:
        sparser = evaluator.point(x)
        moved = _walk(evaluator, sparser, *_step_on_support(evaluator, sparser, *fit), 0.0)
        if moved.misfit <= 8 * evaluator.blur(moved):
            yield moved


def _steps(evaluator: LeastSquaresEvaluator, point: Point, sigma: float, budget: int) -> Iterator[tuple[Array, Array]]:
    """Changes of x, each with the fall of the residual that it brings."""
    if sigma:  # to first order, stretching a solution trades N(x) for misfit as well as any change can
        yield point.x - evaluator.null.x, evaluator.null.residual - point.residual
    if sigma and evaluator.problem.A._is_noisy and point.x.any():  # the aim is then well inside the method's
        yield _descent_on_support(evaluator, point, sigma)
    if not budget:
        return
    if (found := _fit_of_support(evaluator, point.x, budget)) is not None:
        yield _step_on_support(evaluator, point, *found)
    if not (can_factorise(evaluator.A, optional=True) or budget >= SMALLEST_USEFUL_BUDGET):
        return
    if not evaluator.problem.nonneg:
        whole = LinearFit(evaluator.A, evaluator.ones, budget=budget, optional=True)(point.residual)
        yield whole.coefficients, point.residual - whole.residual
        return
    if found is not None and point.x.ndim == 1 and can_factorise(evaluator.A, optional=True):
        support, fit = found  # these may move either way, and the others only up
        others = LinearFit(Projected(evaluator.A, fit.project), None, nonneg=True)(fit.project(point.residual))
        step = others.coefficients
        step[support] += fit(point.residual - evaluator.A.matvec(step)).coefficients
        yield step, point.residual - others.residual
    best = evaluator.range_fit(budget)
    yield best.coefficients - point.x, point.residual - best.residual


def _descent_on_support(evaluator: LeastSquaresEvaluator, point: Point, sigma: float) -> tuple[Array, Array]:
    """Conjugate gradients, until sigma is met. Stretching falls short if a few entries make most of the fit."""
    is_used, here = np.count_nonzero(point.x.reshape(len(point.x), -1), axis=1) > 0, evaluator.point(point.x)
    direction, previous = np.zeros_like(point.x), math.inf
    for _ in range(DESCENT_STEPS):
        pull = along_rows(is_used, evaluator.image(here))
        if here.misfit <= sigma or not (square := inner(pull, pull)) > 0:
            break
        direction, previous = pull + square / previous * direction, square
        if not direction.any():
            break
        length = norm2(here.x) / norm2(direction)  # so that the fall stands above the noise
        fall = here.residual - evaluator.point(here.x + length * direction).residual
        here = evaluator.point(here.x + length**2 * square / (inner(fall, fall) or math.inf) * direction)
    return here.x - point.x, point.residual - here.residual


def _fit_of_support(evaluator: LeastSquaresEvaluator, x: Array, budget: int) -> tuple[Array, LinearFit] | None:
    support = nonzero_rows(x) if evaluator.problem.nonneg else np.union1d(nonzero_rows(x), evaluator.free)
    columns = ColumnSubset(evaluator.A, support)
    if not len(support) or not (can_factorise(columns, optional=True) or budget >= SMALLEST_USEFUL_BUDGET):
        return None
    return support, LinearFit(columns, evaluator.ones, budget=budget, optional=True)


def _step_on_support(
    evaluator: LeastSquaresEvaluator, point: Point, support: Array, fit: LinearFit
) -> tuple[Array, Array]:
    step, found = np.zeros_like(point.x), fit(point.residual)
    step[support] = found.coefficients
    if (
        evaluator.problem.nonneg
        and (point.x + step).min() < 0
        and can_factorise(columns := ColumnSubset(evaluator.A, support))
    ):
        found = LinearFit(columns, evaluator.ones, nonneg=True)(evaluator.b)
        step[support] = found.coefficients - point.x[support]
    return step, point.residual - found.residual


def _walk(evaluator: LeastSquaresEvaluator, point: Point, step: Array, fall: Array, sigma: float) -> Point:
    """Along the step until the misfit is sigma, or else as far as it falls."""
    t = 1.0
    if sigma:
        excess, slope, curvature = (
            (point.misfit - sigma) * (point.misfit + sigma),
            inner(point.residual, fall),
            inner(fall, fall),
        )
        room = slope * slope - curvature * excess
        t = 0.0 if slope <= 0 else excess / (slope + math.sqrt(room)) if room >= 0 else slope / curvature
    return evaluator.point(evaluator.repair(point.x + t * step))
