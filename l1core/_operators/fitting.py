"""Least squares on a fixed set of columns: the null model, the support, or all of A."""

import contextlib
import math
from typing import Any, NamedTuple

import numpy as np

from l1core._common.types import EPS, Array
from l1core._operators import Operator
from l1core._operators.base import along_rows, dense, squared_column_norms

LARGEST_SVD_WORK = 2e9  # about a second, during which nothing can interrupt
LARGEST_SVD_ENTRIES = 3e7
LARGEST_DENSIFIED = 2e6  # entries taken from a sparse matrix or an operator
LARGEST_OPTIONAL = 2**17
FEW_COLUMNS = 16
SMALLEST_USEFUL_BUDGET = 100  # iterations


class Fit(NamedTuple):
    coefficients: Any
    intercept: Any
    residual: Array
    exact: bool = True  # False when an iterative solve ran out of steps


def can_factorise(A: Operator, *, optional: bool = False) -> bool:
    """An `optional` fit may take only a little memory from an operator, whose user may have no more."""
    m, k = A.shape
    if optional and A.storage == "matrix-free":
        return m * k <= max(LARGEST_OPTIONAL, 2 * m)
    largest = LARGEST_SVD_ENTRIES if A.storage == "dense" else LARGEST_DENSIFIED
    return k <= FEW_COLUMNS or (m * k <= largest and m * k * min(m, k) <= LARGEST_SVD_WORK)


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
        self.A, self.nonneg = A, nonneg
        self.ones = ones if ones is not None and ones.any() else None
        if self.ones is not None:
            self._mean_weights = self.ones / (self.ones @ self.ones)
        self._columns: Array | None = None
        if A is None:
            return
        self._budget = budget or 20 * min(A.shape) + 100
        if can_factorise(A, optional=optional):
            columns = dense(A.columns(np.arange(A.shape[1])))
            self._set_scale(np.sqrt(squared_column_norms(columns)))
            self._raw = columns
            self._columns = self._centre(self._centre(columns * self._scale))
            U, s, Vh = np.linalg.svd(self._columns, full_matrices=False)
            rank = int((s > 8 * EPS * math.sqrt(max(A.shape)) * max(1.0, s[0])).sum())
            self._U, self._pseudoinverse = U[:, :rank], Vh[:rank].conj().T / s[:rank]
            self._columns[:, squared_column_norms(self._columns) < 1e-28] = 0.0
        else:
            self._set_scale(A.column_norms())

    def _set_scale(self, norms: Array) -> None:
        self._scale = 1 / np.where(norms > 0, norms, 1.0)

    def _centre(self, v: Array) -> Array:
        return v if self.ones is None else v - np.multiply.outer(self.ones, self._mean_weights @ v)

    def project(self, v: Array) -> Array:
        """The residual alone. A second sweep makes it orthogonal to its own precision, not just that of v."""
        return self._sweep(self._sweep(v)[1])[1]

    def __call__(self, v: Array) -> Fit:
        coefficients, residual, exact = self._sweep(v)
        _, residual, exact_again = self._sweep(residual)
        intercept: Any = np.zeros(v.shape[1:]) if v.ndim > 1 else 0.0
        if self.ones is not None:
            if self.A is not None:
                v = v - (self.A.matvec(coefficients) if self._columns is None else self._raw @ coefficients)
            intercept = self._mean_weights @ v
            intercept = intercept + self._mean_weights @ (v - np.multiply.outer(self.ones, intercept))
        return Fit(coefficients, intercept, residual, exact and exact_again)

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
        target = along_rows(self._scale, target)
        if self._columns is not None:
            h = self._U @ (self._pseudoinverse.conj().T @ target)
            reached = self._columns.conj().T @ h
        elif target.ndim == 1:
            operator = self._linear_operator(target.dtype)
            h = self._lsmr(operator.H, target)[0]
            reached = operator.rmatvec(h)
        else:
            return None
        return h if np.linalg.norm(reached - target) <= 1e-8 * np.linalg.norm(target) else None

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

        solution, reason = lsmr(operator, v, atol=1e-14, btol=1e-14, conlim=0, maxiter=self._budget)[:2]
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
