"""The Gram matrix of a real least-squares problem, in double precision, with the sizes that bound its rounding."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from l1core._common.types import Array, Matrix
from l1core._common.validation import frozen
from l1core._common.vectors import row_inner
from l1core._operators.base import less_offsets, sampled_rows
from l1core._problems import Regression

CHUNK_ENTRIES = 2**20
ENTRIES_PER_PASS = 2**24  # of the matrices that a worker sums at once
SAMPLED_ROWS = 32
FULL = 2  # rows for each entry, below which a sparse column is no larger when it is dense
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
        self.means = shifts + sums / (mass or 1.0) if is_centred else shifts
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

    def _less(self, squares: Array, sums: Array, mass: float) -> "Gram":
        left = self._squares - squares, self._sums - sums, self.mass - mass
        return Gram(*left, self._shifts, self.sizes, self._is_centred)

    def __sub__(self, part: "Gram") -> "Gram":
        """Without some of its rows, which were summed with the same shifts."""
        return self._less(part._squares, part._sums, part.mass)

    def losses(self, X: Array, intercepts: Array, precision: float) -> tuple[Array, Array]:
        """For a joint Gram matrix: half the squared misfit of each row of X, and its rounding."""
        V = np.column_stack([X, -np.ones(len(X))])
        constants = V @ self._shifts + intercepts
        squares = row_inner(V @ self._squares, V) + constants * (2 * V @ self._sums + self.mass * constants)
        bulks = np.linalg.norm(V * self.sizes, axis=1) + np.sqrt(self.mass) * np.abs(constants)
        return squares / 2, precision * bulks**2


def gram_of(problem: Regression) -> Gram:
    """It is kept with the problem, and so serves every level."""

    def form() -> Gram:
        if problem.A._on_cluster is not None:
            return adopt(problem, joint_grams(problem, [None])[0])._kept["gram"]
        A, weights = problem.A.to_matrix() if problem.A.matrix is None else problem.A.matrix, problem.sample_weight
        shifts = np.zeros(problem.n)
        if problem.intercept and not sp.issparse(A):
            shifts = large_means(np.asarray(A[:: len(A) // SAMPLED_ROWS + 1], float))
        squares, sums, mass = _moments(A, weights, shifts)
        return Gram(squares, sums, mass, shifts, np.sqrt(squares.diagonal()), problem.intercept)

    return problem._keep("gram", form)


def large_means(sample: Array) -> Array:
    """Of some rows; zero for the other columns. A large mean must come off first, or it would cancel."""
    return sample.mean(axis=0) * (np.abs(sample.mean(axis=0)) > 2 * sample.std(axis=0))


def without_rows(problem: Regression, rows: Array) -> Regression:
    """A fold in which these rows have no weight. Its Gram matrix is the whole one less theirs."""
    kept = np.ones(problem.A.shape[0])
    kept[rows] = 0.0
    fold, left_out = problem._with_row_weights(kept), problem._on_rows(np.flatnonzero(kept == 0))
    whole = gram_of(problem)
    fold._kept["gram"] = whole._less(*_moments(left_out.A.matrix, left_out.sample_weight, whole._shifts))
    return fold


def joint_grams(problem: Any, row_sets: Sequence[Array | None]) -> list[Gram]:
    """Of a distributed A with b as a last column, for each set of rows, from one pass. None stands for all rows."""
    A, b, weights, shifts = problem.A._on_cluster, problem.b, problem.sample_weight, np.zeros(problem.n + 1)
    if problem.intercept:
        shifts = np.append(large_means(A._fetch_rows(sampled_rows(len(b)))), problem.loss.shares @ b)

    def data_of(sets: list[Array | None], band: slice) -> tuple[Any, ...]:
        ends = band.start, band.stop
        own = [slice(None) if rows is None else rows[slice(*rows.searchsorted(ends))] - band.start for rows in sets]
        return b[band], None if weights is None else weights[band], shifts, own

    terms, count = [], max(ENTRIES_PER_PASS // len(shifts) ** 2, 1)
    for first in range(0, len(row_sets), count):
        sets = [None if rows is None else np.sort(rows) for rows in row_sets[first : first + count]]
        terms += A.over_rows(_joint_moments, functools.partial(data_of, sets))[0]
    return [
        Gram(squares, sums, mass, shifts, np.sqrt(squares.diagonal()), problem.intercept)
        for squares, sums, mass in zip(terms[::3], terms[1::3], terms[2::3], strict=True)
    ]


def _joint_moments(A: Matrix, data: tuple[Any, ...]) -> tuple[list[Any], Array]:
    b, weights, shifts, sets = data
    joint = sp.hstack([A, sp.csr_array(b[:, None])], format="csr") if sp.issparse(A) else np.column_stack([A, b])
    each = (_moments(joint[rows], None if weights is None else weights[rows], shifts) for rows in sets)
    return [term for terms in each for term in terms], np.empty(0)


def adopt(problem: Any, joint: Gram) -> Any:
    """The problem, which keeps the parts of its own joint Gram matrix so that no proof from them needs a pass."""
    squares, sums, last = joint._squares, joint._sums, joint._squares[-1:]
    parts = squares[:-1, :-1].copy(), sums[:-1], joint.mass, joint._shifts[:-1], joint.sizes[:-1]
    last = last - sums[-1] / joint.mass * sums if problem.intercept else last
    targets = Targets(joint.means[-1:], np.maximum(last[:, -1], 0.0), joint.sizes[-1:], frozen(last[:, :-1].copy()))
    problem._kept.update(gram=Gram(*parts, problem.intercept), targets=targets)
    return problem


def _moments(A: Matrix, weights: Array | None, shifts: Array) -> tuple[Array, Array, float]:
    (m, n), is_shifted = A.shape, shifts.any()
    root = np.ones(m) if weights is None else np.sqrt(weights)
    if sp.issparse(A):
        scaled = less_offsets(A, shifts)
        scaled = scaled if weights is None else sp.diags_array(root) @ scaled
        return _sparse_squares(scaled), scaled.T @ root, float(root @ root)
    as_it_lies = weights is None and not is_shifted and A.dtype == float and A.flags.forc
    step, squares, sums = m + 1 if as_it_lies else max(CHUNK_ENTRIES // n, n), np.zeros((n, n)), np.zeros(n)
    for start in range(0, m, step):
        part: Any = A[start : start + step]
        part = part - shifts if is_shifted else part.astype(float, copy=False)
        part = part if weights is None else part * root[start : start + step, None]
        squares += part.T @ part
        sums += root[start : start + step] @ part
    return squares, sums, float(root @ root)


def _sparse_squares(A: Any) -> Array:
    """AᵀA. Columns that are mostly full, as a table's numbers are beside its labels, go to BLAS."""
    A = A.tocsc()
    is_full = FULL * np.diff(A.indptr) > A.shape[0]
    full, thin, squares = np.flatnonzero(is_full), np.flatnonzero(~is_full), np.empty((len(is_full),) * 2)
    D, S = A[:, full].toarray(order="C"), A[:, thin] if len(full) else A
    squares[np.ix_(full, full)], squares[np.ix_(thin, thin)] = D.T @ D, (S.T @ S).toarray()
    squares[np.ix_(thin, full)] = across = S.T @ D
    squares[np.ix_(full, thin)] = across.T
    return squares


class Targets(NamedTuple):
    """What a Gram matrix needs to know of each target: its mean, and its norm and correlations without that."""

    means: Array
    squares: Array
    sizes: Array  # as for the columns
    correlations: Array


def targets_of(problem: Regression, B: Array) -> Targets:
    B, weights = B.reshape(len(B), -1), problem.sample_weight
    means = np.zeros(B.shape[1])
    for is_copy in (False, True) * problem.intercept:  # the second round takes off the rounding of the first
        mean = problem.loss.shares @ B
        B, means = np.subtract(B, mean, out=B if is_copy else None), means + mean
    weighted = B if weights is None else weights[:, None] * B
    squares = np.einsum("ij,ij->j", weighted, B)
    product = problem.A.rmatvec(weighted[:, 0] if B.shape[1] == 1 else weighted)
    return Targets(means, squares, np.sqrt(squares), frozen(np.ascontiguousarray(product.reshape(problem.n, -1).T)))
