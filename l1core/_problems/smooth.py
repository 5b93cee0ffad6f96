"""A one-norm penalty on a quadratic, or on any smooth convex function."""

import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.errors import InvalidProblemError, SolveError
from l1core._common.meter import check_deadline, count_product
from l1core._common.types import REAL, Array
from l1core._common.validation import frozen, non_negative, vector
from l1core._common.vectors import inner
from l1core._operators import Operator, Scaled, as_operator
from l1core._operators.base import dense
from l1core._operators.fitting import LinearFit
from l1core._problems.base import Penalised
from l1core._problems.curvature import diagonal_near_zero
from l1core._problems.keywords import one_norm
from l1core._problems.norms import OneNorm
from l1core._problems.unpenalised import reciprocal

LARGEST_FACTORISED = 1500  # beyond this order, proving Q semidefinite would cost more than the solve
LARGEST_FETCHED = 64  # the order up to which an operator's diagonal is worth a product for each entry


class Quadratic(Penalised):
    """Minimise ½xᵀQx − cᵀx + lam·N(x), for a real positive semidefinite matrix or operator Q."""

    Q: Operator
    c: Array
    norm: OneNorm

    def __init__(self, Q: Any, c: Any, lam: float, *, weights: Any = None, check_adjoint: bool = True) -> None:
        Q = as_operator("Q", Q, check_adjoint=check_adjoint, symmetric=True)
        n = Q.shape[1]
        if Q.shape[0] != n:
            raise InvalidProblemError(f"Q must be square, but has shape {Q.shape}")
        if Q.dtype != REAL:
            raise InvalidProblemError("Q must be real")
        if Q.matrix is not None:
            Q = _checked_semidefinite(Q)
        c = vector("c", c, n, "row of Q", real=True)
        self.__dict__.update(Q=Q, c=c, n=n, lam=non_negative("lam", lam), norm=one_norm((n,), weights))
        if (kept := self._unheld) is not None:
            self.__dict__.update(Q=Scaled(Q, rows=kept, columns=kept), c=frozen(kept * c))

    @property
    def _scales(self) -> Array:
        """The square root of Q's diagonal, or for a large operator an estimate from above."""

        def measure() -> Array:
            if self.Q.matrix is not None:
                return np.sqrt(np.asarray(self.Q.matrix.diagonal(), REAL))
            if self.Q.storage in ("dense", "sparse") or self.n <= LARGEST_FETCHED:
                return np.sqrt(np.abs(self.Q.to_matrix().diagonal()))
            return np.sqrt(self.Q.column_norms())

        return self._keep("scales", measure)

    def _objective(self, x: Array, intercept: Any) -> float:
        return inner(x, 0.5 * self.Q.matvec(x) - self.c) + self.lam * self.norm(x)

    def _pull_at_null_model(self) -> Array:
        x, free = np.zeros(self.n), self.norm.free
        if len(free):
            d = reciprocal(self._scales[free])
            block = as_operator("Q", d[:, None] * dense(self.Q.columns(free)[free]) * d)
            x[free] = d * LinearFit(block, None)(d * self.c[free]).coefficients
        return self.c - self.Q.matvec(x)

    def _cvxpy_model(self, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        from l1core._problems import cvxpy_parts as parts

        smooth = 0.5 * cp.quad_form(x, cp.psd_wrap(parts.entries(self.Q))) - self.c @ x
        return smooth + self.lam * parts.size(self.norm, x), []


def _checked_semidefinite(Q: Operator) -> Operator:
    """Q, or its symmetric part if it was rounded unevenly."""
    n = Q.shape[0]
    stored: Any = Q.matrix
    diagonal = np.asarray(stored.diagonal(), REAL)
    if diagonal.min() < 0:
        raise InvalidProblemError(f"Q is not positive semidefinite: its diagonal holds {diagonal.min():g}")
    scale = np.sqrt(np.where(diagonal > 0, diagonal, diagonal.max() or 1.0))
    probe = np.random.default_rng(0).standard_normal(n) / scale  # so that no variable's units hide another's fault
    image = Q.matvec(probe) / scale
    asymmetry = np.linalg.norm(image - Q.rmatvec(probe) / scale) / (np.linalg.norm(image) or 1.0)
    if asymmetry > 1e-6:
        raise InvalidProblemError("Q is not symmetric")
    if asymmetry > 16 * Q.precision:
        Q = as_operator("Q", (Q.to_matrix() + Q.to_matrix().T) / 2)
    if n <= (LARGEST_FACTORISED // 5 if sp.issparse(stored) else LARGEST_FACTORISED):
        try:
            # The shift forgives a Gram matrix that was rounded to single precision.
            np.linalg.cholesky(dense(Q.to_matrix()) / np.outer(scale, scale) + 1e-7 * n * np.eye(n))
        except np.linalg.LinAlgError:
            raise InvalidProblemError("Q is not positive semidefinite: it has a negative eigenvalue") from None
    return Q


class Smooth(Penalised):
    """Minimise fun(x) + lam·N(x) over n real variables, for a smooth convex `fun` with gradient `grad`.

    `hessp(x, v)`, if given, multiplies the Hessian at x by v. The attributes of the same names check
    what the functions return, and count gradients and Hessian products in `Result.matvecs`.
    """

    fun: Callable[[Array], float]
    grad: Callable[[Array], Array]
    hessp: Callable[[Array, Array], Array] | None
    norm: OneNorm

    def __init__(
        self,
        fun: Callable[[Array], float],
        grad: Callable[[Array], Any],
        n: int,
        lam: float,
        hessp: Callable[[Array, Array], Any] | None = None,
        *,
        weights: Any = None,
    ) -> None:
        if not isinstance(n, numbers.Integral) or n < 1:
            raise InvalidProblemError(f"n must be a positive integer, not {n!r}")
        self.__dict__.update(
            fun=_Checked("fun", fun, None),
            grad=_Checked("grad", grad, n),
            hessp=None if hessp is None else _Checked("hessp", hessp, n),
            n=int(n),
            lam=non_negative("lam", lam),
            norm=one_norm((n,), weights),
        )
        for function in (self.fun, self.grad, self.hessp):
            if isinstance(function, _Checked):
                function.kept = self._unheld
        try:
            at_zero = {"fun": self.fun(np.zeros(n)), "grad": self.grad(np.zeros(n))}
        except SolveError as error:
            raise InvalidProblemError(f"at x = 0, {error}") from error
        for name, value in at_zero.items():
            if not np.isfinite(value).all():
                raise InvalidProblemError(f"{name} must be finite at x = 0")

    @property
    def scales(self) -> Array:
        """The units of the variables: about the square root of the Hessian's diagonal, near zero."""
        return self._keep("scales", lambda: np.sqrt(diagonal_near_zero(self.grad, self.n)))

    def _objective(self, x: Array, intercept: Any) -> float:
        return self.fun(x) + self.lam * self.norm(x)

    def _pull_at_null_model(self) -> Array:
        from scipy.optimize import minimize

        x, free = np.zeros(self.n), self.norm.free

        def restricted(values: Array) -> tuple[float, Array]:
            x[free] = values
            return self.fun(x), self.grad(x)[free]

        if len(free):
            options = {"ftol": 0, "gtol": 1e-12 * np.abs(self.grad(x)).max()}
            x[free] = minimize(restricted, x[free], jac=True, method="L-BFGS-B", options=options).x
        return -self.grad(x)


class _Checked:
    """A user's function, shielded from our arrays and named when it fails."""

    kept: Array | None = None  # zero for a variable of infinite weight, which the function then ignores

    def __init__(self, name: str, function: Callable[..., Any], length: int | None) -> None:
        if not callable(function):
            raise InvalidProblemError(f"{name} must be callable, not {type(function).__name__}")
        self.name, self.function, self.length = name, function, length

    def __call__(self, *vectors: Array) -> Any:
        if self.length is None:
            check_deadline()
        else:
            count_product()
        try:
            returned = self.function(*[v.copy() if self.kept is None else self.kept * v for v in vectors])
            value = np.array(returned, REAL)
        except Exception as error:
            raise SolveError(f"{self.name} raised {type(error).__name__}: {error}") from error
        if np.ma.is_masked(returned):
            raise SolveError(f"{self.name} returned masked entries")
        if value.size != (self.length or 1):
            raise SolveError(f"{self.name} returned shape {value.shape}, not {self.length or 1} number(s)")
        if self.length is None:
            return value.item()
        return value.reshape(-1) if self.kept is None else self.kept * value.reshape(-1)
