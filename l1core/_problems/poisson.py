"""Sparse Poisson regression."""

from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import non_negative_vector, vector
from l1core._problems.losses import PoissonLoss
from l1core._problems.losses.base import shares_of
from l1core._problems.models import Model
from l1core._problems.norms import Norm

LARGEST_COUNT = 1e100
LARGEST_OFFSET = 300.0  # its exponential must still be safe to square


class Poisson(Model):
    """Minimise mean(exp(z) − y·z + y·log(y) − y) + ½·ridge·‖x‖² + lam·N(x), where z = Ax + intercept + offset.

    y holds counts or rates, and `offset` the logarithm of each row's exposure. The keywords are as for `Logistic`.
    """

    y: Array
    offset: Array | None
    _row_data = ("y", "offset")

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
        if offset is not None:
            self.A._labels.warn_if_reordered("offset", offset, 0)
            offset = [offset] * len(self.y) if isinstance(offset, int | float) else offset
            offset = vector("offset", offset, len(self.y), "row of A", real=True)
            if abs(offset).max() > LARGEST_OFFSET:
                raise InvalidProblemError(
                    f"offset reaches {abs(offset).max():g} in size, so its exponential overflows or vanishes. "
                    "It must be the logarithm of the exposure"
                )
        self.__dict__["offset"] = offset

    def _checked_target(self, values: Any) -> dict[str, Any]:
        y = non_negative_vector("y", vector("y", values, self.A.shape[0], "row of A"), self.A.shape[0], "row of A")
        if y.max() > LARGEST_COUNT:
            raise InvalidProblemError(f"y reaches {y.max():g}, where the loss would overflow; rescale it")
        if self.intercept and not (y if self.sample_weight is None else y * self.sample_weight).any():
            raise InvalidProblemError("every count with weight is zero, so the best intercept is minus infinity")
        return {"y": y}

    def _lack(self, rows: Array) -> str | None:
        return "a count above zero" if self.intercept and not self.y[rows].any() else None

    def _mean(self, scores: Array) -> Array:
        return np.exp(scores)

    def _make_loss(self) -> PoissonLoss:
        return PoissonLoss(self.y, self.offset, shares_of(self.sample_weight, len(self.y)))
