"""Sparse logistic regression."""

import math
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import frozen
from l1core._problems.keywords import distinct_labels, label_array
from l1core._problems.losses import LogisticLoss
from l1core._problems.losses.base import shares_of
from l1core._problems.models import Model
from l1core._problems.norms import Norm


class Logistic(Model):
    """Minimise mean(log(1 + exp(−y·Ax))) + ½·ridge·‖x‖² + lam·N(x).

    y holds any two distinct labels, and the one that sorts last counts as +1. With `sample_weight`
    the mean is a weighted one.

    Attributes:
        y: the labels as −1.0 and +1.0.
        classes: the two labels as given, sorted.
    """

    y: Array
    classes: Array
    _row_data = ("y",)

    def __init__(
        self,
        A: Any,
        y: Any,
        lam: float,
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
        def pull_at_zero(m: int) -> Array:
            return (_two_classes(y, m)[1] - 0.5) * (1 / m)

        self._set_data(A, y, norm, intercept, sample_weight, check_adjoint, pull_at_zero)
        self._set_terms(lam, ridge, norm, weights, groups, nonneg, bounds)

    def _checked_target(self, values: Any) -> dict[str, Any]:
        classes, positive = _two_classes(values, self.A.shape[0])
        if self.sample_weight is not None and np.ptp(positive[self.sample_weight > 0].astype(int)) == 0:
            raise InvalidProblemError(f"sample_weight is zero on a whole class; the labels are {classes.tolist()}")
        return {"y": frozen(2.0 * positive - 1.0), "classes": classes}

    def _mean(self, scores: Array) -> Array:
        return np.exp(-np.logaddexp(0.0, -scores))

    def _likeliest(self, scores: Array) -> Array:
        return (scores > 0).astype(np.intp)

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
        raise InvalidProblemError(
            f"y must hold exactly two distinct labels, but has {len(classes)}: {shown}"
            + ". Multinomial takes more" * (len(classes) > 2)
        )
    return classes, positions == 1
