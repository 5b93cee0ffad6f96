"""A user's loss, known only by its value and two derivatives in each row.

It needs no conjugate. With G(z) = value(z) − s·z, a row's share of a gap is G(z₀) − min G. The minimum is where the
slope passes s, so once that place is known to lie between `near` and `far`, convexity gives

    G(z₀) − min G  ≤  G(z₀) − G(near) + |G′(near)|·|far − near|,   and also  ≤  |G′(z₀)|·|far − z₀|.
"""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError, L1CoreError, SolveError, UnsupportedProblemError
from l1core._common.types import EPS, Array
from l1core._problems.losses.base import Loss, LossState

FARTHEST = 1e100  # the slopes at this score and at its negative count as the loss's limits
LEAST_CURVATURE = 1e-10  # of the usual one, so that Newton's equations have a solution where the loss is flat


class RowLoss(ABC):
    """The loss of one row, as a function of its score and its target y. Subclass it, and pass an instance to `Custom`.

    It must be convex in the score, finite and never negative, with a slope that has no jumps. Each method is given two
    vectors of one length, and returns a third, entry by entry. The proof rests on `value` and `slope`.
    """

    @abstractmethod
    def value(self, scores: Array, y: Array) -> Array:
        """The loss."""

    @abstractmethod
    def slope(self, scores: Array, y: Array) -> Array:
        """Its derivative with respect to the score."""

    @abstractmethod
    def curvature(self, scores: Array, y: Array) -> Array:
        """Its second derivative, from either side where that jumps. An error here can slow a solve or stall it."""

    def mean(self, scores: Array) -> Array:
        """What `predict` returns for these scores, which may have any shape. By default, the scores themselves."""
        return scores

    def expression(self, scores: Any, y: Array) -> Any:
        """Optional, for `to_cvxpy`: `value` for a CVXPY vector of scores."""
        raise UnsupportedProblemError(f"{type(self).__name__} has no method `expression`, so CVXPY cannot read it")


