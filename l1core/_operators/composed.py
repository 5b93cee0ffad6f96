"""Operators built on another one. The reductions use them, so that A is never copied."""

import math
from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from l1core._common.types import Array, Matrix
from l1core._operators.base import Operator, along_rows, dense, squared_column_norms

SMALL_ENTRIES = 2**20


class Composed(Operator):
    def __init__(self, inner: Operator, shape: tuple[int, int]) -> None:
        self.inner, self.shape = inner, shape
        self.dtype, self.storage, self.work = inner.dtype, inner.storage, inner.work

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
        before = dense(self.inner.columns(index))
        after = np.asfortranarray(self._project(before))
        # A column inside the removed space leaves only rounding, which a method must not fit.
        after[:, squared_column_norms(after) <= 1e-28 * squared_column_norms(before)] = 0.0
        return after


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
