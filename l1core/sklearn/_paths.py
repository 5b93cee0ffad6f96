"""Least squares along a grid of alphas, with no intercept."""

import numbers
from typing import Any

import numpy as np
from sklearn.utils.validation import check_array

import l1core
from l1core._common.validation import unmasked
from l1core.sklearn._base import absolute_gap, as_scikit_learn
from l1core.sklearn._checks import ACCEPTED, DEFAULT_TOL, alpha_grid, checked_alphas, checked_number, settings_of

IDLE = {"precompute", "Xy", "copy_X", "check_input", "random_state", "selection", "do_screening"}


def enet_path(
    X: Any,
    y: Any,
    *,
    l1_ratio: float = 0.5,
    eps: float = 1e-3,
    n_alphas: int = 100,
    alphas: Any = None,
    coef_init: Any = None,
    verbose: Any = False,
    return_n_iter: bool = False,
    positive: bool = False,
    tol: float = DEFAULT_TOL,
    max_iter: int | None = None,
    method: str = "auto",
    weights: Any = None,
    **params: Any,
) -> tuple[Any, ...]:
    """The alphas, the coefficients with the alphas along their last axis, the duality gaps, and perhaps the iterations.

    `alphas` is the grid or its length. Several columns of y are fitted together, as by `MultiTaskElasticNet`.
    `precompute`, `Xy`, `copy_X`, `check_input`, `random_state` and `selection` are accepted, and have no effect.
    """
    if params.keys() - IDLE:
        raise ValueError("Unexpected parameters in params", params.keys() - IDLE)
    if type(X) is not np.ndarray or X.dtype != np.float64:
        X = check_array(unmasked("X", X), **ACCEPTED)
    if positive and np.ndim(y) > 1:
        raise ValueError("positive=True is not allowed for multi-output (y.ndim != 1)")
    l1_ratio, m = checked_number("l1_ratio", l1_ratio, 1), X.shape[0]
    problem = l1core.QPLambda(X, y, 1.0, nonneg=positive, weights=weights)
    alphas = n_alphas if alphas is None else alphas
    is_count = isinstance(alphas, numbers.Integral)
    grid = alpha_grid(problem.lam_max() / m, int(alphas), eps, l1_ratio) if is_count else checked_alphas(alphas)
    x0 = None if coef_init is None else np.reshape(np.transpose(coef_init), problem.x_shape)
    with as_scikit_learn():
        results = l1core.path(
            problem, x0=x0, progress=bool(verbose), **along(m * grid, l1_ratio), **settings_of(method, tol, max_iter)
        )
    coefficients = results.x.reshape(len(grid), problem.n, *np.shape(y)[1:]).T.astype(X.dtype)
    found = grid, coefficients, np.array([absolute_gap(result) / m for result in results])
    return (*found, [result.iterations for result in results]) if return_n_iter else found


def lasso_path(X: Any, y: Any, **keywords: Any) -> tuple[Any, ...]:
    """`enet_path` with `l1_ratio=1`."""
    return enet_path(X, y, l1_ratio=1.0, **keywords)


def along(strengths: Any, l1_ratio: float) -> dict[str, Any]:
    return {"levels": strengths * l1_ratio, "ridges": strengths * (1 - l1_ratio)}
