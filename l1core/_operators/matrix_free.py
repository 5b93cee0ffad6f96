"""A user's operator, known only through its products."""

import functools
import math
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError, SolveError
from l1core._common.meter import count_product
from l1core._common.types import COMPLEX, REAL, Array
from l1core._common.validation import double
from l1core._operators.base import Operator, is_zero

ADJOINT_TOLERANCE = 1e-4  # loose enough for an operator that computes in single precision


class MatrixFree(Operator):
    storage = "matrix-free"

    def __init__(self, name: str, operator: Any, *, symmetric: bool) -> None:
        self.name, self.operator = name, operator
        self._adjoint_name = "matvec" if symmetric else "rmatvec"
        if not callable(getattr(operator, self._adjoint_name, None)):
            raise InvalidProblemError(f"{name} has no rmatvec; an operator needs its adjoint as well as matvec")
        m, n = self.shape = int(operator.shape[0]), int(operator.shape[1])
        self.work = 4 * (m + n) * math.log2(m + n) + 40_000  # as for a fast transform called from Python
        declared = getattr(operator, "dtype", None)
        if declared is None:
            declared = np.asarray(operator.matvec(np.ones(n))).dtype
        self.dtype = double(np.dtype(declared))

    def check(self, name: str) -> None:
        """The dot test: ⟨y, Ax⟩ = ⟨Aᴴy, x⟩ for random x and y."""
        rng = np.random.default_rng(0)
        y, x = (
            rng.standard_normal(2 * size).view(COMPLEX) if self.dtype == COMPLEX else rng.standard_normal(size)
            for size in self.shape
        )
        try:
            image, preimage = self.matvec(x), self.rmatvec(y)
        except SolveError as error:
            missing = isinstance(error.__cause__, NotImplementedError)
            cause = f"{name} has no {self._adjoint_name}; an operator needs its adjoint" if missing else str(error)
            raise InvalidProblemError(cause) from error
        forward, backward = np.vdot(y, image), np.vdot(preimage, x)
        if abs(forward - backward) > ADJOINT_TOLERANCE * (np.linalg.norm(image) + np.linalg.norm(preimage)):
            fault = "is not symmetric" if self._adjoint_name == "matvec" else "has an rmatvec that is not its adjoint"
            raise InvalidProblemError(
                f"{name} {fault}: a dot test gave {forward:.6g} one way and {backward:.6g} the other "
                "(check_adjoint=False skips the test)"
            )

    @functools.cached_property
    def difficulty(self) -> float:  # type: ignore[override]
        """From the spread of the squared singular values: one for orthogonal rows, two for a square Gaussian."""
        m, n = self.shape
        there, back = (self.rmatvec, self.matvec) if m <= n else (self.matvec, self.rmatvec)
        probe = np.random.default_rng(0).standard_normal(min(m, n))
        image = there(probe)
        size = np.linalg.norm(image)
        spread = (np.linalg.norm(back(image / size)) * np.linalg.norm(probe) / size) ** 2 if size else 1.0
        return float(np.clip(spread / 2, 1.0, 10.0) ** 2)

    def matvec(self, x: Array) -> Array:
        if is_zero(x):
            return np.zeros((self.shape[0], *x.shape[1:]), np.result_type(self.dtype, x.dtype))
        return self._apply("matvec", x, self.shape[0])

    def rmatvec(self, y: Array) -> Array:
        return self._apply(self._adjoint_name, y, self.shape[1])

    def _apply(self, product: str, v: Array, length: int) -> Array:
        if v.ndim == 2:
            return np.stack([self._apply(product, column, length) for column in v.T], axis=1)
        if v.dtype.kind == "c" and self.dtype == REAL:
            # Many real operators silently drop an imaginary part.
            return self._apply(product, v.real, length) + 1j * self._apply(product, v.imag, length)
        count_product()
        source = f"{self.name}.{product}"
        try:
            # Both ways are copies, since operators overwrite their input and reuse their output.
            raw = np.asarray(getattr(self.operator, product)(v.astype(self.dtype)))
        except Exception as error:
            raise SolveError(f"the operator's {source} raised {type(error).__name__}: {error}") from error
        if raw.size != length:
            raise SolveError(f"the operator's {source} returned shape {raw.shape}, not {length} entries")
        if raw.dtype.kind == "c" and self.dtype == REAL:
            if np.abs(raw.imag).max() > 1e-12 * np.abs(raw.real).max():
                raise SolveError(f"the operator's {source} returned complex values, but its dtype is real")
            raw = raw.real
        result = raw.astype(self.dtype).reshape(length)
        if not np.isfinite(result.view(REAL)).all() and np.isfinite(v).all():
            raise SolveError(f"the operator's {source} returned NaN or infinity")
        return result
