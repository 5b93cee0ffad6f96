"""What the regressors that solve one problem for one target share."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin

from l1core.sklearn._base import LinearModel
from l1core.sklearn._checks import checked_data, checked_number, checked_weights


class OneTarget(RegressorMixin, LinearModel):  # type: ignore[misc]
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        return self._fit(X, y, sample_weight)

    def _fit(self, X: Any, y: Any, sample_weight: Any, **more: Any) -> Self:
        alpha, l1_ratio = checked_number("alpha", self.alpha), checked_number("l1_ratio", self.l1_ratio, 1)
        X, y = checked_data(self, X, y, y_numeric=True)
        weights = checked_weights(sample_weight, len(y))
        mass = self._mass(np.ones(len(y)) if weights is None else weights)
        keywords = self._keywords(weights) | {"lam": mass * alpha * l1_ratio, "ridge": mass * alpha * (1 - l1_ratio)}
        return self._keep(self._solve(self._problem(X, y, **keywords, **more)), X.dtype, mass, squeeze=True)

    def _mass(self, weights: Any) -> float:
        """One where the problem's loss is a mean, as the estimator's is."""
        return 1.0
