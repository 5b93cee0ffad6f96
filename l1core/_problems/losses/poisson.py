"""The mean of exp(z) − y·z + y·log(y) − y, which is half the Poisson deviance, for z = score + offset.

With t = z − log(y), a row's value is y·(eᵗ − 1 − t), which keeps its digits however large the count. The conjugate's
share of a gap is the Kullback-Leibler divergence of the means that a dual point implies from the fitted ones.
"""

import functools
import inspect
import math
from typing import Any

import numpy as np

from l1core._common.compile import kernel
from l1core._common.types import EPS, Array
from l1core._common.vectors import norm2
from l1core._problems.losses.base import Loss, LossState, surprise

IGNORED = -1e300  # the exponent of a row without weight, whose score must not overflow


class PoissonLoss(Loss):
    def __init__(self, y: Array, offset: Array | None, shares: Array) -> None:
        self.y, self.shares, self._offset = y * (shares > 0), shares, np.zeros(len(y)) if offset is None else offset
        self._is_counted, self._sizes = 1.0 * (self.y > 0), np.where(self.y > 0, self.y, 1.0)
        self._shifts = np.where(shares > 0, self._offset - np.log(self._sizes), IGNORED)
        self._masses, self._constants = shares * self._sizes, np.abs(self._offset) + np.abs(np.log(self._sizes))
        self._counts, self._ignored = shares * self.y, np.flatnonzero(shares == 0)
        self._least_means = -4 * EPS * self._counts
        self.largest_curvature = shares * (shares @ self.y or 1.0)

    @functools.cached_property
    def _resolution(self) -> float:  # type: ignore[override]
        """A zero count is fitted only in the limit. As a share of a constant fit, this has the units of y."""
        if not self.shares[self.y == 0].any():
            return 0.0
        zero = np.zeros(len(self.y))
        return EPS * float(self.evaluate(zero, self.first_intercept(zero) if self.y.any() else 0.0).value)

    @functools.cached_property
    def _data_size(self) -> float:
        return float(0.5 * self.shares @ (self.y * (1 + self._constants) ** 2))

    def at(self, position: Array) -> LossState:
        t = position + self._shifts
        ratios = np.exp(t)
        excess = ratios - self._is_counted
        if (is_close := (np.abs(t) < 1e-3) & (self.y > 0)).any():
            excess[is_close] = np.expm1(t[is_close])
        value = (excess - self._is_counted * t) @ self._masses
        return LossState(value, -self._masses * excess, self._masses * ratios, position)

    def _means(self, dual: Array) -> Array:
        """Those whose pull is `dual`, times the shares."""
        return self._counts - dual

    def conjugate(self, dual: Array) -> Any:
        zero = self.at(np.zeros_like(dual))
        return self._divergences(zero, dual) - zero.value

    def divergence(self, state: LossState, dual: Array) -> float:
        return float(self._divergences(state, dual))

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
        return np.minimum(dual, self._counts) * (self.shares > 0)

    def _curvature_for(self, dual: Array) -> Array:
        return np.maximum(self._means(dual), 1e-8 * self._counts)  # Newton's step must stay finite

    def _rounding(self, state: LossState, rows: Array | None) -> float:
        assert rows is not None
        return EPS * norm2(np.sqrt(rows) * (1 + np.abs(state.position) + self._constants))

    def _roundings(self, state: LossState) -> Array:
        return EPS * np.linalg.norm((1 + np.abs(state.position) + self._constants) * (self.shares > 0), axis=1)

    def first_intercept(self, scores: Array) -> float:
        exponents = scores + self._shifts
        top = exponents.max()
        return float(np.log(self.shares @ self.y / (self._masses @ np.exp(exponents - top))) - top)

    best_intercept = first_intercept

    def by_rows(self) -> tuple[Any, Array]:
        return inspect.unwrap(_row), np.column_stack([self._masses, self._is_counted, self._shifts])

    def by_arrays(self) -> tuple[Any, Array]:
        return _arrays, self.by_rows()[1]

    def expression(self, scores: Any) -> Any:
        import cvxpy as cp
        from scipy.special import xlogy

        kept = np.flatnonzero(self.shares)
        y, z = self.y[kept], (scores + self._offset)[kept]
        return self.shares[kept] @ (cp.exp(z) - cp.multiply(y, z) + xlogy(y, y) - y)


@kernel(allocates=False)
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
    total = mismatch = 0.0
    for i in range(len(numbers)):
        value, own_pull, own_curvature = _row(scores[0, i] + intercepts[0], numbers[i, 1], numbers[i, 2])
        total, pull[0, i], curvature[0, i] = (
            total + numbers[i, 0] * value,
            numbers[i, 0] * own_pull,
            numbers[i, 0] * own_curvature,
        )
        mismatch += surprise(expected[0, i], pull[0, i], curvature[0, i])
    return total, mismatch
