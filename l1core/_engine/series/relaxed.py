"""The relaxed fit: a blend of the penalised one with a refit, without the penalty, on the variables it selects."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from l1core._common.errors import InvalidOptionError, InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import numeric
from l1core._engine.result import Result
from l1core._engine.series.store import Piece, compact
from l1core._problems import Regression
from l1core._problems.centring import plus_products
from l1core._problems.newton import projected_newton
from l1core._problems.norms import OneNorm
from l1core._problems.unpenalised import fit_unpenalised, some_columns

DEFAULT_BLENDS = (1.0, 0.75, 0.5, 0.25, 0.0)  # as in glmnet


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The best blend of a penalised fit and its unpenalised refit. It is no optimum, and so has no gap.

    Attributes:
        blends: the shares of the penalised fit that were tried, from one down.
        loss, standard_error: the held-out score, with a row for each blend and a column for each level.
        lam, blend: the best pair.
        x, intercept: the whole problem's fit at that pair.
    """

    blends: Array
    loss: Array
    standard_error: Array
    lam: float
    blend: float
    x: Array
    intercept: Any

    def __repr__(self) -> str:
        return f"Relaxed(lam={self.lam:.4g}, blend={self.blend:g}, {np.count_nonzero(self.x)} nonzeros)"


def checked_blends(problem: Any, relax: Any) -> Array:
    """From one down. One alone means that nothing is relaxed."""
    if isinstance(relax, bool | np.bool_):
        relax = DEFAULT_BLENDS if relax else 1.0
    blends = numeric("relax", relax)
    if blends.ndim > 1 or not blends.size or blends.dtype.kind == "c" or not ((blends >= 0) & (blends <= 1)).all():
        raise InvalidOptionError(f"relax must be True, False, or blends between 0 and 1, not {relax!r}")
    blends = np.union1d(blends, [1.0])[::-1]
    selects = isinstance(problem.norm, OneNorm) or "sparse_groups" in problem.features
    if len(blends) > 1 and not (isinstance(problem, Regression) and selects):
        raise InvalidProblemError(f"relax needs a penalty that selects variables, which {problem!r} has not")
    return blends


def blended_paths(problem: Any, pieces: list[Piece], blends: Array) -> Iterator[list[Piece]]:
    """The path for each blend."""
    refits = _Refits(problem)
    ends = [refits.along(piece) for piece in pieces]
    for blend in blends:
        yield [_blended(piece, end, blend) for piece, end in zip(pieces, ends, strict=True)]


def middle_of_plateau(scores: Array, first: int) -> int:
    """A pure refit scores the same at all levels that select the same variables in every fold.

    At the first of them, the whole problem may not have selected those variables yet.
    """
    is_same = np.isclose(scores[first:], scores[first], rtol=1e-9, atol=0.0)
    return first + int(np.append(is_same, False).argmin()) // 2


def blended_fit(problem: Any, result: Result, blend: float) -> tuple[Array, Any]:
    if blend == 1:
        return result.x.copy(), result.intercept
    x, intercept = _Refits(problem).at(result.x)
    return blend * result.x + (1 - blend) * x, blend * result.intercept + (1 - blend) * intercept


def _blended(piece: Piece, end: Piece, blend: float) -> Piece:
    shape = end.intercepts.shape  # without an intercept, a piece may hold one zero for all the columns
    own = piece.intercepts.reshape(shape[0], *[-1] * (len(shape) - 1))
    x = compact(blend * piece.rows() + (1 - blend) * end.rows())
    return piece._replace(x=x, intercepts=blend * own + (1 - blend) * end.intercepts)


class _Refits:
    """Neighbouring levels often select the same variables, and then share a refit."""

    def __init__(self, problem: Any) -> None:
        self.problem, self.offsets = problem._capped()._centred()
        self._last: tuple[Array, tuple[Array, Any]] | None = None

    def along(self, piece: Piece) -> Piece:
        xs, intercepts = zip(*map(self.at, piece.rows()), strict=True)
        return piece._replace(x=compact(np.reshape(xs, piece.x.shape)), intercepts=np.array(intercepts))

    def at(self, x: Array) -> tuple[Array, Any]:
        selected = np.flatnonzero(x.reshape(self.problem.n, -1).any(axis=1))
        if self._last is None or not np.array_equal(self._last[0], selected):
            with np.errstate(all="ignore"):  # a trial step may overflow
                refit, intercept = self._fitted(selected, x.reshape(self.problem.x_shape))
            intercept = np.broadcast_to(plus_products(intercept, self.offsets, -refit), refit.shape[1:])[()]
            self._last = selected, (refit, intercept)
        return self._last[1]

    def _fitted(self, selected: Array, start: Array) -> tuple[Array, Any]:
        problem, x = self.problem, np.zeros_like(start)
        if not len(selected):
            return x, problem._lone_intercept()
        if not problem.loss.is_smooth:
            result = problem._unpenalised_fit(selected, 0.0)
            x[selected] = result.x
            return x, result.intercept
        A, loss = some_columns(problem.A, selected), problem.loss
        if loss.is_quadratic and problem.bounds is None:
            x[selected], intercept = fit_unpenalised(A, loss, problem._ones, problem.nonneg, 0.0, x[selected])
        else:  # from the penalised fit, since the last refit may have run off towards infinity
            limits = OneNorm(nonneg=problem.nonneg, bounds=problem.bounds)._on_rows(selected).limits(x[selected].shape)
            x[selected], intercept = projected_newton(A, loss, problem.intercept, 0.0, limits, start[selected])
        return x, np.asarray(intercept)[()]
