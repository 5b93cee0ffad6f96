"""Half the weighted sum of squared residuals, real or complex, for one target or several."""

import functools
from typing import Any

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import along_rows, inner, weighted_length
from l1core._problems.losses.base import Loss, LossState, shares_of


class Squares(Loss):
    is_quadratic, carried_as = True, "residual"

    def __init__(self, b: Array, sample_weight: Array | None) -> None:
        self.b = b
        # A writable copy, because Numba would compile everything again for a read-only array.
        self._weights = self.largest_curvature = None if sample_weight is None else np.array(sample_weight)

    @functools.cached_property
    def shares(self) -> Array:  # type: ignore[override]
        return shares_of(self._weights, len(self.b))

    def _weighted(self, v: Array) -> Array:
        return v if self._weights is None else along_rows(self._weights, v)

    def at(self, position: Array) -> LossState:
        pull = self._weighted(position)
        return LossState(0.5 * inner(pull, position), pull, self._weights, position)

    def evaluate(self, scores: Array, intercept: Any = 0.0) -> LossState:
        # The intercept comes off first: for a target with a large mean that subtraction is exact.
        return self.at((self.b - intercept) - scores)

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

    def curvature_for(self, dual: Array) -> Array | None:
        return self._weights

    def row_scales(self, state: LossState, dual: Array) -> Array | None:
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
