"""Problems that fit Ax + intercept to data through a loss."""

import functools
from typing import Any, ClassVar, Self

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import flag, frozen, non_negative_vector
from l1core._common.vectors import inner
from l1core._operators import Masked, Operator
from l1core._problems.base import Problem, derive
from l1core._problems.centring import plus_products, without_offsets
from l1core._problems.losses import Loss, LossState
from l1core._problems.newton import projected_newton
from l1core._problems.norms import Norm, OneNorm
from l1core._problems.unpenalised import fit_unpenalised, some_columns


class Regression(Problem):
    """Minimises loss(Ax + intercept) + ½·ridge·‖x‖² + lam·N(x), unless a subclass has another form."""

    A: Operator
    sample_weight: Array | None
    linear: Array | None = None
    _row_data: ClassVar[tuple[str, ...]]  # the attributes, but for A and the weights, with an entry for each row
    _intercept_column: Array | None = None  # in place of ones, for the level of an isotonic fit

    def _set_rows(self, A: Operator, intercept: Any, sample_weight: Any) -> None:
        if A._labels.columns is not None:
            self.__dict__["names"] = tuple(A._labels.columns.tolist())
        if sample_weight is not None:
            A._labels.warn_if_reordered("sample_weight", sample_weight, 0)
            sample_weight = non_negative_vector("sample_weight", sample_weight, A.shape[0], "row of A")
            if not sample_weight.any():
                raise InvalidProblemError("sample_weight is all zero, which leaves no data to fit")
        self.__dict__.update(A=A, n=A.shape[1], intercept=flag("intercept", intercept), sample_weight=sample_weight)

    def _set_penalty(self, norm: Norm) -> None:
        self.__dict__["norm"] = norm
        if (kept := self._unheld) is not None:
            masked = Masked(self.A, kept)
            masked._labels = self.A._labels
            self.__dict__["A"] = masked

    @functools.cached_property
    def loss(self) -> Loss:
        """The loss, as a function of the scores Ax + intercept."""
        return self._keep("loss", self._make_loss)

    def _make_loss(self) -> Loss:
        raise NotImplementedError

    @property
    def _ones(self) -> Array | None:
        """The column that the intercept multiplies."""
        if not self.intercept or self._intercept_column is not None:
            return self._intercept_column
        return np.ones(self.A.shape[0])

    def _centred(self) -> tuple[Self, Array | None]:
        if not self.intercept or self._intercept_column is not None:
            return self, None
        A, offsets = self._keep("centred", lambda: without_offsets(self.A, self.sample_weight))
        if offsets is None:
            return self, None
        return derive(self, type(self), A=A, _kept=self._keep("of centred", lambda: {"centred": (A, None)})), offsets

    def _changed(self, **changes: Any) -> Self:
        """With another target, level or ridge, and still with all that was worked out from A."""
        kept = {name: value for name, value in self._kept.items() if name in ("centred", "gram")}
        return derive(self, type(self), _kept=kept, **changes)

    def _by_columns(self) -> Self:
        """With a copy of a row-major sparse A that is quick to take columns from, which pays over many levels."""
        A = self.A._by_columns()
        return self if A is self.A else derive(self, type(self), A=A)

    def _with_ridge(self, ridge: float) -> Self:
        return derive(self, type(self), _kept=self._kept, ridge=ridge)

    def _with_target(self, values: Any) -> Self:
        """The same problem with another b or y, which is checked."""
        raise NotImplementedError

    def _on_rows(self, index: Array) -> Self:
        """The problem on some rows of a matrix that is held in memory. They are copied."""
        return derive(self, type(self), A=self.A._take_rows(index), **self._data_on(index))

    def _data_on(self, rows: Array | slice) -> dict[str, Any]:
        names = (*self._row_data, "sample_weight")
        return {name: getattr(self, name)[rows] for name in names if getattr(self, name) is not None}

    def _with_row_weights(self, factors: Array) -> Self:
        weights = factors if self.sample_weight is None else factors * self.sample_weight
        return derive(self, type(self), sample_weight=frozen(weights), _kept={"centred": (self.A, None)})

    def _state(self, scores: Array, intercept: Any) -> LossState:
        column = self._intercept_column
        return self.loss.evaluate(scores, intercept if column is None else column * intercept)

    def _total(self, loss: float, x: Array, size: float) -> float:
        """The objective, from the loss and N(x)."""
        return float(loss) + self.level * size + (0.5 * self.ridge * inner(x, x) if self.ridge else 0.0)

    def _objective(self, x: Array, intercept: Any) -> float:
        centred, offsets = self._centred()
        scores = centred.A.matvec(x)
        if intercept is None:
            intercept = self.loss.best_intercept(scores) if self.intercept else 0.0
        else:
            intercept = plus_products(intercept, offsets, x)
        return self._total(self._state(scores, intercept).value, x, self.norm(x))

    def _best_intercept(self, x: Array) -> Any:
        centred, offsets = self._centred()
        return plus_products(self.loss.best_intercept(centred.A.matvec(x)), offsets, -x)

    def _null_model(self) -> tuple[Array, Any]:
        """x and the intercept, with every penalised variable at zero and the others fitted."""
        x, free, ones = np.zeros(self.x_shape, self.dtype), getattr(self.norm, "free", np.empty(0, np.intp)), self._ones
        if len(free) and (self.bounds is not None or not self.loss.is_separable or self.loss.couples_rows):
            assert isinstance(self.norm, OneNorm)
            limits = self.norm._on_rows(free).limits(x[free].shape)
            x[free], intercept = projected_newton(
                some_columns(self.A, free), self.loss, self.intercept, self.ridge, limits, x[free]
            )
            return x, intercept
        if len(free):
            x[free], intercept = fit_unpenalised(
                some_columns(self.A, free), self.loss, ones, self.nonneg, self.ridge, x[free]
            )
            return x, np.asarray(intercept)[()]
        return x, self._lone_intercept()

    def _lone_intercept(self) -> Any:
        """The best intercept for x = 0."""
        if (column := self._intercept_column) is not None:
            return inner(column, self.loss.evaluate(0 * column).pull) / (inner(column, column) or 1.0)
        zero = np.zeros((self.A.shape[0], *self.x_shape[1:]), self.dtype)
        return self.loss.best_intercept(zero) if self.intercept else 0.0

    def _pull_at_null_model(self) -> Array:
        centred = self._centred()[0]
        x, intercept = centred._null_model()
        return centred.A.rmatvec(self._state(centred.A.matvec(x), intercept).pull)

    def _cvxpy_model(self, x: Any) -> tuple[Any, list[Any]]:
        from l1core._problems import cvxpy_parts as parts

        loss = self.loss.expression(parts.scores(self.A, x, self.intercept))
        return loss + parts.ridge(self.ridge, x) + self.level * parts.size(self.norm, x), []
