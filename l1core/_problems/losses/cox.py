"""Cox's partial likelihood with Breslow's ties, as a mean over the rows, in linear time.

The rows that are ever at risk are taken in order of stratum and time, so that each risk set is a row and all after it
in its stratum. The events of one time, d, are booked on its first row. With S the sum of weight·exp(z) over that set,
the loss is Σ d·log(S) − Σ event·z.

A row's pull is its event less μ, the events expected of it. Let M be the sum of the pulls before a row in its stratum.
The conjugate is finite if no μ or M is negative and each stratum's pulls sum to zero. It is then

    Σ μ·log(μ / weight) + Σ [M·log(M) − (M + d)·log(M + d)].
"""

import math
from typing import Any

import numpy as np

from l1core._common.compile import kernel
from l1core._common.types import EPS, Array
from l1core._common.vectors import row_inner
from l1core._problems.losses.base import LossState, shares_of, surprise
from l1core._problems.losses.shifted import ShiftedLoss

ROW, EVENT, BOOKED, SHIFT, IS_LAST, FLOOR = range(6)  # the kernels' numbers, with a column for each row at risk
TINY = 1e-300


class CoxLoss(ShiftedLoss):
    couples_rows = True
    _resolution = 64 * EPS  # its terms are differences of logarithms

    def __init__(self, times: Array, events: Array, strata: Array, offset: Array | None, weights: Array | None) -> None:
        self.shares = shares_of(weights, len(times))
        self._times, self._strata, self._events = times, strata, self.shares * events
        self._weights = np.ones(len(times)) if weights is None else weights
        self._offset = np.zeros(len(times)) if offset is None else offset
        self._constants = np.abs(self._offset)
        firsts = np.full(strata.max() + 1, math.inf)
        np.minimum.at(firsts, strata[self._events > 0], times[self._events > 0])
        self._is_at_risk = (self.shares > 0) & (times >= firsts[strata])
        order = np.flatnonzero(self._is_at_risk)
        self._order = order = order[np.lexsort((times[order], strata[order]))]
        is_last = np.diff(strata[order], append=-1) != 0
        starts = np.flatnonzero(np.roll(is_last, 1) | (np.diff(times[order], prepend=-1.0) != 0))
        booked, logarithms = np.zeros(len(order)), np.log(self._weights[order])
        booked[starts] = np.add.reduceat(self._events[order], starts) if len(order) else 0.0
        floors = np.maximum(logarithms, 0.0)  # a weight under one counts as one, which keeps the loss above zero
        shifts = self._offset[order] + logarithms
        self._numbers = np.array([order, self._events[order], booked, shifts, is_last, floors])
        self._totals = np.bincount(strata, self._events)
        self.largest_curvature = self.shares * self._totals.sum()

    def at(self, position: Array) -> LossState:
        scores = np.ascontiguousarray(np.atleast_2d(position))
        pull, curvature = np.zeros(scores.shape), np.zeros(scores.shape)
        values = np.array([_evaluate(self._numbers, *each) for each in zip(scores, pull, curvature, strict=True)])
        if position.ndim == 1:
            return LossState(values[0], pull[0], curvature[0], position)
        return LossState(values, pull, curvature, position)

    def _conjugates(self, duals: Array) -> tuple[Any, Any]:
        """And by how much the sums of the pulls stray outside the domain. Only their rounding is forgiven."""
        found = [_conjugate(self._numbers, each) for each in np.ascontiguousarray(np.atleast_2d(duals))]
        values, strays = np.array(found).T.reshape(2, *duals.shape[:-1])
        is_inside = (duals <= self._events * (1 + 4 * EPS)).all(axis=-1) & ~duals[..., ~self._is_at_risk].any(axis=-1)
        is_inside &= strays <= 16 * EPS * math.sqrt(len(self._order)) * self._totals.sum()
        return np.where(is_inside, values, math.inf)[()], strays

    def conjugate(self, dual: Array) -> Any:
        return self._conjugates(dual)[0]

    def divergence(self, state: LossState, dual: Array) -> float:
        return float(self._divergences(state, dual))

    def _divergences(self, state: LossState, duals: Array) -> Any:
        values, strays = self._conjugates(duals)
        reach = 1 + np.abs(state.position * self._is_at_risk).max(axis=-1)  # what a stray pull could be worth
        return np.abs(state.value + values + (duals * state.position).sum(axis=-1)) + strays * reach

    def clip(self, dual: Array) -> Array:
        """Each stratum's expected events are scaled to its actual ones. No sum before its end is mended."""
        means = np.atleast_2d(self._curvature_for(dual))
        sums = np.array([np.bincount(self._strata, each) for each in means])
        means *= (self._totals / np.maximum(sums, TINY))[:, self._strata]
        return self._events - means.reshape(dual.shape)

    def _curvature_for(self, dual: Array) -> Array:
        return np.maximum(self._events - dual, 0.0) * self._is_at_risk

    def curved(self, curvature: Array | None, change: Array) -> Array:
        assert curvature is not None
        changes = np.ascontiguousarray(np.atleast_2d(change.T))
        bent, hazards = np.zeros(changes.shape), np.empty(len(self._order))
        _bend(self._numbers, np.ascontiguousarray(curvature), changes, hazards, bent)
        return bent.T.reshape(change.shape)

    def _roundings(self, state: LossState) -> Array:
        sizes = self._score_sizes(state) * self._is_at_risk
        return EPS * np.sqrt(row_inner(sizes, sizes))

    def first_intercept(self, scores: Array) -> float:
        return 0.0

    best_intercept = first_intercept

    def by_arrays(self) -> tuple[Any, Array]:
        return _arrays, self._numbers

    def expression(self, scores: Any) -> Any:
        import cvxpy as cp

        z, weights, total = scores + self._offset, self._weights, 0.0
        for i in np.flatnonzero(self._events):
            rows = np.flatnonzero((self._times >= self._times[i]) & (self._strata == self._strata[i]) & (weights > 0))
            total += self._events[i] * (cp.log_sum_exp(z[rows] + np.log(weights[rows] / min(weights[i], 1.0))) - z[i])
        return total


