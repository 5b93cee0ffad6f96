"""Least squares with alpha, and perhaps l1_ratio, chosen by cross-validation."""

import numbers
from typing import Any, Self

import numpy as np
from sklearn.base import MultiOutputMixin
from sklearn.model_selection import check_cv
from sklearn.utils.validation import column_or_1d

import l1core
from l1core.sklearn._base import RoutesToSplitter, as_scikit_learn
from l1core.sklearn._checks import DEFAULT_TOL, alpha_grid, checked_alphas, checked_number, workers_of
from l1core.sklearn._lasso import Regressor
from l1core.sklearn._paths import along


class ElasticNetCV(RoutesToSplitter, Regressor):
    """`ElasticNet`, with `alpha_` chosen from `alphas_`, and `l1_ratio_` from one or more, by the errors `mse_path_`.

    `alphas` is the candidates, or how many to take between the largest useful alpha and `eps` times that. `n_alphas` is
    the older name for that count. `n_jobs` threads share the folds, and `verbose` shows progress.
    """

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
        n_jobs: int | None = None,
        verbose: Any = False,
        n_alphas: int | None = None,
        precompute: Any = "auto",
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())

    def _splitter(self) -> Any:
        return check_cv(self.cv)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        for_splitter = self._routed(sample_weight, params)["splitter"]["split"]
        X, y, weights, mass = self._data(X, y, sample_weight)
        if not self._is_multi_task and y.ndim > 1:
            if y.shape[1] > 1:
                raise ValueError(f"For multi-task outputs, use MultiTask{type(self).__name__}")
            y = column_or_1d(y, warn=True)
        folds = list(self._splitter().split(X, y, **for_splitter))
        ratios = [checked_number("l1_ratio", ratio, 1) for ratio in np.ravel(self.l1_ratio).tolist()]
        whole = self._problem(X, y, weights, mass, 1.0)  # its lam converts an alpha
        alphas = self.alphas
        if self.alphas is None or (self.n_alphas is not None and isinstance(self.alphas, numbers.Integral)):
            alphas = 100 if self.n_alphas is None else self.n_alphas
        if is_count := isinstance(alphas, numbers.Integral):
            largest = whole.lam_max() / mass
        grids = [
            alpha_grid(largest, int(alphas), self.eps, ratio) if is_count else checked_alphas(alphas)
            for ratio in ratios
        ]
        shared = {
            "folds": folds,
            "workers": workers_of(self.n_jobs),
            "progress": bool(self.verbose),
            **self._settings(),
        }
        with as_scikit_learn():
            trials = [
                l1core.cross_validate(whole, **along(grid * mass, ratio), **shared)
                for ratio, grid in zip(ratios, grids, strict=True)
            ]
        best = int(np.argmin([trial.loss.min() for trial in trials]))
        errors = np.array([trial.fold_losses.T for trial in trials]) * (2 * len(y) / y.size)
        self.mse_path_ = errors if len(ratios) > 1 else errors[0]
        self.alphas_ = np.array(grids) if len(ratios) > 1 and is_count else grids[0]
        self.alpha_ = float(grids[best][trials[best].loss.argmin()])
        if "l1_ratio" in vars(self):
            self.l1_ratio_ = ratios[best]
        return self._keep([trials[best].result], X.dtype, mass, squeeze=not self._is_multi_task)


class LassoCV(ElasticNetCV):
    """`ElasticNetCV` without the ridge."""

    l1_ratio = 1.0

    def __init__(
        self,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
        n_jobs: int | None = None,
        verbose: Any = False,
        n_alphas: int | None = None,
        precompute: Any = "auto",
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())


class MultiTaskElasticNetCV(MultiOutputMixin, ElasticNetCV):  # type: ignore[misc]
    """`ElasticNetCV` for `MultiTaskElasticNet`."""

    _is_multi_task = True

    def __init__(
        self,
        *,
        l1_ratio: Any = 0.5,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        fit_intercept: bool = True,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
        n_jobs: int | None = None,
        verbose: Any = False,
        n_alphas: int | None = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())


class MultiTaskLassoCV(MultiTaskElasticNetCV):
    """`ElasticNetCV` for `MultiTaskLasso`."""

    l1_ratio = 1.0

    def __init__(
        self,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        fit_intercept: bool = True,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
        n_jobs: int | None = None,
        verbose: Any = False,
        n_alphas: int | None = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())
