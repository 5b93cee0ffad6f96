"""Losses that grow only linearly, so that a far target pulls no harder than a near one and can be moved in."""

from typing import Any, Self

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.validation import frozen, require_squarable, vector
from l1core._problems.models import Model

FAR = 1e3  # times the targets' spread. A value beyond it would swamp the objective, and with it the relative gap


class Robust(Model):
    b: Array

    @property
    def _knee(self) -> float:
        """A residual from which on the loss is surely linear. It is above zero unless all targets are equal."""
        raise NotImplementedError

    @property
    def _net_b(self) -> Array:
        """What Ax + intercept is to fit."""
        return self.b

    def _with_net_b(self, b: Array) -> Self:
        return self._changed(b=b)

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

    def _pull_at_null_model(self) -> Array:
        return Model._pull_at_null_model(self._capped())

    def _counted_b(self) -> Array:
        return self._net_b if self.sample_weight is None else self._net_b[self.sample_weight > 0]

    def _bulk(self) -> tuple[float, float] | None:
        """The middle of the targets and the distance from it at which one is far, if any is."""
        b, knee = self._net_b, self._knee
        if not knee or b.max() <= b.min() + FAR * knee:
            return None
        counted = self._counted_b()
        centre = float(np.sort(counted)[len(counted) // 2])
        spread = float(np.sort(np.abs(counted - centre))[(len(counted) - 1) // 2])
        reach = FAR * max(spread, knee, abs(centre) * (FAR * EPS if self.intercept else 1.0))
        return (centre, reach) if np.abs(b - centre).max() > reach else None

    def _with_reach(self, centre: float, reach: float) -> Self:
        capped = self._with_net_b(frozen(np.clip(self._net_b, centre - reach, centre + reach)))
        capped._kept["bulk"] = None
        return capped