@kernel(allocates=False)
def _evaluate(numbers: Array, scores: Array, pull: Array, curvature: Array) -> float:
    """S is held as exp(top)·total, so that no score overflows. Rows that are never at risk are left as they are."""
    rows, value, top, total = numbers[ROW], 0.0, 0.0, 0.0
    events, weighted, anchor = 0.0, 0.0, 0.0  # of the rows at one time: Σ event, and Σ event·(z − anchor)
    for k in range(len(rows) - 1, -1, -1):
        i = int(rows[k])
        t = scores[i] + numbers[SHIFT, k]
        if numbers[IS_LAST, k]:
            top, total = t, 0.0
        decay = math.exp(-abs(t - top))
        own, later, top = (1.0, total * decay, t) if t > top else (decay, total, top)
        total = own + later
        # The forward pass needs this row's share of S and the later rows'. The smaller keeps its digits.
        curvature[i] = own / total if own < later else -max(later / total, TINY)
        anchor = anchor if events else t
        events, weighted = events + numbers[EVENT, k], weighted + numbers[EVENT, k] * (t - anchor - numbers[FLOOR, k])
        if numbers[BOOKED, k]:
            value += events * (top - anchor + math.log(total)) - weighted
            events = weighted = 0.0
    waiting = 0.0  # the events so far that fall to this row and those after it
    for k in range(len(rows)):
        i = int(rows[k])
        share, waiting = curvature[i], waiting + numbers[BOOKED, k]
        curvature[i] = waiting * (1 + share if share < 0 else share)
        pull[i], waiting = numbers[EVENT, k] - curvature[i], waiting * (-share if share < 0 else 1 - share)
    return value if value == value else math.inf


@kernel(allocates=False)
def _conjugate(numbers: Array, dual: Array) -> tuple[float, float]:
    value = before = stray = lowest = 0.0
    for k in range(numbers.shape[1]):
        pull, event, booked = dual[int(numbers[ROW, k])], numbers[EVENT, k], numbers[BOOKED, k]
        if booked:
            lowest, left = min(lowest, before), max(before, TINY)
            value -= left * math.log1p(booked / left) + booked * math.log(left + booked)
        mean, before = max(event - pull, TINY), before + pull
        value += mean * math.log(mean) + pull * numbers[SHIFT, k] - event * numbers[FLOOR, k]
        if numbers[IS_LAST, k]:
            stray, before, lowest = stray + abs(before) - lowest, 0.0, 0.0
    return value, stray


@kernel(allocates=False)
def _bend(numbers: Array, means: Array, changes: Array, hazards: Array, bent: Array) -> None:
    """The Hessian is a sum of the risk sets' covariances, and the expected events fix each row's share of its set."""
    rows, waiting = numbers[ROW], 0.0
    for k in range(len(rows)):
        waiting, mean = waiting + numbers[BOOKED, k], means[int(rows[k])]
        hazards[k] = 1.0 if numbers[IS_LAST, k] or mean >= waiting else mean / waiting
        waiting *= 1 - hazards[k]
    for c in range(len(changes)):
        change, own, average, waiting, weighted = changes[c], bent[c], 0.0, 0.0, 0.0
        for k in range(len(rows) - 1, -1, -1):
            i = int(rows[k])
            own[i] = average = hazards[k] * change[i] + (1 - hazards[k]) * average
        for k in range(len(rows)):
            i = int(rows[k])
            waiting, weighted = waiting + numbers[BOOKED, k], weighted + numbers[BOOKED, k] * own[i]
            own[i] = hazards[k] * (waiting * change[i] - weighted)
            waiting, weighted = waiting * (1 - hazards[k]), weighted * (1 - hazards[k])


def _arrays(
    numbers: Array, scores: Array, intercepts: Array, expected: Array, pull: Array, curvature: Array, coupling: Array
) -> tuple[float, float]:
    return _against_expected(numbers, scores[0], expected[0], pull[0], curvature[0])


@kernel(allocates=False)
def _against_expected(
    numbers: Array, scores: Array, expected: Array, pull: Array, curvature: Array
) -> tuple[float, float]:
    """The mismatch is the conjugate's second derivative along the miss."""
    for i in range(len(scores)):
        curvature[i] = 0.0
    value, mismatch, before, missed = _evaluate(numbers, scores, pull, curvature), 0.0, 0.0, 0.0
    for k in range(numbers.shape[1]):
        i, booked = int(numbers[ROW, k]), numbers[BOOKED, k]
        if booked and missed:
            mismatch += surprise(missed, 0.0, before) * booked / (abs(before) + booked)
        mismatch += surprise(expected[i], pull[i], curvature[i])
        before, missed = before + pull[i], missed + expected[i] - pull[i]
        if numbers[IS_LAST, k]:
            mismatch, before, missed = mismatch + surprise(missed, 0.0, 0.0), 0.0, 0.0
    return value, mismatch
