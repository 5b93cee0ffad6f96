"""Sparse regression that resists outliers."""

from typing import Any

from l1core._common.errors import InvalidProblemError
from l1core._common.validation import non_negative
from l1core._problems.losses import HuberLoss
from l1core._problems.norms import Norm
from l1core._problems.robust import Robust


class Huber(Robust):
    """`QPLambda` for one real b, with each ½r² continued linearly beyond |r| = delta."""

    delta: float
    _row_data = ("b",)

    def __init__(
        self,
        A: Any,
        b: Any,
        lam: float,
        delta: float,
        *,
        weights: Any = None,
        groups: Any = None,
        nonneg: bool = False,
        intercept: bool = False,
        sample_weight: Any = None,
        ridge: float = 0.0,
        bounds: Any = None,
        norm: Norm | None = None,
        check_adjoint: bool = True,
    ) -> None:
        self._set_data(A, b, norm, intercept, sample_weight, check_adjoint)
        self._set_terms(lam, ridge, norm, weights, groups, nonneg, bounds)
        self.__dict__["delta"] = non_negative("delta", delta)
        if not self.delta:
            raise InvalidProblemError("delta must be positive: at zero the loss vanishes")

    @property
    def _knee(self) -> float:
        return self.delta

    def _make_loss(self) -> HuberLoss:
        return HuberLoss(self.b, self.delta, self.sample_weight)
