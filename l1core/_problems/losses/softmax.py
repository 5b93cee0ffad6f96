"""The mean cross-entropy of the softmax of each row's scores, one for each class.

With θ a row's probabilities, its pull is share·(label − θ), and the conjugate is minus θ's entropy. The label's own
entry is always worked out as the sum of the others, which keeps its digits when θ there is nearly one.
"""

import math
from typing import Any

import numpy as np

from l1core._common.types import EPS, Array
from l1core._problems.losses.base import Loss, LossState, surprise


class SoftmaxLoss(Loss):
    is_separable, _resolution = False, EPS

    def __init__(self, y: Array, count: int, shares: Array) -> None:
        self.y, self.shares, self.largest_curvature = y, shares, 0.5 * shares
        self._own, self._ones = np.arange(len(y)) * count + y, np.ones(count)
        self._inverse_shares = np.divide(1.0, shares, out=np.zeros_like(shares), where=shares > 0)

    def at(self, position: Array) -> LossState:
        margins = np.subtract(position, position.take(self._own)[:, None], order="C")
        top = margins.max(axis=1) if not margins.max() < 600 else np.zeros(len(margins))  # exp overflows at 709
        odds = np.exp(margins - top[:, None] if top.any() else margins, out=margins)
        right = odds.take(self._own)
        odds.put(self._own, 0.0)
        wrong = odds @ self._ones
        value = self.shares @ (np.log1p(wrong + (right - 1)) + top)
        factors = self.shares / (wrong + right)
        odds *= factors[:, None]
        pull = -odds
        pull.put(self._own, wrong * factors)
        odds.put(self._own, right * factors)
        return LossState(float(value), pull, odds, position)

    def coupling(self, curvature: Array) -> Array:
        return curvature * np.sqrt(self._inverse_shares)[:, None]

    def _others(self, dual: Array) -> Array:
        """Share·θ for the classes that are not the row's label, and zero for that."""
        masses = np.negative(dual, order="C")
        masses.put(self._own, 0.0)
        return masses

    def conjugate(self, dual: Array) -> float:
        masses = self._others(dual)
        wrong = masses @ self._ones
        is_balanced = np.abs(dual.take(self._own) - wrong) <= (4 + len(self._ones)) * EPS * wrong
        if not (masses.min() >= 0 and is_balanced.all() and (wrong <= self.shares * (1 + 16 * EPS)).all()):
            return math.inf
        theta, wrong = masses * self._inverse_shares[:, None], np.minimum(wrong * self._inverse_shares, 1 - EPS)
        own = self.shares @ ((1 - wrong) * np.log1p(-wrong))
        return float(np.vdot(masses, np.log(np.maximum(theta, 1e-300, out=theta), out=theta)) + own)

    def divergence(self, state: LossState, dual: Array) -> float:
        margins = state.position - state.position.take(self._own)[:, None]  # a common part would only add rounding
        return float(state.value + self.conjugate(dual) + np.vdot(dual, margins))

    def clip(self, dual: Array) -> Array:
        masses = np.maximum(self._others(dual), 0.0)
        wrong = masses @ self._ones
        if (wrong > self.shares * (1 + 8 * EPS)).any():
            masses *= np.minimum(self.shares / np.maximum(wrong, 1e-300), 1.0)[:, None]
            wrong = masses @ self._ones
        masses.put(self._own, -wrong)
        return np.negative(masses, out=masses)

    def _curvature_for(self, dual: Array) -> Array:
        masses = np.maximum(self._others(dual), 0.0)
        masses.put(self._own, np.maximum(self.shares - masses @ self._ones, 1e-8 * self.shares))
        return masses * (self.shares / np.maximum(masses @ self._ones, 1e-300))[:, None]

    def _row_scales(self, state: LossState, dual: Array) -> Array:
        return 2 * np.maximum(state.pull.take(self._own), np.abs(dual.take(self._own)))

    def first_intercept(self, scores: Array) -> Array:
        intercept = np.log(np.bincount(self.y, self.shares, len(self._ones))) - self.shares @ scores
        return intercept - intercept.mean()

    def best_intercept(self, scores: Array) -> Array:
        """A common part of the intercepts changes nothing, so they are made to sum to zero."""
        intercept = self.first_intercept(scores)
        state = self.evaluate(scores, intercept)
        for _ in range(100 if scores.any() else 0):
            slope, v = state.pull.sum(axis=0), self.coupling(state.curvature)
            if not (np.abs(slope) > 16 * EPS * np.abs(state.pull).sum(axis=0)).any():
                break
            damping = np.abs(slope).max() / (1 + np.ptp(scores))  # so that no step outruns the scores' own range
            step = np.linalg.lstsq(np.diag(state.curvature.sum(axis=0) + damping) - v.T @ v, slope)[0]
            while (trial := self.evaluate(scores, intercept + step)).value > state.value * (1 + 4 * EPS):
                step *= 0.5
            if np.array_equal(intercept + step, intercept):
                break
            intercept, state = intercept + step, trial
        return intercept - intercept.mean()

    def by_arrays(self) -> tuple[Any, Array]:
        return _arrays, np.column_stack([self.shares, self.y, np.sqrt(self._inverse_shares)])

    def expression(self, scores: Any) -> Any:
        import cvxpy as cp

        labels = self.y[:, None] == np.arange(len(self._ones))
        return self.shares @ (cp.log_sum_exp(scores, axis=1) - cp.sum(cp.multiply(labels * 1.0, scores), axis=1))


def _arrays(
    numbers: Array, scores: Array, intercepts: Array, expected: Array, pull: Array, curvature: Array, coupling: Array
) -> tuple[float, float]:
    total = mismatch = 0.0
    for i in range(len(numbers)):
        share, label, top, wrong = numbers[i, 0], int(numbers[i, 1]), -math.inf, 0.0
        for k in range(len(scores)):
            top = max(top, scores[k, i] + intercepts[k])
        for k in range(len(scores)):
            curvature[k, i] = math.exp(scores[k, i] + intercepts[k] - top)
            wrong += curvature[k, i] if k != label else 0.0
        total += share * (
            math.log1p(wrong + (curvature[label, i] - 1)) + (top - (scores[label, i] + intercepts[label]))
        )
        factor = share / (wrong + curvature[label, i])
        for k in range(len(scores)):
            curvature[k, i] *= factor
            pull[k, i] = wrong * factor if k == label else -curvature[k, i]
            coupling[k, i] = curvature[k, i] * numbers[i, 2]
            mismatch += surprise(expected[k, i], pull[k, i], curvature[k, i])
    return total, mismatch
