"""The three least-squares forms."""

from typing import Any, Self

from l1core._common.errors import InvalidProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import frozen, non_negative, require_squarable, vector
from l1core._common.vectors import along_rows, inner
from l1core._operators import as_operator
from l1core._problems.base import Penalised, checked_x
from l1core._problems.binding import norm_of, with_identity
from l1core._problems.losses import Squares
from l1core._problems.norms import Norm, OneNorm
from l1core._problems.regression import Regression
from l1core._problems.sums import NormSum, Summable


class LeastSquares(Regression):
    """The data and keywords that LSTau, BPSigma and QPLambda share."""

    b: Array
    _row_data = ("b",)

    def _set_data(
        self, A: Any, b: Any, *, intercept: Any, sample_weight: Any, check_adjoint: bool, ridge: Any = 0.0
    ) -> None:
        def checked_b(m: int) -> Array:
            return vector("b", b, m, "row of A", columns=True)

        self._set_rows(as_operator("A", A, check_adjoint=check_adjoint, probe=checked_b), intercept, sample_weight)
        self.A._labels.warn_if_reordered("b", b, 0)
        b = self.A._flattened(b, 0)
        b = checked_b(self.A.shape[0])
        if b.dtype == REAL and self.A.dtype != REAL:
            b = frozen(b.astype(self.A.dtype))
        require_squarable(b)
        self.__dict__.update(b=b, dtype=b.dtype, ridge=non_negative("ridge", ridge))

    def _set_norm(self, weights: Any, groups: Any, nonneg: Any, norm: Norm | None, bounds: Any) -> None:
        if bounds is not None and self.dtype != REAL:
            raise InvalidProblemError("bounds need real data, but A or b is complex")
        if not isinstance(norm, Norm) or (isinstance(norm, Summable) and not _is_custom(norm)):
            self.A._labels.warn_if_columns_reordered(weights, groups, bounds)
            given = norm, weights, groups, nonneg, bounds
            norm = norm_of(self.x_shape, self.dtype, *given, is_penalised=self.level_name == "lam")
        elif any(each is not None for each in (weights, groups, bounds)) or nonneg or self.ridge or self.b.ndim > 1:
            raise InvalidProblemError(
                "a custom norm cannot be combined with weights, groups, nonneg, bounds, ridge or a matrix b"
            )
        self._set_penalty(norm)
        if self.nonneg and self.dtype != REAL:
            raise InvalidProblemError("nonneg needs real data, but A or b is complex")

    @property
    def x_shape(self) -> tuple[int, ...]:
        return (self.n, *self.b.shape[1:])

    def _with_target(self, values: Any) -> Self:
        b = vector("b", values, self.A.shape[0], "row of A", real=self.dtype == REAL)
        return self._changed(b=frozen(require_squarable(b).astype(self.dtype)))

    def _make_loss(self) -> Squares:
        return Squares(self.b, self.sample_weight)


def _is_custom(norm: Norm) -> bool:
    """A user's subclass of `OneNorm`, or one that an earlier problem has fitted, is taken as it is."""
    return isinstance(norm, OneNorm) and (type(norm) is not OneNorm or len(norm.held) > 0)


class LSTau(LeastSquares):
    """The Lasso: minimise ½‖Ax − b‖² + ½·ridge·‖x‖² + linearᵀx subject to N(x) ≤ tau.

    N(x) is sum(weights · |x|), or the weighted sum of the groups' two-norms, or else `norm`, such as a
    `TotalVariation`. An A of None is the identity. `sample_weight` multiplies each squared residual,
    `bounds=(lower, upper)` confines real variables, and `check_adjoint=False` skips the dot test of an operator.
    """

    level_name = "tau"
    tau: float

    def __init__(
        self,
        A: Any,
        b: Any,
        tau: float,
        *,
        weights: Any = None,
        groups: Any = None,
        nonneg: bool = False,
        intercept: bool = False,
        sample_weight: Any = None,
        ridge: float = 0.0,
        linear: Any = None,
        norm: Norm | None = None,
        bounds: Any = None,
        check_adjoint: bool = True,
    ) -> None:
        self.__dict__["tau"] = non_negative("tau", tau)
        A, b = with_identity(A, b, norm)
        self._set_data(A, b, intercept=intercept, sample_weight=sample_weight, check_adjoint=check_adjoint, ridge=ridge)
        self._set_norm(weights, groups, nonneg, norm, bounds)
        if linear is not None:
            linear = checked_x(self, "linear", linear)
            if isinstance(self.norm, NormSum) and linear.any():
                raise InvalidProblemError("linear cannot be combined with bounds, or with a norm of anything but x")
            linear = frozen(linear if self._unheld is None else along_rows(self._unheld, linear))
            self.__dict__["linear"] = linear if linear.any() else None

    def _total(self, loss: float, x: Array, size: float) -> float:
        return super()._total(loss, x, 0.0) + (0.0 if self.linear is None else inner(self.linear, x))

    def _cvxpy_model(self, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        from l1core._problems import cvxpy_parts as parts

        smooth = self.loss.expression(parts.scores(self.A, x, self.intercept)) + parts.ridge(self.ridge, x)
        if self.linear is not None:
            term = cp.sum(cp.multiply(self.linear.conj(), x))
            smooth += cp.real(term) if x.is_complex() else term
        return smooth, [parts.size(self.norm, x) <= self.tau]


class BPSigma(LeastSquares):
    """Basis pursuit denoise: minimise N(x) subject to ‖Ax − b‖ ≤ sigma. The keywords are as for `LSTau`."""

    level_name = "sigma"
    sigma: float

    def __init__(
        self,
        A: Any,
        b: Any,
        sigma: float = 0.0,
        *,
        weights: Any = None,
        groups: Any = None,
        nonneg: bool = False,
        intercept: bool = False,
        sample_weight: Any = None,
        norm: Norm | None = None,
        bounds: Any = None,
        check_adjoint: bool = True,
    ) -> None:
        self.__dict__["sigma"] = non_negative("sigma", sigma)
        A, b = with_identity(A, b, norm)
        self._set_data(A, b, intercept=intercept, sample_weight=sample_weight, check_adjoint=check_adjoint)
        self._set_norm(weights, groups, nonneg, norm, bounds)

    def _total(self, loss: float, x: Array, size: float) -> float:
        return size

    def _cvxpy_model(self, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        from l1core._problems import cvxpy_parts as parts

        misfit = self._make_loss().misfit_expression(parts.scores(self.A, x, self.intercept))
        fits = cp.norm2(cp.vec(misfit, order="C")) <= self.sigma if self.sigma else misfit == 0
        return parts.size(self.norm, x), [fits]


class QPLambda(LeastSquares, Penalised):
    """The penalised form: minimise ½‖Ax − b‖² + ½·ridge·‖x‖² + lam·N(x).

    The keywords are as for `LSTau`. Without `norm`, `bounds` need ungrouped variables, and must contain zero.
    """

    def __init__(
        self,
        A: Any,
        b: Any,
        lam: float,
        *,
        weights: Any = None,
        groups: Any = None,
        nonneg: bool = False,
        intercept: bool = False,
        sample_weight: Any = None,
        ridge: float = 0.0,
        bounds: Any = None,
        norm: Norm | None = None,
        check_adjoint: bool = True,
    ) -> None:
        self.__dict__["lam"] = non_negative("lam", lam)
        A, b = with_identity(A, b, norm)
        self._set_data(A, b, intercept=intercept, sample_weight=sample_weight, check_adjoint=check_adjoint, ridge=ridge)
        self._set_norm(weights, groups, nonneg, norm, bounds)
