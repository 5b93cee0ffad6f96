"""Least squares over non-decreasing vectors."""

from typing import Any, Literal, Self

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import non_negative, require_squarable, vector
from l1core._common.vectors import norm2
from l1core._operators import ColumnSubset, Cumulative, Operator, Scaled, as_operator
from l1core._problems.base import Penalised, derive
from l1core._problems.keywords import one_norm
from l1core._problems.least_squares import QPLambda
from l1core._problems.norms import OneNorm


class Isotonic(Penalised):
    """Minimise ½‖Ax − b‖² + lam·(x[-1] − x[0]) over non-decreasing x.

    With `penalty="l1"` the penalty is lam·‖x‖₁ and x is also non-negative.
    """

    A: Operator
    b: Array
    penalty: Literal["rise", "l1"]

    def __init__(
        self, A: Any, b: Any, lam: float, penalty: Literal["rise", "l1"] = "rise", *, check_adjoint: bool = True
    ) -> None:
        A = as_operator("A", A, check_adjoint=check_adjoint)
        if A.dtype != REAL:
            raise InvalidProblemError("A is complex, but Isotonic needs real data")
        if penalty not in ("rise", "l1"):
            raise InvalidProblemError(f"penalty must be 'rise' or 'l1', not {penalty!r}")
        m, n = A.shape
        A._labels.warn_if_reordered("b", b, 0)
        b = require_squarable(vector("b", b, m, "row of A", real=True))
        self.__dict__.update(A=A, b=b, n=n, lam=non_negative("lam", lam), penalty=penalty, norm=one_norm((n,), None))

    def _with_target(self, values: Any) -> Self:
        return derive(self, type(self), b=vector("b", values, self.A.shape[0], "row of A", real=True))

    def _with_row_weights(self, factors: Array) -> Self:
        return derive(self, type(self), A=Scaled(self.A, rows=np.sqrt(factors)), b=np.sqrt(factors) * self.b)

    def _increments(self) -> QPLambda:
        """The same problem in the steps of x, which are not negative. Under "rise", x[0] is its intercept."""
        return self._keep("increments", self._make_increments).with_level(self.lam)

    def _make_increments(self) -> QPLambda:
        n, A = self.n, Cumulative(self.A)
        if self.penalty == "l1":
            norm = OneNorm(np.arange(n, 0.0, -1), nonneg=True)
            return derive(self, QPLambda, A=A, norm=norm, sample_weight=None)
        # A single value has no steps; a column of zeros stands in for them.
        steps = ColumnSubset(A, np.arange(1, n)) if n > 1 else Scaled(A, columns=np.zeros(1))
        level = {"intercept": True, "_intercept_column": _level_column(self.A)}
        return derive(self, QPLambda, A=steps, n=steps.shape[1], norm=OneNorm(nonneg=True), sample_weight=None, **level)

    def _to_increments(self, x: Array) -> tuple[Array, float]:
        if self.penalty == "l1":
            return np.diff(x, prepend=0.0), 0.0
        return np.diff(x) if len(x) > 1 else np.zeros(1), float(x[0])

    def _from_increments(self, steps: Array, level: float) -> Array:
        return np.cumsum(steps if self.penalty == "l1" else np.concatenate([[level], steps]))[: self.n]

    def _objective(self, x: Array, intercept: Any) -> float:
        return 0.5 * norm2(self.b - self.A.matvec(x)) ** 2 + self.lam * self._increments().norm(
            self._to_increments(x)[0]
        )

    def _pull_at_null_model(self) -> Array:
        increments = self._increments()
        return np.maximum(increments._pull_at_null_model(), 0.0) / increments.weights

    def _cvxpy_model(self, x: Any) -> tuple[Any, list[Any]]:
        import cvxpy as cp

        from l1core._problems.cvxpy_parts import entries

        fit = 0.5 * cp.sum_squares(entries(self.A) @ x - self.b)
        ordered = [x[1:] >= x[:-1]] if self.n > 1 else []
        if self.penalty == "l1":
            return fit + self.lam * cp.norm1(x), [*ordered, x >= 0]
        return fit + self.lam * (x[-1] - x[0]), ordered


def _level_column(A: Operator) -> Array:
    """A·1, or zero if the rows of A sum to nothing but rounding, which x[0] must not be used to fit."""
    column = A.matvec(np.ones(A.shape[1]))
    usual = A.matvec(np.random.default_rng(0).standard_normal(A.shape[1]))
    return column if norm2(column) > 16 * A.precision * norm2(usual) else np.zeros_like(column)
