"""Sparse regression for counts, and for targets with outliers."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import d2_tweedie_score

import l1core
from l1core._common.validation import vector
from l1core.sklearn._base import LinearModel
from l1core.sklearn._checks import DEFAULT_TOL, checked_data, checked_number, checked_offset, checked_weights


class _OneTarget(RegressorMixin, LinearModel):  # type: ignore[misc]
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        return self._fit(X, y, sample_weight)

    def _fit(self, X: Any, y: Any, sample_weight: Any, **more: Any) -> Self:
        alpha, l1_ratio = checked_number("alpha", self.alpha), checked_number("l1_ratio", self.l1_ratio, 1)
        X, y = checked_data(self, X, y, y_numeric=True)
        weights = checked_weights(sample_weight, len(y))
        mass = self._mass(np.ones(len(y)) if weights is None else weights)
        keywords = self._keywords(weights) | {"lam": mass * alpha * l1_ratio, "ridge": mass * alpha * (1 - l1_ratio)}
        return self._keep(self._solve(self._problem(X, y, **keywords, **more)), X.dtype, mass, squeeze=True)


class SparsePoissonRegressor(_OneTarget):
    """Minimises half the mean Poisson deviance, with a logarithmic link, plus the penalty of `GroupLasso`.

    `fit`, `predict` and `score` take each row's `exposure`, which multiplies its mean, and an `offset`, which is added
    to the mean's logarithm. Or, as in scikit-learn, fit a rate with its exposure as `sample_weight`.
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

    def _problem(self, X: Any, y: Any, offset: Any, exposure: Any, **keywords: Any) -> l1core.Poisson:
        return l1core.Poisson(X, y, offset=checked_offset(offset, exposure, len(y)), **keywords)

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, exposure: Any = None) -> Self:
        return self._fit(X, y, sample_weight, offset=offset, exposure=exposure)

    def predict(self, X: Any, *, offset: Any = None, exposure: Any = None) -> Any:
        scores = self._scores(X)
        shifts = checked_offset(offset, exposure, len(scores))
        return np.exp(scores if shifts is None else scores + shifts)

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, exposure: Any = None) -> float:
        """The share of the deviance explained, beyond what one rate for all the rows explains."""
        rates = self.predict(X)
        if (shifts := checked_offset(offset, exposure, len(rates))) is not None:
            # The deviance of a count is that of its rate, times its exposure.
            weights, sizes = checked_weights(sample_weight, len(rates)), np.exp(shifts)
            y = vector("y", y, len(rates), "sample", real=True) / sizes
            sample_weight = sizes if weights is None else sizes * weights
        return float(d2_tweedie_score(y, rates, sample_weight=sample_weight, power=1))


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
