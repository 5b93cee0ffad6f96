"""Sparse regression for amounts, such as insurance claims."""

from typing import Any

from l1core._common.errors import InvalidProblemError
from l1core._common.validation import non_negative
from l1core._problems.log_linear import LogLinear
from l1core._problems.losses import TweedieLoss
from l1core._problems.losses.base import shares_of
from l1core._problems.norms import Norm


class Tweedie(LogLinear):
    """Minimise half the mean Tweedie deviance of exp(z) + ½·ridge·‖x‖² + lam·N(x), where z = Ax + intercept + offset.

    y holds amounts whose variance grows as their mean to the `power`. Below two, y may hold zeros. Two is the Gamma
    model. The keywords are as for `Poisson`.
    """

    power: float
    _each = "value"

    def __init__(
        self,
        A: Any,
        y: Any,
        lam: float,
        power: float,
        offset: Any = None,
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
        self.__dict__["power"] = non_negative("power", power)
        if not 1 < self.power <= 2:
            raise InvalidProblemError(f"power must be above 1 and at most 2, not {self.power:g}; for 1, use Poisson")
        self._set_data(A, y, norm, intercept, sample_weight, check_adjoint)
        self._set_terms(lam, ridge, norm, weights, groups, nonneg, bounds)
        self._set_offset(offset)

    def _checked_target(self, values: Any) -> dict[str, Any]:
        checked = super()._checked_target(values)
        if self.power == 2 and not checked["y"].all():
            raise InvalidProblemError(
                f"y[{checked['y'].argmin()}] is zero, but the Gamma model (power 2) needs every y above zero. "
                "A power below 2 allows zeros"
            )
        return checked

    def _make_loss(self) -> TweedieLoss:
        return TweedieLoss(self.y, self.power, self.offset, shares_of(self.sample_weight, len(self.y)))
