"""What the models of counts and of amounts share: a target that is never negative, and a logarithmic link."""

from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import non_negative_vector, vector
from l1core._problems.models import Model

LARGEST_TARGET = 1e100


class LogLinear(Model):
    y: Array
    _row_data = ("y", "offset")
    _each = "count"  # what a message calls an entry of y

    def _checked_target(self, values: Any) -> dict[str, Any]:
        y = non_negative_vector("y", vector("y", values, self.A.shape[0], "row of A"), self.A.shape[0], "row of A")
        if y.max() > LARGEST_TARGET:
            raise InvalidProblemError(f"y reaches {y.max():g}, where the loss would overflow; rescale it")
        if self.intercept and not (y if self.sample_weight is None else y * self.sample_weight).any():
            raise InvalidProblemError(
                f"every {self._each} with weight is zero, so the best intercept is minus infinity"
            )
        return {"y": y}

    def _lack(self, rows: Array) -> str | None:
        return f"a {self._each} above zero" if self.intercept and not self.y[rows].any() else None

    def _mean(self, scores: Array) -> Array:
        return np.exp(scores)
