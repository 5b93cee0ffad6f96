"""`solve`: checks its arguments, runs the chosen methods, and words the outcome."""

import contextlib
import math
import numbers
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from l1core._common.errors import ConvergenceWarning, InvalidOptionError
from l1core._common.meter import Meter, clock
from l1core._engine.attempt import Best, Ending
from l1core._engine.certify import Examiner
from l1core._engine.gathering import applies_to, gathering_solver
from l1core._engine.loop import Loop
from l1core._engine.outcome import message_of, status_of
from l1core._engine.plugin import Solver
from l1core._engine.report import Reporter, progress_bar
from l1core._engine.result import Progress, Result, Status
from l1core._engine.search import form_of
from l1core._engine.selection import build_options, choose, no_method, refuse_options_for_auto
from l1core._problems import Problem
from l1core._problems.base import checked_x

DEFAULT_MAX_ITER = 1_000_000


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
        tol: the relative gap to prove, or to estimate where no bound exists.
        x0: a warm start, which need not be feasible.
        max_iter: the most iterations; a million by default.
        time_limit: in seconds, not counting those spent on compiling.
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
    form_of(problem)
    _check_limits(tol, max_iter, time_limit, callback)
    if time_limit is not None:
        import l1core._common.compile  # noqa: F401  (which stops the clock while any kernel compiles)
    started, deadline = time.perf_counter(), None if time_limit is None else clock() + time_limit
    with np.errstate(all="ignore"):  # an overflow shows in the status, and never passes for an answer
        first, others = _solvers(problem, method, tol, options)
        first_options = build_options(first, options, tol)
        x0 = None if x0 is None else checked_x(problem, "x0", x0)
        with Meter(None) as meter, progress_bar(tol) if progress else contextlib.nullcontext() as show:
            best, reporter = Best(Examiner(problem, tol), meter), Reporter(meter, started, callback, show)
            loop = Loop(best, reporter, DEFAULT_MAX_ITER if max_iter is None else max_iter, x0)
            name, ending = first.name, loop.begin()
            meter.deadline = deadline
            if ending is None and method == "auto":
                name, ending = loop.run_in_turn(first, others)
            elif ending is None:
                ending = loop.run(first, first_options, may_hand_over=False)
            return _result(loop, name, ending)


def _solvers(problem: Problem, method: str, tol: float, options: dict[str, Any]) -> tuple[Solver, Iterator[Solver]]:
    if method == "auto":
        refuse_options_for_auto(options)
    solvers = choose(problem, method)
    if method == "auto" and applies_to(problem):
        return gathering_solver(_solve_quietly, tol), solvers
    first = next(solvers, None)
    if first is None:
        raise no_method(problem)
    return first, solvers


def _check_limits(tol: Any, max_iter: Any, time_limit: Any, callback: Any) -> None:
    if not isinstance(tol, float | numbers.Real) or not 0 < float(tol) < math.inf:
        raise InvalidOptionError(f"tol must be a positive number, not {tol!r}")
    if max_iter is not None and (not isinstance(max_iter, numbers.Integral) or max_iter < 0):
        raise InvalidOptionError(f"max_iter must be a non-negative integer or None, not {max_iter!r}")
    if time_limit is not None and not (isinstance(time_limit, numbers.Real) and float(time_limit) >= 0):
        raise InvalidOptionError(f"time_limit must be a non-negative number of seconds or None, not {time_limit!r}")
    if callback is not None and not callable(callback):
        raise InvalidOptionError(f"callback must be callable, not {type(callback).__name__}")


def _result(loop: Loop, method: str, ending: Ending) -> Result:
    answer, examiner, reporter = loop.finish(ending), loop.best.examiner, loop.reporter
    method = reporter.stats.get("local_method", method) if method == "gathering" else method
    status = status_of(answer.proof, ending.status)
    certificate, intercept = examiner.certificate(answer), answer.intercept
    return Result(
        x=answer.point.x,
        intercept=intercept.item() if isinstance(intercept, np.generic) else intercept,
        status=status,
        message=message_of(
            answer.proof,
            status,
            ending.reason if status == ending.status or not reporter.iterations else "",
            method,
            examiner.tol,
        ),
        objective=certificate.objective,
        gap=certificate.gap,
        stationarity=certificate.stationarity,
        dual=certificate.dual,
        method=method,
        iterations=reporter.iterations,
        matvecs=loop.meter.products,
        seconds=time.perf_counter() - reporter.started,
        stats=reporter.stats,
        history=reporter.history,
    )
