"""Dense and sparse matrices, used where they lie."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.errors import InvalidProblemError
from l1core._common.meter import check_deadline
from l1core._common.types import Array, Matrix
from l1core._common.validation import double, frozen, not_finite, require_finite
from l1core._operators.base import BLOCK_ENTRIES, StoredMatrix, squared_column_norms

Probe = Callable[[int], Array]  # from the number of rows to the vector whose adjoint product a solve needs first

COLUMNS_PER_PASS = 6  # of x, that a matrix product takes in the time of one pass


def multiply(matrix: Matrix, x: Array) -> Array:
    """matrix @ x, without the complex copy of a real matrix that NumPy and SciPy would make."""
    if x.dtype.kind == "c" and matrix.dtype.kind != "c":
        return matrix @ np.ascontiguousarray(x.real) + 1j * (matrix @ np.ascontiguousarray(x.imag))
    if x.ndim == 2 and x.flags.f_contiguous and isinstance(matrix, np.ndarray):
        return (x.T @ matrix.T).T  # the same, and in the layout of x
    return matrix @ x


def multiply_transposed(transposed: Matrix, y: Array) -> Array:
    """The adjoint product from the plain transpose, conjugating vectors and never the matrix."""
    if transposed.dtype.kind == "c":
        return np.conj(transposed @ np.conj(y))
    return multiply(transposed, y)


def nonzero_rows(x: Array) -> Array:
    if x.ndim > 1 and x[:, 0].all():  # a reduction along short rows is slow
        return np.arange(len(x))
    return np.flatnonzero(x != 0 if x.ndim == 1 else x.any(axis=1))


class Dense(StoredMatrix):
    """A contiguous double-precision array."""

    storage = "dense"
    matrix: Array

    def __init__(self, array: Array) -> None:
        self.matrix = frozen(array.view())
        self.shape, self.dtype, self.work = (array.shape[0], array.shape[1]), array.dtype, array.size

    def check(self, name: str, probe: Probe | None = None) -> None:
        if self.work < BLOCK_ENTRIES // 4:
            require_finite(name, self.matrix)
            return
        # A sum is finite only if its terms are, and BLAS is the fastest way to read the matrix.
        y = None if probe is None else probe(self.shape[0])
        if y is None or y.ndim > 1 or not y.all():  # BLAS may skip a row that is multiplied by zero
            y = np.ones(self.shape[0])
        with np.errstate(all="ignore"):
            sums = self._adjoint_product(y)
        self.first_adjoint = y, sums
        for j in np.flatnonzero(~np.isfinite(sums)):
            for i in np.flatnonzero(~np.isfinite(self.matrix[:, j])):
                raise not_finite(name, self.matrix[i, j], (int(i), int(j)))

    @property
    def _gathering_cost(self) -> float:
        return 5 if self.matrix.flags.f_contiguous else 40  # a row-major matrix gives a cache line for each entry

    def _take_rows(self, index: Array) -> "Dense":
        taken = self.matrix.T.take(index, axis=1).T if self.matrix.flags.f_contiguous else self.matrix[index]
        return Dense(taken.astype(self.dtype, copy=False))

    def _fetch_rows(self, index: Array) -> Array:
        return self.matrix[index].astype(self.dtype)

    def _product(self, x: Array) -> Array:
        width = x.size // len(x)  # gathering is paid once for all the columns of x
        if self.work * width >= BLOCK_ENTRIES:
            support, passes = nonzero_rows(x), 1 + (width - 1) / COLUMNS_PER_PASS
            if len(support) * (self._gathering_cost + passes - 1) < self.shape[1] * passes:
                return self._product_on(support, x)
        return multiply(self.matrix, x)

    def _product_on(self, support: Array, x: Array) -> Array:
        width = max(1, BLOCK_ENTRIES // self.shape[0])
        pieces = (support[k : k + width] for k in range(0, len(support), width))
        return sum(multiply(self._take(piece), x[piece]) for piece in pieces)  # type: ignore[return-value]

    def _adjoint_product(self, y: Array) -> Array:
        return multiply_transposed(self.matrix.T, y)

    def _take(self, index: Array) -> Array:
        if self.matrix.flags.f_contiguous:
            return self.matrix.T.take(index, axis=0).T
        return self.matrix.take(index, axis=1)

    def columns(self, index: Array) -> Array:
        return np.asfortranarray(self._take(index))

    def _squared_norms(self, row_weights: Array | None) -> Array:
        return squared_column_norms(self.matrix, row_weights)


class Blockwise(Dense):
    """A large or memory-mapped array of another dtype or stride, converted a block at a time."""

    def __init__(self, array: Array) -> None:
        super().__init__(array)
        self.dtype = double(array.dtype)

    def _blocks(self) -> Iterator[tuple[slice, slice, Array]]:
        m, n = self.shape
        by_row = abs(self.matrix.strides[0]) >= abs(self.matrix.strides[1])
        step = max(1, BLOCK_ENTRIES // (n if by_row else m))
        for start in range(0, m if by_row else n, step):
            check_deadline()
            part, whole = slice(start, start + step), slice(None)
            rows, columns = (part, whole) if by_row else (whole, part)
            yield rows, columns, self.matrix[rows, columns].astype(self.dtype)

    def _product(self, x: Array) -> Array:
        support = nonzero_rows(x)
        if len(support) * 10 < self.shape[1]:
            return self._product_on(support, x)
        result = np.zeros((self.shape[0], *x.shape[1:]), np.result_type(self.dtype, x.dtype))
        for rows, columns, block in self._blocks():
            result[rows] += multiply(block, x[columns])
        return result

    def _adjoint_product(self, y: Array) -> Array:
        result = np.zeros((self.shape[1], *y.shape[1:]), np.result_type(self.dtype, y.dtype))
        for rows, columns, block in self._blocks():
            result[columns] += multiply_transposed(block.T, y[rows])
        return result

    def _take(self, index: Array) -> Array:
        return self.matrix[:, index].astype(self.dtype, copy=False)

    def _squared_norms(self, row_weights: Array | None) -> Array:
        squares = np.zeros(self.shape[1])
        for rows, columns, block in self._blocks():
            squares[columns] += squared_column_norms(block, None if row_weights is None else row_weights[rows])
        return squares

    def to_matrix(self) -> Array:
        return self.matrix.astype(self.dtype)


class Sparse(StoredMatrix):
    """A CSR or CSC array with sorted, distinct indices."""

    storage = "sparse"
    matrix: Any

    def __init__(self, name: str, matrix: Any) -> None:
        if matrix.format not in ("csr", "csc"):
            matrix = matrix.astype(double(matrix.dtype)).tocsc()
        _check_structure(name, matrix)
        kind = sp.csr_array if matrix.format == "csr" else sp.csc_array
        data = np.ascontiguousarray(matrix.data, dtype=double(matrix.dtype))
        own = kind((data.view(), matrix.indices.view(), matrix.indptr.view()), matrix.shape)
        if not own.has_canonical_format:
            own = own.copy()
            own.sum_duplicates()
        frozen(own.data)
        self.matrix, self._transposed = own, own.T
        self.shape, self.dtype, self.work = own.shape, own.dtype, own.nnz + sum(own.shape)

    def check(self, name: str) -> None:
        if not np.isfinite(self.matrix.data).all():
            entries = self.matrix.tocoo()
            k = np.flatnonzero(~np.isfinite(entries.data))[0]
            raise not_finite(name, entries.data[k], (int(entries.row[k]), int(entries.col[k])))

    @property
    def _gathering_cost(self) -> float:
        return 8 if self.matrix.format == "csc" else math.inf

    def _product(self, x: Array) -> Array:
        if self.is_identity:
            return x.astype(np.result_type(x, self.dtype))
        if self.matrix.format == "csc" and self.work >= BLOCK_ENTRIES:
            support = nonzero_rows(x)
            indptr = self.matrix.indptr
            if 5 * (indptr[support + 1] - indptr[support]).sum() < self.work:
                return multiply(self.matrix[:, support], x[support])
        return multiply(self.matrix, x)

    def _adjoint_product(self, y: Array) -> Array:
        if self.is_identity:
            return self._product(y)
        if self._transposed.format == "csr" and BLOCK_ENTRIES < self.matrix.nnz < 6 * self.shape[1]:
            # On columns this short the time goes in mispredicted loop ends, which coordinates do not have.
            self._transposed = self._transposed.tocoo(copy=False)
        return multiply_transposed(self._transposed, y)

    def columns(self, index: Array) -> Any:
        return self.matrix[:, index].tocsc()

    def _by_columns(self) -> "Sparse":
        return self if self.matrix.format == "csc" else Sparse("A", self.matrix.tocsc())

    def _take_rows(self, index: Array) -> "Sparse":
        return Sparse("A", self.matrix[index])

    def _fetch_rows(self, index: Array) -> Array:
        return self.matrix[index].toarray()

    def _squared_norms(self, row_weights: Array | None) -> Array:
        if self.is_identity:
            return np.ones(self.shape[1]) if row_weights is None else row_weights.copy()
        return squared_column_norms(self.matrix, row_weights)


def _check_structure(name: str, matrix: Any) -> None:
    """Compiled code trusts these indices, so a damaged file must not get that far."""
    major, minor = matrix.shape if matrix.format == "csr" else matrix.shape[::-1]
    indptr, indices = matrix.indptr, matrix.indices
    sound = (
        len(indptr) == major + 1
        and indptr[0] == 0
        and indptr[-1] <= len(indices) == len(matrix.data)
        and bool((indptr[1:] >= indptr[:-1]).all())
        and (len(indices) == 0 or (indices.min() >= 0 and indices.max() < minor))
    )
    if not sound:
        raise InvalidProblemError(f"{name} is a damaged sparse matrix: its indices do not fit its shape")
