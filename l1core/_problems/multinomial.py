"""Sparse logistic regression for several classes."""

from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import flag
from l1core._problems.keywords import distinct_labels
from l1core._problems.losses import SoftmaxLoss
from l1core._problems.losses.base import shares_of
from l1core._problems.models import Model
from l1core._problems.norms import ColumnsApart, Norm, OneNorm


class Multinomial(Model):
    """Minimise the mean cross-entropy of softmax(Ax + intercept), plus ½·ridge·‖x‖² + lam·N(x).

    x has a column for each class. N sums the entries' moduli or, with `joint`, the rows' two-norms, so that a variable
    serves all classes or none. Likewise a group's norm is taken for each class, or over all. The other keywords are as
    for `Logistic`.

    Attributes:
        classes: the labels as given, sorted.
        y: each row's position among them.
    """

    y: Array
    classes: Array
    joint: bool
    _row_data = ("y",)

    def __init__(
        self,
        A: Any,
        y: Any,
        lam: float,
        joint: bool = False,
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
        self.__dict__["joint"] = flag("joint", joint)
        self._set_terms(lam, ridge, norm, weights, groups, nonneg, bounds, OneNorm if self.joint else ColumnsApart)

    @property
    def x_shape(self) -> tuple[int, ...]:
        return self.n, len(self.classes)

    def _checked_target(self, values: Any) -> dict[str, Any]:
        classes, y = distinct_labels("y", values, self.A.shape[0], "row of A")
        if len(classes) < 2:
            raise InvalidProblemError(f"y must hold at least two distinct labels, but all are {classes.tolist()[0]!r}")
        if classes.dtype.kind == "f" and 2 * len(classes) > len(y) and (classes % 1).any():
            raise InvalidProblemError(f"y has {len(classes)} distinct fractional values, so it does not hold labels")
        if "classes" in vars(self) and len(classes) != len(self.classes):
            raise InvalidProblemError(f"a target has {len(classes)} classes, but the problem has {len(self.classes)}")
        for k in np.flatnonzero(np.bincount(y, self.sample_weight) == 0):
            raise InvalidProblemError(
                f"sample_weight is zero on the whole class {classes.tolist()[k]!r}; drop its rows"
            )
        return {"y": y, "classes": classes}

    def _mean(self, scores: Array) -> Array:
        odds = np.exp(scores - scores.max(axis=-1, keepdims=True))
        return odds / odds.sum(axis=-1, keepdims=True)

    def _likeliest(self, scores: Array) -> Array:
        return scores.argmax(axis=-1)

    def _make_loss(self) -> SoftmaxLoss:
        return SoftmaxLoss(self.y, len(self.classes), shares_of(self.sample_weight, len(self.y)))
