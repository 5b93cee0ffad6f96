"""Proximal Newton steps for one level. Each is a small least-squares problem, which any method can solve here."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from l1core._common.types import Array
from l1core._engine.result import Result
from l1core._engine.search import form_of
from l1core._engine.tall.summary import Request, Summary
from l1core._problems import LeastSquares, QPLambda
from l1core._problems.base import derive
from l1core._problems.norms import OneNorm

WIDEST_HESSIAN = 3000  # columns
FIRST_HESSIAN = 256  # columns, which cost a worker about as much as reading them
FAST = 30.0  # a Hessian is kept while each step divides the error by this much
CUT = 0.3  # of a step that did not lower the objective
SET_BACK = 0.99  # of x, where a step starts. x itself may pass as optimal while its gradient is still too coarse
SETTLED = 1e-8  # of the objective: a change that is no sign of progress
PATIENCE, MOST_CUTS = 3, 20  # passes without progress, and cuts of one step


def first_width(problem: Any) -> int:
    """Least squares needs only one Hessian, if that has all the columns."""
    is_whole = problem.loss.is_quadratic and problem.n <= WIDEST_HESSIAN
    return problem.n if is_whole else min(problem.n, FIRST_HESSIAN)


def stand_in(problem: Any, columns: Array, A: Array, b: Array) -> Any:
    """Least squares on A and b, with the problem's own penalty on these columns."""
    form: Any = form_of(problem) if isinstance(problem, LeastSquares) else QPLambda
    linear = None if problem.linear is None else problem.linear[columns]
    norm = problem.norm if len(columns) == problem.n else problem.norm._on_rows(columns)
    return derive(form(A, b, problem.level), form, norm=norm, ridge=problem.ridge, linear=linear)


