"""One contestant on one task, in a process of its own, so that one library's idle threads do not slow the next."""

import dataclasses
import json
import logging
import sys
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.suites import SUITES
from benchmarks.support import best_time
from benchmarks.task import Answer, Task, column_major


def build(suite: str, name: str, seed: int, data: str) -> Task:
    return SUITES[suite][name](np.random.default_rng(seed), Path(data))


def solve(task: Task, tol: float) -> Any:
    """l1core's results, from the building of the problem on."""
    import l1core

    if task.form == "each":
        return l1core.solve_each(task.problem(), tol=tol)
    return (
        l1core.path(task.problem(), task.grid, tol=tol, scale_ridge=bool(task.ridge_share))
        if len(task.grid) > 1
        else [l1core.solve(task.problem(), tol=tol)]
    )


def _time_l1core(task: Task, optima: list[float]) -> None:
    for held in (task, dataclasses.replace(task, A=column_major(task.A)))[: 1 + hasattr(task.A, "mean")]:
        solve(held, 0.1)
        seconds, results = best_time(partial(solve, held, task.target), 5)
        xs, intercepts = (
            ([results.x], 0.0) if task.form == "each" else zip(*((r.x, r.intercept) for r in results), strict=True)
        )
        assert all(result.status == "optimal" for result in results)
        assert task.error(Answer(xs, intercepts), optima) <= 1.001 * task.target
        print(json.dumps({"seconds": seconds, "method": results[-1].method}), flush=True)


def _time_peer(attempt: peers.Attempt, task: Task, optima: list[float], first: float, to_beat: float) -> None:
    attempt(0.1)
    for tol in first * np.logspace(0, -12, 25):
        seconds, answer = best_time(partial(attempt, tol), 1)
        if task.error(answer, optima) <= 1.001 * task.target:
            print(json.dumps({"seconds": seconds}), flush=True)
            if seconds < min(2 * to_beat, 2.0):
                print(json.dumps({"seconds": best_time(partial(attempt, tol), 4)[0]}), flush=True)
            return
        if seconds > 2 * to_beat:  # a tighter tolerance can only take longer
            return


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)  # spgl1 logs every failed line search
    order = json.load(sys.stdin)
    given = dataclasses.replace(build(*order["task"]), levels=np.array(order["levels"]), lam=order["lam"])
    if order["who"] == "l1core":
        _time_l1core(given, order["optima"])
    else:  # FISTA has a gap, and so must prove its answer as l1core does
        loosest = given.target if order["who"] == "fista" else 1e-2
        _time_peer(getattr(peers, order["who"])(given), given, order["optima"], loosest, order["to_beat"])
