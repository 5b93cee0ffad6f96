"""Prepare once, solve many: all that depends only on the data is made once, and serves every level."""

import contextlib
import math
import time
from typing import Any

import numpy as np

from l1core._common.meter import Meter, clock
from l1core._common.types import Array
from l1core._engine.boundary import Lender
from l1core._engine.certifier import Answer, Certifier
from l1core._engine.gathering import applies_to, cost_of_gathering, gathering_solver
from l1core._engine.loop import Loop
from l1core._engine.method_run import PROVED_AT_X0, Ending, Incumbent
from l1core._engine.outcome import message_of, status_of
from l1core._engine.outliers import has_reached_a_cap, with_own_targets
from l1core._engine.plugin import Solver
from l1core._engine.reductions import Plan
from l1core._engine.report import Reporter, progress_bar
from l1core._engine.result import Result, Status
from l1core._engine.search import form_of
from l1core._engine.selection import build_options, choose, no_method, refuse_options_for_auto
from l1core._engine.settings import Settings
from l1core._engine.tall import cost_of_summaries, summarising_solver
from l1core._problems import Problem
from l1core._problems.base import checked_x

DEFAULT_MAX_ITER = 1_000_000


class Workspace:
    """Keeps the null model, the choice of methods, and each method's plan and state. It serves one thread."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        form_of(problem)
        self.problem, self.settings, self.lender = problem, settings, Lender()
        self._certifier: Certifier | None = None
        self._capped = problem._capped()  # what the methods solve
        self._unfinished: Loop | None = None
        self._prepared: dict[str, tuple[Plan, Any]] = {}
        if settings.time_limit is not None:
            import l1core._common.jit  # noqa: F401  (which stops the clock while any kernel compiles)
        if settings.method == "auto":
            refuse_options_for_auto(settings.options)
        with np.errstate(all="ignore"):
            self.solvers = choose(twin := self.lender.problem(self._capped), settings.method)
        self.lender.check("a plugin's `cost`, `refuses` or `is_direct`")
        if settings.method == "auto" and getattr(vars(problem).get("A"), "storage", None) == "distributed":
            self.solvers[:0] = _routes_on_cluster(problem)
        if not self.solvers:
            raise no_method(twin)
        self._first_options = [self.options_for(self.solvers[0])]  # now, so that a bad one is always refused

    def options_for(self, solver: Solver) -> Any:
        return build_options(solver, self.settings.options, self.settings.tol)

    def certifier_at(self, level: float) -> Certifier:
        held = self._certifier
        # Without a penalty the null model, and the rewrites, are those of another kind of problem.
        if held is None or (self.problem.level_name == "lam" and (level == 0) != (held.problem.level == 0)):
            self._prepared.clear()
            held = Certifier(self._capped.with_level(level), self.settings.tol)
        self._certifier = held if held.problem.level == level else held.at_level(level)
        return self._certifier

    def _prepare(self, solver: Solver) -> tuple[Plan, Any]:
        assert self._certifier is not None
        evaluator, held = self._certifier.evaluator, self._prepared.get(solver.name)
        if held is None:
            is_first = solver is self.solvers[0] and self._first_options
            lender = self.lender if is_first else Lender()  # one that takes over must not inherit spoilt copies
            held = Plan(solver, evaluator, lender), self._first_options.pop() if is_first else self.options_for(solver)
        else:
            held = held[0].at_level(evaluator), held[1]
        self._prepared[solver.name] = held
        return held

    def solve(
        self, level: float | None = None, x0: Any = None, progress: bool = False, is_own_x0: bool = False
    ) -> Result:
        """`is_own_x0` says that a method made x0, so that the result does not call it the user's."""
        settings, level = self.settings, self.problem.level if level is None else level
        started, deadline = time.perf_counter(), None if settings.time_limit is None else clock() + settings.time_limit
        x0 = None if x0 is None else checked_x(self.problem, "x0", x0)
        bar = progress_bar(settings.tol) if progress else contextlib.nullcontext()
        # An overflow shows in the status, and never passes for an answer.
        with np.errstate(all="ignore"), Meter(None) as meter, bar as show:
            reporter = Reporter(meter, started, settings.callback, show)
            result = self._run(level, x0, reporter, deadline, is_own_x0)
            if result.status == Status.STALLED and self._widen():
                result = self._run(level, result.x, reporter, deadline, is_own_x0)
            return result

    def _run(
        self, level: float, x0: Array | None, reporter: Reporter, deadline: float | None, is_own_x0: bool
    ) -> Result:
        most = DEFAULT_MAX_ITER if self.settings.max_iter is None else self.settings.max_iter
        loop = Loop(Incumbent(self.certifier_at(level), reporter.meter), reporter, self._prepare, most, x0)
        self._unfinished = loop
        name, ending = self.solvers[0].name, loop.begin()
        reporter.meter.deadline = deadline
        if ending is None and self.settings.method == "auto":
            name, ending = loop.run_in_turn(self.solvers)
        elif ending is None:
            ending = loop.run(self.solvers[0])
        if ending.status == Status.TIME_LIMIT:  # a method was cut off in mid-step
            self._prepared.clear()
        if ending is PROVED_AT_X0 and is_own_x0:
            ending = ending._replace(reason="")
        answer = loop.finish(ending)
        if answer.proof.optimal and self._move_caps_past(answer):
            return self._run(level, answer.point.x, reporter, deadline, True)
        result, self._unfinished = self._result(loop, answer, name, ending), None
        if ending is PROVED_AT_X0:
            vars(result)["_is_x0"] = True
        return result

    def result_so_far(self) -> Result | None:
        """After Ctrl-C in `solve`: the best point, proved afresh. None if not even the start had been evaluated."""
        loop, self._unfinished = self._unfinished, None
        if loop is None:
            return None
        with np.errstate(all="ignore"), loop.meter:
            ending = loop.interrupt()
            solver = self.solvers[0] if loop.running is None else loop.running.plan.solver
            return self._result(loop, loop.finish(ending), solver.name, ending)

    def _move_caps_past(self, answer: Answer) -> bool:
        if self._capped is self.problem or not has_reached_a_cap(self.problem, self._capped, answer):
            return False
        self._capped, self._certifier = self.problem._capped(answer.point.x, answer.intercept), None
        return True

    def _result(self, loop: Loop, answer: Answer, method: str, ending: Ending) -> Result:
        if self._capped is not self.problem:
            problem = self.problem.with_level(loop.incumbent.certifier.problem.level)
            answer = with_own_targets(problem, self._capped, answer, self.settings.tol)
        return _result(loop, answer, method, ending)

    def _widen(self) -> bool:
        if (wider := self.problem._widened()) is not None:
            self.problem, self._capped, self._certifier = wider, wider._capped(), None
        return wider is not None


