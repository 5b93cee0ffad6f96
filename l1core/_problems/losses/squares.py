"""Half the weighted sum of squared residuals, real or complex, for one target or several."""

import functools
from typing import Any

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import along_rows, inner, row_inner, weighted_length
from l1core._problems.losses.base import Loss, LossState, shares_of


class Squares(Loss):
    is_quadratic, is_mean, carried_as = True, False, "residual"

    def __init__(self, b: Array, sample_weight: Array | None) -> None:
        self.b = b
        # A writable copy, because Numba would compile everything again for a read-only array.
        self._weights = self.largest_curvature = None if sample_weight is None else np.array(sample_weight)

    @functools.cached_property
    def shares(self) -> Array:  # type: ignore[override]
        return shares_of(self._weights, len(self.b))

    @functools.cached_property
    def _data_size(self) -> float:
        return 0.5 * inner(self._weighted(self.b), self.b)

    def _target_sizes(self) -> Array:
        return np.abs(self.b) if self.b.ndim == 1 else np.abs(self.b).max(axis=1)

    def _weighted(self, v: Array) -> Array:
        return v if self._weights is None else along_rows(self._weights, v)

    def at(self, position: Array) -> LossState:
        pull = self._weighted(position)
        return LossState(0.5 * inner(pull, position), pull, self._weights, position)

    def evaluate(self, scores: Array, intercept: Any = 0.0) -> LossState:
        # The intercept comes off first: for a target with a large mean that subtraction is exact.
        return self.at((self.b - intercept) - scores)

    def _evaluate_many(self, scores: Array, intercepts: Array) -> LossState:
        """Here the columns of a matrix b are the points' own targets."""
        residuals = (self.b.T - intercepts[:, None]) - scores
        pulls = residuals if self._weights is None else residuals * self._weights
        return LossState(0.5 * row_inner(pulls, residuals), pulls, self._weights, residuals)

    def _divergences(self, state: LossState, duals: Array) -> Array:
        misses = state.pull - duals
        if self._weights is None:
            return 0.5 * row_inner(misses, misses)
        return 0.5 * row_inner(misses, np.divide(misses, self._weights, out=np.zeros_like(misses), where=misses != 0))

    def by_rows(self) -> tuple[Any, Array]:
        weights = np.ones(len(self.b)) if self._weights is None else self._weights
        return _row, np.column_stack([weights, self.b, self.b])

    def by_arrays(self) -> tuple[Any, Array]:
        return _arrays, self.by_rows()[1]

    def moved(self, state: LossState, change: Array) -> LossState:
        return self.at(state.position - change)

    def bend(self, before: LossState, after: LossState, change: Array) -> float:
        return 0.5 * inner(self._weighted(change), change)

    def conjugate(self, dual: Array) -> float:
        return 0.5 * weighted_length(dual, self._weights) ** 2 - inner(dual, self.b)

    def divergence(self, state: LossState, dual: Array) -> float:
        distance = weighted_length(state.pull - dual, self._weights)
        return 0.5 * distance * distance

    def clip(self, dual: Array) -> Array:
        return dual if self._weights is None else along_rows(self._weights > 0, dual)

    def _curvature_for(self, dual: Array) -> Array | None:
        return self._weights

    def _row_scales(self, state: LossState, dual: Array) -> Array | None:
        return self._weights

    def first_intercept(self, scores: Array) -> Any:
        return self.shares @ (self.b - scores)

    def best_intercept(self, scores: Array) -> Any:
        first = self.first_intercept(scores)
        return first + self.shares @ ((self.b - first) - scores)

    def misfit_expression(self, scores: Any) -> Any:
        """The weighted residual of a CVXPY expression."""
        import cvxpy as cp

        if self._weights is None:
            return scores - self.b
        root = np.sqrt(self._weights)
        return cp.multiply(root if self.b.ndim == 1 else root[:, None], scores - self.b)

    def expression(self, scores: Any) -> Any:
        import cvxpy as cp

        return 0.5 * cp.sum_squares(self.misfit_expression(scores))


def _row(score: float, target: float, _: float) -> tuple[float, float, float]:
    return 0.5 * (target - score) ** 2, target - score, 1.0


def _arrays(
    numbers: Array, scores: Array, intercepts: Array, expected: Array, pull: Array, curvature: Array, coupling: Array
) -> tuple[float, float]:
    total = mismatch = 0.0
    for i in range(len(numbers)):
        residual = (numbers[i, 1] - intercepts[0]) - scores[0, i]
        pull[0, i], curvature[0, i] = numbers[i, 0] * residual, numbers[i, 0]
        total += 0.5 * pull[0, i] * residual
    return total, mismatch
