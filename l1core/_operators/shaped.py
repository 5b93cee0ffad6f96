"""An operator between arrays of any shape, as SigPy's are. It is known by what it offers, so SigPy is not imported."""

import math
from typing import Any

import numpy as np

from l1core._common.types import COMPLEX, REAL, Array
from l1core._common.warning import ignoring_warnings


def is_shaped(A: Any) -> bool:
    return hasattr(A, "ishape") and hasattr(A, "oshape") and callable(getattr(A, "apply", None))


class Flattened:
    """The same operator between flat vectors, with the attributes that SciPy and PyLops give theirs."""

    def __init__(self, operator: Any) -> None:
        self.operator, self.dims, self.dimsd = operator, tuple(operator.ishape), tuple(operator.oshape)
        self.shape = math.prod(self.dimsd), math.prod(self.dims)
        self.dtype = REAL if self._is_real() else COMPLEX

    def matvec(self, x: Array) -> Array:
        return np.ravel(self.operator.apply(x.reshape(self.dims)))

    def rmatvec(self, y: Array) -> Array:
        return np.ravel(self.operator.H.apply(y.reshape(self.dimsd)))

    def _is_real(self) -> bool:
        """It declares no dtype, and its output may take that of its input, so both kinds of input are tried."""
        x = np.random.default_rng(0).standard_normal(self.shape[1])
        from_real, from_complex = self._image(x.copy()), self._image(x.astype(COMPLEX))
        if from_real is None or from_real.dtype.kind == "c":
            return False
        return from_complex is None or not np.abs(from_complex.imag).max() > 1e-12 * np.abs(from_complex.real).max()

    def _image(self, x: Array) -> Array | None:
        try:
            with ignoring_warnings(np.exceptions.ComplexWarning):
                return self.matvec(x)
        except Exception:  # it refuses this dtype; any other fault is reported by the dot test
            return None
