"""The interface through which all code reaches A."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.errors import UnsupportedProblemError
from l1core._common.meter import active_meter, count_product
from l1core._common.types import EPS, NOISY, Array, Matrix
from l1core._operators.frames import Labels

NORM_PROBES = 16
BLOCK_ENTRIES = 2**17  # 1 MB of doubles, which stays in cache
SAMPLED_ROWS = 4


class Operator(ABC):
    """A linear map in double precision. Products return new arrays and are counted in `Result.matvecs`.

    Attributes:
        shape: rows and columns.
        dtype: float64 or complex128.
        storage: "dense", "sparse", "distributed" or "matrix-free", for the data underneath.
        matrix: the read-only NumPy or SciPy array itself, where one is at hand, and otherwise None.
        work: roughly the multiply-adds in one product.
        difficulty: for cost estimates, how many times more steps a gradient method may take than on a random
            matrix. It is probed for a user's operator, and taken as one elsewhere.
    """

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    storage: str
    work: float
    matrix: Matrix | None = None
    difficulty = 1.0
    _labels = Labels()

    @functools.cached_property
    def precision(self) -> float:
        """The relative error of a product: rounding, which grows with the length of a sum, or measured noise."""
        return EPS * (2 + math.sqrt(self.shape[0]) / 8)

    @functools.cached_property
    def is_complex_linear(self) -> bool:
        """False if A(ix) is not i·A(x), as for a real FFT. Such an operator has no complex matrix."""
        return True

    @functools.cached_property
    def is_identity(self) -> bool:
        """Whether it is a stored identity matrix, as it is for an A of None."""
        M: Any = self.matrix
        if M is None or self.shape[0] != self.shape[1] or not (M.diagonal() == 1).all():
            return False
        return bool(np.count_nonzero(M.data if sp.issparse(M) else M) == self.shape[0])

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """A x, for a vector or for each column of a matrix."""

    @abstractmethod
    def rmatvec(self, y: Array) -> Array:
        """The adjoint product Aᴴ y."""

    def columns(self, index: Array) -> Matrix:
        """A new matrix of the chosen columns: a Fortran-ordered array, or a CSC array if A is sparse."""
        return self._images_of_units(index, 1.0)

    def _imaginary_columns(self, index: Array) -> Matrix:
        """The images of i times the unit vectors, which for a real-linear operator say more than its columns do."""
        return self._images_of_units(index, 1j)

    def _images_of_units(self, index: Array, value: complex) -> Array:
        block = np.empty((self.shape[0], len(index)), self.dtype, order="F")
        unit = np.zeros(self.shape[1], type(value))
        for k, j in enumerate(index):
            unit[j] = value
            block[:, k] = self.matvec(unit)
            unit[j] = 0.0
        return block

    def _by_columns(self) -> "Operator":
        """The same operator, copied if that makes its columns much cheaper to fetch."""
        return self

    def _take_rows(self, index: Array) -> "Operator":
        """A copy of some rows, for an operator that has a `matrix`."""
        raise NotImplementedError

    @property
    def _on_cluster(self) -> Any:
        """The same operator as a `Distributed`, whose workers can do more than multiply; None if it is no such."""
        return None

    @property
    def _is_noisy(self) -> bool:
        """Whether its products are far coarser than double precision."""
        return self.precision > NOISY

    def _widened(self) -> "Operator | None":
        """The same operator in double precision, if it declares single and yet can do better."""
        return None

    def _flattened(self, value: Any, axis: int) -> Any:
        """A user's array that has the shape of this operator's own grid of rows or columns, as a vector."""
        return value

    def _fetch_rows(self, index: Array) -> Array:
        units = np.zeros((self.shape[0], len(index)))
        units[index, np.arange(len(index))] = 1.0
        return self.rmatvec(units).conj().T

    @functools.cached_property
    def _row_sizes(self) -> Array:
        """Each row's order of magnitude, from one product."""
        with np.errstate(all="ignore"):
            return np.fmin(np.abs(self.matvec(_generic_vector(self.shape[1]))), 1e300)

    def column_norms(self) -> Array:
        """The two-norm of each column: exact for a matrix, and a random estimate for a wide operator."""
        return self._norms_by_products(np.arange(self.shape[1]), None)

    def norms_of(self, index: Array, row_weights: Array | None, *, rough: bool = False) -> Array:
        """The weighted two-norms of some columns. A `rough` answer takes no products, and may be too large."""
        if self.storage not in ("dense", "sparse"):
            return self._norms_by_products(index, row_weights)
        is_by_rows = getattr(self.matrix, "format", None) == "csr"  # where each piece would cost a whole pass
        width = len(index) if is_by_rows else int(8 * BLOCK_ENTRIES * self.shape[1] // max(self.work, 1))
        pieces = (self.columns(index[k : k + width + 1]) for k in range(0, len(index), width + 1))
        return np.sqrt(np.concatenate([np.empty(0), *(squared_column_norms(piece, row_weights) for piece in pieces)]))

    def _norms_by_products(self, index: Array, row_weights: Array | None) -> Array:
        if len(index) <= NORM_PROBES:
            squares = squared_column_norms(self.columns(index), row_weights)
            if not self.is_complex_linear:
                squares += squared_column_norms(self._imaginary_columns(index), row_weights)
            return np.sqrt(squares)
        rng, total, m = np.random.default_rng(0), np.zeros(len(index)), self.shape[0]
        for _ in range(NORM_PROBES):
            probe = rng.standard_normal(m) if self.is_complex_linear else rng.standard_normal(2 * m).view(complex)
            total += np.abs(self.rmatvec(probe if row_weights is None else np.sqrt(row_weights) * probe)[index]) ** 2
        return np.sqrt(total / NORM_PROBES)

    def to_matrix(self) -> Matrix:
        """All of A as a matrix. This materialises an operator, so check its size first."""
        if not self.is_complex_linear:
            raise UnsupportedProblemError("A is linear over the reals only, so no complex matrix stands for it")
        return self.columns(np.arange(self.shape[1])) if self.matrix is None else self.matrix

    def __matmul__(self, x: Any) -> Array:
        return self.matvec(np.asarray(x))

    def __repr__(self) -> str:
        return f"<{self.shape[0]} x {self.shape[1]} {self.storage} {self.dtype}>"


class StoredMatrix(Operator):
    """An operator over stored entries.

    Within one solve it remembers its last adjoint product. The core and a method ask for the same one
    at the start and at the end, and a fast method needs only a handful of passes in all.
    """

    WORTH_REMEMBERING = 50_000
    WIDEST_REMEMBERED = 32  # columns of y. A wider one is a batch of points or targets, which never comes twice
    first_adjoint: tuple[Array, Array] | None = None  # from the pass that checked the entries
    _known_norms: Array | None = None

    @abstractmethod
    def _product(self, x: Array) -> Array: ...

    @abstractmethod
    def _adjoint_product(self, y: Array) -> Array: ...

    @abstractmethod
    def _squared_norms(self, row_weights: Array | None) -> Array: ...

    def column_norms(self) -> Array:
        return self._plain_norms().copy()

    def _plain_norms(self) -> Array:
        if self._known_norms is None:
            self._known_norms = np.sqrt(self._squared_norms(None))
        return self._known_norms

    def norms_of(self, index: Array, row_weights: Array | None, *, rough: bool = False) -> Array:
        known = row_weights is None and self._known_norms is not None
        if not known and self.work > self.WORTH_REMEMBERING and len(index) * self._gathering_cost < self.shape[1]:
            return super().norms_of(index, row_weights)
        return self._plain_norms()[index] if row_weights is None else np.sqrt(self._squared_norms(row_weights)[index])

    @property
    def _gathering_cost(self) -> float:
        """Of fetching one column, over that of reading it in a pass."""
        return math.inf

    def matvec(self, x: Array) -> Array:
        if is_zero(x):
            return np.zeros((self.shape[0], *x.shape[1:]), np.result_type(self.dtype, x.dtype))
        count_product()
        return self._product(x)

    def rmatvec(self, y: Array) -> Array:
        if self.first_adjoint is not None and _same(self.first_adjoint[0], y):
            return self.first_adjoint[1].copy()
        meter = active_meter.get()
        if meter is None or self.work < self.WORTH_REMEMBERING or y.size > self.WIDEST_REMEMBERED * len(y):
            count_product()
            return self._adjoint_product(y)
        last = meter.last_adjoint
        if last is None or last[0] is not self or not _same(last[1], y):
            count_product()
            last = meter.last_adjoint = (self, y.copy(), self._adjoint_product(y))
        return last[2].copy()


_GENERIC = (1.5 + 0.5 * np.sin(np.arange(1021.0) ** 2)) * np.sign(np.cos(np.arange(1021.0) ** 3))


def _generic_vector(length: int) -> Array:
    """No entry is small, and no simple pattern is at right angles to it."""
    return _GENERIC[:length].copy() if length <= len(_GENERIC) else np.resize(_GENERIC, length)


def sampled_rows(count: int) -> Array:
    """A few positions, evenly spread, by which the columns' offsets are judged."""
    return np.arange(SAMPLED_ROWS) * (count - 1) // (SAMPLED_ROWS - 1)


def _same(u: Array, v: Array) -> bool:
    return u.dtype == v.dtype and u.flat[0] == v.flat[0] and np.array_equal(u, v)


def is_zero(x: Array) -> bool:
    return not (np.count_nonzero(x[:2000]) or x.any())  # the first test is the quicker, and usually decides


def squared_column_norms(matrix: Matrix, row_weights: Array | None = None) -> Array:
    if sp.issparse(matrix):
        data = matrix.data if matrix.dtype.kind == "f" else np.abs(matrix.data)
        if matrix.format == "csc":
            spans = _spans(matrix.indptr) if len(data) > BLOCK_ENTRIES else [matrix.indptr]
            return np.concatenate([_squares_of_runs(data, matrix.indices, row_weights, starts) for starts in spans])
        squares = type(matrix)((data * data, matrix.indices, matrix.indptr), matrix.shape)
        return squares.T @ (np.ones(matrix.shape[0]) if row_weights is None else row_weights)
    if matrix.dtype.kind == "c":
        return squared_column_norms(matrix.real, row_weights) + squared_column_norms(matrix.imag, row_weights)
    if row_weights is None:
        return np.einsum("ij,ij->j", matrix, matrix)
    if matrix.size <= BLOCK_ENTRIES:
        return row_weights @ (matrix * matrix)
    return np.einsum("ij,ij,i->j", matrix, matrix, row_weights)


def _spans(starts: Array) -> Iterator[Array]:
    """Pieces of a matrix's `indptr` with about a block of entries each, so that no temporary is as large as it."""
    cuts = np.unique(np.r_[np.searchsorted(starts[:-1], np.arange(0, starts[-1] + 1, BLOCK_ENTRIES)), len(starts) - 1])
    return (starts[first : last + 1] for first, last in itertools.pairwise(cuts))


def _squares_of_runs(data: Array, rows: Array, row_weights: Array | None, starts: Array) -> Array:
    own = data[(span := slice(starts[0], starts[-1]))]
    return _sums_of_runs(own * (own if row_weights is None else own * row_weights.take(rows[span])), starts - starts[0])


def _sums_of_runs(values: Array, starts: Array) -> Array:
    sums, filled = np.zeros(len(starts) - 1), np.flatnonzero(starts[1:] > starts[:-1])
    sums[filled] = np.add.reduceat(values[: starts[-1]], starts[filled])
    return sums


def less_offsets(matrix: Matrix, offsets: Array) -> Matrix:
    """A sparse matrix stays sparse in the columns that have no offset."""
    if not offsets.any():
        return matrix
    if sp.issparse(matrix):
        return matrix - sp.csr_array(np.ones((matrix.shape[0], 1))) @ sp.csr_array(offsets[None])
    return matrix - offsets


def dense(matrix: Matrix) -> Array:
    return matrix.toarray(order="F") if sp.issparse(matrix) else matrix
