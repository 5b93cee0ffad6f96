"""Estimators in scikit-learn's scaling, whose `tol` is a certified relative duality gap.

With m the total sample weight, `alpha` and `l1_ratio` stand for lam = m·alpha·l1_ratio and
ridge = m·alpha·(1 − l1_ratio). For the classifier, lam = alpha, which is 1 / (m·C).
"""

import numbers
from typing import Any, Self

import numpy as np
import scipy.special

import l1core
from l1core._common.extras import needs_extra
from l1core._common.validation import unmasked

with needs_extra("sklearn", "scikit-learn 1.6 or later"):
    from sklearn.base import BaseEstimator, ClassifierMixin, MultiOutputMixin, RegressorMixin
    from sklearn.model_selection import check_cv
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data

__all__ = ["ElasticNet", "Lasso", "LassoCV", "SparseLogisticRegression"]

_ACCEPTED = {"accept_sparse": ("csc", "csr"), "dtype": (np.float64, np.float32)}


class _LinearModel(BaseEstimator):  # type: ignore[misc]
    """After `fit`: `coef_`, `intercept_`, `n_iter_`, and `results_`, which holds each solve's certificate."""

    fit_intercept: bool
    positive: bool
    tol: float
    max_iter: int | None
    method: str

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def _settings(self) -> dict[str, Any]:
        return {"method": self.method, "tol": self.tol, "max_iter": self.max_iter}

    def _keywords(self, sample_weight: Any) -> dict[str, Any]:
        return {"intercept": self.fit_intercept, "nonneg": self.positive, "sample_weight": sample_weight}

    def _fit_each(self, problem: Any, targets: Any, squeeze: bool) -> Self:
        x0 = None
        if getattr(self, "warm_start", False) and hasattr(self, "coef_"):
            previous = np.atleast_2d(self.coef_).T
            x0 = previous if previous.shape == (problem.n, targets.shape[1]) else None
        results = l1core.solve_each(problem, targets=targets, x0=x0, **self._settings())
        return self._keep(results, results.x.T, results.intercept, squeeze)

    def _keep(self, results: Any, coefficients: Any, intercepts: Any, squeeze: bool) -> Self:
        self.results_ = list(results)
        self.coef_: Any = coefficients[0] if squeeze else coefficients
        self.intercept_ = intercepts[0] if squeeze else intercepts
        self.n_iter_ = max(1, *(result.iterations for result in self.results_))  # testing the null model is one
        return self

    def _scores(self, X: Any) -> Any:
        check_is_fitted(self)
        return validate_data(self, unmasked("X", X), reset=False, **_ACCEPTED) @ self.coef_.T + self.intercept_


def _checked_weights(sample_weight: Any, m: int) -> Any:
    if sample_weight is None:
        return None
    if isinstance(sample_weight, numbers.Real):
        sample_weight = np.full(m, sample_weight)
    weights = check_array(
        unmasked("sample_weight", sample_weight), ensure_2d=False, dtype=np.float64, input_name="sample_weight"
    )
    if weights.shape != (m,):
        raise l1core.InvalidProblemError(f"sample_weight has shape {weights.shape}, but there are {m} samples")
    return weights


def _checked_number(name: str, value: Any, most: float = np.inf) -> float:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) <= most or not np.isfinite(float(value)):
        raise l1core.InvalidProblemError(f"{name} must be a number from 0 to {most:g}, not {value!r}")
    return float(value)


class _Regressor(RegressorMixin, _LinearModel):  # type: ignore[misc]
    def predict(self, X: Any) -> Any:
        return self._scores(X)

    def _problem(self, X: Any, y: Any, weights: Any, alpha: float, l1_ratio: float = 1.0) -> l1core.QPLambda:
        strength = alpha * (len(y) if weights is None else abs(weights.sum()))
        return l1core.QPLambda(X, y, strength * l1_ratio, ridge=strength * (1 - l1_ratio), **self._keywords(weights))


class ElasticNet(MultiOutputMixin, _Regressor):  # type: ignore[misc]
    """Minimises ‖y − Xw‖² / 2m + alpha·l1_ratio·‖w‖₁ + ½·alpha·(1 − l1_ratio)·‖w‖², for each column of y."""

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = 1e-8,
        max_iter: int | None = None,
        method: str = "auto",
    ) -> None:
        self.alpha, self.l1_ratio, self.fit_intercept, self.positive = alpha, l1_ratio, fit_intercept, positive
        self.warm_start, self.tol, self.max_iter, self.method = warm_start, tol, max_iter, method

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        alpha, l1_ratio = _checked_number("alpha", self.alpha), _checked_number("l1_ratio", self.l1_ratio, 1)
        X, y = validate_data(self, unmasked("X", X), unmasked("y", y), multi_output=True, y_numeric=True, **_ACCEPTED)
        targets = y.reshape(len(y), -1)
        problem = self._problem(X, targets[:, 0], _checked_weights(sample_weight, len(y)), alpha, l1_ratio)
        return self._fit_each(problem, targets, squeeze=targets.shape[1] == 1)


