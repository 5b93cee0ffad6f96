"""Turns users' vectors and scalars into checked double-precision values."""

import math
import numbers
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.errors import InvalidProblemError
from l1core._common.types import COMPLEX, REAL, Array


class NotFiniteError(InvalidProblemError):
    """Keeps the column, so that a caller who knows its label can add that."""

    def __init__(self, message: str, column: int | None = None) -> None:
        super().__init__(message)
        self.column = column

    def labelled(self, labels: Any) -> "NotFiniteError":
        if labels is None or self.column is None:
            return self
        return NotFiniteError(f"{self} (the column {list(labels)[self.column]!r})")


def numeric(name: str, value: Any) -> Array:
    """`value` as an array of numbers, without a copy where it already is one."""
    if type(value) is np.ndarray and value.dtype.kind in "biufc":
        return value
    value = unmasked(name, value)
    try:
        array = value.toarray() if sp.issparse(value) else np.asarray(value)
        if array.dtype.kind == "O":
            if any(isinstance(item, str | bytes) for item in array.flat):
                raise TypeError("it holds text")
            has_complex = any(isinstance(item, complex) for item in array.flat)
            array = array.astype(COMPLEX if has_complex else REAL)
    except (TypeError, ValueError) as error:
        raise InvalidProblemError(f"{name} is not an array of numbers: {error}") from error
    if array.dtype.kind not in "biufc":
        raise InvalidProblemError(f"{name} must hold numbers, not {array.dtype}")
    return array


def unmasked(name: str, value: Any) -> Any:
    """`value`, computed if it is lazy, unless it holds a masked entry: converting it would drop the mask in silence."""
    if hasattr(value, "__dask_graph__") and hasattr(value, "compute"):
        value = value.compute()
    if _has_mask(value):
        raise masked(name)
    return value


def masked(name: str) -> InvalidProblemError:
    return InvalidProblemError(f"{name} has masked entries; fill or drop them first")


def _has_mask(value: Any, depth: int = 2) -> bool:
    if np.ma.is_masked(value):
        return True
    if isinstance(value, np.ndarray) and value.dtype.kind == "O":
        value = value.ravel().tolist()
    if not depth or not isinstance(value, list | tuple):
        return False
    nested = any(issubclass(kind, np.ndarray | list | tuple) for kind in set(map(type, value)))
    return nested and any(_has_mask(item, depth - 1) for item in value)


def double(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return COMPLEX if dtype.kind == "c" else REAL


def require_finite(name: str, array: Array) -> None:
    finite = np.isfinite(array)
    if np.count_nonzero(finite) < finite.size:
        where = tuple(int(i) for i in np.argwhere(~finite)[0])
        raise not_finite(name, array[where], where)


def require_squarable(b: Array) -> Array:
    """The objective holds ‖b‖², and must be resolved to its last digits."""
    square = np.vdot(b, b).real
    if not square < np.inf:
        raise InvalidProblemError("b is so large that its squared norm overflows; rescale it")
    if square < 1e-270 and b.any():
        raise InvalidProblemError("b is so small that its squared norm underflows; rescale it")
    return b


def not_finite(name: str, value: Any, where: tuple[int, ...]) -> InvalidProblemError:
    kind = "NaN" if np.isnan(value) else "infinity"
    message = f"{name} must be finite, but has {kind} at {name}[{', '.join(map(str, where))}]"
    return NotFiniteError(message, where[1] if len(where) == 2 else None)


def column_labels(value: Any) -> Any:
    """Those of a data frame; None for anything else."""
    return value.columns if hasattr(value, "columns") and hasattr(value, "dtypes") else None


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array


def vector(name: str, value: Any, length: int, each: str, *, real: bool = False, columns: bool = False) -> Array:
    """A private, read-only, finite copy with one entry for `each`. A single column counts as a vector."""
    array = numeric(name, value)
    if array.ndim == 2 and array.shape[1] == 1:
        array = array[:, 0]
    elif array.ndim == 0 and length == 1:
        array = array.reshape(1)
    if array.ndim not in ((1, 2) if columns else (1,)) or len(array) != length or array.size < length:
        raise InvalidProblemError(f"{name} has shape {array.shape}, but needs one entry for each {each} ({length})")
    if real and array.dtype.kind == "c":
        raise InvalidProblemError(f"{name} must be real, not {array.dtype}")
    array = np.array(array, dtype=double(array.dtype), order="C")
    try:
        require_finite(name, array)
    except NotFiniteError as error:
        raise error.labelled(column_labels(value)) from None
    return frozen(array)


def non_negative_vector(name: str, value: Any, length: int, each: str) -> Array:
    if isinstance(value, numbers.Real):
        value = np.full(length, value)
    array = vector(name, value, length, each, real=True)
    if array.min() < 0:
        i = int(array.argmin())
        raise InvalidProblemError(f"{name} must not be negative, but {name}[{i}] is {array[i]:g}")
    return array


def non_negative(name: str, value: Any) -> float:
    if type(value) is not float:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = unmasked(name, value).item()
        if not isinstance(value, numbers.Real):
            raise InvalidProblemError(f"{name} must be a real number, not {type(value).__name__}")
        value = float(value)
    if not math.isfinite(value):
        raise InvalidProblemError(f"{name} must be finite, not {value}")
    if value < 0:
        raise InvalidProblemError(f"{name} must not be negative, but is {value:g}")
    return float(value)


def flag(name: str, value: Any) -> bool:
    if value is True or value is False:
        return value
    if not isinstance(value, np.bool_ | numbers.Integral) or value not in (0, 1):
        raise InvalidProblemError(f"{name} must be True or False, not {value!r}")
    return bool(value)
