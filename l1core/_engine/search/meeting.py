"""Moves a point that nearly meets a bound on the misfit to one that meets it to rounding.

Methods approach sigma from outside and an exact fit only in the limit, but nothing less bounds an optimum from above.
"""

import math
from collections.abc import Iterator

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import along_rows, inner
from l1core._engine.search.least_squares import LeastSquaresScout
from l1core._engine.search.scout import Point
from l1core._operators import ColumnSubset, Projected
from l1core._operators.fitting import SMALLEST_USEFUL_BUDGET, LinearFit, can_factorise
from l1core._operators.matrices import nonzero_rows
from l1core._problems.norms import OneNorm


def points_meeting(scout: LeastSquaresScout, point: Point, sigma: float, budget: int) -> Iterator[Point]:
    """From the nearest and cheapest to the densest."""
    for step in _steps(scout, point, sigma, budget):
        moved = _walk(scout, point, *step, sigma)
        if moved.misfit <= sigma + 8 * scout.blur(moved):
            yield moved


def pruned(scout: LeastSquaresScout, point: Point, tol: float, budget: int) -> Iterator[Point]:
    """An exact fit is approached through solutions whose extra entries vanish only in the limit."""
    norm = scout.problem.norm
    if not isinstance(norm, OneNorm) or not budget:
        return
    sizes = norm.thresholds(1.0) * norm.magnitudes(point.x)
    x = along_rows(
        norm.per_variable((sizes > min(100 * tol, 1e-3) * sizes.max()) | (norm.thresholds(1.0) == 0)), point.x
    )
    if not np.array_equal(x, point.x) and (fit := _fit_of_support(scout, x, budget)) is not None:
        sparser = scout.point(x)
        moved = _walk(scout, sparser, *_step_on_support(scout, sparser, *fit), 0.0)
        if moved.misfit <= 8 * scout.blur(moved):
            yield moved


def _steps(scout: LeastSquaresScout, point: Point, sigma: float, budget: int) -> Iterator[tuple[Array, Array]]:
    """Changes of x, each with the fall of the residual that it brings."""
    if sigma:  # to first order, stretching a solution trades N(x) for misfit as well as any change can
        yield point.x - scout.null.x, scout.null.residual - point.residual
    if not budget:
        return
    if (found := _fit_of_support(scout, point.x, budget)) is not None:
        yield _step_on_support(scout, point, *found)
    if not (can_factorise(scout.A, optional=True) or budget >= SMALLEST_USEFUL_BUDGET):
        return
    if not scout.problem.nonneg:
        whole = LinearFit(scout.A, scout.ones, budget=budget, optional=True)(point.residual)
        yield whole.coefficients, point.residual - whole.residual
        return
    if found is not None and point.x.ndim == 1 and can_factorise(scout.A, optional=True):
        support, fit = found  # these may move either way, and the others only up
        others = LinearFit(Projected(scout.A, fit.project), None, nonneg=True)(fit.project(point.residual))
        step = others.coefficients
        step[support] += fit(point.residual - scout.A.matvec(step)).coefficients
        yield step, point.residual - others.residual
    best = scout.range_fit(budget)
    yield best.coefficients - point.x, point.residual - best.residual


def _fit_of_support(scout: LeastSquaresScout, x: Array, budget: int) -> tuple[Array, LinearFit] | None:
    support = nonzero_rows(x) if scout.problem.nonneg else np.union1d(nonzero_rows(x), scout.free)
    columns = ColumnSubset(scout.A, support)
    if not len(support) or not (can_factorise(columns, optional=True) or budget >= SMALLEST_USEFUL_BUDGET):
        return None
    return support, LinearFit(columns, scout.ones, budget=budget, optional=True)


def _step_on_support(scout: LeastSquaresScout, point: Point, support: Array, fit: LinearFit) -> tuple[Array, Array]:
    step, found = np.zeros_like(point.x), fit(point.residual)
    step[support] = found.coefficients
    if scout.problem.nonneg and (point.x + step).min() < 0 and can_factorise(columns := ColumnSubset(scout.A, support)):
        found = LinearFit(columns, scout.ones, nonneg=True)(scout.b)
        step[support] = found.coefficients - point.x[support]
    return step, point.residual - found.residual


def _walk(scout: LeastSquaresScout, point: Point, step: Array, fall: Array, sigma: float) -> Point:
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
    return scout.point(scout.repair(point.x + t * step))
