"""The mean of exp(z) − y·z + y·log(y) − y, which is half the Poisson deviance, for z = score + offset.

With t = z − log(y), a row's value is y·(eᵗ − 1 − t), which keeps its digits however large the count. The conjugate's
share of a gap is the Kullback-Leibler divergence of the means that a dual point implies from the fitted ones.
"""

import functools
import math
from typing import Any

import numpy as np

from l1core._common.compile import kernel
from l1core._common.elementary import exp, exp_remainder
from l1core._common.types import EPS, Array
from l1core._common.vectors import norm2, row_inner
from l1core._problems.losses.base import LossState, surprise
from l1core._problems.losses.shifted import IGNORED, Deviance


class PoissonLoss(Deviance):
    def __init__(self, y: Array, offset: Array | None, shares: Array) -> None:
        self.y, self.shares, self._offset = y * (shares > 0), shares, np.zeros(len(y)) if offset is None else offset
        self._is_counted, self._sizes = 1.0 * (self.y > 0), np.where(self.y > 0, self.y, 1.0)
        self._shifts = np.where(shares > 0, self._offset - np.log(self._sizes), IGNORED)
        self._masses, self._constants = shares * self._sizes, np.abs(self._offset) + np.abs(np.log(self._sizes))
        self._counts, self._ignored = shares * self.y, np.flatnonzero(shares == 0)
        self._against, self._close = -self._masses, 1e-3 * self._is_counted
        self._least_means = -4 * EPS * self._counts
        self._constant_length = norm2((1 + self._constants) * (shares > 0))
        self.largest_curvature = shares * (shares @ self.y or 1.0)

    @functools.cached_property
    def _data_size(self) -> float:
        return float(0.5 * self.shares @ (self.y * (1 + self._constants) ** 2))

    def _target_sizes(self) -> Array:
        return np.sqrt(self.y + np.exp(np.minimum(self._offset, 700.0)))

    def at(self, position: Array) -> LossState:
        t = position + self._shifts
        ratios = np.exp(t)
        excess = ratios - self._is_counted
        if (is_close := np.abs(t) < self._close).any():
            excess[is_close] = np.expm1(t[is_close])
        t *= self._is_counted
        value = np.subtract(excess, t, out=t) @ self._masses
        excess *= self._against
        ratios *= self._masses
        return LossState(value, excess, ratios, position)

    def _means(self, dual: Array) -> Array:
        """Those whose pull is `dual`, times the shares."""
        return self._counts - dual

    def _divergences(self, state: LossState, duals: Array) -> Any:
        fitted, implied, change = state.curvature, self._means(duals), state.pull - duals
        is_inside = (implied >= self._least_means).all(axis=-1) & ~duals[..., self._ignored].any(axis=-1)
        with np.errstate(all="ignore"):
            ratios = change / fitted
            terms = implied * np.log1p(ratios) - change
            if (is_far := ~(np.abs(ratios) < 0.5)).any():  # where the fitted mean may have underflowed
                where = np.nonzero(is_far)
                logarithms = np.log(implied[where] / self._masses[where[-1]]) - (
                    state.position[where] + self._shifts[where[-1]]
                )
                terms[where] = np.where(implied[where] > 0, implied[where] * logarithms - change[where], fitted[where])
        return np.where(is_inside, np.maximum(terms, 0.0, out=terms).sum(axis=-1), math.inf)[()]

    def clip(self, dual: Array) -> Array:
        clipped = np.minimum(dual, self._counts)
        clipped[..., self._ignored] = 0.0
        return clipped

    def _curvature_for(self, dual: Array) -> Array:
        return np.maximum(self._means(dual), 1e-8 * self._counts)  # Newton's step must stay finite

    def _roundings(self, state: LossState) -> Array:
        scores = state.position * (self.shares > 0) if len(self._ignored) else state.position
        return EPS * (np.sqrt(row_inner(scores, scores)) + self._constant_length)

    def first_intercept(self, scores: Array) -> float:
        exponents = scores + self._shifts
        top = exponents.max()
        return float(np.log(self.shares @ self.y / (self._masses @ np.exp(exponents - top))) - top)

    best_intercept = first_intercept

    def by_rows(self) -> tuple[Any, Array]:
        return _row, np.column_stack([self._masses, self._is_counted, self._shifts])

    def by_arrays(self) -> tuple[Any, Array]:
        return _arrays, np.array([self._masses, self._is_counted, self._shifts])

    def expression(self, scores: Any) -> Any:
        import cvxpy as cp
        from scipy.special import xlogy

        kept = np.flatnonzero(self.shares)
        y, z = self.y[kept], (scores + self._offset)[kept]
        return self.shares[kept] @ (cp.exp(z) - cp.multiply(y, z) + xlogy(y, y) - y)


def _row(score: float, is_counted: float, shift: float) -> tuple[float, float, float]:
    t = score + shift
    if t > 709.0:
        return math.inf, -math.inf, math.inf
    ratio = math.exp(t)
    excess = math.expm1(t) if is_counted and abs(t) < 1e-3 else ratio - is_counted
    return excess - is_counted * t, -excess, ratio


def _arrays(
    numbers: Array, scores: Array, intercepts: Array, expected: Array, pull: Array, curvature: Array, coupling: Array
) -> tuple[float, float]:
    return _sum_rows(numbers, scores[0], intercepts[0], expected[0], pull[0], curvature[0])


@kernel(allocates=False)
def _sum_rows(
    numbers: Array, scores: Array, intercept: float, expected: Array, pull: Array, curvature: Array
) -> tuple[float, float]:
    masses, is_counted, shifts, total, mismatch = numbers[0], numbers[1], numbers[2], 0.0, 0.0
    for i in range(len(scores)):
        t = scores[i] + intercept + shifts[i]
        ratio, remainder, is_close = exp(t), exp_remainder(t), (abs(t) < 0.1) & (is_counted[i] > 0)
        excess = t + remainder if is_close else ratio - is_counted[i]
        total += masses[i] * (remainder if is_close else excess - is_counted[i] * t)
        own_pull, own_curvature = -masses[i] * excess, masses[i] * ratio
        mismatch += surprise(expected[i], own_pull, own_curvature)
        pull[i], curvature[i] = own_pull, own_curvature
    return total, mismatch
