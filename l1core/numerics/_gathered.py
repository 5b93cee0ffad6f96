"""A changing subset of a real matrix's columns, kept side by side in memory, and its Gram matrix."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.compile import Array, kernel
from l1core._common.meter import check_deadline
from l1core._operators import Operator
from l1core._operators.base import squared_column_norms

CHUNK_ENTRIES = 2**23  # of the scaled copy from which a Gram matrix is summed
SMALL_GRAM_WORK = 10**6
CHUNK_FLOPS = 2e10  # between looks at the clock


class GatheredColumns:
    """The columns `index` of A, in the order that they were added.

    With `shares`, which sum to one, dense columns have their weighted `means` taken off.

    Attributes:
        block: the columns, as a dense array or a CSC array.
        is_whole: whether `block` is the matrix itself, in its own layout and not copied.
    """

    def __init__(self, A: Operator, shares: Array | None = None) -> None:
        self.A, self._shares = A, shares
        self.index, self.means = np.empty(0, np.intp), np.empty(0)
        self.block: Any = np.empty((A.shape[0], 0))
        self.is_whole = self.is_sparse = False
        self._buffer = self.block.T
        self._transposed: Any = self._buffer
        self._by_rows: Any = None
        self._rounded_sparse: Any = None
        self._gram, self.gram_size = np.empty((0, 0)), 0
        self._norms = np.empty(0)
        self._rounded, self._rounded_size = np.empty((0, A.shape[0]), np.float32), 0

    def __len__(self) -> int:
        return len(self.index)

    def take_all(self) -> bool:
        """Use the whole matrix where it lies, if that is possible. The order becomes that of A."""
        matrix = self.A.matrix
        dense = isinstance(matrix, np.ndarray)
        if matrix is None or (dense and not (matrix.flags.forc and matrix.dtype == float and self._shares is None)):
            return False
        n = self.A.shape[1]
        self.index, self.means, self.gram_size, self.is_whole = np.arange(n), np.zeros(n), 0, True
        self._buffer, self._norms, self._rounded_size = np.empty((0, 0)), np.empty(0), 0
        self._set_block(matrix)
        return True

    def add(self, index: Array) -> None:
        k, total = len(self.index), len(self.index) + len(index)
        matrix: Any = self.A.matrix
        means = np.zeros(len(index))
        row_major = isinstance(matrix, np.ndarray) and matrix.flags.c_contiguous and matrix.dtype == float
        columns = None if row_major else self.A.columns(index)
        if sp.issparse(columns):
            if len(self._norms) == k:  # now, since slicing them out again would be a copy
                self._norms = np.concatenate([self._norms, np.sqrt(squared_column_norms(columns))])
            self._set_block(sp.hstack([self.block, columns], format="csc") if k else columns)
        else:
            self._buffer = self._with_room(self._buffer, k, total)
            fresh = self._buffer[k:total]
            if columns is None:
                _gather_from_rows(matrix, index, fresh)
            else:
                fresh[:] = columns.T
            if self._shares is not None:
                means = fresh @ self._shares
                fresh -= means[:, None]
                fresh[np.abs(fresh).max(axis=1) <= 1e-14 * np.abs(means)] = 0.0  # a constant leaves only rounding
            self._set_block(self._buffer[:total].T)
        self.index, self.means = np.concatenate([self.index, index]), np.concatenate([self.means, means])

    def _with_room(self, buffer: Array, used: int, needed: int) -> Array:
        if needed <= len(buffer):
            return buffer
        grown = np.empty((max(min(2 * needed, self.A.shape[1]), needed), self.A.shape[0]), buffer.dtype)
        grown[:used] = buffer[:used]
        return grown

    def rounded(self) -> Any:
        """The block in single precision, of which more stays in the cache."""
        if self.is_sparse:
            if self._rounded_sparse is None:
                block = self.block.tocsc()
                self._rounded_sparse = sp.csc_array(
                    (block.data.astype(np.float32), block.indices, block.indptr), block.shape
                )
            return self._rounded_sparse
        known, k = self._rounded_size, len(self.index)
        self._rounded, self._rounded_size = self._with_room(self._rounded, known, k), k
        self._rounded[known:k] = self._transposed[known:]
        return self._rounded[:k].T

    def keep(self, mask: Array) -> None:
        """Drop the columns where `mask` is false. The others keep their order."""
        kept = np.flatnonzero(mask)
        if self.is_sparse:
            self._set_block(self.block[:, kept])
        else:
            _compact_rows(self._buffer, kept, np.empty(0, np.intp))
            self._set_block(self._buffer[: len(kept)].T)
        if self._rounded_size:
            self._rounded_size = int(np.searchsorted(kept, self._rounded_size))
            _compact_rows(self._rounded, kept[: self._rounded_size], np.empty(0, np.intp))
        known, self._norms = kept[kept < self.gram_size], self._norms[kept[kept < len(self._norms)]]
        _compact_rows(self._gram, known, known)
        self.index, self.means, self.gram_size = self.index[kept], self.means[kept], len(known)

    def _set_block(self, block: Any) -> None:
        self.block, self._transposed, self._by_rows, self._rounded_sparse = block, block.T, None, None
        self.is_sparse = not isinstance(block, np.ndarray)

    def norms(self) -> Array:
        """The two-norm of each column of the block."""
        known = len(self._norms)
        if known < len(self.index):
            fresh = self.A.column_norms() if self.is_whole else np.sqrt(squared_column_norms(self.block[:, known:]))
            self._norms = np.concatenate([self._norms, fresh])
        return self._norms

    def matvec(self, v: Array) -> Array:
        return self.A.matvec(v) if self.is_whole else self.block @ v

    def rmatvec(self, u: Array) -> Array:
        return self.A.rmatvec(u) if self.is_whole else self._transposed @ u

    def gram(self, row_weights: Array | None = None, *, single: bool = False) -> Array:
        """A buffer whose leading square holds blockᵀ·diag(row_weights)·block.

        Only the rows and columns from `gram_size` on are computed: set that to zero when the weights change.
        `single` allows single precision, which is twice as fast.
        """
        old, k = self.gram_size, len(self.index)
        if k > len(self._gram):
            size = k if self.is_whole or k < 100 else min(self.A.shape[1], k + k // 5)
            grown = np.empty((size | 1 if size > 100 else size,) * 2)  # an odd stride spreads rows over the cache
            grown[:old, :old] = self._gram[:old, :old]
            self._gram = grown
        if old < k:
            if self.is_sparse:
                self._sparse_gram(old, row_weights)
            else:
                self._dense_gram(old, row_weights, single)
            self.gram_size = k
        return self._gram

    def known_gram(self) -> Array:
        """A view of the part of the Gram matrix that is up to date."""
        return self._gram[: self.gram_size, : self.gram_size]

    def _dense_gram(self, old: int, row_weights: Array | None, single: bool) -> None:
        (m, k), G = self.block.shape, self._gram
        if m * k * k <= SMALL_GRAM_WORK and not old:  # too small for symmetry or chunks to pay
            G[:k, :k] = (self._transposed if row_weights is None else self._transposed * row_weights) @ self.block
            return
        root = None if row_weights is None else np.sqrt(row_weights)[:, None]
        copied = single or root is not None
        step = max(
            CHUNK_ENTRIES // (k if single else 4 * k) if copied else 0,
            min(m, 256),
            0 if copied else int(CHUNK_FLOPS / k**2),
        )
        block = self.rounded() if single and not self.is_whole else self.block
        for start in range(0, m, step):
            part = block[start : start + step]
            if single:
                part = part.astype(np.float32, copy=False)
                part = part if root is None else part * root[start : start + step].astype(np.float32)
            elif root is not None:
                part = part * root[start : start + step]
            new = part[:, old:]
            if start == 0:
                G[old:k, old:k] = new.T @ new
                if old:
                    G[old:k, :old] = new.T @ part[:, :old]
            else:
                check_deadline()
                G[old:k, old:k] += new.T @ new
                G[old:k, :old] += new.T @ part[:, :old]
        if old:
            G[:old, old:k] = G[old:k, :old].T
        if single:
            diagonal = G.diagonal()[old:k]
            if not (diagonal.max() < 1e30 and ((diagonal > 1e-25) | (diagonal == 0)).all() and diagonal.any()):
                self._dense_gram(old, row_weights, False)  # out of single precision's range

    def _sparse_gram(self, old: int, row_weights: Array | None) -> None:
        rows = self.by_rows()
        weights = np.ones(rows.shape[0]) if row_weights is None else np.array(row_weights)
        _sum_outer_products(*unsigned_parts(rows), weights, old, len(self.index), self._gram)

    def by_rows(self) -> Any:
        """A sparse block in CSR form."""
        if self._by_rows is None:
            self._by_rows = self.block.tocsr()
        return self._by_rows


def unsigned_parts(matrix: Any) -> tuple[Array, Array, Array]:
    """A compressed matrix's arrays, as one type for every kernel. Unsigned indices need no wraparound check."""
    data, indices = matrix.data.view(), matrix.indices
    data.flags.writeable = False
    indices = (indices.view(np.uint32) if indices.itemsize == 4 else indices.astype(np.uint32)).view()
    indices.flags.writeable = False
    return data, indices, matrix.indptr.astype(np.uint64)