class Lasso(ElasticNet):
    """Minimises ‖y − Xw‖² / 2m + alpha·‖w‖₁, for each column of y."""

    l1_ratio = 1.0

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = 1e-8,
        max_iter: int | None = None,
        method: str = "auto",
    ) -> None:
        self.alpha, self.fit_intercept, self.positive = alpha, fit_intercept, positive
        self.warm_start, self.tol, self.max_iter, self.method = warm_start, tol, max_iter, method


class LassoCV(_Regressor):
    """The Lasso, with `alpha_` chosen by cross-validation from `alphas_`, whose errors are in `mse_path_`.

    `alphas` is the candidates, or how many to take between the largest useful alpha and `eps` times that.
    """

    def __init__(
        self,
        *,
        alphas: Any = 100,
        eps: float = 1e-3,
        cv: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = 1e-8,
        max_iter: int | None = None,
        method: str = "auto",
    ) -> None:
        self.alphas, self.eps, self.cv, self.fit_intercept, self.positive = alphas, eps, cv, fit_intercept, positive
        self.warm_start, self.tol, self.max_iter, self.method = warm_start, tol, max_iter, method

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = validate_data(self, unmasked("X", X), unmasked("y", y), y_numeric=True, **_ACCEPTED)
        weights = _checked_weights(sample_weight, len(y))
        whole = self._problem(X, y, weights, 1.0)  # its lam converts an alpha
        self.alphas_ = self._candidates(whole.lam_max() / whole.lam)
        folds = check_cv(self.cv).split(X, y)
        chosen = l1core.cross_validate(whole, whole.lam * self.alphas_, folds, **self._settings())
        self.mse_path_ = 2 * chosen.fold_losses.T
        self.alpha_ = float(self.alphas_[chosen.levels == chosen.best][0])
        return self._keep([chosen.result], [chosen.result.x], np.array([chosen.result.intercept]), squeeze=True)

    def _candidates(self, largest: float) -> Any:
        if not isinstance(self.alphas, numbers.Integral):
            return np.sort([_checked_number("each of alphas", alpha) for alpha in self.alphas])[::-1]
        if self.alphas < 1 or not _checked_number("eps", self.eps, 1):
            raise l1core.InvalidProblemError(f"alphas and eps must be positive, not {self.alphas} and {self.eps}")
        return (largest or np.finfo(float).resolution) * np.geomspace(1, self.eps, int(self.alphas))


class SparseLogisticRegression(ClassifierMixin, _LinearModel):  # type: ignore[misc]
    """Minimises the mean logistic loss + alpha·‖w‖₁. Several classes are fitted one against the rest."""

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = 1e-8,
        max_iter: int | None = None,
        method: str = "auto",
    ) -> None:
        self.alpha, self.fit_intercept, self.positive = alpha, fit_intercept, positive
        self.warm_start, self.tol, self.max_iter, self.method = warm_start, tol, max_iter, method

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        alpha = _checked_number("alpha", self.alpha)
        X, y = validate_data(self, unmasked("X", X), unmasked("y", y), **_ACCEPTED)
        check_classification_targets(y)
        weights = _checked_weights(sample_weight, len(y))
        present = np.unique(y if weights is None or not weights.any() else y[weights != 0])
        if len(present) < 2:
            raise l1core.InvalidProblemError(f"y must hold at least two classes, but has one class: {present[0]!r}")
        self.classes_ = present
        targets = np.column_stack([y == label for label in (present[1:] if len(present) == 2 else present)])
        return self._fit_each(
            l1core.Logistic(X, targets[:, 0], alpha, **self._keywords(weights)), targets, squeeze=False
        )

    def decision_function(self, X: Any) -> Any:
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Any:
        winners = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[winners]

    def predict_log_proba(self, X: Any) -> Any:
        scores = self._scores(X)
        if scores.shape[1] == 1:
            scores = np.hstack([-scores, scores])
        return scipy.special.log_softmax(scipy.special.log_expit(scores), axis=1)

    def predict_proba(self, X: Any) -> Any:
        return np.exp(self.predict_log_proba(X))
