"""The many ways in which users hold the same matrix."""

import tempfile
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator

from l1core.numerics import ignoring_warnings


def stored(A: Any, kind: str) -> Any:
    """A fresh copy of A with the same values, held as `kind` says."""
    A = np.array(A, order="F" if kind == "fortran" else "C")
    if kind in ("csr", "csc", "coo", "lil", "dia"):
        with ignoring_warnings(sp.SparseEfficiencyWarning):
            return (sp.coo_array(A) if kind in ("csc", "coo") else sp.coo_matrix(A)).asformat(kind)
    if kind in ("float32", "integer", "boolean"):
        narrow = {"float32": np.complex64 if np.iscomplexobj(A) else np.float32, "integer": int, "boolean": bool}[kind]
        with ignoring_warnings():
            converted = A.astype(narrow)
        return converted if np.array_equal(converted, A) else A
    return _BUILDERS.get(kind, np.asarray)(A)


def snapshot(value: Any) -> Any:
    """The contents of an argument, in a form that compares with ==."""
    if sp.issparse(value):
        parts = [getattr(value, name, None) for name in ("indices", "indptr", "row", "col")]
        return [snapshot(part) for part in (value.toarray(), *parts)]
    if isinstance(value, np.ndarray):
        return value.tobytes(), value.flags.writeable
    return repr(value) if isinstance(value, list) else None


def _strided(A: Any) -> Any:
    padded = np.full((2 * A.shape[0], 3 * A.shape[1]), np.nan, A.dtype)
    padded[::2, ::-3] = A
    return padded[::2, ::-3]


def _read_only(A: Any) -> Any:
    A.flags.writeable = False
    return A


def _memmap(A: Any) -> Any:
    with tempfile.TemporaryFile() as file:
        file.write(A.tobytes())
        file.flush()
        return np.memmap(file, A.dtype, "r", shape=A.shape)


def _np_matrix(A: Any) -> Any:
    with ignoring_warnings(PendingDeprecationWarning):
        return np.matrix(A)


def _untidy_csr(A: Any) -> Any:
    """Every entry stored twice as halves, zeros included, under unsorted 64-bit indices."""
    m, n = A.shape
    matrix = sp.csr_matrix(A.shape, dtype=A.dtype)
    matrix.data = np.hstack([A[:, ::-1], A]).ravel() / 2
    matrix.indices = np.tile(np.r_[n - 1 : -1 : -1, :n], m).astype(np.int64)
    matrix.indptr = 2 * n * np.arange(m + 1, dtype=np.int64)
    matrix.has_sorted_indices = matrix.has_canonical_format = False
    return matrix


class _ColumnOperator:
    """No base class, no dtype, and products of shape (m, 1)."""

    def __init__(self, A: Any) -> None:
        self._A, self.shape = A, A.shape

    def matvec(self, x: Any) -> Any:
        return (self._A @ x)[:, None]

    def rmatvec(self, y: Any) -> Any:
        return (self._A.conj().T @ y)[:, None]


def _buffer_operator(A: Any) -> Any:
    image, preimage = np.empty(A.shape[0], A.dtype), np.empty(A.shape[1], A.dtype)
    return LinearOperator(
        A.shape, lambda x: np.matmul(A, x, out=image), lambda y: np.matmul(A.conj().T, y, out=preimage), dtype=A.dtype
    )


_BUILDERS: dict[str, Any] = {
    "strided": _strided,
    "read_only": _read_only,
    "memmap": _memmap,
    "list": np.ndarray.tolist,
    "np_matrix": _np_matrix,
    "untidy_csr": _untidy_csr,
    "operator": lambda A: LinearOperator(A.shape, A.__matmul__, A.conj().T.__matmul__, dtype=A.dtype),
    "column_operator": _ColumnOperator,
    "buffer_operator": _buffer_operator,
}
