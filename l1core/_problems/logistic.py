"""Sparse logistic regression."""

import math
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import frozen, non_negative_vector
from l1core._problems.keywords import distinct_labels, label_array
from l1core._problems.losses import BinomialLoss, LogisticLoss, Loss
from l1core._problems.losses.base import shares_of
from l1core._problems.models import Model
from l1core._problems.norms import Norm


class Logistic(Model):
    """Minimise mean(log(1 + exp(−y·Ax))) + ½·ridge·‖x‖² + lam·N(x).

    y holds any two distinct labels, and the one that sorts last counts as +1. With `sample_weight`
    the mean is a weighted one. An `offset` is added to Ax.

    With `trials`, y counts each row's successes, and the objective is that of one row for each trial. For
    proportions, pass `trials=1`.

    Attributes:
        y: the labels as −1.0 and +1.0; with `trials`, their mean over each row's trials.
        classes: the two labels as given, sorted; with `trials`, 0 and 1.
        rates: with `trials`, each row's share of successes.
        sample_weight: with `trials`, these times the weights as given.
    """

    y: Array
    classes: Array
    offset = None  # the defaults also serve older pickles
    trials: Array | None = None
    rates: Array | None = None
    _row_data = ("y", "offset", "trials", "rates")

    def __init__(
        self,
        A: Any,
        y: Any,
        lam: float,
        *,
        offset: Any = None,
        trials: Any = None,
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

        if trials is not None:
            self.__dict__["trials"] = trials  # checked with y
        is_plain = offset is None and trials is None
        self._set_data(A, y, norm, intercept, sample_weight, check_adjoint, pull_at_zero if is_plain else None)
        self._set_terms(lam, ridge, norm, weights, groups, nonneg, bounds)
        self._set_offset(offset)
        if self.trials is not None:
            masses = self.trials if self.sample_weight is None else self.trials * self.sample_weight
            self.__dict__["sample_weight"] = frozen(masses)

    def _checked_successes(self, values: Any) -> dict[str, Any]:
        m, given = self.A.shape[0], self.trials
        self.A._labels.warn_if_reordered("trials", given, 0)
        trials = non_negative_vector("trials", [given] * m if np.isscalar(given) else given, m, "row of A")
        y = non_negative_vector("y", values, m, "row of A")
        if len(beyond := np.flatnonzero(y > trials)):
            i = beyond[0]
            raise InvalidProblemError(f"row {i} has more successes than trials: y is {y[i]:g}, of {trials[i]:g}")
        counted = slice(None) if self.sample_weight is None else self.sample_weight > 0
        if not (y[counted].any() and (trials - y)[counted].any()):
            raise InvalidProblemError("the trials with weight must include both a success and a failure")
        rates = frozen(y / np.where(trials > 0, trials, 1.0))
        return {"y": frozen(2 * rates - 1), "rates": rates, "classes": np.array([0, 1]), "trials": trials}

    def _lack(self, rows: Array) -> str | None:
        if self.trials is None:
            return super()._lack(rows)
        return "a success" if (self.y[rows] == -1).all() else "a failure" if (self.y[rows] == 1).all() else None

    def _checked_target(self, values: Any) -> dict[str, Any]:
        if self.trials is not None:
            return self._checked_successes(values)
        classes, positive = _two_classes(values, self.A.shape[0])
        if self.sample_weight is not None and np.ptp(positive[self.sample_weight > 0].astype(int)) == 0:
            raise InvalidProblemError(f"sample_weight is zero on a whole class; the labels are {classes.tolist()}")
        return {"y": frozen(2.0 * positive - 1.0), "classes": classes}

    def _mean(self, scores: Array) -> Array:
        return np.exp(-np.logaddexp(0.0, -scores))

    def _likeliest(self, scores: Array) -> Array:
        return (scores > 0).astype(np.intp)

    def _make_loss(self) -> Loss:
        shares = shares_of(self.sample_weight, len(self.y))
        if "binomial" in self.features:
            return BinomialLoss((1 + self.y) / 2 if self.rates is None else self.rates, self.offset, shares)
        return LogisticLoss(self.y, shares)

    @property
    def _own_features(self) -> set[str]:
        return set() if self.offset is None and self.trials is None else {"binomial"}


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