@kernel(allocates=False)
def _gather_from_rows(matrix: Array, index: Array, out: Array) -> None:
    m = len(matrix)
    for first in range(0, m, 8):  # eight rows fill one cache line of each gathered column
        for k in range(len(index)):
            j = index[k]
            for i in range(first, min(first + 8, m)):
                out[k, i] = matrix[i, j]


@kernel(allocates=False)
def _compact_rows(array: Array, rows: Array, columns: Array) -> None:
    """Move the given rows to the front, and within them the given columns, if any."""
    for k in range(len(rows)):
        source, target = array[rows[k]], array[k]
        if len(columns):
            for j in range(len(columns)):
                target[j] = source[columns[j]]
        elif rows[k] != k:
            for j in range(len(source)):
                target[j] = source[j]


@kernel(allocates=False)
def _sum_outer_products(data: Array, columns: Array, starts: Array, h: Array, old: int, k: int, G: Array) -> None:
    for a in range(old, k):
        for b in range(a + 1):
            G[a, b] = 0.0
    one = np.uint64(1)
    for i in range(len(h)):
        for p in range(starts[i], starts[i + 1]):
            a = columns[p]
            if a >= old:
                weighted = h[i] * data[p]
                for q in range(starts[i], p + one):
                    G[a, columns[q]] += weighted * data[q]
    for a in range(old, k):
        for b in range(a):
            G[b, a] = G[a, b]
