"""The logistic loss for rows that are partly of each class, or that have an offset.

With z = score + offset and p a row's share of successes, its value is p·log(1 + exp(−z)) + (1 − p)·log(1 + exp(z)).
A dual point implies the probability p − dual/share, and the conjugate is minus that probability's entropy.
"""

import math
from typing import Any

import numpy as np

from l1core._common.compile import kernel
from l1core._common.elementary import exp, log1p
from l1core._common.types import EPS, Array
from l1core._problems.losses.base import LossState, surprise
from l1core._problems.losses.shifted import ShiftedLoss


class BinomialLoss(ShiftedLoss):
    _is_self_concordant = True
    _resolution = EPS  # the probabilities round to zero and one

    def __init__(self, rates: Array, offset: Array | None, shares: Array) -> None:
        self.rates, self.shares, self.largest_curvature = rates, shares, 0.25 * shares
        self._offset = np.zeros(len(rates)) if offset is None else offset
        self._constants = np.abs(self._offset)
        self._successes, self._failures = shares * rates, shares * (1 - rates)

    def at(self, position: Array) -> LossState:
        z = position + self._offset
        decay, above, below = np.exp(-np.abs(z)), np.maximum(z, 0.0), np.maximum(-z, 0.0)
        likelier = 1 / (1 + decay)
        rarer = decay * likelier
        value = np.log1p(decay) @ self.shares + above @ self._failures + below @ self._successes
        pull = self._successes * np.where(z > 0, rarer, likelier) - self._failures * np.where(z > 0, likelier, rarer)
        return LossState(value, pull, self.shares * rarer * likelier, position)

    def _probabilities(self, dual: Array) -> tuple[Array, Array]:
        """Of success and of failure, each with its own digits."""
        shares = np.where(self.shares > 0, self.shares, 1.0)
        return np.maximum(self._successes - dual, 0.0) / shares, np.maximum(self._failures + dual, 0.0) / shares

    def conjugate(self, dual: Array) -> Any:
        is_inside = ((dual <= self._successes * (1 + 4 * EPS)) & (-dual <= self._failures * (1 + 4 * EPS))).all(axis=-1)
        rarer = np.maximum(np.minimum(*self._probabilities(dual)), 1e-300)
        value = (rarer * np.log(rarer) + (1 - rarer) * np.log1p(-rarer)) @ self.shares + dual @ self._offset
        return np.where(is_inside, value, math.inf)[()]

    def clip(self, dual: Array) -> Array:
        return np.clip(dual, -self._failures, self._successes)

    def _curvature_for(self, dual: Array) -> Array:
        success, failure = self._probabilities(dual)
        return np.maximum(self.shares * success * failure, 1e-8 * np.abs(dual))  # Newton's step must stay finite

    def first_intercept(self, scores: Array) -> float:
        odds = self._successes.sum() / self._failures.sum()
        return math.log(odds) - float(self.shares @ (scores + self._offset))

    def best_intercept(self, scores: Array) -> float:
        """With the offset among the scores, where the search for the intercept looks for their spread."""
        if not self._offset.any():
            return super().best_intercept(scores)
        return BinomialLoss(self.rates, None, self.shares).best_intercept(scores + self._offset)

    def by_rows(self) -> tuple[Any, Array]:
        return _row, np.column_stack([self.shares, self.rates, self._offset])

    def by_arrays(self) -> tuple[Any, Array]:
        return _arrays, np.array([self.shares, self.rates, self._offset])

    def expression(self, scores: Any) -> Any:
        import cvxpy as cp

        z = scores + self._offset
        return self.shares @ cp.logistic(z) - self._successes @ z


def _row(score: float, rate: float, offset: float) -> tuple[float, float, float]:
    z = score + offset
    decay, against = math.exp(-abs(z)), 1 - rate if z > 0 else rate
    rarer = decay / (1 + decay)
    return math.log1p(decay) + against * abs(z), rarer - against if z > 0 else against - rarer, rarer / (1 + decay)


def _arrays(
    numbers: Array, scores: Array, intercepts: Array, expected: Array, pull: Array, curvature: Array, coupling: Array
) -> tuple[float, float]:
    return _sum_rows(numbers, scores[0], intercepts[0], expected[0], pull[0], curvature[0])


@kernel(allocates=False)
def _sum_rows(
    numbers: Array, scores: Array, intercept: float, expected: Array, pull: Array, curvature: Array
) -> tuple[float, float]:
    shares, rates, offsets, total, mismatch = numbers[0], numbers[1], numbers[2], 0.0, 0.0
    for i in range(len(scores)):
        z = scores[i] + intercept + offsets[i]
        decay, against = exp(-abs(z)), 1 - rates[i] if z > 0 else rates[i]
        rarer = decay / (1 + decay)
        own_pull = shares[i] * (rarer - against if z > 0 else against - rarer)
        own_curvature = shares[i] * rarer / (1 + decay)
        total += shares[i] * (log1p(decay) + against * abs(z))
        mismatch += surprise(expected[i], own_pull, own_curvature)
        pull[i], curvature[i] = own_pull, own_curvature
    return total, mismatch
