"""The mean of log(1 + exp(−y·score)), for labels y of ±1.

With θ the probability given to the wrong class, a row's pull is share·y·θ, and the conjugate is minus θ's entropy.
"""

import math
from typing import Any

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import inner
from l1core._problems.losses.base import Loss, LossState

LARGEST_EXPONENT = 700.0  # exp overflows soon after, and the loss has long been linear


class LogisticLoss(Loss):
    resolution = EPS  # the probabilities round to zero and one

    def __init__(self, y: Array, shares: Array) -> None:
        self.y, self.shares, self.largest_curvature = y, shares, 0.25 * shares
        self._against, self._signed_shares = -y, shares * y

    def at(self, position: Array) -> LossState:
        exponents, beyond, is_far = self._against * position, 0.0, None
        if exponents.max() > LARGEST_EXPONENT:
            beyond = inner(self.shares, np.maximum(exponents - LARGEST_EXPONENT, 0.0))
            exponents, is_far = np.minimum(exponents, LARGEST_EXPONENT), exponents > LARGEST_EXPONENT
        odds = np.exp(exponents, out=exponents)
        right = 1 / (1 + odds)
        wrong = odds * right
        value = inner(self.shares, np.log1p(odds, out=odds)) + beyond
        right *= wrong if is_far is None else wrong * ~is_far
        return LossState(value, self._signed_shares * wrong, self.shares * right, position)

    def _probabilities(self, dual: Array) -> Array:
        """θ, which is infinite for a row that has a pull but no weight."""
        return np.divide(dual, self._signed_shares, out=np.zeros(len(dual)), where=dual != 0)

    def conjugate(self, dual: Array) -> float:
        theta = self._probabilities(dual)
        if not (theta.min() >= 0 and theta.max() <= 1 + 4 * EPS):
            return math.inf
        theta = np.minimum(np.maximum(theta, 1e-300), 1 - EPS)
        return inner(self.shares, theta * np.log(theta) + (1 - theta) * np.log1p(-theta))

    def clip(self, dual: Array) -> Array:
        return self.y * np.minimum(np.maximum(self.y * dual, 0.0), self.shares)

    def curvature_for(self, dual: Array) -> Array:
        theta = np.clip(self._probabilities(dual), 0.0, 1.0)
        return self.shares * theta * np.maximum(1 - theta, 1e-8)  # Newton's step must stay finite on a wild outlier

    def first_intercept(self, scores: Array) -> float:
        return math.log((self.shares @ (self.y > 0)) / (self.shares @ (self.y < 0))) - float(self.shares @ scores)

    def expression(self, scores: Any) -> Any:
        import cvxpy as cp

        return self.shares @ cp.logistic(-cp.multiply(self.y, scores))
