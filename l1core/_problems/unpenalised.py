"""Fits the intercept and the variables of weight zero, with all the others held at zero."""

from typing import Any

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import along_rows, inner
from l1core._operators import ColumnSubset, Operator, Ridged, Scaled, as_operator
from l1core._operators.base import dense
from l1core._operators.fitting import LARGEST_DENSIFIED, LARGEST_SVD_ENTRIES, LinearFit, can_factorise
from l1core._problems.losses import Loss

NEWTON_STEPS = 100
LARGEST_RIDGE_SYSTEM = 1500  # beyond this order, iterations are usually quicker


def some_columns(A: Operator, index: Array) -> Operator:
    """A[:, index], fetched once if it is small enough, for work that would otherwise fetch it many times."""
    columns = ColumnSubset(A, index)
    return as_operator("A", columns.to_matrix()) if A.is_complex_linear and can_factorise(columns) else columns


def ridged_fit(A: Operator, ones: Array | None, nonneg: bool, ridge: float) -> LinearFit:
    """Least squares with the ridge as extra rows. Its targets must be `padded`."""
    if not ridge:
        return LinearFit(A, ones, nonneg)
    return LinearFit(Ridged(A, ridge), None if ones is None else padded(ones, A.shape[1], ridge), nonneg)


def ridge_solution(A: Operator, ones: Array | None, ridge: float, v: Array) -> Array | None:
    """By the normal equations of the shorter side, or None if they are too large or too badly conditioned."""
    if A.storage not in ("dense", "sparse") or not A.is_complex_linear or not has_room_for_ridge(A):
        return None
    centre, M = LinearFit(None, ones).project, dense(A.to_matrix())
    M, v = centre(M), centre(v)
    adjoint, is_wide = M.conj().T if M.dtype.kind == "c" else M.T, M.shape[0] < M.shape[1]
    G = M @ adjoint if is_wide else adjoint @ M
    if not ridge > 1e-8 * G.diagonal().real.max():
        return None
    np.einsum("ii->i", G)[:] += ridge
    return adjoint @ np.linalg.solve(G, v) if is_wide else np.linalg.solve(G, adjoint @ v)


def has_room_for_ridge(A: Operator) -> bool:
    (m, n), largest = A.shape, LARGEST_SVD_ENTRIES if A.storage == "dense" else LARGEST_DENSIFIED
    return m * n <= largest and min(m, n) <= LARGEST_RIDGE_SYSTEM


def padded(v: Array, count: int, ridge: float) -> Array:
    return np.concatenate([v, np.zeros((count, *v.shape[1:]))]) if ridge else v


def fit_unpenalised(
    A: Operator, loss: Loss, ones: Array | None, nonneg: bool, ridge: float, zero: Array
) -> tuple[Array, Any]:
    """The best coefficients of A and of `ones`, from the coefficients `zero`, by damped Newton steps."""

    def evaluate(c: Array, intercept: Any) -> tuple[float, Any, Array]:
        scores, offset = A.matvec(c), 0.0 if ones is None else np.multiply.outer(ones, intercept)
        state = loss.evaluate(scores, offset)
        return state.value + 0.5 * ridge * inner(c, c), state, scores + offset

    c, intercept = zero, np.zeros(zero.shape[1:])
    if ones is not None and not loss.is_quadratic:
        intercept = loss.first_intercept(A.matvec(c))
    value, state, fitted = evaluate(c, intercept)
    for _ in range(1 if loss.is_quadratic else NEWTON_STEPS):
        curvature = loss._curvature_for(state.pull)
        root = np.ones(len(fitted)) if curvature is None else np.sqrt(curvature)
        target = along_rows(root, fitted) + along_rows(reciprocal(root), state.pull)
        fit = ridged_fit(Scaled(A, rows=root), None if ones is None else root * ones, nonneg, ridge)
        goal = fit(padded(target, len(c), ridge))
        for step in 0.5 ** np.arange(50):
            moved = c + step * (goal.coefficients - c), intercept + step * (goal.intercept - intercept)
            trial = evaluate(*moved)
            if trial[0] <= value * (1 + 4 * EPS):
                break
        else:
            break
        (c, intercept), previous, (value, state, fitted) = moved, value, trial
        if previous - value <= EPS * value or value < 0.01 * loss._resolution:
            break
    return c, intercept


def reciprocal(v: Array) -> Array:
    """1 / v, and zero where v is."""
    return np.divide(1.0, v, out=np.zeros_like(v), where=v > 0)
