"""A better dual point than the residual, from products alone.

The residual must be scaled down by its worst violation, which a few scattered columns decide. They are nearly
orthogonal, so a few gradient steps on their excess alone remove it, and change the other columns' pull little.
"""

from collections.abc import Iterator
from typing import TypeGuard

import numpy as np

from l1core._common.vectors import along_rows, inner
from l1core._engine.search.evaluator import Bound, Evaluator, Point
from l1core._engine.search.least_squares import LeastSquaresEvaluator
from l1core._problems.norms import OneNorm


def can_polish(evaluator: Evaluator) -> TypeGuard[LeastSquaresEvaluator]:
    """With a ridge, the residual's own bound is accurate to second order."""
    if not isinstance(evaluator, LeastSquaresEvaluator) or not evaluator.has_bound:
        return False
    return (
        isinstance(evaluator.problem.norm, OneNorm) and not evaluator.problem.ridge and evaluator.problem.linear is None
    )


def polished(evaluator: LeastSquaresEvaluator, point: Point, bound: Bound, margin: float) -> Iterator[Bound]:
    """Bounds at two products each, which leave alone any pull within the share `margin` of the multiplier."""
    problem, norm, ray = evaluator.problem, evaluator.problem.norm, bound.ray
    assert isinstance(norm, OneNorm) and ray is not None
    lam = problem.level if problem.level_name == "lam" else inner(ray.image, point.x) / point.size
    zero, metric = np.zeros_like(point.x), None
    if problem.A.storage in ("dense", "sparse"):
        metric = problem._keep("inverse diagonal", lambda: 1 / np.maximum(problem.A.column_norms(), 1e-150) ** 2)
    while lam > 0 and bound.ray is not None:
        excess = -norm.least_subgradient(zero, -bound.ray.image, lam * (1 + margin))
        direction = excess if metric is None else along_rows(metric, excess)
        change = evaluator.intercept_fit.project(evaluator.A.matvec(direction))
        if not (curvature := inner(change, change)) > 0:
            return
        yield (bound := evaluator.bound(point, bound.y - inner(excess, direction) / curvature * change))
