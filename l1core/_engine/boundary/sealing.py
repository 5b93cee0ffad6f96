"""Shows a method data that is too large to copy."""

import copy
import functools
from typing import Any

import numpy as np

from l1core._common.types import Array, Matrix
from l1core._operators import Operator

SAMPLED = 61  # entries


class Seal:
    """Hands out a view that cannot be made writable, and that does not lead back to the array.

    SciPy's `overwrite_a` and compiled code ignore that. They change nearly every entry, which a sample shows.
    """

    def __init__(self, name: str, array: Array) -> None:
        self.name, self._array, interface = name, array, array.__array_interface__
        self.__array_interface__ = interface | {"data": (interface["data"][0], True)}
        self._before = self._sample()

    def _sample(self) -> bytes:
        return self._array.flat[:: self._array.size // SAMPLED | 1].tobytes()

    def view(self) -> Array:
        return np.asarray(self)

    def is_broken(self) -> bool:
        return self._sample() != self._before


class LentOperator(Operator):
    """Forwards to an operator that it keeps to itself. It adds to `seals` as it shows its entries."""

    def __init__(self, real: Operator, seals: list[Seal]) -> None:
        self._real, self._seals = real, seals
        self.shape, self.dtype, self.storage, self.work = real.shape, real.dtype, real.storage, real.work

    def __reduce__(self) -> Any:
        return LentOperator, (self._real, [])

    @functools.cached_property
    def matrix(self) -> Matrix | None:  # type: ignore[override]
        real: Any = self._real.matrix
        if real is None or isinstance(real, np.ndarray):
            return None if real is None else self._sealed(real)
        own = copy.copy(real)
        own.data, own.indices, own.indptr = map(self._sealed, (real.data, real.indices, real.indptr))
        return own

    def _sealed(self, array: Array) -> Array:
        self._seals.append(seal := Seal("the problem's matrix", array))
        return seal.view()

    @functools.cached_property
    def precision(self) -> float:
        return self._real.precision

    @functools.cached_property
    def is_complex_linear(self) -> bool:
        return self._real.is_complex_linear

    @functools.cached_property
    def difficulty(self) -> float:  # type: ignore[override]
        return self._real.difficulty

    def matvec(self, x: Array) -> Array:
        return self._real.matvec(np.asarray(x))

    def rmatvec(self, y: Array) -> Array:
        return self._real.rmatvec(np.asarray(y))

    def columns(self, index: Array) -> Matrix:
        return self._real.columns(self._positions(index))

    def column_norms(self) -> Array:
        return self._real.column_norms()

    def norms_of(self, index: Array, row_weights: Array | None, *, rough: bool = False) -> Array:
        return self._real.norms_of(self._positions(index), row_weights, rough=rough)

    def _positions(self, index: Any) -> Any:
        """A slice would give a view."""
        return np.arange(self.shape[1])[index] if isinstance(index, slice) else index

    def to_matrix(self) -> Matrix:
        matrix = self._real.to_matrix()
        return self.matrix if matrix is self._real.matrix else matrix

    # For a method that hands its problem back to the core

    @property
    def _on_cluster(self) -> Any:
        return self._real._on_cluster

    def _imaginary_columns(self, index: Array) -> Matrix:
        return self._real._imaginary_columns(index)

    def _take_rows(self, index: Array) -> Operator:
        return self._real._take_rows(index)

    def _fetch_rows(self, index: Array) -> Array:
        return self._real._fetch_rows(index)
