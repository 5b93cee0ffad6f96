"""The interface through which all code reaches A."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.meter import active_meter, count_product
from l1core._common.types import Array, Matrix

NORM_PROBES = 16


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

    @abstractmethod
    def matvec(self, x: Array) -> Array:
        """A x, for a vector or for each column of a matrix."""

    @abstractmethod
    def rmatvec(self, y: Array) -> Array:
        """The adjoint product Aᴴ y."""

    def columns(self, index: Array) -> Matrix:
        """A new matrix of the chosen columns: a Fortran-ordered array, or a CSC array if A is sparse."""
        block = np.empty((self.shape[0], len(index)), self.dtype, order="F")
        unit = np.zeros(self.shape[1])
        for k, j in enumerate(index):
            unit[j] = 1.0
            block[:, k] = self.matvec(unit)
            unit[j] = 0.0
        return block

    def column_norms(self) -> Array:
        """The two-norm of each column: exact for a matrix, and a random estimate for a wide operator."""
        m, n = self.shape
        if n <= NORM_PROBES:
            return np.sqrt(squared_column_norms(self.columns(np.arange(n))))
        rng, total = np.random.default_rng(0), np.zeros(n)
        for _ in range(NORM_PROBES):
            total += np.abs(self.rmatvec(rng.standard_normal(m))) ** 2
        return np.sqrt(total / NORM_PROBES)

    def to_matrix(self) -> Matrix:
        """All of A as a matrix. This materialises an operator, so check its size first."""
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
    first_adjoint: tuple[Array, Array] | None = None  # from the pass that checked the entries

    @abstractmethod
    def _product(self, x: Array) -> Array: ...

    @abstractmethod
    def _adjoint_product(self, y: Array) -> Array: ...

    def matvec(self, x: Array) -> Array:
        if is_zero(x):
            return np.zeros((self.shape[0], *x.shape[1:]), np.result_type(self.dtype, x.dtype))
        count_product()
        return self._product(x)

    def rmatvec(self, y: Array) -> Array:
        if self.first_adjoint is not None and _same(self.first_adjoint[0], y):
            return self.first_adjoint[1].copy()
        meter = active_meter.get()
        if meter is None or self.work < self.WORTH_REMEMBERING:
            count_product()
            return self._adjoint_product(y)
        last = meter.last_adjoint
        if last is None or last[0] is not self or not _same(last[1], y):
            count_product()
            last = meter.last_adjoint = (self, y.copy(), self._adjoint_product(y))
        return last[2].copy()


def _same(u: Array, v: Array) -> bool:
    return u.dtype == v.dtype and u.flat[0] == v.flat[0] and np.array_equal(u, v)


def is_zero(x: Array) -> bool:
    return not (np.count_nonzero(x[:2000]) or x.any())  # the first test is the quicker, and usually decides


def squared_column_norms(matrix: Matrix) -> Array:
    if sp.issparse(matrix):
        squares = type(matrix)((np.abs(matrix.data) ** 2, matrix.indices, matrix.indptr), matrix.shape)
        return squares.T @ np.ones(matrix.shape[0])
    if matrix.dtype.kind == "c":
        return squared_column_norms(matrix.real) + squared_column_norms(matrix.imag)
    return np.einsum("ij,ij->j", matrix, matrix)


def dense(matrix: Matrix) -> Array:
    return matrix.toarray(order="F") if sp.issparse(matrix) else matrix


def along_rows(factors: Array, array: Array) -> Array:
    """Multiply each row of a vector or matrix by its factor."""
    return factors * array if array.ndim == 1 else factors[:, None] * array
