"""Sparse regression for times to an event."""

from typing import Any, Self

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import frozen, non_negative_vector, vector
from l1core._problems.base import derive
from l1core._problems.centring import without_offsets
from l1core._problems.concordance import concordance
from l1core._problems.keywords import distinct_labels
from l1core._problems.losses import CoxLoss
from l1core._problems.models import Model
from l1core._problems.norms import Norm


class Cox(Model):
    """Minimise Cox's negative log partial likelihood, as a mean over the rows, + ½·ridge·‖x‖² + lam·N(x).

    With z = Ax + offset, an event costs log Σ exp(z) over the rows whose time is no earlier, less its own z. So ties
    are Breslow's. The keywords are as for `Poisson`, but there is no intercept.

    Attributes:
        times: when each row had its event, or was last seen.
        events: true for an event, and false for a censored row.
        strata: each row's stratum, numbered from zero. A row is compared only with others of its stratum.
    """

    times: Array
    events: Array
    strata: Array
    _row_data = ("times", "events", "strata", "offset")

    def __init__(
        self,
        A: Any,
        times: Any,
        events: Any,
        lam: float,
        strata: Any = None,
        *,
        offset: Any = None,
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
        self._set_data(A, times, norm, intercept, sample_weight, check_adjoint)
        if self.intercept:
            raise InvalidProblemError("Cox has no intercept: the baseline hazard absorbs it")
        self._set_terms(lam, ridge, norm, weights, groups, nonneg, bounds)
        self._set_offset(offset)
        m = len(self.times)
        self.A._labels.warn_if_reordered("events", events, 0)
        self.A._labels.warn_if_reordered("strata", strata, 0)
        marks = non_negative_vector("events", events, m, "row of A")
        if len(odd := np.flatnonzero((marks != 0) & (marks != 1))):
            raise InvalidProblemError(
                f"events must be 1 for an event and 0 for a censored row, but events[{odd[0]}] is {marks[odd[0]]:g}"
            )
        if not (marks if sample_weight is None else marks * self.sample_weight).any():
            raise InvalidProblemError(
                "there are no events: every row with weight is censored, so nothing can be fitted"
            )
        codes = np.zeros(m, np.intp) if strata is None else distinct_labels("strata", strata, m, "row of A")[1]
        self.__dict__.update(events=frozen(marks == 1), strata=frozen(codes))

    @property
    def y(self) -> Array:
        """The times and the events, as two columns."""
        return np.column_stack([self.times, self.events])

    def concordance(self, scores: Any) -> float:
        """Harrell's share of the pairs in a stratum whose earlier event has the higher score; NaN if there are none."""
        scores = vector("scores", scores, len(self.times), "row of A", real=True)
        return float(concordance(self.times, self.events, scores, self.sample_weight, self.strata))

    def _checked_target(self, values: Any) -> dict[str, Any]:
        return {"times": non_negative_vector("times", values, self.A.shape[0], "row of A")}

    def _with_target(self, values: Any) -> Self:
        raise InvalidProblemError("Cox takes no other targets, since times go with their events; build a problem each")

    def _lack(self, rows: Array) -> str | None:
        return None if self.events[rows].any() else "an event"

    def _centred(self) -> tuple[Self, None]:
        """A common shift of the scores changes nothing, so no intercept has to take the offsets back."""
        A = self._keep("centred", lambda: without_offsets(self.A, self.sample_weight))[0]
        if A is self.A:
            return self, None
        return derive(self, type(self), A=A, _kept=self._keep("of centred", lambda: {"centred": (A, None)})), None

    def _mean(self, scores: Array) -> Array:
        """The hazard, as a multiple of the baseline's."""
        return np.exp(scores)

    def _make_loss(self) -> CoxLoss:
        return CoxLoss(self.times, self.events, self.strata, self.offset, self.sample_weight)
