"""`solve`."""

import contextlib
from collections.abc import Callable
from typing import Any

from l1core._common.warning import warn_of_no_convergence
from l1core._engine.result import Progress, Result, Status
from l1core._engine.settings import Settings
from l1core._engine.workspace import Workspace
from l1core._problems import Problem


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
        problem: an instance of any of the problem classes, such as `QPLambda`.
        method: one of `methods(problem)`. "auto" takes the cheapest by its own estimate, and on a stall
            hands the best point to the next.
        tol: the relative gap to prove, or to estimate where no bound exists.
        x0: a warm start, which need not be feasible.
        max_iter: the most iterations; a million by default.
        time_limit: in seconds, not counting those spent on compiling.
        callback: called with a `Progress` after each iteration; return True to stop.
        progress: show a progress bar on standard error.
        **options: the method's own.

    A limit or a stall returns the best point seen, with a `ConvergenceWarning`. Ctrl-C raises
    `KeyboardInterrupt` as usual, with that point as its `result`.
    """
    settings = Settings(method, tol, max_iter, time_limit, callback, options)
    workspace = None
    try:
        workspace = Workspace(problem, settings)
        return warned(workspace.solve(x0=x0, progress=progress))
    except KeyboardInterrupt as interrupt:
        _attach_result(interrupt, workspace)
        raise


def _attach_result(interrupt: Any, workspace: Workspace | None) -> None:
    interrupt.result = None  # and not that of a solve inside a callback or a method
    with contextlib.suppress(Exception):  # an operator that was cut off may fail, which must not hide the interrupt
        interrupt.result = None if workspace is None else workspace.result_so_far()
    if interrupt.result is not None:
        interrupt.add_note("l1core.solve kept its best point so far in this exception's `result` attribute")


def warned(result: Result) -> Result:
    """Warns the caller of a public function, if the solve ended without a verdict."""
    if result.status in (Status.ITERATION_LIMIT, Status.TIME_LIMIT, Status.STALLED):
        warn_of_no_convergence(result.message, stacklevel=3)
    return result
