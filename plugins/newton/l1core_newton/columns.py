"""The columns of some whole groups, real or complex, and the part of their Gram matrix that has been needed."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core.numerics import Array


def _times(matrix: Any, X: Array) -> Array:
    """matrix @ X, without a complex copy of a real matrix."""
    if X.dtype.kind == "c" and matrix.dtype.kind != "c":
        return np.ascontiguousarray(matrix @ np.ascontiguousarray(X).view(float)).view(complex)
    return matrix @ X


class Columns:
    """Attributes: `groups` in the order that they came, `index` their columns, `starts` where each group begins."""

    def __init__(self, problem: Any) -> None:
        self.A, self.ridge, self._labels = problem.A, problem.ridge, problem.groups
        self.groups, self.index, self.starts = np.empty(0, np.intp), np.empty(0, np.intp), np.zeros(1, np.intp)
        self.block: Any = np.empty((problem.A.shape[0], 0), problem.A.dtype)
        self.norms, self._gram = np.empty(0), np.empty((0, 0), problem.A.dtype)
        if self._labels is not None:
            self._sizes, self._members = np.bincount(self._labels), np.argsort(self._labels, kind="stable")
            self._firsts = np.cumsum(self._sizes) - self._sizes

    def add(self, groups: Array) -> None:
        index, sizes = groups, np.ones(len(groups), np.intp)
        if self._labels is not None:
            sizes = self._sizes[groups]
            index = self._members[
                np.repeat(self._firsts[groups] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
            ]
        fresh = self.A.columns(index)
        if sp.issparse(fresh):
            squares, self.block = (
                (abs(fresh) ** 2).sum(axis=0),
                sp.hstack([self.block, fresh], format="csc") if len(self.index) else fresh,
            )
        else:
            squares, self.block = (
                np.einsum("ij,ij->j", fresh.conj(), fresh).real,
                np.concatenate([self.block.T, fresh.T]).T,
            )
        self.norms = np.concatenate(
            [self.norms, np.sqrt(np.maximum.reduceat(squares, np.cumsum(sizes) - sizes) + self.ridge)]
        )
        self.groups, self.index = np.concatenate([self.groups, groups]), np.concatenate([self.index, index])
        self.starts = np.concatenate([self.starts, self.starts[-1] + np.cumsum(sizes)])

    def keep(self, mask: Array) -> None:
        sizes = np.diff(self.starts)
        kept = np.flatnonzero(np.repeat(mask, sizes))
        known = kept[kept < len(self._gram)]
        self.block, self._gram = self.block[:, kept], self._gram.take(known, axis=0).take(known, axis=1)
        self.groups, self.index, self.norms = self.groups[mask], self.index[kept], self.norms[mask]
        self.starts = np.concatenate([[0], np.cumsum(sizes[mask])])

    @property
    def gram_size(self) -> int:
        return len(self._gram)

    def gram(self) -> Array:
        """With the ridge on its diagonal."""
        known, k = len(self._gram), len(self.index)
        if known < k:
            G, fresh = np.empty((k, k), self.block.dtype), self.block[:, known:]
            rows = (fresh.conj() if fresh.dtype.kind == "c" else fresh).T @ self.block
            G[:known, :known], G[known:] = self._gram, rows.toarray() if sp.issparse(rows) else rows
            G[:known, known:] = G[known:, :known].conj().T
            np.einsum("ii->i", G)[known:] += self.ridge
            self._gram = G
        return self._gram

    def matvec(self, X: Array) -> Array:
        return _times(self.block, X)

    def rmatvec(self, R: Array) -> Array:
        return _times(self.block.T, R) if self.block.dtype.kind == "f" else (self.block.T @ R.conj()).conj()

    def gram_times(self, X: Array) -> Array:
        if self.gram_size == len(self.index) and self._gram.size < 2 * self.block.size:
            return _times(self._gram, X)
        return self.rmatvec(self.matvec(X)) + self.ridge * X
