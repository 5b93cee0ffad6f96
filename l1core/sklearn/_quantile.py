"""Sparse regression for a quantile of the target."""

from typing import Any

import l1core
from l1core.sklearn._checks import DEFAULT_TOL
from l1core.sklearn._one_target import OneTarget


class QuantileRegressor(OneTarget):
    """Minimises mean(max(q·r, (q − 1)·r)) + alpha·‖w‖₁, where r is the residual and q the `quantile`.

    `weights` multiplies each feature's penalty. `solver` and `solver_options` have no effect.
    """

    l1_ratio = 1.0

    def __init__(
        self,
        *,
        quantile: float = 0.5,
        alpha: float = 1.0,
        fit_intercept: bool = True,
        solver: str = "highs",
        solver_options: dict[str, Any] | None = None,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
    ) -> None:
        self._store(locals())

    def _problem(self, X: Any, y: Any, **keywords: Any) -> l1core.Quantile:
        return l1core.Quantile(X, y, quantile=self.quantile, **keywords)

    def predict(self, X: Any) -> Any:
        return self._scores(X)
