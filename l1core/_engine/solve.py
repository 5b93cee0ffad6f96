"""`solve`: checks its arguments, runs the chosen methods, and words the outcome."""

import contextlib
import itertools
import math
import numbers
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from l1core._common.errors import ConvergenceWarning, InvalidOptionError
from l1core._common.meter import Meter
from l1core._engine.gathering import applies_to, gathering_solver
from l1core._engine.loop import CRAWLING, Ending, Loop, Settings
from l1core._engine.plugin import Solver
from l1core._engine.result import Progress, Record, Result, Status
from l1core._engine.search import judge_for
from l1core._engine.selection import build_options, choose, no_method, refuse_options_for_auto
from l1core._problems import Problem
from l1core._problems.base import checked_x

DEFAULT_MAX_ITER = 1_000_000
NEAR_ROUNDING = 1e-11  # a stall below this is not the method's fault, so no other is tried


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    tol: float = 1e-6,
    x0: Any = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    **options: Any,
) -> Result:
    """Solve a problem, and prove how good the answer is.

    Args:
        problem: an `LSTau`, `BPSigma`, `QPLambda`, `Logistic`, `Quadratic`, `Smooth` or `Isotonic`.
        method: one of `methods(problem)`. "auto" takes the cheapest by its own estimate, and on a stall
            hands the best point to the next.
        tol: the relative gap to prove, or the stationarity where there is no gap.
        x0: a warm start, which need not be feasible.
        max_iter: the most iterations; a million by default.
        time_limit: in seconds.
        callback: called with a `Progress` after each iteration; return True to stop.
        progress: show a progress bar on standard error.
        **options: the method's own.

    A limit or a stall returns the best point seen, with a `ConvergenceWarning`.
    """
    result = _solve_quietly(problem, method, tol, x0, max_iter, time_limit, callback, progress, options)
    if result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STALLED):
        warnings.warn(result.message, ConvergenceWarning, stacklevel=2)
    return result


def _solve_quietly(
    problem: Problem,
    method: str = "auto",
    tol: float = 1e-6,
    x0: Any = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    progress: bool = False,
    options: dict[str, Any] | None = None,
) -> Result:
    options = options or {}
    started = time.perf_counter()
    with np.errstate(all="ignore"):  # an overflow shows in the status, and never passes for an answer
        judge = judge_for(problem)
        _check_limits(tol, max_iter, time_limit, callback)
        if method == "auto":
            refuse_options_for_auto(options)
        solvers = choose(problem, method)
        if method == "auto" and applies_to(problem):
            solvers = itertools.chain([gathering_solver(_solve_quietly, tol)], solvers)
        first = next(solvers, None)
        if first is None:
            raise no_method(problem)
        first_options = build_options(first, options, tol)
        x0 = None if x0 is None else checked_x(problem, "x0", x0)
        with Meter(None) as meter, _progress_bar(tol) if progress else contextlib.nullcontext() as show:
            limit = DEFAULT_MAX_ITER if max_iter is None else max_iter
            loop = Loop(judge, Settings(tol, limit, callback, show), meter, started)
            name, ending = first.name, loop.begin(x0)
            if ending is None:
                meter.deadline = None if time_limit is None else started + time_limit
                if method == "auto":
                    name, ending = _try_in_turn(loop, first, solvers)
                else:
                    ending = loop.attempt(first, first_options, may_hand_over=False)
                meter.deadline = None
            return _result(loop, name, ending)


def _check_limits(tol: Any, max_iter: Any, time_limit: Any, callback: Any) -> None:
    if not isinstance(tol, float | numbers.Real) or not 0 < float(tol) < math.inf:
        raise InvalidOptionError(f"tol must be a positive number, not {tol!r}")
    if max_iter is not None and (not isinstance(max_iter, numbers.Integral) or max_iter < 0):
        raise InvalidOptionError(f"max_iter must be a non-negative integer or None, not {max_iter!r}")
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and float(time_limit) >= 0):
        raise InvalidOptionError(f"time_limit must be a non-negative number of seconds or None, not {time_limit!r}")
    if callback is not None and not callable(callback):
        raise InvalidOptionError(f"callback must be callable, not {type(callback).__name__}")


def _try_in_turn(loop: Loop, first: Solver, rest: Iterator[Solver]) -> tuple[str, Ending]:
    """Hand over from each method that stalls or crawls. If all do, the first that crawled runs to its end."""
    tol, crawled = loop.settings.tol, []
    for solver in itertools.chain([first], rest):
        ending = loop.attempt(solver, build_options(solver, {}, tol), may_hand_over=True)
        certificate = loop.answer.certificate
        reached = certificate.stationarity if certificate.gap is None else certificate.gap
        if ending.status != Status.STALLED or (certificate.feasible and reached < NEAR_ROUNDING):
            return solver.name, ending
        if ending is CRAWLING:
            crawled.append(solver)
    if crawled:
        solver = crawled[0]
        ending = loop.attempt(solver, build_options(solver, {}, tol), may_hand_over=False)
    return solver.name, ending


@contextlib.contextmanager
def _progress_bar(tol: float) -> Iterator[Callable[[Record], None]]:
    """A bar that fills as the gap falls from one to `tol`, decade by decade."""
    from tqdm.auto import tqdm

    with tqdm(total=100, desc="l1core", bar_format="{l_bar}{bar}| {elapsed}{postfix}") as bar:

        def show(record: Record) -> None:
            done = math.log(min(max(record.gap, tol), 1.0)) / math.log(tol) if tol < 1 else 1.0
            bar.set_postfix_str(f"gap {record.gap:.1e}, iteration {record.iteration}", refresh=False)
            bar.update(max(int(100 * done) - bar.n, 0))

        yield show


def _result(loop: Loop, method: str, ending: Ending) -> Result:
    point, certificate, _ = loop.answer
    if method == "gathering":
        method = loop.stats.get("local_method", method)
    intercept = point.intercept
    return Result(
        x=point.x,
        intercept=intercept.item() if isinstance(intercept, np.generic) else intercept,
        status=ending.status,
        message=_message(loop, method, ending),
        objective=certificate.objective,
        gap=certificate.gap,
        stationarity=certificate.stationarity,
        dual=certificate.dual,
        method=method,
        iterations=loop.iterations,
        matvecs=loop.meter.products,
        seconds=time.perf_counter() - loop.started,
        stats=loop.stats,
        history=loop.history,
    )


def _message(loop: Loop, method: str, ending: Ending) -> str:
    certificate, tol = loop.answer.certificate, loop.settings.tol
    measure = "stationarity" if certificate.gap is None else "gap"
    reached = f"{measure} {getattr(certificate, measure):.1e}"
    if ending.status == Status.OPTIMAL:
        return f"{reached} is within tol = {tol:g}" + (f"; {ending.reason}" if ending.reason else "")
    if ending.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return ending.reason
    if ending.status == Status.STOPPED:
        return f"the callback stopped the solve at {reached}"
    if ending.status == Status.STALLED:
        return f"{method!r} stalled at {reached}: {ending.reason}. Try a larger tol or another method."
    limit = "max_iter" if ending.status == Status.ITERATION_LIMIT else "time_limit"
    return f"{method!r} reached {limit} at {reached}. Raise {limit} or tol, or go on from here with x0=result.x."
