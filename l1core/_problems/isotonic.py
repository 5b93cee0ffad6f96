"""Least squares over non-decreasing vectors."""

from typing import Any, Literal

from l1core._common.errors import InvalidProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import non_negative, vector
from l1core._operators import Operator, as_operator
from l1core._problems.base import Penalised, one_norm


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
        b = vector("b", b, m, "row of A", real=True)
        self.__dict__.update(A=A, b=b, n=n, lam=non_negative("lam", lam), penalty=penalty, norm=one_norm(n, None))
