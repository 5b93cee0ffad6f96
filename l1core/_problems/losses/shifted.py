"""What the losses share that add a constant, such as an offset, to each row's score."""

import functools
from abc import abstractmethod
from typing import Any

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import norm2
from l1core._problems.losses.base import Loss, LossState

IGNORED = -1e300  # the exponent of a row without weight, whose score must not overflow


class ShiftedLoss(Loss):
    _constants: Array  # the size of what is added to each score, which rounds it

    def _score_sizes(self, state: LossState) -> Array:
        return 1 + np.abs(state.position) + self._constants

    def _rounding(self, state: LossState, rows: Array | None) -> float:
        assert rows is not None
        return EPS * norm2(np.sqrt(rows) * self._score_sizes(state))

    def _roundings(self, state: LossState) -> Array:
        return EPS * np.linalg.norm(self._score_sizes(state) * (self.shares > 0), axis=-1)


class Deviance(ShiftedLoss):
    """With a logarithmic link. Its divergence is found directly, and its conjugate from that."""

    y: Array
    _is_self_concordant = True

    @functools.cached_property
    def _resolution(self) -> float:  # type: ignore[override]
        """A zero is fitted only in the limit. As a share of a constant fit, this has the units of the loss."""
        if not self.shares[self.y == 0].any():
            return 0.0
        zero = np.zeros(len(self.y))
        return EPS * float(self.evaluate(zero, self.first_intercept(zero) if self.y.any() else 0.0).value)

    @abstractmethod
    def _divergences(self, state: LossState, duals: Array) -> Any:
        """For one point or for many."""

    def conjugate(self, dual: Array) -> Any:
        zero = self.at(np.zeros_like(dual))
        return self._divergences(zero, dual) - zero.value

    def divergence(self, state: LossState, dual: Array) -> float:
        return float(self._divergences(state, dual))
