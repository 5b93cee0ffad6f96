"""What "auto" does with a distributed A: screen on the cluster, gather the columns that matter, solve those here.

A round takes two passes, one to gather and one to check, so the set of columns may double in each. Along a path the
columns are kept, and one pass checks many levels.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.meter import check_deadline, unmetered
from l1core._common.types import Array
from l1core._engine.plugin import FEATURES, FORMS, Batch, Iterate, Series, Solver
from l1core._engine.result import Result
from l1core._engine.search import evaluator_for
from l1core._engine.settings import Settings
from l1core._operators import as_operator
from l1core._problems import Problem, Regression
from l1core._problems.base import derive
from l1core._problems.norms import OneNorm

LARGEST_GATHERED = 2**26  # entries: half a gigabyte of doubles
FIRST_ROUND = 256  # columns
NEAR = 0.7  # of the multiplier: a column pulled this hard may well be needed after the next solve
LEVELS_PER_PASS = 32
USUAL_PASSES = 8
READS_PER_SENT = 10  # entries that the workers load in the time that one takes to reach the client

SolveLocally = Callable[[Any, Settings, Array], Result]


def applies_to(problem: Problem) -> bool:
    return isinstance(problem, Regression) and problem.A.storage == "distributed" and isinstance(problem.norm, OneNorm)


def cost_of_gathering(problem: Any) -> float:
    """In entries read. It is infinite if dense columns would be too long for a first round."""
    m, n = problem.A.shape
    sent = m * min(n, FIRST_ROUND)
    return USUAL_PASSES * m * n + READS_PER_SENT * sent if sent <= LARGEST_GATHERED else math.inf


@dataclass
class _Options:
    tol: float = 1e-6
    gathered: Any = field(default=None, init=False, repr=False)


def gathering_solver(solve_locally: SolveLocally) -> Solver:
    def iterate(problem: Any, x0: Array, options: _Options) -> Iterator[Iterate]:
        options.gathered = options.gathered or _Gathered(problem)
        return _rounds(problem, x0, options.gathered, solve_locally, options.tol)

    def many(series: Series, options: _Options) -> Iterator[Batch]:
        return _stretches(series, solve_locally, options.tol)

    return distributed_solver("gathering", iterate, many, _Options)


def distributed_solver(name: str, iterate: Any, many: Any, options: type) -> Solver:
    """It takes every keyword, since it leaves them to a method on the client."""

    def many_cost(series: Series) -> float:
        return 0.0 if series.targets is None and series.problem.level_name == "lam" else math.inf

    forms = [form for form in FORMS if issubclass(form, Regression)]
    return Solver(name, iterate, forms, FEATURES, options=options, many=many, many_cost=many_cost)


def within_time(solve_locally: SolveLocally, tol: float, local: Any, x0: Array) -> Result:
    seconds = check_deadline()
    return solve_locally(local, Settings(tol=tol, time_limit=None if seconds == np.inf else seconds), x0)


class _Gathered:
    """The columns that are held here."""

    def __init__(self, problem: Any) -> None:
        self.A, self.norm, self.weights = problem.A, problem.norm, problem.weights
        self.chosen, self.index = np.zeros(len(self.weights), bool), np.empty(0, np.intp)
        self._block: Any = None
        self._entries_per_group = self.A.shape[0] * problem.n / len(self.chosen)

    def urgency(self, pull: Array) -> Array:
        """The lam below which each group would leave zero."""
        return np.where(self.weights > 0, self.norm.pressures(pull) / self.weights, np.inf)

    def grow(self, urgency: Array, x: Array, least: float) -> bool:
        """Gather the most urgent groups, down to `least`. False if not even the support fits."""
        norm, chosen, capacity = self.norm, self.chosen, int(LARGEST_GATHERED / self._entries_per_group)
        needed = (norm.magnitudes(x) > 0) | (self.weights == 0)
        room = max(min(FIRST_ROUND, len(chosen) // 8 + 1), int(chosen.sum()))
        if needed.sum() > 0.8 * capacity:
            return False
        if chosen.sum() + room > capacity:
            room = min(room, capacity - int(needed.sum()))
            chosen &= needed
            kept = np.flatnonzero(norm.per_variable(chosen)[self.index])
            self._block, self.index = None if self._block is None else self._block[:, kept], self.index[kept]
        urgency, new = np.where(chosen | needed, -1.0, urgency), needed & ~chosen
        new[np.argsort(-urgency)[: min(room, int((urgency >= least).sum()))]] = True
        added = np.flatnonzero(norm.per_variable(new))
        self._block, self.index = _joined(self._block, self.A.columns(added)), np.concatenate([self.index, added])
        chosen |= new
        self._entries_per_group = max(self._block.size / chosen.sum(), 1.0)  # a sparse block counts its nonzeros
        return True

    def restricted(self, problem: Any) -> Any:
        changes = {"norm": self.norm._on_rows(self.index)}
        if problem.linear is not None:
            changes["linear"] = problem.linear[self.index]
        return derive(problem, type(problem), A=as_operator("A", self._block), n=len(self.index), **changes)

    def solve(self, local: Any, x: Array, solve_locally: SolveLocally, tol: float) -> tuple[Array, Result, Any]:
        """The whole x, the local result, and the loss there."""
        result = within_time(solve_locally, tol, local, x[self.index])
        x = np.zeros_like(x)
        x[self.index] = result.x
        with unmetered():  # it is no pass over A
            return x, result, local.loss.evaluate(local.A.matvec(result.x), result.intercept)


def _rounds(problem: Any, x: Array, held: _Gathered, solve_locally: SolveLocally, tol: float) -> Iterator[Iterate]:
    evaluator, rounds = evaluator_for(problem), 0
    image = evaluator.image(evaluator.point(x))
    while True:
        urgency = held.urgency(image if problem.linear is None else image - problem.linear)
        level = urgency[held.chosen & (urgency < np.inf)].max(initial=0.0)  # the multiplier of the local solution
        if not held.chosen.any() or urgency[~held.chosen].max(initial=0.0) > level:
            if not held.grow(urgency, x, NEAR * level):
                return  # a method that needs products only takes over
        elif rounds and tol < 1e-13:
            return
        elif rounds:
            tol *= 1e-3  # no column is missing, so it is the local solution that falls short
        x, result, state = held.solve(held.restricted(problem), x, solve_locally, 0.5 * tol)
        y = state.pull if result.dual is None or not result.dual.any() or result.status == "infeasible" else result.dual
        image, rounds = problem.A.rmatvec(y), rounds + 1
        stats = result.stats | {
            "gathering_rounds": rounds,
            "local_method": result.method,
            "gathered_columns": len(held.index),
        }
        known = {problem.loss.carried_as: state.position}
        yield Iterate(x, intercept=result.intercept, dual=y, dual_image=image, stats=stats, **known)
        if problem.ridge:
            image = image - problem.ridge * x


def _stretches(series: Series, solve_locally: SolveLocally, tol: float) -> Iterator[Batch]:
    problem, held, done = series.problem, _Gathered(series.problem), 0
    x = np.zeros(problem.n, problem.dtype) if series.x0 is None else series.x0
    evaluator = evaluator_for(problem)
    urgency, is_short = held.urgency(evaluator.image(evaluator.point(x))), True
    size = min(LEVELS_PER_PASS, max(LARGEST_GATHERED // (8 * max(problem.A.shape)), 1))
    while done < len(series):
        levels, ridges = series.levels[done : done + size], series.ridges[done : done + size]
        if is_short and not held.grow(urgency, x, 0.0):
            return
        local = held.restricted(problem)
        solved: list[tuple[Array, Result, Any]] = []
        for level, ridge in zip(levels.tolist(), ridges.tolist(), strict=True):
            # Least squares is proved by its own residuals, which lag the best dual points.
            solved.append(
                held.solve(
                    local._with_ridge(ridge).with_level(level),
                    solved[-1][0] if solved else x,
                    solve_locally,
                    1e-2 * tol,
                )
            )
        duals = np.array([state.pull if result.dual is None else result.dual for _, result, state in solved])
        images = problem.A.rmatvec(duals.T)
        urgencies = np.array([held.urgency(image) for image in images.T])
        is_missing = urgencies[:, ~held.chosen].max(axis=1, initial=0.0) > levels
        count = int(is_missing.argmax()) if (is_short := bool(is_missing.any())) else len(levels)
        if count:
            points, results, _ = zip(*solved[:count], strict=True)
            stats = {"local_method": results[-1].method, "gathered_columns": len(held.index)}
            rows = sp.vstack([sp.csr_array(point[None]) for point in points])
            intercepts = np.array([result.intercept for result in results])
            yield Batch(rows, intercepts=intercepts, duals=duals[:count], stats=stats)
            x, done = points[-1], done + count
        else:
            x = solved[0][0]  # so that `grow` keeps its support, or finds that there is no room for it
        urgency = urgencies[count:].max(axis=0, initial=0.0)


def _joined(block: Any, added: Any) -> Any:
    if block is None:
        return added
    if sp.issparse(block) or sp.issparse(added):
        return sp.hstack([sp.csc_array(block), sp.csc_array(added)], format="csc")
    return np.concatenate([block.T, added.T]).T
