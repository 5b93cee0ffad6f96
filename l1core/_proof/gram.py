"""The Gram matrix of a real least-squares problem, in double precision, with the sizes that bound its rounding."""

import functools
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.types import Array, Matrix
from l1core._problems import Regression

CHUNK_ENTRIES = 2**20
SAMPLED_ROWS = 32
VISIBLE = 1e-7  # of a column's size: what is left of it after centring, below which its square is rounding


class Gram:
    """The weighted moments of A less a shift in each column.

    Attributes:
        sizes: the norms of the columns that were summed, on whose scale the entries are rounded.
        hidden: for each column that `matrix` takes as zero, the most that its norm can really be.
    """

    def __init__(self, squares: Array, sums: Array, mass: float, shifts: Array, sizes: Array, is_centred: bool) -> None:
        self._squares, self._sums, self._shifts, self._is_centred = squares, sums, shifts, is_centred
        self.mass, self.sizes = mass, sizes
        self.means = shifts + sums / mass if is_centred else shifts
        is_lost = is_centred & (squares.diagonal() - sums**2 / (mass or 1.0) <= (VISIBLE * sizes) ** 2)
        self.hidden = 2 * VISIBLE * sizes * is_lost

    @functools.cached_property
    def matrix(self) -> Array:
        """AᵀWA, with the intercept minimised out if there is one."""
        G = self._squares
        if self._is_centred:
            G = G - np.outer(self._sums, self._sums / self.mass)
            G[self.hidden > 0], G[:, self.hidden > 0] = 0.0, 0.0  # only rounding is left, which nothing should fit
        G.flags.writeable = False
        return G

    def _without(self, rows: Matrix, weights: Array | None) -> "Gram":
        squares, sums, mass = _moments(rows, weights, self._shifts)
        left = self._squares - squares, self._sums - sums, self.mass - mass
        return Gram(*left, self._shifts, self.sizes, self._is_centred)


def gram_of(problem: Regression) -> Gram:
    """It is kept with the problem, and so serves every level."""

    def form() -> Gram:
        A, weights = problem.A.to_matrix() if problem.A.matrix is None else problem.A.matrix, problem.sample_weight
        shifts = np.zeros(problem.n)
        if problem.intercept and not sp.issparse(A):  # a large mean must come off first, or it would cancel
            sample = np.asarray(A[:: len(A) // SAMPLED_ROWS + 1], float)
            shifts = sample.mean(axis=0) * (np.abs(sample.mean(axis=0)) > 2 * sample.std(axis=0))
        squares, sums, mass = _moments(A, weights, shifts)
        return Gram(squares, sums, mass, shifts, np.sqrt(squares.diagonal()), problem.intercept)

    return problem._keep("gram", form)


def without_rows(problem: Regression, rows: Array) -> Regression:
    """A fold in which these rows have no weight. Its Gram matrix is the whole one less theirs."""
    kept = np.ones(problem.A.shape[0])
    kept[rows] = 0.0
    fold, left_out = problem._with_row_weights(kept), problem._on_rows(np.flatnonzero(kept == 0))
    fold._kept["gram"] = gram_of(problem)._without(left_out.A.matrix, left_out.sample_weight)
    return fold


def _moments(A: Matrix, weights: Array | None, shifts: Array) -> tuple[Array, Array, float]:
    (m, n), is_shifted = A.shape, shifts.any()
    root = np.ones(m) if weights is None else np.sqrt(weights)
    if sp.issparse(A):
        scaled = A if weights is None else sp.diags_array(root) @ A
        return (scaled.T @ scaled).toarray(order="C"), scaled.T @ root, float(root @ root)
    as_it_lies = weights is None and not is_shifted and A.dtype == float and A.flags.forc
    step, squares, sums = m if as_it_lies else max(CHUNK_ENTRIES // n, n), np.zeros((n, n)), np.zeros(n)
    for start in range(0, m, step):
        part: Any = A[start : start + step]
        part = part - shifts if is_shifted else part.astype(float, copy=False)
        part = part if weights is None else part * root[start : start + step, None]
        squares += part.T @ part
        sums += root[start : start + step] @ part
    return squares, sums, float(root @ root)


class Targets:
    """What a Gram matrix needs to know of each column of B: its mean, and its norm and correlations without that."""

    def __init__(self, problem: Regression, B: Array) -> None:
        B, weights = B.reshape(len(B), -1), problem.sample_weight
        self.means = np.zeros(B.shape[1])
        for is_copy in (False, True) * problem.intercept:  # the second round takes off the rounding of the first
            mean = problem.loss.shares @ B
            B, self.means = np.subtract(B, mean, out=B if is_copy else None), self.means + mean
        weighted = B if weights is None else weights[:, None] * B
        self.squares = np.einsum("ij,ij->j", weighted, B)
        product = problem.A.rmatvec(weighted[:, 0] if B.shape[1] == 1 else weighted)
        self.correlations = np.ascontiguousarray(product.reshape(problem.n, -1).T)
        self.correlations.flags.writeable = False
