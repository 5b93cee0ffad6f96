"""Sparse regression with a loss of the user's own."""

from typing import Any

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import vector
from l1core._problems.losses.base import shares_of
from l1core._problems.losses.custom import CustomLoss, GuardedLoss, RowLoss
from l1core._problems.models import Model
from l1core._problems.norms import Norm


class Custom(Model):
    """Minimise the mean of loss.value(Ax + intercept, y) + ½·ridge·‖x‖² + lam·N(x), for a `RowLoss` of your own.

    y holds a real number for each row. The keywords are as for `Huber`. The loss is tried at a few scores, and refused
    if it is negative or not convex there, or if its slope does not match its value.
    """

    y: Array
    _guarded: GuardedLoss
    _row_data = ("y",)

    def __init__(
        self,
        A: Any,
        y: Any,
        lam: float,
        loss: RowLoss,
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
        if not isinstance(loss, RowLoss):
            raise InvalidProblemError(f"loss must be an instance of a subclass of l1core.custom.RowLoss, not {loss!r}")
        self.__dict__["_guarded"] = GuardedLoss(loss)
        self._set_data(A, y, norm, intercept, sample_weight, check_adjoint)
        self._set_terms(lam, ridge, norm, weights, groups, nonneg, bounds)

    def _checked_target(self, values: Any) -> dict[str, Any]:
        y = vector("y", values, self.A.shape[0], "row of A", real=True)
        self._guarded.check(y)
        return {"y": y}

    def _make_loss(self) -> CustomLoss:
        return CustomLoss(self._guarded, self.y, shares_of(self.sample_weight, len(self.y)))

    def _mean(self, scores: Array) -> Array:
        return self._guarded.own.mean(scores)
