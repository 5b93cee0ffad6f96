"""Sparse Poisson regression."""

from typing import Any

from l1core._problems.log_linear import LogLinear
from l1core._problems.losses import PoissonLoss
from l1core._problems.losses.base import shares_of
from l1core._problems.norms import Norm


class Poisson(LogLinear):
    """Minimise mean(exp(z) − y·z + y·log(y) − y) + ½·ridge·‖x‖² + lam·N(x), where z = Ax + intercept + offset.

    y holds counts or rates, and `offset` the logarithm of each row's exposure. The keywords are as for `Logistic`.
    """

    def __init__(
        self,
        A: Any,
        y: Any,
        lam: float,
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
        self._set_data(A, y, norm, intercept, sample_weight, check_adjoint)
        self._set_terms(lam, ridge, norm, weights, groups, nonneg, bounds)
        self._set_offset(offset)

    def _make_loss(self) -> PoissonLoss:
        return PoissonLoss(self.y, self.offset, shares_of(self.sample_weight, len(self.y)))