class GuardedLoss:
    """Hands a user's loss only copies, and checks what comes back."""

    def __init__(self, loss: RowLoss) -> None:
        self.own, self.name = loss, type(loss).__name__

    def rows(self, method: str, scores: Array, y: Array) -> Array:
        """The scores may have a first axis of many points."""
        try:
            with np.errstate(all="ignore"):
                found = getattr(self.own, method)(scores.flatten(), np.broadcast_to(y, scores.shape).flatten())
            found = np.asarray(found).astype(float, casting="same_kind")
        except L1CoreError:
            raise
        except Exception as error:
            raise SolveError(f"{self.name}.{method} raised {type(error).__name__}: {error}") from error
        if found.shape != (scores.size,):
            raise SolveError(f"{self.name}.{method} must return one number for each score, not shape {found.shape}")
        return found.reshape(scores.shape)

    def check(self, y: Array) -> None:
        """Between two near scores, a convex function rises by at least the first slope and at most the second."""
        targets = np.unique(y)
        targets = targets[:: 1 + len(targets) // 200]
        if not all(np.isfinite(self.rows(part, 0 * y, y)).all() for part in ("value", "slope", "curvature")):
            raise InvalidProblemError(f"{self.name} and its derivatives must be finite at a score of zero, for every y")
        shifts = np.outer([-3.1, -1.3, -0.4, 0.0, 0.3, 0.9, 2.9], [1.0, np.ptp(y) or 1.0]).reshape(-1, 1)
        left = np.concatenate([shifts + 0 * targets, shifts + targets])
        right = left + 0.01 * np.abs(np.concatenate([shifts, shifts])) + 1e-3
        (low, high), (first, second) = (
            [self.rows(part, scores, targets) for scores in (left, right)] for part in ("value", "slope")
        )
        with np.errstate(all="ignore"):  # what overflows is not judged
            rise, run = high - low, right - left
            slack = 1e-9 * (np.abs(low) + np.abs(high) + np.abs(first * left) + np.median(np.abs(low), axis=0))
            faults = {
                "is negative; add a constant to it": low < -slack,
                "is not a number, but a loss must allow every score": np.isnan(low) & (np.abs(left) < 30),
                "is not convex, or `slope` is not its derivative": (rise < first * run - slack)
                | (rise > second * run + slack),
            }
        for fault, is_faulty in faults.items():
            for i, j in np.argwhere(is_faulty):
                raise InvalidProblemError(
                    f"at a score of {left[i, j]:.3g} with y = {targets[j]:.3g}, {self.name}.value {fault}"
                )


def _bracket(rising: Callable[[Array], Array], start: Array, step: Array, halvings: int) -> tuple[Array, Array]:
    """For each entry, two places between which a rising function reaches zero. The second is infinite if none does."""
    side = np.sign(rising(start))
    near, far, is_open = start, start, side != 0
    step = np.maximum(step, 4 * EPS * np.abs(start) + 1e-300)
    while (is_moving := is_open & (np.abs(far) < FARTHEST)).any():
        near, far = np.where(is_moving, far, near), np.where(is_moving, far - side * step, far)
        is_open, step = ~(side * rising(far) <= 0), 4 * step
    for _ in range(halvings):
        middle = 0.5 * (near + far)
        signed = side * rising(middle)
        near, far = np.where(signed > 0, middle, near), np.where(signed <= 0, middle, far)
    return near, np.where(is_open, math.inf, far)


class CustomLoss(Loss):
    def __init__(self, loss: GuardedLoss, y: Array, shares: Array) -> None:
        self._loss, self.y, self.shares = loss, y, shares
        self._reach = float(np.ptp(y)) or 1.0  # a first guess at how far a score may have to move
        lowest, highest = (self._rows("slope", np.full(len(y), end)) for end in (-FARTHEST, FARTHEST))
        self._slopes = np.where(lowest <= 0, lowest, -math.inf), np.where(highest >= 0, highest, math.inf)
        usual = shares @ self._rows("curvature", np.full(len(y), self.first_intercept(np.zeros(len(y)))))
        self._usual = float(usual) if 0 < usual < math.inf else 1.0
        self.largest_curvature = shares * self._usual

    def _rows(self, method: str, scores: Array) -> Array:
        return np.where(self.shares > 0, self._loss.rows(method, scores, self.y), 0.0)

    def _curvature(self, scores: Array) -> Array:
        return np.maximum(self._rows("curvature", scores), LEAST_CURVATURE * self._usual)

    def at(self, position: Array) -> LossState:
        value, pull = self._rows("value", position) @ self.shares, -self.shares * self._rows("slope", position)
        value = np.where(np.isnan(value), math.inf, value)[()]  # as when two terms overflow
        return LossState(value, pull, self.shares * self._curvature(position), position)

    def _slopes_of(self, dual: Array) -> tuple[Array, Any]:
        """Within the loss's limits, and whether they already were, to rounding."""
        slopes = -dual / np.where(self.shares > 0, self.shares, 1.0)
        allowed = np.clip(slopes, *self._slopes)
        return allowed, (np.abs(slopes - allowed) <= 4 * EPS * np.abs(allowed)).all(axis=-1)

    def _divergences(self, state: LossState, duals: Array) -> Any:
        (slopes, is_inside), start = self._slopes_of(duals), state.position

        def excess(scores: Array) -> Array:
            return self._rows("slope", scores) - slopes

        with np.errstate(all="ignore"):
            miss = np.abs(excess(start))
            near, far = _bracket(excess, start, np.minimum(2 * miss / self._curvature(start), self._reach), 8)
            terms = self._rows("value", start), -self._rows("value", near), slopes * (near - start)
            close = sum(terms) + 4 * EPS * sum(map(np.abs, terms)) + np.abs(excess(near) * (far - near))
            total = np.fmin(miss * np.abs(far - start), np.maximum(close, 0.0)) @ self.shares
        return np.where(is_inside & (total < math.inf), total, math.inf)[()]

    def divergence(self, state: LossState, dual: Array) -> float:
        return float(self._divergences(state, dual))

    def conjugate(self, dual: Array) -> Any:
        """From above."""
        zero = self.at(np.zeros_like(dual))
        return self._divergences(zero, dual) - zero.value

    def clip(self, dual: Array) -> Array:
        return np.clip(dual, -self.shares * self._slopes[1], -self.shares * self._slopes[0])

    def _curvature_for(self, dual: Array) -> Array:
        slopes, start = self._slopes_of(dual)[0], np.zeros_like(dual)
        with np.errstate(all="ignore"):
            near, far = _bracket(lambda scores: self._rows("slope", scores) - slopes, start, start + self._reach, 30)
        return self.shares * self._curvature(np.where(np.isfinite(far), far, near))

    def _row_scales(self, state: LossState, dual: Array) -> Array:
        return np.maximum(state.curvature, self.shares * self._usual)

    def first_intercept(self, scores: Array) -> float:
        """Exact."""
        from scipy.optimize import brentq

        @functools.cache
        def slope(intercept: float) -> float:
            return float(np.clip(self.shares @ self._rows("slope", scores + intercept), -1e300, 1e300))

        with np.errstate(all="ignore"):
            start = -np.asarray(self.shares @ scores)
            near, far = map(float, _bracket(lambda at: np.asarray(slope(float(at))), start, np.asarray(self._reach), 0))
            if not math.isfinite(far) or near == far or not slope(near) * slope(far) <= 0:
                return near
            return float(brentq(slope, near, far, xtol=1e-300, rtol=4 * EPS, maxiter=200, disp=False))

    best_intercept = first_intercept

    def expression(self, scores: Any) -> Any:
        return self.shares @ self._loss.own.expression(scores, self.y)