def _routes_on_cluster(problem: Problem) -> list[Solver]:
    """The cheaper first. Gathering stays whatever its cost, since sparse columns may fit where dense ones would not."""

    def solve_locally(local: Problem, settings: Settings, x0: Array) -> Result:
        return Workspace(local, settings).solve(x0=x0)

    routes = [gathering_solver(solve_locally)] * applies_to(problem)
    if (cost := cost_of_summaries(problem)) < math.inf:
        routes.insert(cost > cost_of_gathering(problem), summarising_solver(solve_locally))
    return routes


def _result(loop: Loop, answer: Answer, method: str, ending: Ending) -> Result:
    certifier, reporter = loop.incumbent.certifier, loop.reporter
    method = reporter.stats.get("local_method", method) if method in ("gathering", "summarising") else method
    status = status_of(answer.proof.optimal, ending.status)
    certificate, intercept = certifier.certificate(answer), answer.intercept
    return Result(
        x=answer.point.x,
        intercept=intercept.item() if isinstance(intercept, np.generic) else intercept,
        status=status,
        message=message_of(
            answer.proof,
            status,
            ending.reason if status == ending.status or not reporter.iterations else "",
            method,
            certifier.tol,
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
        names=certifier.problem.names,
        norm_duals=certificate.norm_duals,
        grid=getattr(certifier.problem.norm, "grid", None),
    )
