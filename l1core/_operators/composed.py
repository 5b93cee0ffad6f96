"""Operators built on another one. The reductions use them, so that A is never copied."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.types import REAL, Array, Matrix
from l1core._common.vectors import along_rows, as_pairs, from_pairs
from l1core._operators.base import Operator, dense, squared_column_norms

SMALL_ENTRIES = 2**20
VANISHED = 1e-14  # a column left with this share of its norm is rounding, which a method must not fit


class Composed(Operator):
    def __init__(self, inner: Operator, shape: tuple[int, int]) -> None:
        self.inner, self.shape = inner, shape
        self.dtype, self.storage, self.work = inner.dtype, inner.storage, inner.work

    @functools.cached_property
    def precision(self) -> float:
        return self.inner.precision

    @functools.cached_property
    def is_complex_linear(self) -> bool:
        return self.inner.is_complex_linear

    def column_norms(self) -> Array:
        if self.storage in ("dense", "sparse") and math.prod(self.shape) <= SMALL_ENTRIES:
            return np.sqrt(squared_column_norms(self.to_matrix()))
        return super().column_norms()


class Scaled(Composed):
    """diag(rows) · A · diag(columns), either of which may be absent."""

    def __init__(self, inner: Operator, *, rows: Array | None = None, columns: Array | None = None) -> None:
        super().__init__(inner, inner.shape)
        self._rows, self._columns = rows, columns

    def matvec(self, x: Array) -> Array:
        return _scale(self._rows, self.inner.matvec(_scale(self._columns, x)))

    def rmatvec(self, y: Array) -> Array:
        return _scale(self._columns, self.inner.rmatvec(_scale(self._rows, y)))

    def columns(self, index: Array) -> Matrix:
        block = self.inner.columns(index)
        if self._rows is not None:
            if sp.issparse(block):
                block.data *= self._rows[block.indices]
            else:
                block *= self._rows[:, None]
        if self._columns is not None:
            if sp.issparse(block):
                block.data *= np.repeat(self._columns[index], np.diff(block.indptr))
            else:
                block *= self._columns[index]
        return block

    def column_norms(self) -> Array:
        if self._rows is None:
            return _scale(self._columns, self.inner.column_norms())
        return super().column_norms()


class Masked(Scaled):
    """A with zeros in the columns where `kept` is zero."""

    def __init__(self, inner: Operator, kept: Array) -> None:
        super().__init__(inner, columns=kept)

    def _around(self, inner: Operator) -> "Masked":
        assert self._columns is not None
        return self if inner is self.inner else Masked(inner, self._columns)

    def _by_columns(self) -> Operator:
        return self._around(self.inner._by_columns())

    def _widened(self) -> Operator | None:
        return None if (wider := self.inner._widened()) is None else self._around(wider)

    @functools.cached_property
    def _on_cluster(self) -> Any:
        return None if (inner := self.inner._on_cluster) is None else inner.masked(self._columns)

    def _fetch_rows(self, index: Array) -> Array:
        return self.inner._fetch_rows(index) * self._columns

    def _flattened(self, value: Any, axis: int) -> Any:
        return self.inner._flattened(value, axis)

    def _imaginary_columns(self, index: Array) -> Matrix:
        assert self._columns is not None
        return self._columns[index] * dense(self.inner._imaginary_columns(index))

    def norms_of(self, index: Array, row_weights: Array | None, *, rough: bool = False) -> Array:
        assert self._columns is not None
        return self._columns[index] * self.inner.norms_of(index, row_weights, rough=rough)


def _scale(factors: Array | None, array: Array) -> Array:
    return array if factors is None else along_rows(factors, array)


class ColumnSubset(Composed):
    """A[:, index]."""

    def __init__(self, inner: Operator, index: Array) -> None:
        super().__init__(inner, (inner.shape[0], len(index)))
        self._index = index

    def matvec(self, x: Array) -> Array:
        whole = np.zeros((self.inner.shape[1], *x.shape[1:]), x.dtype)
        whole[self._index] = x
        return self.inner.matvec(whole)

    def rmatvec(self, y: Array) -> Array:
        return self.inner.rmatvec(y)[self._index]

    def columns(self, index: Array) -> Matrix:
        return self.inner.columns(self._index[index])

    def _imaginary_columns(self, index: Array) -> Matrix:
        return self.inner._imaginary_columns(self._index[index])

    def norms_of(self, index: Array, row_weights: Array | None, *, rough: bool = False) -> Array:
        return self.inner.norms_of(self._index[index], row_weights, rough=rough)

    def column_norms(self) -> Array:
        return self.inner.column_norms()[self._index]


class Projected(Composed):
    """P · A for an orthogonal projector P. Its columns are dense, whatever those of A are."""

    def __init__(self, inner: Operator, project: Callable[[Array], Array]) -> None:
        super().__init__(inner, inner.shape)
        self._project = project

    def matvec(self, x: Array) -> Array:
        return self._project(self.inner.matvec(x))

    def rmatvec(self, y: Array) -> Array:
        return self.inner.rmatvec(self._project(y))

    def columns(self, index: Array) -> Array:
        return self._projected(dense(self.inner.columns(index)))

    def _imaginary_columns(self, index: Array) -> Array:
        return self._projected(dense(self.inner._imaginary_columns(index)))

    def _projected(self, before: Array) -> Array:
        after = np.asfortranarray(self._project(before))
        after[:, squared_column_norms(after) <= VANISHED**2 * squared_column_norms(before)] = 0.0
        return after

    def column_norms(self) -> Array:
        norms = super().column_norms()
        return np.where(norms > VANISHED * self.inner.column_norms(), norms, 0.0)


class Replaced(Composed):
    """A with the columns `index`, which is sorted, replaced by those of a dense block."""

    def __init__(self, inner: Operator, index: Array, block: Array) -> None:
        super().__init__(inner, inner.shape)
        self._index, self._block = index, block

    def matvec(self, x: Array) -> Array:
        others = x.copy()
        others[self._index] = 0
        return self.inner.matvec(others) + self._block @ x[self._index]

    def rmatvec(self, y: Array) -> Array:
        image = self.inner.rmatvec(y)
        image[self._index] = (y.conj().T @ self._block).conj().T
        return image

    def _positions(self, index: Array) -> tuple[Array, Array]:
        """Where the replaced columns stand in `index`, and where in the block."""
        asked = np.flatnonzero(np.isin(index, self._index))
        return asked, np.searchsorted(self._index, index[asked])

    def columns(self, index: Array) -> Matrix:
        block, (asked, held) = self.inner.columns(index), self._positions(index)
        if not sp.issparse(block):
            block[:, asked] = self._block[:, held]
            return block
        order = np.arange(len(index))
        order[asked] = len(index) + np.arange(len(asked))
        return sp.hstack([block, sp.csc_array(self._block[:, held])], format="csc")[:, order]

    def column_norms(self) -> Array:
        return self.norms_of(np.arange(self.shape[1]), None)

    def norms_of(self, index: Array, row_weights: Array | None, *, rough: bool = False) -> Array:
        norms, (asked, held) = self.inner.norms_of(index, row_weights, rough=rough), self._positions(index)
        norms[asked] = np.sqrt(squared_column_norms(self._block, row_weights))[held]
        return norms


class Split(Composed):
    """A complex operator as a real one, on vectors that hold each real part followed by its imaginary part."""

    def __init__(self, inner: Operator) -> None:
        super().__init__(inner, (2 * inner.shape[0], 2 * inner.shape[1]))
        self.dtype, self.is_complex_linear = REAL, True

    def matvec(self, x: Array) -> Array:
        return as_pairs(self.inner.matvec(from_pairs(x)))

    def rmatvec(self, y: Array) -> Array:
        return as_pairs(self.inner.rmatvec(from_pairs(y)))

    def columns(self, index: Array) -> Array:
        pairs, position = np.unique(index // 2, return_inverse=True)
        both = np.stack([dense(self.inner.columns(pairs)), dense(self.inner._imaginary_columns(pairs))], axis=2)
        norms = np.linalg.norm(both, axis=0)
        both[:, norms <= VANISHED * norms[:, ::-1]] = 0.0
        return np.asfortranarray(as_pairs(both[:, position, index % 2]))


class Ridged(Composed):
    """A stacked on √ridge · I."""

    def __init__(self, inner: Operator, ridge: float) -> None:
        m, n = inner.shape
        super().__init__(inner, (m + n, n))
        self._root = math.sqrt(ridge)

    def matvec(self, x: Array) -> Array:
        return np.concatenate([self.inner.matvec(x), self._root * x])

    def rmatvec(self, y: Array) -> Array:
        m = self.inner.shape[0]
        return self.inner.rmatvec(y[:m]) + self._root * y[m:]

    def columns(self, index: Array) -> Matrix:
        top, k = self.inner.columns(index), len(index)
        bottom = sp.csc_array((np.full(k, self._root), index, np.arange(k + 1)), (self.shape[1], k))
        if sp.issparse(top):
            return sp.vstack([top, bottom], format="csc")
        return np.asfortranarray(np.vstack([top, bottom.toarray()]))

    def column_norms(self) -> Array:
        return np.hypot(self.inner.column_norms(), self._root)


class WithOnes(Composed):
    """A with a column of ones appended."""

    def __init__(self, inner: Operator) -> None:
        super().__init__(inner, (inner.shape[0], inner.shape[1] + 1))

    def matvec(self, x: Array) -> Array:
        return self.inner.matvec(x[:-1]) + x[-1]

    def rmatvec(self, y: Array) -> Array:
        return np.concatenate([self.inner.rmatvec(y), y.sum(axis=0, keepdims=True)])

    def columns(self, index: Array) -> Matrix:
        is_ones = index == self.inner.shape[1]
        block, ones = self.inner.columns(index[~is_ones]), np.ones((self.shape[0], 1))
        order = np.where(is_ones, block.shape[1], np.cumsum(~is_ones) - 1)
        if sp.issparse(block):
            return sp.hstack([block, sp.csc_array(ones)], format="csc")[:, order]
        return np.asfortranarray(np.hstack([block, ones])[:, order])

    def column_norms(self) -> Array:
        return np.append(self.inner.column_norms(), math.sqrt(self.shape[0]))


class Cumulative(Composed):
    """A · G, where G takes running sums and so turns increments into values."""

    def __init__(self, inner: Operator) -> None:
        super().__init__(inner, inner.shape)
        if math.prod(self.shape) > SMALL_ENTRIES:
            self.storage = "matrix-free"  # each column takes a whole product

    def matvec(self, x: Array) -> Array:
        return self.inner.matvec(np.cumsum(x, axis=0))

    def rmatvec(self, y: Array) -> Array:
        return np.cumsum(self.inner.rmatvec(y)[::-1], axis=0)[::-1].copy()

    def columns(self, index: Array) -> Array:
        if self.storage == "matrix-free":
            return super().columns(index)
        return np.asfortranarray(self.inner.matvec((np.arange(self.shape[1])[:, None] >= index).astype(float)))

    def norms_of(self, index: Array, row_weights: Array | None, *, rough: bool = False) -> Array:
        if not rough:
            return super().norms_of(index, row_weights)
        norms = self.inner.norms_of(np.arange(self.shape[1]), row_weights, rough=True)
        return np.sqrt(np.cumsum(norms[::-1] ** 2)[::-1])[index]  # rounding adds up even where the columns cancel


class Repeated(Composed):
    """A applied to each of k columns, on vectors that hold those columns row by row."""

    def __init__(self, inner: Operator, k: int) -> None:
        super().__init__(inner, (inner.shape[0] * k, inner.shape[1] * k))
        self._k = k
        self.work *= k

    def matvec(self, x: Array) -> Array:
        return self.inner.matvec(x.reshape(self.inner.shape[1], -1)).reshape(-1, *x.shape[1:])

    def rmatvec(self, y: Array) -> Array:
        return self.inner.rmatvec(y.reshape(self.inner.shape[0], -1)).reshape(-1, *y.shape[1:])

    def columns(self, index: Array) -> Matrix:
        distinct, position = np.unique(index // self._k, return_inverse=True)
        block = sp.kron(sp.csc_array(self.inner.columns(distinct)), sp.identity(self._k), format="csc")
        return sp.csc_array(block[:, position * self._k + index % self._k], dtype=self.dtype)

    def column_norms(self) -> Array:
        return np.repeat(self.inner.column_norms(), self._k)
