"""What the penalised models of real data share, whatever their loss."""

from typing import Any, Self

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import non_negative, vector
from l1core._operators import as_operator
from l1core._operators.matrices import Probe
from l1core._problems.base import Penalised
from l1core._problems.binding import norm_of, with_identity
from l1core._problems.norms import Norm
from l1core._problems.regression import Regression


class Model(Regression, Penalised):
    """Minimises loss(Ax + intercept) + ½·ridge·‖x‖² + lam·N(x). A subclass checks its target and makes its loss."""

    offset: Array | None
    _largest_offset = 300.0  # its exponential must still be safe to square

    def _set_data(
        self,
        A: Any,
        target: Any,
        norm: Norm | None,
        intercept: Any,
        sample_weight: Any,
        check_adjoint: bool,
        probe: Probe | None = None,
    ) -> None:
        A, target = with_identity(A, target, norm)
        self._set_rows(as_operator("A", A, check_adjoint=check_adjoint, probe=probe), intercept, sample_weight)
        if self.A.dtype != REAL:
            raise InvalidProblemError(f"A is complex, but {type(self).__name__} needs real data")
        self.A._labels.warn_if_reordered("the target", target, 0)
        self.__dict__.update(self._checked_target(self.A._flattened(target, 0)))

    def _set_terms(self, lam: Any, ridge: Any, *of_norm: Any) -> None:
        self.__dict__.update(lam=non_negative("lam", lam), ridge=non_negative("ridge", ridge))
        self.A._labels.warn_if_columns_reordered(of_norm[1], of_norm[2], of_norm[4])
        self._set_penalty(norm_of(self.x_shape, REAL, *of_norm))

    def _set_offset(self, offset: Any) -> None:
        self.__dict__["offset"] = None if offset is None else self._checked_offset(offset)

    def _checked_offset(self, offset: Any) -> Array:
        self.A._labels.warn_if_reordered("offset", offset, 0)
        m = self.A.shape[0]
        checked = vector(
            "offset", [offset] * m if isinstance(offset, int | float) else offset, m, "row of A", real=True
        )
        if abs(checked).max() > self._largest_offset:
            raise InvalidProblemError(
                f"offset reaches {abs(checked).max():g} in size, so its exponential overflows or vanishes. "
                "It must be the logarithm of the exposure"
            )
        return checked

    def _checked_target(self, values: Any) -> dict[str, Any]:
        """The attributes that hold it."""
        raise NotImplementedError

    def _lack(self, rows: Array) -> str | None:
        """What these rows would need in order to be fitted alone, if anything."""
        classes = vars(self).get("classes")
        if classes is None:
            return None
        codes = vars(self)["y"]
        return next(
            (f"a class, {classes.tolist()[k]!r}" for k in np.flatnonzero(~np.isin(np.unique(codes), codes[rows]))), None
        )

    def _with_target(self, values: Any) -> Self:
        return self._changed(**self._checked_target(values))