class Newton:
    """It asks for a summary at its `trial`, and is handed that by `take`.

    Attributes:
        base, summary: the last point that was accepted, and what is known there.
        error: about the gap at `base`.
        dual: for a sum of norms, an x and an intercept whose pull is the dual point of `trial`, and the u to match.
    """

    def __init__(self, problem: Any, x: Array, intercept: float, solve_here: Callable[[Any, Array], Result]) -> None:
        self.problem, self._solve_here = problem, solve_here
        self.error = self._least_error = self._objective = math.inf
        self.summary: Any = None
        self.base = self.trial = Request(x, intercept, self._working_set(x))
        self.stats: dict[str, Any] = {}
        self.dual: tuple[Array, float, list[Array]] | None = None
        self._idle = self._cuts = 0

    def at(self, problem: Any) -> "Newton":
        """For another level, with a first step that needs no pass."""
        other = Newton(problem, self.base.x, self.base.intercept, self._solve_here)
        other.take(self.summary)
        return other

    @property
    def is_too_wide(self) -> bool:
        return self.trial.columns is not None and len(self.trial.columns) > WIDEST_HESSIAN

    @property
    def is_stuck(self) -> bool:
        return self._idle >= PATIENCE or self._cuts >= MOST_CUTS or self.is_too_wide

    @property
    def image(self) -> Array:
        """Minus the loss's gradient at `base`, after the reply of any intercept."""
        summary = self.summary
        return summary.image if self.problem.intercept else summary.image + summary.pull * summary.means

    @property
    def is_exact(self) -> bool:
        """Whether the step goes all the way, but for rounding."""
        return self.problem.loss.is_quadratic and len(self.summary.hessian.columns) == self.problem.n

    def take(self, summary: Summary) -> bool:
        """Choose the next trial, and say whether this one was accepted."""
        problem, (x, intercept, _) = self.problem, self.trial
        objective = problem._total(summary.value, x, problem.norm(x))
        fall, rounding = self._objective - objective, 4 * problem.A.precision * abs(objective)
        if not (problem.loss.is_quadratic or fall >= -rounding) or not math.isfinite(objective):
            x, intercept = x + (1 - CUT) * (self.base.x - x), CUT * intercept + (1 - CUT) * self.base.intercept
            self.trial, self._cuts = Request(x, intercept, self._working_set(x)), self._cuts + 1
            return False
        self.base, self._objective, self._cuts, before = self.trial, objective, 0, self.error
        self.summary = summary if summary.hessian is not None else summary._replace(hessian=self.summary.hessian)
        x, intercept, decrement = self._step()
        self.error = max(self._violation(), decrement / (summary.value or 1.0))
        self._idle = 0 if abs(fall) > SETTLED * abs(objective) else self._idle + 1
        if self.error < 0.5 * self._least_error:
            self._least_error, self._idle = self.error, 0
        is_kept = self.is_exact or (FAST * self.error < before < math.inf and problem.level_name == "lam")
        self.trial = Request(x, intercept, None if is_kept else self._working_set(x))
        return True

    def _step(self) -> tuple[Array, float, float]:
        """The model's minimiser, and half the square of its distance in the model's own metric."""
        problem, summary, (x, intercept, _) = self.problem, self.summary, self.base
        columns, root = summary.hessian.columns, math.sqrt(summary.mass)
        A = np.vstack([summary.hessian.root, root * summary.means[columns], np.zeros(len(columns))])
        residual = np.append(summary.hessian.residual_for(summary.image), summary.pull / root)
        # The last row holds what no step can fit, so that sigma and tol keep their meaning.
        residual = np.append(residual, math.sqrt(max(2 * summary.value - residual @ residual, 0.0)))
        if problem.intercept:  # it fits the row of the means
            A[-2] = residual[-2] = 0.0
        moved = x.copy()
        if len(columns):
            local = stand_in(problem, columns, A, A @ x[columns] + residual)
            result = self._solve_here(local, SET_BACK * x[columns])
            moved[columns], self.stats = result.x, result.stats | {"local_method": result.method}
            if result.dual is not None and result.norm_duals is not None:
                self.dual = self._lifted(result.dual, result.norm_duals, residual)
        change = A @ (moved - x)[columns]
        if not problem.intercept:
            return moved, 0.0, change @ change / 2
        reply = summary.pull / summary.mass
        return moved, intercept + reply - summary.means @ (moved - x), (change @ change + summary.pull * reply) / 2

    def _lifted(self, y: Array, norm_duals: Sequence[Array], residual: Array) -> Any:
        """A dual point of the model is a multiple of its residual at some x, which may be only near the solution."""
        summary, (x, intercept, _) = self.summary, self.base
        if not y[-1] * residual[-1] > 0:
            return None
        scale = residual[-1] / y[-1]
        fall = residual - scale * y
        step = summary.hessian.step_for(fall[:-2])
        shift = summary.pull / summary.mass - scale * y[-2] / math.sqrt(summary.mass) - summary.means @ step
        return x + step, intercept + shift, [scale * u for u in norm_duals]

    def _pull(self) -> Array:
        problem = self.problem
        return self.image - problem.ridge * self.base.x - (0.0 if problem.linear is None else problem.linear)

    def _violation(self) -> float:
        """Of the conditions for an optimum, as a share of each group's penalty."""
        problem, x = self.problem, self.base.x
        if problem.level_name != "lam" or not isinstance(problem.norm, OneNorm):
            return 0.0
        excess = problem.norm.magnitudes(problem.norm.least_subgradient(x, -self._pull(), problem.level))
        limits = problem.level * problem.weights
        worst = float((excess[limits > 0] / limits[limits > 0]).max(initial=0.0))
        return min(worst, excess @ excess / (2 * problem.ridge * self._objective)) if problem.ridge else worst

    def _working_set(self, x: Array) -> Array:
        """The support, and as many again of the most urgent groups."""
        if (width := first_width(self.problem)) == self.problem.n:
            return np.arange(width)
        norm, weights = self.problem.norm, self.problem.weights
        chosen = (norm.magnitudes(x) > 0) | (weights == 0)
        if self.summary is not None:
            urgency = np.where(chosen, np.inf, norm.pressures(self._pull()) / weights)
            order, sizes = np.argsort(-urgency), np.bincount(norm.per_variable(np.arange(len(weights))))
            used = sizes[chosen].sum()
            room = min(max(width, 2 * used), WIDEST_HESSIAN)
            chosen[order[: max(np.searchsorted(sizes[order].cumsum(), room, "right"), chosen.sum() + 1)]] = True
        return np.flatnonzero(norm.per_variable(chosen))
