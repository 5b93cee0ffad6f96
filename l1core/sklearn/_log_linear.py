"""Sparse regression with a logarithmic link, for counts and amounts."""

from typing import Any, Self

import numpy as np
from sklearn.metrics import d2_tweedie_score

import l1core
from l1core._common.validation import vector
from l1core.sklearn._checks import DEFAULT_TOL, checked_offset, checked_weights
from l1core.sklearn._one_target import OneTarget


class _LogLinear(OneTarget):
    power = 1.0
    _opt_in = ("offset", "exposure")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags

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
            # The deviance of an amount is that of its rate, times its exposure to the power 2 − power.
            weights, sizes = checked_weights(sample_weight, len(rates)), np.exp(shifts)
            y = vector("y", y, len(rates), "sample", real=True) / sizes
            sample_weight = sizes ** (2 - self.power) * (1.0 if weights is None else weights)
        return float(d2_tweedie_score(y, rates, sample_weight=sample_weight, power=self.power))


class SparsePoissonRegressor(_LogLinear):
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

    def _problem(self, X: Any, y: Any, offset: Any, exposure: Any, **keywords: Any) -> l1core.Poisson:
        return l1core.Poisson(X, y, offset=checked_offset(offset, exposure, len(y)), **keywords)


class SparseTweedieRegressor(_LogLinear):
    """`SparsePoissonRegressor` for amounts whose variance grows as their mean to the `power`, in (1, 2].

    Below two, y may hold zeros. Two is the Gamma model.
    """

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        power: float = 1.5,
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

    def _problem(self, X: Any, y: Any, offset: Any, exposure: Any, **keywords: Any) -> l1core.Tweedie:
        return l1core.Tweedie(X, y, power=self.power, offset=checked_offset(offset, exposure, len(y)), **keywords)
