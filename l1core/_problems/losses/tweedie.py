"""The mean of half the Tweedie deviance, for z = score + offset and a power p with 1 < p ≤ 2.

With t = z − log(y), a = 2 − p, b = p − 1 and R(s) = eˢ − 1 − s, a row's value is yᵃ·(R(at)/a + R(−bt)/b): one branch
rises with t, and one falls. A row with y = 0 has only exp(az)/a. The conjugate has no closed form, so its share of a
gap is found from the t that has the dual point as its pull.
"""

import functools
import math
from typing import Any

import numpy as np

from l1core._common.compile import kernel
from l1core._common.elementary import exp, exp_remainder
from l1core._common.types import EPS, Array
from l1core._problems.losses.base import LossState, surprise
from l1core._problems.losses.shifted import IGNORED, Deviance

TINY = 1e-300
ROOT_STEPS = 100  # Newton's method needs about 40 where a branch is flat, and otherwise a few


class TweedieLoss(Deviance):
    def __init__(self, y: Array, power: float, offset: Array | None, shares: Array) -> None:
        self.y, self.power, self.shares = y * (shares > 0), power, shares
        self._offset, self._is_counted = np.zeros(len(y)) if offset is None else offset, self.y > 0
        sizes = np.where(self._is_counted, self.y, 1.0)
        self._rises, self._falls = np.where(shares > 0, 2.0 - power, 1.0), (power - 1.0) * self._is_counted
        self._shifts = np.where(shares > 0, self._offset - np.log(sizes), IGNORED)
        self._masses, self._constants = shares * sizes ** (2 - power), np.abs(self._offset) + np.abs(np.log(sizes))
        self._highest = np.where(self._is_counted, math.inf, 0.0)  # the limits of a pull
        self._lowest = np.where(shares > 0, -self._masses if power == 2 else -math.inf, 0.0)
        self.largest_curvature = shares * (shares @ self.y or 1.0) ** (2 - power)

    @functools.cached_property
    def _data_size(self) -> float:
        return float(0.5 * self._masses @ (self._is_counted * (1 + self._constants) ** 2))

    def _target_sizes(self) -> Array:
        return (self.y + np.exp(np.minimum(self._offset, 700.0))) ** (1 - self.power / 2)

    def at(self, position: Array) -> LossState:
        t = position + self._shifts
        up, down = self._rises * t, -self._falls * t
        rising, falling = np.exp(up), np.exp(down)
        risen, fallen = np.where(self._is_counted, np.expm1(up), rising), np.expm1(down)
        rows = (risen - self._is_counted * up) / (self._rises + TINY) + (fallen - down) / (self.power - 1)
        curvature = self._masses * (self._rises * rising + self._falls * falling)
        return LossState(rows @ self._masses, self._masses * (fallen - risen), curvature, position)

    def _place_of(self, dual: Array, guess: Any) -> Array:
        """The t whose pull is `dual`, or nan where that is not found."""
        slopes = -dual / np.where(self._masses > 0, self._masses, 1.0)
        if self.power == 2:
            return np.where(self._is_counted, -np.log1p(-np.minimum(slopes, 1 - EPS / 2)), IGNORED)
        # The larger branch's exponent equals the logarithm of |slope| plus the smaller branch. The difference of the
        # two sides is concave and rises with |t|, so Newton's method converges from anywhere.
        a, b, logarithms = 2 - self.power, self.power - 1, np.log(np.maximum(np.abs(slopes), TINY))
        signs, larger, smaller = (np.where(slopes >= 0, *pair) for pair in ((1.0, -1.0), (a, b), (b, a)))
        size = np.clip(signs * guess, 0.0, 700.0)
        for _ in range(ROOT_STEPS):
            total = np.logaddexp(logarithms, -smaller * size)
            step = (total - larger * size) / (larger + smaller * np.exp(-smaller * size - total))
            size = np.maximum(size + step, 0.0)
            if not (is_moving := np.abs(step) > 1e-9 * (1 + size)).any():
                break
        places = np.where(self._is_counted, np.where(is_moving, math.nan, signs * size), logarithms / a)
        return np.where(self.shares > 0, places, IGNORED)

    def _divergences(self, state: LossState, duals: Array) -> Any:
        is_inside = ((duals <= self._highest) & (duals >= self._lowest * (1 + 4 * EPS))).all(axis=-1)
        with np.errstate(all="ignore"):
            t = state.position + self._shifts
            place = self._place_of(duals, t)
            rows = _above_tangent(self._rises, t, place) + _above_tangent(self._falls, -t, -place)
            total = rows @ self._masses
        return np.where(is_inside & (total < math.inf), total, math.inf)[()]

    def clip(self, dual: Array) -> Array:
        return np.clip(dual, self._lowest, self._highest)

    def _curvature_for(self, dual: Array) -> Array:
        t = np.nan_to_num(self._place_of(dual, 0.0))
        return self._masses * (self._rises * np.exp(self._rises * t) + self._falls * np.exp(-self._falls * t))

    def first_intercept(self, scores: Array) -> float:
        """Exact, since the two branches' exponents move apart at the rate of one."""
        t = scores + self._shifts
        falling = np.where(self._is_counted, -self._falls * t, IGNORED)
        return _log_sum(falling, self._masses) - _log_sum(self._rises * t, self._masses)

    best_intercept = first_intercept

    def _numbers(self) -> Array:
        """The sign of the rise marks the rows without a falling branch."""
        return np.array([self._masses, np.where(self._is_counted, self._rises, -self._rises), self._shifts])

    def by_rows(self) -> tuple[Any, Array]:
        return _row, np.ascontiguousarray(self._numbers().T)

    def by_arrays(self) -> tuple[Any, Array]:
        return _arrays, self._numbers()

    def expression(self, scores: Any) -> Any:
        import cvxpy as cp

        kept, p = np.flatnonzero(self.shares), self.power
        y, z, shares = self.y[kept], (scores + self._offset)[kept], self.shares[kept]
        if p == 2:
            return shares @ (z + cp.exp(np.log(y) - z) - np.log(y) - 1)
        total = shares @ (cp.exp((2 - p) * z) / (2 - p) + y ** (2 - p) / ((1 - p) * (2 - p)))
        counted = np.flatnonzero(y)
        return total + (shares * y)[counted] @ cp.exp((1 - p) * z[counted]) / (p - 1) if len(counted) else total


