"""Sparse regression that resists outliers."""

from typing import Any, Self

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import EPS, Array
from l1core._common.validation import frozen, non_negative, require_squarable, vector
from l1core._problems.losses import HuberLoss
from l1core._problems.models import Model
from l1core._problems.norms import Norm

FAR = 1e3  # times the targets' spread. A value beyond it would swamp the objective, and with it the relative gap


class Huber(Model):
    """`QPLambda` for one real b, with each ½r² continued linearly beyond |r| = delta."""

    b: Array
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

    def _checked_target(self, values: Any) -> dict[str, Any]:
        b = vector("b", values, self.A.shape[0], "row of A", real=True)
        usual = np.sort(np.abs(b))[len(b) // 2] or min(np.abs(b).max(), 1.0)  # an outlier is never squared
        require_squarable(np.array([usual]))
        return {"b": b}

    def _capped(self, x: Array | None = None, intercept: Any = None) -> Self:
        if (bulk := self._keep("bulk", self._bulk)) is None:
            return self
        centre, reach = bulk
        if x is not None and (farthest := np.abs(self.A.matvec(x) + intercept - centre).max()) > reach / 2:
            return self._with_reach(centre, FAR * farthest)
        return (
            self._keep("capped", lambda: self._with_reach(centre, reach))._with_ridge(self.ridge).with_level(self.lam)
        )

    def _bulk(self) -> tuple[float, float] | None:
        """The middle of the targets and the distance from it at which one is far, if any is."""
        if self.b.max() <= self.b.min() + FAR * self.delta:
            return None
        counted = self.b if self.sample_weight is None else self.b[self.sample_weight > 0]
        centre = float(np.sort(counted)[len(counted) // 2])
        spread = float(np.sort(np.abs(counted - centre))[(len(counted) - 1) // 2])
        reach = FAR * max(spread, self.delta, abs(centre) * (FAR * EPS if self.intercept else 1.0))
        return (centre, reach) if np.abs(self.b - centre).max() > reach else None

    def _with_reach(self, centre: float, reach: float) -> Self:
        capped = self._changed(b=frozen(np.clip(self.b, centre - reach, centre + reach)))
        capped._kept["bulk"] = None
        return capped

    def _pull_at_null_model(self) -> Array:
        return Model._pull_at_null_model(self._capped())

    def _make_loss(self) -> HuberLoss:
        return HuberLoss(self.b, self.delta, self.sample_weight)
