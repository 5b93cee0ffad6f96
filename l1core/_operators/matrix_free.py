"""A user's operator, known only through its products."""

import contextlib
import functools
import math
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError, SolveError
from l1core._common.meter import count_product, unmetered
from l1core._common.types import COMPLEX, REAL, Array
from l1core._common.validation import double
from l1core._common.vectors import norm2
from l1core._common.warning import ignoring_warnings
from l1core._operators.base import Operator, is_zero
from l1core._operators.probing import Traits, probe

ADJOINT_TOLERANCE = 1e-4  # loose enough for an operator that computes in single precision


class _ComplexOutput(SolveError):
    pass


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
        self._is_single = np.dtype(declared) in (np.float32, np.complex64)

    def _widened(self) -> "MatrixFree | None":
        if not self._is_single:
            return None
        other = MatrixFree(self.name, self.operator, symmetric=self._adjoint_name == "matvec")
        other.dtype, other._is_single = self.dtype, False
        with contextlib.suppress(SolveError), ignoring_warnings():
            if other.precision < 1e-3 * self.precision:
                return other
        return None

    @functools.cached_property
    def _takes_blocks(self) -> bool:
        """SciPy's default `matmat` hands `matvec` a column, which many get silently wrong. So try it first."""
        rng = np.random.default_rng(0)
        with contextlib.suppress(SolveError), ignoring_warnings():
            for product, (length, size) in (("matvec", self.shape), (self._adjoint_name, self.shape[::-1])):
                is_real = self.dtype == REAL or not self.is_complex_linear
                block = rng.standard_normal((size, 2)) if is_real else rng.standard_normal((size, 4)).view(COMPLEX)
                apart = np.stack([self._call(product, column, length) for column in block.T], axis=1)
                if not norm2(self._call(product, block, length) - apart) <= 100 * self.precision * norm2(apart):
                    return False
            return True
        return False

    @functools.cached_property
    def _traits(self) -> Traits:
        """Measured once, by products that belong to no one solve."""
        with unmetered():
            forward, adjoint = (functools.partial(self._call, name) for name in ("matvec", self._adjoint_name))
            return probe(
                lambda x: forward(x, self.shape[0]),
                lambda y: adjoint(y, self.shape[1]),
                self.shape,
                self.dtype == COMPLEX,
            )

    @functools.cached_property
    def precision(self) -> float:
        return max(super().precision, self._traits.noise)

    @functools.cached_property
    def is_complex_linear(self) -> bool:
        return self.dtype == REAL or self._traits.is_complex_linear

    def check(self, name: str) -> None:
        """The dot test: Re⟨y, Ax⟩ = Re⟨Aᴴy, x⟩ for random x and y."""
        try:
            traits = self._traits_of_either_dtype()
        except SolveError as error:
            missing = isinstance(error.__cause__, NotImplementedError)
            cause = f"{name} has no {self._adjoint_name}; an operator needs its adjoint" if missing else str(error)
            raise InvalidProblemError(cause) from error
        if traits.noise > ADJOINT_TOLERANCE:
            fault = "is not symmetric" if self._adjoint_name == "matvec" else "has an rmatvec that is not its adjoint"
            forward, backward = traits.dot_test
            raise InvalidProblemError(
                f"{name} {fault}, or is not linear: a dot test gave {forward:.6g} one way and {backward:.6g} the "
                "other. Look for a missing conjugate or scale factor"
            )

    def _traits_of_either_dtype(self) -> Traits:
        """An operator between real and complex vectors may declare the dtype of either side."""
        try:
            return self._traits
        except _ComplexOutput:
            self.dtype = COMPLEX
            if self._traits.real_domain == self._traits.real_range:
                raise
            return self._traits

    def _flattened(self, value: Any, axis: int) -> Any:
        declared = getattr(self.operator, "dims" if axis else "dimsd", ())
        grid = tuple(declared) if isinstance(declared, tuple | list) else ()
        shape: tuple[int, ...] = getattr(value, "shape", ())
        is_gridded = len(grid) > 1 and shape[: len(grid)] == grid and len(shape) <= len(grid) + 1
        if not is_gridded or shape[0] == self.shape[axis] or math.prod(grid) != self.shape[axis]:
            return value
        return np.asanyarray(value).reshape(self.shape[axis], *shape[len(grid) :])

    def norms_of(self, index: Array, row_weights: Array | None, *, rough: bool = False) -> Array:
        if not rough:
            return super().norms_of(index, row_weights)
        return self._traits.column_norms[index] * (1.0 if row_weights is None else np.sqrt(row_weights.max()))

    @functools.cached_property
    def difficulty(self) -> float:  # type: ignore[override]
        """From the spread of the squared singular values: one for orthogonal rows, two for a square Gaussian."""
        m, n = self.shape
        there, back = (self.rmatvec, self.matvec) if m <= n else (self.matvec, self.rmatvec)
        start = np.random.default_rng(0).standard_normal(min(m, n))
        image = there(start)
        size = np.linalg.norm(image)
        spread = (np.linalg.norm(back(image / size)) * np.linalg.norm(start) / size) ** 2 if size else 1.0
        return float(np.clip(spread / 2, 1.0, 10.0) ** 2)

    def matvec(self, x: Array) -> Array:
        if is_zero(x):
            return np.zeros((self.shape[0], *x.shape[1:]), np.result_type(self.dtype, x.dtype))
        return self._apply("matvec", x, self.shape[0], self.dtype == COMPLEX and self._traits.real_domain)

    def rmatvec(self, y: Array) -> Array:
        return self._apply(self._adjoint_name, y, self.shape[1], self.dtype == COMPLEX and self._traits.real_range)

    def _apply(self, product: str, v: Array, length: int, real_part: bool) -> Array:
        if v.ndim == 2 and (v.shape[1] == 1 or not self._takes_blocks):
            return np.stack([self._apply(product, column, length, real_part) for column in v.T], axis=1)
        if v.dtype.kind == "c" and self.dtype == REAL:
            # Many real operators silently drop an imaginary part.
            return self._call(product, v.real, length) + 1j * self._call(product, v.imag, length)
        return self._call(product, v.real if real_part else v.astype(self.dtype, copy=False), length)

    def _call(self, product: str, v: Array, length: int) -> Array:
        for _ in range(v.size // len(v)):
            count_product()
        product = product if v.ndim == 1 else product.replace("vec", "mat")
        source, unit, dtype = f"{self.name}.{product}", 1.0, double(v.dtype)
        if self._is_single:
            dtype = np.dtype(np.float32 if dtype == REAL else np.complex64)
            if not 1e-12 < (size := norm2(v)) < 1e12:  # the range of single precision is narrow
                v = v / (unit := math.ldexp(1.0, math.frexp(size)[1]))
        try:
            # Both ways are copies, since operators overwrite their input and reuse their output.
            returned = getattr(self.operator, product)(v.astype(dtype))
            raw = np.asarray(returned)
        except Exception as error:
            raise SolveError(f"the operator's {source} raised {type(error).__name__}: {error}") from error
        if np.ma.is_masked(returned):
            raise SolveError(f"the operator's {source} returned masked entries")
        if raw.size != length * (v.size // len(v)):
            raise SolveError(f"the operator's {source} returned shape {raw.shape}, not {length} entries")
        if raw.dtype.kind == "c" and self.dtype == REAL:
            leftover = 1e-5 if self._is_single or raw.dtype == np.complex64 else 1e-12  # of a transform and its inverse
            if np.abs(raw.imag).max() > leftover * np.abs(raw.real).max():
                raise _ComplexOutput(f"the operator's {source} returned complex values, but its dtype is real")
            raw = raw.real
        result = raw.astype(self.dtype, order="C").reshape(length, *v.shape[1:])
        if unit != 1:
            result *= unit
        if not np.isfinite(result.view(REAL)).all() and np.isfinite(v).all():
            raise SolveError(f"the operator's {source} returned NaN or infinity")
        return result
