"""What "auto" does with a distributed A: screen on the cluster, gather the columns that matter, solve those here.

A round takes two passes, one to gather and one to check, so the set of columns may double in each.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.meter import check_deadline
from l1core._common.types import Array
from l1core._engine.plugin import FEATURES, Iterate, Solver
from l1core._engine.result import Result
from l1core._engine.search import scout_for
from l1core._operators import as_operator
from l1core._problems import BPSigma, Logistic, LSTau, Problem, QPLambda, Regression
from l1core._problems.base import derive
from l1core._problems.norms import OneNorm

LARGEST_GATHERED = 2**26  # entries: half a gigabyte of doubles
FIRST_ROUND = 256  # columns
NEAR = 0.7  # of the multiplier: a column pulled this hard may well be needed after the next solve


def applies_to(problem: Problem) -> bool:
    return isinstance(problem, Regression) and problem.A.storage == "distributed" and "norm" not in problem.features


def gathering_solver(solve_locally: Callable[..., Result], tol: float) -> Solver:
    def iterate(problem: Any, x0: Array, options: None) -> Iterator[Iterate]:
        return _rounds(problem, x0, solve_locally, tol)

    return Solver("gathering", iterate, {LSTau, BPSigma, QPLambda, Logistic}, FEATURES)


def _rounds(problem: Any, x: Array, solve_locally: Callable[..., Result], tol: float) -> Iterator[Iterate]:
    A, norm, scout = problem.A, problem.norm, scout_for(problem)
    linear = getattr(problem, "linear", None)
    image = scout.image(scout.point(x))
    chosen, block, index = np.zeros(len(problem.weights), bool), None, np.empty(0, np.intp)
    entries_per_group = A.shape[0] * problem.n / len(chosen)
    stats: dict[str, Any] = {"gathering_rounds": 0}
    while True:
        pressures = norm.pressures(image if linear is None else image - linear)
        urgency = np.where(problem.weights > 0, pressures / problem.weights, np.inf)
        needed = (norm.magnitudes(x) > 0) | (problem.weights == 0)
        level = urgency[chosen & (urgency < np.inf)].max(initial=0.0)  # the multiplier of the local solution
        if chosen.any() and not urgency[~chosen].max(initial=0.0) > level:
            if tol < 1e-13:
                return
            tol *= 1e-3  # no column is missing, so it is the local solution that falls short
        else:
            capacity = int(LARGEST_GATHERED / entries_per_group)
            room = max(min(FIRST_ROUND, len(chosen) // 8 + 1), int(chosen.sum()))
            if needed.sum() > 0.8 * capacity:
                return  # the support does not fit, and a method that needs products only takes over
            if chosen.sum() + room > capacity:
                room = min(room, capacity - int(needed.sum()))
                chosen &= needed
                kept = np.flatnonzero(norm.per_variable(chosen)[index])
                block, index = None if block is None else block[:, kept], index[kept]
            urgency[chosen | needed] = -1.0
            new = needed & ~chosen
            new[np.argsort(-urgency)[: min(room, int((urgency >= NEAR * level).sum()))]] = True
            added = np.flatnonzero(norm.per_variable(new))
            block, index, chosen = _joined(block, A.columns(added)), np.concatenate([index, added]), chosen | new
            entries_per_group = max(block.size / chosen.sum(), 1.0)  # a sparse block counts its nonzeros
        local = _restricted(problem, block, index)
        seconds = check_deadline()
        result = solve_locally(local, tol=0.5 * tol, x0=x[index], time_limit=None if seconds == np.inf else seconds)
        x = np.zeros_like(x)
        x[index] = result.x
        state, y = problem.loss.evaluate(local.A.matvec(result.x), result.intercept), result.dual
        if y is None or not y.any() or result.status == "infeasible":
            y = state.pull
        image = A.rmatvec(y)
        stats.update(result.stats, gathering_rounds=stats["gathering_rounds"] + 1, local_method=result.method)
        stats["gathered_columns"] = len(index)
        known = {problem.loss.carried_as: state.position}
        yield Iterate(x, intercept=result.intercept, dual=y, dual_image=image, stats=stats, **known)
        if problem.ridge:
            image = image - problem.ridge * x


def _joined(block: Any, added: Any) -> Any:
    if block is None:
        return added
    if sp.issparse(block) or sp.issparse(added):
        return sp.hstack([sp.csc_array(block), sp.csc_array(added)], format="csc")
    return np.concatenate([block.T, added.T]).T


def _restricted(problem: Any, block: Any, index: Array) -> Any:
    norm, labels, members = problem.norm, None, index
    if norm.labels is not None:
        members, labels = np.unique(norm.labels[index], return_inverse=True)
    changes = {"norm": OneNorm(None if norm.weights is None else norm.weights[members], labels, norm.nonneg)}
    if getattr(problem, "linear", None) is not None:
        changes["linear"] = problem.linear[index]
    return derive(problem, type(problem), A=as_operator("A", block), n=len(index), **changes)
