"""Sparse quantile regression."""

from typing import Any, Self

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import non_negative
from l1core._problems.base import derive
from l1core._problems.losses import QuantileLoss
from l1core._problems.losses.base import shares_of
from l1core._problems.norms import Norm, OneNorm
from l1core._problems.robust import Robust
from l1core._problems.sums import BySolving
from l1core._problems.unpenalised import some_columns


class Quantile(Robust):
    """Minimise mean(max(q·r, (q − 1)·r)) + ½·ridge·‖x‖² + lam·N(x), where r = b − Ax − intercept − offset.

    The fit leaves about the share q = `quantile` of the targets below it. The keywords are as for `Poisson`.
    """

    quantile: float
    _row_data = ("b", "offset")
    _largest_offset = np.inf

    def __init__(
        self,
        A: Any,
        b: Any,
        lam: float,
        quantile: float = 0.5,
        *,
        offset: Any = None,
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
        self._set_data(A, b, norm, intercept, sample_weight, check_adjoint)
        self._set_terms(lam, ridge, norm, weights, groups, nonneg, bounds)
        self._set_offset(offset)
        self.__dict__["quantile"] = non_negative("quantile", quantile)
        if not 0 < self.quantile < 1:
            raise InvalidProblemError(f"quantile must lie between 0 and 1, and be neither, not {self.quantile:g}")

    @property
    def _knee(self) -> float:
        """The usual distance between unequal targets."""
        b = self._counted_b()
        distances = np.sort(np.abs(b - np.sort(b)[len(b) // 2]))
        distances = distances[distances > 0]
        return float(distances[(len(distances) - 1) // 2]) if len(distances) else 0.0

    @property
    def _net_b(self) -> Array:
        return self.b if self.offset is None else self.b - self.offset

    def _with_net_b(self, b: Array) -> Self:
        return self._changed(b=b, offset=None)

    def _unpenalised_fit(self, index: Array, ridge: float) -> Any:
        """The result on these columns alone, without the penalty."""
        norm = OneNorm(nonneg=self.nonneg, bounds=self.bounds)._on_rows(index)
        A = some_columns(self.A, index)
        return BySolving.solve(derive(self, type(self), A=A, n=len(index), norm=norm, names=None, lam=0.0, ridge=ridge))

    def _pull_at_null_model(self) -> Array:
        """Where rows tie at the kink there are many pulls. This is one of them, so lam_max may err upwards."""
        if not len(free := getattr(self.norm, "free", ())):
            return super()._pull_at_null_model()
        problem = self._capped()._centred()[0]
        return problem.A.rmatvec(problem._unpenalised_fit(np.asarray(free), self.ridge).dual)

    def _make_loss(self) -> QuantileLoss:
        return QuantileLoss(self._net_b, self.quantile, shares_of(self.sample_weight, len(self.b)))