def _log_sum(exponents: Array, weights: Array) -> float:
    top = exponents.max()
    return float(top + np.log(weights @ np.exp(exponents - top)))


def _above_tangent(rates: Array, t: Array, place: Array) -> Array:
    """How far exp(rate·t)/rate lies above its tangent at `place`."""
    s, base = rates * (t - place), np.exp(rates * place)
    heights = np.where(s < 1, base * (np.expm1(s) - s), np.exp(rates * t) - base * (1 + s))
    return np.maximum(heights, 0.0) / (rates + TINY)


def _row(score: float, rise: float, shift: float) -> tuple[float, float, float]:
    t = score + shift
    up, down = abs(rise) * t, 0.0 if rise < 0 else (rise - 1) * t
    if max(up, down) > 709.0:
        return math.inf, -t * math.inf, math.inf
    if rise < 0:
        return -math.exp(up) / rise, -math.exp(up), -rise * math.exp(up)
    risen, fallen = math.expm1(up), math.expm1(down)
    value = (risen - up) / (rise + TINY) + (fallen - down) / (1 - rise)
    return value, fallen - risen, rise * math.exp(up) + (1 - rise) * math.exp(down)


def _arrays(
    numbers: Array, scores: Array, intercepts: Array, expected: Array, pull: Array, curvature: Array, coupling: Array
) -> tuple[float, float]:
    return _sum_rows(numbers, scores[0], intercepts[0], expected[0], pull[0], curvature[0])


@kernel(allocates=False)
def _sum_rows(
    numbers: Array, scores: Array, intercept: float, expected: Array, pull: Array, curvature: Array
) -> tuple[float, float]:
    masses, rises, shifts, total, mismatch = numbers[0], numbers[1], numbers[2], 0.0, 0.0
    for i in range(len(scores)):
        t, is_counted, rise = scores[i] + intercept + shifts[i], rises[i] >= 0, abs(rises[i])
        fall = 1 - rise if is_counted else 0.0
        up, down = rise * t, -fall * t
        rising, falling = exp(up), exp(down)
        rest_up = exp_remainder(up) if abs(up) < 0.1 else rising - 1 - up
        rest_down = exp_remainder(down) if abs(down) < 0.1 else falling - 1 - down
        risen = up + rest_up if abs(up) < 0.1 else rising - 1
        fallen = down + rest_down if abs(down) < 0.1 else falling - 1
        total += masses[i] * ((rest_up if is_counted else rising) / (rise + TINY) + rest_down / (fall + TINY))
        own_pull = masses[i] * (fallen - risen if is_counted else -rising)
        own_curvature = masses[i] * (rise * rising + fall * falling)
        mismatch += surprise(expected[i], own_pull, own_curvature)
        pull[i], curvature[i] = own_pull, own_curvature
    return total, mismatch
