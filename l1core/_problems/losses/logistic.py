"""The mean of log(1 + exp(−y·score)), for labels y of ±1.

With θ the probability given to the wrong class, a row's pull is share·y·θ, and the conjugate is minus θ's entropy.
"""

import math
from typing import Any

import numpy as np

from l1core._common.compile import kernel
from l1core._common.elementary import exp, log1p
from l1core._common.types import EPS, Array
from l1core._common.vectors import inner
from l1core._problems.losses.base import Loss, LossState, surprise

LARGEST_EXPONENT = 700.0  # exp overflows soon after, and the loss has long been linear


class LogisticLoss(Loss):
    _is_self_concordant = True
    _resolution = EPS  # the probabilities round to zero and one

    def __init__(self, y: Array, shares: Array) -> None:
        self.y, self.shares, self.largest_curvature = y, shares, 0.25 * shares
        self._against, self._signed_shares = -y, shares * y
        self._all_count = bool(shares.all())

    def _mean(self, terms: Array) -> Any:
        return inner(self.shares, terms) if terms.ndim == 1 else terms @ self.shares

    def at(self, position: Array) -> LossState:
        exponents, beyond, is_far = self._against * position, 0.0, None
        if exponents.max() > LARGEST_EXPONENT:
            beyond = self._mean(np.maximum(exponents - LARGEST_EXPONENT, 0.0))
            exponents, is_far = np.minimum(exponents, LARGEST_EXPONENT), exponents > LARGEST_EXPONENT
        odds = np.exp(exponents, out=exponents)
        total = 1 + odds
        right = 1 / total
        wrong = odds * right
        value = self._mean(np.log(total) + (odds - (total - 1)) * right) + beyond  # log1p(odds), in half of its time
        right *= wrong if is_far is None else wrong * ~is_far
        return LossState(value, self._signed_shares * wrong, self.shares * right, position)

    def _probabilities(self, dual: Array) -> Array:
        """θ, which is infinite for a row that has a pull but no weight."""
        if self._all_count:
            return dual / self._signed_shares
        return np.divide(dual, self._signed_shares, out=np.zeros_like(dual), where=dual != 0)

    def conjugate(self, dual: Array) -> Any:
        theta = self._probabilities(dual)
        is_inside = (theta.min(axis=-1) >= 0) & (theta.max(axis=-1) <= 1 + 4 * EPS)
        np.minimum(np.maximum(theta, 1e-300, out=theta), 1 - EPS, out=theta)
        rest = 1 - theta  # whose rounding is put back, as in `at`
        entropy = self._mean(theta * np.log(theta) + (rest * np.log(rest) + ((1 - rest) - theta)))
        return (entropy if is_inside else math.inf) if dual.ndim == 1 else np.where(is_inside, entropy, math.inf)

    def clip(self, dual: Array) -> Array:
        return self.y * np.minimum(np.maximum(self.y * dual, 0.0), self.shares)

    def _curvature_for(self, dual: Array) -> Array:
        theta = np.clip(self._probabilities(dual), 0.0, 1.0)
        return self.shares * theta * np.maximum(1 - theta, 1e-8)  # Newton's step must stay finite on a wild outlier

    def first_intercept(self, scores: Array) -> float:
        return math.log((self.shares @ (self.y > 0)) / (self.shares @ (self.y < 0))) - float(self.shares @ scores)

    def by_rows(self) -> tuple[Any, Array]:
        return _row, np.column_stack([self.shares, self.y, self.y])

    def by_arrays(self) -> tuple[Any, Array]:
        return _arrays, np.array([self.shares, self.y])

    def expression(self, scores: Any) -> Any:
        import cvxpy as cp

        return self.shares @ cp.logistic(-cp.multiply(self.y, scores))


def _row(score: float, label: float, _: float) -> tuple[float, float, float]:
    margin = label * score
    decay = math.exp(-abs(margin))
    total = 1 + decay
    likelier = 1 / total
    wrong = decay * likelier if margin > 0 else likelier
    value = math.log(total) + (decay - (total - 1)) * likelier
    return value - (margin if margin < 0 else 0.0), label * wrong, decay * likelier * likelier


def _arrays(
    numbers: Array, scores: Array, intercepts: Array, expected: Array, pull: Array, curvature: Array, coupling: Array
) -> tuple[float, float]:
    return _sum_rows(numbers[0], numbers[1], scores[0], intercepts[0], expected[0], pull[0], curvature[0])


@kernel(allocates=False)
def _sum_rows(
    shares: Array, labels: Array, scores: Array, intercept: float, expected: Array, pull: Array, curvature: Array
) -> tuple[float, float]:
    total = mismatch = 0.0
    for i in range(len(scores)):
        share, margin = shares[i], labels[i] * (scores[i] + intercept)
        decay = exp(-abs(margin))
        likelier = 1 / (1 + decay)
        own_pull = share * labels[i] * likelier * (decay if margin > 0 else 1.0)
        own_curvature = share * decay * likelier * likelier
        total += share * (log1p(decay) + max(-margin, 0.0))
        mismatch += surprise(expected[i], own_pull, own_curvature)
        pull[i], curvature[i] = own_pull, own_curvature
    return total, mismatch
