"""Least squares on a fixed set of columns: the null model, the support, or all of A."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import along_rows, as_pairs, from_pairs
from l1core._operators import Operator, Split
from l1core._operators.base import dense, squared_column_norms

LARGEST_SVD_WORK = 2e9  # about a second, during which nothing can interrupt
LARGEST_SVD_ENTRIES = 3e7
LARGEST_DENSIFIED = 2e6  # entries taken from a sparse matrix or an operator
LARGEST_OPTIONAL = 2**17
FEW_COLUMNS = 16
WELL_CONDITIONED = 1e2  # the largest entry of an inverse factor whose basis is as accurate as that of an SVD
SMALLEST_USEFUL_BUDGET = 100  # iterations


class LinearSolution(NamedTuple):
    coefficients: Any
    intercept: Any
    residual: Array
    exact: bool = True  # False when an iterative solve ran out of steps


def can_factorise(A: Operator, *, optional: bool = False, budget: int = 0) -> bool:
    """An `optional` fit may take only a little memory from an operator, whose user may have no more.

    A dense matrix is also factorised if that takes no longer than the `budget` of iterations would.
    """
    m, k = A.shape
    if optional and A.storage == "matrix-free":
        return m * k <= max(LARGEST_OPTIONAL, 2 * m)
    largest = LARGEST_SVD_ENTRIES if A.storage == "dense" else LARGEST_DENSIFIED
    affordable = m * k * min(m, k) <= LARGEST_SVD_WORK or min(m, k) <= budget
    return k <= FEW_COLUMNS or (m * k <= largest and affordable)


class LinearFit:
    """Minimises ‖v − A·c − intercept·ones‖ for many v, over c ≥ 0 if `nonneg`. A and `ones` may be None.

    The residual is the projection of v on the set that a dual point must lie in, were c unpenalised.
    """

    def __init__(
        self,
        A: Operator | None,
        ones: Array | None,
        nonneg: bool = False,
        budget: int | None = None,
        optional: bool = False,
    ) -> None:
        self._in_pairs = A is not None and not A.is_complex_linear
        self.A, self.nonneg = Split(A) if A is not None and self._in_pairs else A, nonneg
        self.ones = ones if ones is not None and ones.any() else None
        if self.ones is not None:
            self._mean_weights = self.ones / (self.ones @ self.ones)
        self._columns: Array | None = None
        if (A := self.A) is None:
            return
        self._budget = budget or 20 * min(A.shape) + 100
        if can_factorise(A, optional=optional, budget=budget or 0):
            columns = dense(A.columns(np.arange(A.shape[1])))
            self._set_scale(np.sqrt(squared_column_norms(columns)))
            self._raw = columns
            self._columns = self._centre(self._centre(columns * self._scale))
            self._U, self._pseudoinverse = _by_cholesky(self._columns) or _by_svd(self._columns, A.precision)
            self._columns[:, squared_column_norms(self._columns) < 1e-28] = 0.0
        else:
            self._set_scale(A.column_norms())

    def _set_scale(self, norms: Array) -> None:
        self._scale = 1 / np.where(norms > 0, norms, 1.0)

    def _centre(self, v: Array) -> Array:
        if self.ones is None:
            return v
        rows = v.reshape(len(self.ones), -1) if self._in_pairs else v
        return (rows - np.multiply.outer(self.ones, self._mean_weights @ rows)).reshape(v.shape)

    def _inward(self, v: Array) -> Array:
        return as_pairs(v) if self._in_pairs else v

    def _outward(self, v: Array) -> Array:
        return from_pairs(v) if self._in_pairs else v

    def project(self, v: Array) -> Array:
        """The residual alone. A second sweep makes it orthogonal to its own precision, not just that of v."""
        return self._outward(self._second_sweep(self._sweep(self._inward(v))[1])[0])

    def __call__(self, v: Array) -> LinearSolution:
        coefficients, residual, exact = self._sweep(self._inward(v))
        residual, exact_again = self._second_sweep(residual)
        intercept: Any = np.zeros(v.shape[1:]) if v.ndim > 1 else 0.0
        if self.ones is not None:
            if self.A is not None:
                v = v - self._outward(
                    self.A.matvec(coefficients) if self._columns is None else self._raw @ coefficients
                )
            intercept = self._mean_weights @ v
            intercept = intercept + self._mean_weights @ (v - np.multiply.outer(self.ones, intercept))
        return LinearSolution(self._outward(coefficients), intercept, self._outward(residual), exact and exact_again)

    def _second_sweep(self, residual: Array) -> tuple[Array, bool]:
        if self._columns is None or not self.nonneg:
            return self._sweep(residual)[1:]
        if residual.ndim == 2:
            return np.stack([self._second_sweep(column)[0] for column in residual.T], axis=1), True
        # Non-negative least squares leaves the rounding of its coefficients, which a projection does not.
        assert self.A is not None
        residual, held = self._centre(residual), np.zeros(self._columns.shape[1], bool)
        while (pulled := ~held & (self._columns.T @ residual > self.A.precision * np.linalg.norm(residual))).any():
            held |= pulled
            U = _by_svd(self._columns[:, held], self.A.precision)[0]
            for _ in range(2):
                residual = self._centre(residual - U @ (U.T @ residual))
        return residual, True

    def _sweep(self, v: Array) -> tuple[Any, Array, bool]:
        v = self._centre(v)
        if self.A is None:
            return None, v, True
        if self._columns is not None and not self.nonneg:
            coordinates = self._U.conj().T @ v
            return along_rows(self._scale, self._pseudoinverse @ coordinates), v - self._U @ coordinates, True
        if v.ndim == 2:
            coefficients, residuals, exact = zip(*map(self._sweep, v.T), strict=True)
            return np.stack(coefficients, axis=1), np.stack(residuals, axis=1), all(exact)
        size = np.linalg.norm(v) or 1.0
        if self._columns is not None:
            scaled, exact = _nonneg_least_squares(self._columns, v / size)
            return size * self._scale * scaled, v - self._columns @ (size * scaled), exact
        scaled, converged = self._iterate_nonneg(v / size) if self.nonneg else self._iterate(v / size)
        return size * self._scale * scaled, v - size * self._linear_operator(v.dtype).matvec(scaled), converged

    def preimage(self, target: Array) -> Array | None:
        """The shortest h with Aᴴh = target that is orthogonal to `ones`, or None if there is none."""
        assert self.A is not None
        target = along_rows(self._scale, self._inward(target))
        if self._columns is not None:
            h = self._U @ (self._pseudoinverse.conj().T @ target)
            h += self._U @ (self._pseudoinverse.conj().T @ (target - self._columns.conj().T @ h))
            reached = self._columns.conj().T @ h
        elif target.ndim == 1:
            operator = self._linear_operator(target.dtype)
            h = self._lsmr(operator.H, target)[0]
            reached = operator.rmatvec(h)
        else:
            return None
        allowed = 1e-8 * np.linalg.norm(target) + 16 * self.A.precision * np.linalg.norm(h)
        return self._outward(h) if np.linalg.norm(reached - target) <= allowed else None

    def _linear_operator(self, dtype: Any, mask: Any = 1.0) -> Any:
        from scipy.sparse.linalg import LinearOperator

        A, scale = self.A, self._scale * mask
        assert A is not None
        return LinearOperator(
            A.shape,
            lambda c: self._centre(A.matvec(scale * c)),
            lambda r: scale * A.rmatvec(self._centre(r)),
            dtype=np.result_type(A.dtype, dtype),
        )

    def _lsmr(self, operator: Any, v: Array) -> tuple[Array, bool]:
        from scipy.sparse.linalg import lsmr

        assert self.A is not None
        aim = self.A.precision / math.sqrt(min(operator.shape))  # it multiplies this by the Frobenius norm
        solution, reason = lsmr(operator, v, atol=aim, btol=aim, conlim=0, maxiter=self._budget)[:2]
        return solution, reason in (0, 1, 2, 4, 5)

    def _iterate(self, v: Array) -> tuple[Array, bool]:
        return self._lsmr(self._linear_operator(v.dtype), v)

    def _iterate_nonneg(self, v: Array) -> tuple[Array, bool]:
        """L-BFGS-B finds the positive set, and LSMR then solves on it to full precision."""
        from scipy.optimize import Bounds, minimize

        operator = self._linear_operator(v.dtype)

        def loss(c: Array) -> tuple[float, Array]:
            r = operator.matvec(c) - v
            return 0.5 * (r @ r), operator.rmatvec(r)

        options = {"maxiter": self._budget, "maxfun": 2 * self._budget, "ftol": 0.0, "gtol": 1e-12}
        start = np.zeros(operator.shape[1])
        c = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=Bounds(0, np.inf), options=options).x
        step, converged = self._lsmr(self._linear_operator(v.dtype, c > 0), v - operator.matvec(c))
        polished = np.maximum(c + step, 0.0)
        value, gradient = loss(polished)
        if converged and np.abs(np.where(polished > 0, gradient, np.minimum(gradient, 0))).max() <= 1e-11:
            return polished, True
        return (polished if value < loss(c)[0] else c), False


def _by_svd(columns: Array, precision: float) -> tuple[Array, Array]:
    """An orthonormal basis U of the range of columns of at most unit length, and P with columns·P = U."""
    U, s, Vh = np.linalg.svd(columns, full_matrices=False)
    rank = int((s > 4 * precision * max(1.0, s[0])).sum())
    return U[:, :rank], Vh[:rank].conj().T / s[:rank]


def _by_cholesky(columns: Array) -> tuple[Array, Array] | None:
    """The same, several times faster, for many columns that are far from dependent. A second round mends the first."""
    if not FEW_COLUMNS < columns.shape[1] <= columns.shape[0]:
        return None
    U, P = columns, np.eye(columns.shape[1])
    for _ in range(2):
        try:
            inverse = np.linalg.inv(np.linalg.cholesky(U.conj().T @ U).conj().T)
        except np.linalg.LinAlgError:
            return None
        if not np.abs(inverse).max() < WELL_CONDITIONED:
            return None
        U, P = U @ inverse, P @ inverse
    return U, P


def _nonneg_least_squares(columns: Array, v: Array) -> tuple[Array, bool]:
    """For columns and v of at most unit length. SciPy's nnls can go wrong on degenerate data, so all is checked."""
    from scipy.optimize import lsq_linear, nnls

    attempts = (
        lambda: np.zeros(columns.shape[1]),
        lambda: nnls(columns, v, maxiter=50 * sum(columns.shape))[0],
        lambda: np.maximum(lsq_linear(columns, v, (0, np.inf), "bvls", tol=1e-15).x, 0.0),
    )
    c = np.zeros(columns.shape[1])
    for attempt in attempts:
        with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):  # it ran out of iterations
            c = attempt()
        pull = columns.T @ (v - columns @ c)
        if np.where(c > 0, np.abs(pull), pull).max() <= 1e-13 * (1 + c.sum()):
            return c, True
    return c, False
