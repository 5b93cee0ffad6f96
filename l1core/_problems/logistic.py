"""Sparse logistic regression."""

import math
from typing import Any, Self

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import frozen, non_negative
from l1core._operators import as_operator
from l1core._problems.base import Penalised, distinct_labels, label_array, one_norm
from l1core._problems.losses import LogisticLoss
from l1core._problems.losses.base import shares_of
from l1core._problems.norms import OneNorm
from l1core._problems.regression import Regression


class Logistic(Regression, Penalised):
    """Minimise mean(log(1 + exp(−y·Ax))) + ½·ridge·‖x‖² + lam·N(x).

    y holds any two distinct labels, and the one that sorts last counts as +1. With `sample_weight`
    the mean is a weighted one.

    Attributes:
        y: the labels as −1.0 and +1.0.
        classes: the two labels as given, sorted.
    """

    y: Array
    classes: Array
    norm: OneNorm
    _row_data = ("y",)

    def __init__(
        self,
        A: Any,
        y: Any,
        lam: float,
        *,
        weights: Any = None,
        nonneg: bool = False,
        intercept: bool = False,
        sample_weight: Any = None,
        ridge: float = 0.0,
        check_adjoint: bool = True,
    ) -> None:
        def pull_at_zero(m: int) -> Array:
            return (_two_classes(y, m)[1] - 0.5) * (1 / m)

        self._set_rows(as_operator("A", A, check_adjoint=check_adjoint, probe=pull_at_zero), intercept, sample_weight)
        if self.A.dtype != REAL:
            raise InvalidProblemError("A is complex, but Logistic needs real data")
        self.__dict__.update(
            self._labelled(y),
            lam=non_negative("lam", lam),
            ridge=non_negative("ridge", ridge),
            norm=one_norm(self.n, weights, nonneg=nonneg),
        )

    def _labelled(self, y: Any) -> dict[str, Array]:
        classes, positive = _two_classes(y, self.A.shape[0])
        if self.sample_weight is not None and np.ptp(positive[self.sample_weight > 0].astype(int)) == 0:
            raise InvalidProblemError(f"sample_weight is zero on a whole class; the labels are {classes.tolist()}")
        return {"y": frozen(2.0 * positive - 1.0), "classes": classes}

    def _with_target(self, values: Any) -> Self:
        return self._changed(**self._labelled(values))

    def _make_loss(self) -> LogisticLoss:
        return LogisticLoss(self.y, shares_of(self.sample_weight, len(self.y)))


def _two_classes(y: Any, m: int) -> tuple[Array, Array]:
    labels = label_array("y", y, m, "row of A")
    if labels.dtype.kind in "biuf":  # the usual case needs no sort
        low, high = labels.min(), labels.max()
        positive = labels == high
        if low != high and math.isfinite(low) and math.isfinite(high) and (positive | (labels == low)).all():
            return np.array([low, high]), positive
    classes, positions = distinct_labels("y", labels, m, "row of A")
    if len(classes) != 2:
        shown = ", ".join(map(repr, classes[:10].tolist())) + (", ..." if len(classes) > 10 else "")
        raise InvalidProblemError(f"y must hold exactly two distinct labels, but has {len(classes)}: {shown}")
    return classes, positions == 1
