"""The mean of max(q·r, (q − 1)·r), for r = b − score.

A dual point is any y with (q − 1)·share ≤ y ≤ q·share, and a row's part of the gap is its value less y·r.
"""

import functools
import math
from typing import Any

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import norm2
from l1core._problems.losses.base import Loss, LossState


class QuantileLoss(Loss):
    is_smooth = False

    def __init__(self, b: Array, quantile: float, shares: Array) -> None:
        self.b, self.quantile, self.shares, self.largest_curvature = b * (shares > 0), quantile, shares, shares
        self._lowest, self._highest = (quantile - 1) * shares, quantile * shares

    @functools.cached_property
    def _spread(self) -> float:
        """The loss of the best constant."""
        residuals = self.b - self.best_intercept(np.zeros(len(self.b)))
        return float(np.maximum(self._highest * residuals, self._lowest * residuals).sum())

    @functools.cached_property
    def _resolution(self) -> float:  # type: ignore[override]
        return 1024 * EPS * self._spread

    @functools.cached_property
    def _data_size(self) -> float:
        return float(self.shares @ np.abs(self.b))

    def at(self, position: Array) -> LossState:
        """Rows on the kink pull alike, and so as to balance the others if they can."""
        residuals = self.b - position
        pull = np.where(residuals > 0, self._highest, self._lowest)
        ties = self.shares * (residuals == 0)
        wanted = -pull.sum(axis=-1, keepdims=True) / np.maximum(ties.sum(axis=-1, keepdims=True), 1e-300)
        pull = self.clip(pull + np.clip(wanted, 0.0, 1.0) * ties)
        # That of the parabola which touches the loss here and lies above it.
        curvature = 0.5 * self.shares / np.maximum(np.abs(residuals), 1e-6 * self._spread or 1.0)
        return LossState((pull * residuals).sum(axis=-1), pull, curvature, position)

    def _is_inside(self, dual: Array) -> Any:
        return ((self._lowest * (1 + 4 * EPS) <= dual) & (dual <= self._highest * (1 + 4 * EPS))).all(axis=-1)

    def conjugate(self, dual: Array) -> Any:
        return np.where(self._is_inside(dual), -(dual @ self.b), math.inf)[()]

    def divergence(self, state: LossState, dual: Array) -> float:
        return (
            float(np.abs((state.pull - dual) * (self.b - state.position)).sum()) if self._is_inside(dual) else math.inf
        )

    def clip(self, dual: Array) -> Array:
        return np.clip(dual, self._lowest, self._highest)

    def _curvature_for(self, dual: Array) -> Array:
        """There is none, so a correction goes to the rows by their room. One at a limit can still move inwards."""
        room = np.minimum(self._highest - dual, dual - self._lowest)
        return np.maximum(room, 1e-10 * self.shares)

    def _row_scales(self, state: LossState, dual: Array) -> Array:
        return self.shares

    def _rounding(self, state: LossState, rows: Array | None) -> float:
        return EPS * norm2(np.sqrt(self.shares) * state.position)

    def first_intercept(self, scores: Array) -> float:
        """A quantile of the residuals, which is the best."""
        residuals = self.b - scores
        order = np.argsort(residuals)
        below = np.cumsum(self.shares[order])
        return float(residuals[order[np.searchsorted(below, self.quantile * below[-1])]])

    best_intercept = first_intercept

    def expression(self, scores: Any) -> Any:
        import cvxpy as cp

        return self.shares @ cp.maximum(self.quantile * (self.b - scores), (self.quantile - 1) * (self.b - scores))
