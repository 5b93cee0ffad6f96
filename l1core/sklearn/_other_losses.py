"""Sparse regression for targets with outliers."""

from typing import Any

import l1core
from l1core.sklearn._checks import DEFAULT_TOL
from l1core.sklearn._one_target import OneTarget


class SparseHuberRegressor(OneTarget):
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
