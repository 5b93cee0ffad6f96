"""Sparse regression for counts, and for targets with outliers."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score

import l1core
from l1core.sklearn._base import LinearModel
from l1core.sklearn._checks import DEFAULT_TOL, checked_data, checked_number, checked_weights


class _OneTarget(RegressorMixin, LinearModel):  # type: ignore[misc]
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        alpha, l1_ratio = checked_number("alpha", self.alpha), checked_number("l1_ratio", self.l1_ratio, 1)
        X, y = checked_data(self, X, y, y_numeric=True)
        weights = checked_weights(sample_weight, len(y))
        mass = self._mass(np.ones(len(y)) if weights is None else weights)
        keywords = self._keywords(weights) | {"lam": mass * alpha * l1_ratio, "ridge": mass * alpha * (1 - l1_ratio)}
        return self._keep(self._solve(self._problem(X, y, **keywords)), X.dtype, mass, squeeze=True)


class SparsePoissonRegressor(_OneTarget):
    """Minimises half the mean Poisson deviance, with a logarithmic link, plus the penalty of `GroupLasso`.

    As in scikit-learn, a rate is fitted with its exposure as `sample_weight`, and `score` is the deviance explained.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        l1_ratio: float = 1.0,
        groups: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
    ) -> None:
        self._store(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

    def _mass(self, weights: Any) -> float:
        return 1.0

    def _problem(self, X: Any, y: Any, **keywords: Any) -> l1core.Poisson:
        return l1core.Poisson(X, y, **keywords)

    def predict(self, X: Any) -> Any:
        return np.exp(self._scores(X))

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        return float(d2_tweedie_score(y, self.predict(X), sample_weight=sample_weight, power=1))


class SparseHuberRegressor(_OneTarget):
    """`GroupLasso`, with each ½r² continued linearly beyond |r| = delta. delta is in the units of y."""

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        delta: float = 1.35,
        l1_ratio: float = 1.0,
        groups: Any = None,
        fit_intercept: bool = True,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
    ) -> None:
        self._store(locals())

    def _mass(self, weights: Any) -> float:
        return float(abs(weights.sum()))

    def _problem(self, X: Any, y: Any, **keywords: Any) -> l1core.Huber:
        return l1core.Huber(X, y, delta=self.delta, **keywords)

    def predict(self, X: Any) -> Any:
        return self._scores(X)
