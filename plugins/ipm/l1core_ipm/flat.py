"""A problem with a sum of norms, in one real vector: a complex x as its parts, and a matrix x row by row."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core.numerics import Array, Term, inner

SMALL = 700  # real variables, whose whole Hessian is worth factorising
LARGEST_MATERIALISED = 2**20  # entries of an operator
FILL = 30  # entries of a sparse Hessian, for each one of A


def as_real(x: Array) -> Array:
    return np.ascontiguousarray(x).view(float).ravel()


class Flat:
    def __init__(self, problem: Any) -> None:
        self.problem, self.shape, self.dtype = problem, problem.x_shape, problem.dtype
        self.planes = as_real(np.zeros(self.shape[1:], self.dtype)).size  # real numbers in each row of x
        terms = problem.norm.terms
        self.D = sp.csr_array(sp.vstack([self._real_matrix(term.D.to_matrix()) for term in terms]))
        self.D.sum_duplicates()
        each = [self._labels_of(term) for term in terms]
        counts = [int(labels.max()) + 1 for labels in each]
        self.weights = np.repeat([term.weight for term in terms], counts)
        labels = np.concatenate([own + first for own, first in zip(each, np.cumsum([0, *counts]), strict=False)])
        self.labels = None if np.array_equal(labels, np.arange(len(labels))) else labels
        self.ends = np.cumsum([len(labels) for labels in each])

    def _real_matrix(self, matrix: Any) -> Any:
        matrix = sp.csr_array(matrix)
        if self.planes == 1:
            return matrix
        real = sp.kron(matrix.real, sp.eye_array(self.planes), format="csr")
        if matrix.dtype.kind != "c":
            return real
        turn = sp.kron(sp.eye_array(self.planes // 2), np.array([[0.0, -1.0], [1.0, 0.0]]), format="csr")
        return real + sp.kron(matrix.imag, turn, format="csr")

    def _labels_of(self, term: Term) -> Array:
        rows = term.D.shape[0]
        groups = np.arange(rows) % (rows // term.width) if term.labels is None else term.labels
        if term.is_joint:
            return np.repeat(groups, self.planes)
        return (groups[:, None] * self.planes + np.arange(self.planes)).ravel()

    def shaped(self, v: Array) -> Array:
        """The inverse of `as_real`, for x or for a u."""
        return v.view(self.dtype).reshape(-1, *self.shape[1:])

    @functools.cached_property
    def _entries(self) -> Any:
        """Of A, if the loss's Hessian is small or sparse."""
        A, n = self.problem.A, self.D.shape[1]
        if not A.is_complex_linear or A.storage == "distributed":
            return None
        if A.storage == "sparse":
            matrix = self._real_matrix(A.to_matrix())
            return matrix if n <= SMALL or (np.diff(matrix.indptr) ** 2.0).sum() <= FILL * (matrix.nnz + n) else None
        if n > SMALL or (A.storage != "dense" and np.prod(A.shape) > LARGEST_MATERIALISED):
            return None
        matrix = A.to_matrix()
        return matrix if self.planes == 1 else self._real_matrix(matrix)

    @property
    def is_hessian_exact(self) -> bool:
        loss = self.problem.loss
        return self._entries is not None and loss.is_separable and not (loss.couples_rows or self.problem.intercept)

    def hessian(self, curvature: Array | None) -> Any:
        """The loss's Hessian in x, but for the intercept and any coupling; or where that is large, its diagonal."""
        A, entries, m = self.problem.A, self._entries, self.problem.A.shape[0]
        rows = np.ones((m, 1)) if curvature is None else curvature.reshape(m, -1)
        if entries is not None:
            weights = np.broadcast_to(rows, (m, self.planes)).ravel()
            return sp.coo_array(entries.T @ (sp.diags_array(weights) @ entries))
        if A.storage in ("dense", "sparse"):
            squares = A.norms_of(np.arange(A.shape[1]), rows.mean(axis=1)) ** 2
        else:
            image = A.matvec(probe := np.random.default_rng(0).standard_normal(A.shape[1]))
            squares = np.full(A.shape[1], inner(image, rows.mean(axis=1) * image) / inner(probe, probe))
        return sp.diags_array(np.repeat(squares, self.planes), format="coo")

    def pattern(self) -> Any:
        if self._entries is None:
            return sp.eye_array(self.D.shape[1])
        return sp.csr_array(abs(self._entries).T @ abs(self._entries))
