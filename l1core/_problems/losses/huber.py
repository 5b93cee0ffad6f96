"""Half the weighted sum of squared residuals, with each continued linearly beyond |r| = delta.

A row's pull is its weight times the residual clipped to ±delta, and the conjugate is that of the squares in that box.
"""

import functools
import math
from typing import Any

import numpy as np

from l1core._common.types import EPS, Array
from l1core._problems.losses.base import Loss, LossState, shares_of

# An outlier has no curvature, and Newton's step would be infinite with too many. So it is given this share of that of
# the parabola which touches the loss there and lies above it.
DAMPING = 0.01


class HuberLoss(Loss):
    is_mean, carried_as = False, "residual"

    def __init__(self, b: Array, delta: float, sample_weight: Array | None) -> None:
        self.b, self.delta, self.shares = b, delta, shares_of(sample_weight, len(b))
        self._weights = self.largest_curvature = np.ones(len(b)) if sample_weight is None else np.array(sample_weight)

    @functools.cached_property
    def _data_size(self) -> float:
        return float(self.at(EPS * self.b).value / EPS**2)

    def _target_sizes(self) -> Array:
        return np.abs(self.b)

    def _clipped(self, residual: Array) -> Array:
        return np.minimum(np.maximum(residual, -self.delta), self.delta)

    def at(self, position: Array) -> LossState:
        clipped, sizes = self._clipped(position), np.abs(position)
        curvature = np.where(sizes > self.delta, DAMPING * self.delta / np.maximum(sizes, self.delta), 1.0)
        value = (clipped * (position - 0.5 * clipped)) @ self._weights
        return LossState(value, self._weights * clipped, self._weights * curvature, position)

    def evaluate(self, scores: Array, intercept: Any = 0.0) -> LossState:
        return self.at((self.b - intercept) - scores)

    def _evaluate_many(self, scores: Array, intercepts: Array) -> LossState:
        return self.at((self.b - intercepts[:, None]) - scores)

    def moved(self, state: LossState, change: Array) -> LossState:
        return self.at(state.position - change)

    def bend(self, before: LossState, after: LossState, change: Array) -> float:
        return self.divergence(after, before.pull)

    def _slopes(self, dual: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.divide(dual, self._weights, out=np.zeros_like(dual), where=dual != 0)

    def conjugate(self, dual: Array) -> Any:
        zero = self.at(np.zeros_like(dual))
        return self._divergences(zero, dual) - dual @ self.b

    def divergence(self, state: LossState, dual: Array) -> float:
        return float(self._divergences(state, dual))

    def _divergences(self, state: LossState, duals: Array) -> Any:
        slopes, clipped = self._slopes(duals), self._clipped(state.position)
        misses = clipped - self._clipped(slopes)
        total = (misses * (0.5 * misses + (state.position - clipped))) @ self._weights
        return np.where(np.abs(slopes).max(axis=-1) <= self.delta * (1 + 4 * EPS), total, math.inf)[()]

    def clip(self, dual: Array) -> Array:
        return np.clip(dual, -self.delta * self._weights, self.delta * self._weights)

    def _curvature_for(self, dual: Array) -> Array:
        return self._weights * np.where(np.abs(self._slopes(dual)) < self.delta * (1 - 1e-8), 1.0, 1e-10)

    def _row_scales(self, state: LossState, dual: Array) -> Array:
        return self._weights

    def first_intercept(self, scores: Array) -> float:
        """The slope in the intercept is monotone and piecewise linear, so bisect its kinks and then interpolate."""
        residuals = self.b - scores
        kinks = np.sort(np.concatenate([residuals - self.delta, residuals + self.delta]))
        low, high = 0, len(kinks) - 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (
                (middle, high) if self._weights @ self._clipped(residuals - kinks[middle]) > 0 else (low, middle)
            )
        intercept = 0.5 * (kinks[low] + kinks[high])
        inliers = self._weights @ (np.abs(residuals - intercept) <= self.delta)
        for _ in range(2 if inliers else 0):
            intercept += self._weights @ self._clipped((self.b - intercept) - scores) / inliers
        return float(min(max(intercept, kinks[low]), kinks[high]))

    best_intercept = first_intercept

    def by_rows(self) -> tuple[Any, Array]:
        return _row, np.column_stack([self._weights, self.b, np.full(len(self.b), self.delta)])

    def by_arrays(self) -> tuple[Any, Array]:
        return _arrays, self.by_rows()[1]

    def expression(self, scores: Any) -> Any:
        import cvxpy as cp

        return 0.5 * self._weights @ cp.huber(scores - self.b, self.delta)


def _row(score: float, target: float, delta: float) -> tuple[float, float, float]:
    residual = target - score
    if abs(residual) <= delta:
        return 0.5 * residual * residual, residual, 1.0
    return delta * (abs(residual) - 0.5 * delta), math.copysign(delta, residual), DAMPING * delta / abs(residual)


def _arrays(
    numbers: Array, scores: Array, intercepts: Array, expected: Array, pull: Array, curvature: Array, coupling: Array
) -> tuple[float, float]:
    total = mismatch = 0.0
    for i in range(len(numbers)):
        weight, delta, residual = numbers[i, 0], numbers[i, 2], (numbers[i, 1] - intercepts[0]) - scores[0, i]
        clipped, slope = min(max(residual, -delta), delta), expected[0, i] / weight if weight > 0 else 0.0
        allowed = min(max(slope, -delta), delta)
        # An outlier gets the secant to the point whose pull was expected. That vanishes only as the two come to agree,
        # so Newton's steps do not leap over the kinks, however small delta is.
        secant = 1.0 if clipped == residual else max(abs(clipped - allowed), 1e-9 * delta) / abs(residual - allowed)
        pull[0, i], curvature[0, i] = weight * clipped, weight * min(secant, 1.0)
        total += weight * clipped * (residual - 0.5 * clipped)
        mismatch += weight * ((clipped - slope) ** 2 + 2 * abs((clipped - slope) * (residual - clipped)))
    return total, mismatch
