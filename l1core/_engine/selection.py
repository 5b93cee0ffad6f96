"""Which methods can solve a problem, in what order to try them, and with which options.

The methods' own hooks see what is passed here, so that must be a twin from a `Lender`.
"""

import copy
import dataclasses
import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

from l1core._common.errors import InvalidOptionError, SolveError, UnsupportedProblemError, suggest
from l1core._engine.boundary import Lender
from l1core._engine.plugin import Series, Solver
from l1core._engine.reductions import kind_of, obstacle
from l1core._engine.registry import installed_solvers, solver_named
from l1core._engine.search import form_of
from l1core._problems import Problem
from l1core._problems.base import derive
from l1core._problems.sums import NormSum


def methods(problem: Problem | None = None) -> list[str]:
    """The names of the installed methods, or of those that can solve `problem`."""
    solvers = installed_solvers()
    if problem is None:
        return list(solvers)
    form_of(problem)
    twin = Lender().problem(problem)
    return [name for name, solver in solvers.items() if _refusal(solver, twin) is None]


def choose(problem: Problem, method: str) -> list[Solver]:
    """The named method, or for "auto" all that fit, the cheapest by its own estimate first."""
    if method != "auto":
        solver = _declared_for(solver_named(method), problem)
        reason = _refusal(solver, problem)
        if reason is not None:
            raise _unsupported(f"{method!r} cannot solve {problem!r}: {reason}", problem)
        return [solver]
    ranked = _ranked(_within_reach(problem), problem)
    return [solver for solver in ranked if solver.refuses is None or _own_refusal(solver, problem) is None]


def _declared_for(solver: Solver, problem: Problem) -> Solver:
    return solver.for_sums if solver.for_sums is not None and isinstance(problem.norm, NormSum) else solver


def _ranked(solvers: list[Solver], problem: Problem) -> list[Solver]:
    """The cheapest first. Ties stay in their order."""
    costs = [(_estimate(solver, solver.cost, problem), k) for k, solver in enumerate(solvers)]
    return [solvers[k] for _, k in sorted(costs)]


_reach: tuple[object, dict[Any, list[Solver]]] = None, {}  # for one state of the registry


def _within_reach(problem: Problem) -> list[Solver]:
    """It depends on the kind of problem alone, but for the methods that choose their form by the data."""
    global _reach
    installed, (known_for, known) = installed_solvers(), _reach
    if known_for is not installed:
        _reach = installed, (known := {})
    if (kind := kind_of(problem)) not in known:
        declared = (_declared_for(each, problem) for each in installed.values())
        known[kind] = [each for each in declared if each.is_direct or obstacle(each, problem) is None]
    return [each for each in known[kind] if not each.is_direct or obstacle(each, problem) is None]


def ranked_again(problem: Problem, solvers: list[Solver], difficulty: float) -> list[Solver]:
    """The running method first, unless another is cheaper now that gradient steps have proved this difficult."""
    A = vars(problem).get("A")
    if A is None or solvers[0].cost is None or difficulty <= A.difficulty:
        return solvers
    A = copy.copy(A)
    A.difficulty = difficulty
    return _ranked(solvers, Lender().problem(derive(problem, type(problem), A=A)))


def choose_for_series(solvers: list[Solver], series: Series) -> list[Solver]:
    """Those that offer to take all of a series at once, the cheapest first. An infinite cost declines."""
    costs = [(_estimate(s, s.many_cost, series) if s.many_cost else 1e300, s) for s in solvers if s.many is not None]
    return [solver for cost, solver in sorted(costs, key=lambda pair: pair[0]) if cost < math.inf]


def no_method(problem: Problem) -> UnsupportedProblemError:
    reasons = "; ".join(f"{n}: {_refusal(s, problem)}" for n, s in installed_solvers().items())
    return UnsupportedProblemError(f"no installed method can solve {problem!r} ({reasons})")


def _unsupported(message: str, problem: Problem) -> UnsupportedProblemError:
    able = methods(problem)
    return UnsupportedProblemError(f"{message}. " + (f"These can: {', '.join(able)}." if able else "No method can."))


def _refusal(solver: Solver, problem: Problem) -> str | None:
    solver = _declared_for(solver, problem)
    return obstacle(solver, problem) or _own_refusal(solver, problem)


def _own_refusal(solver: Solver, problem: Problem) -> str | None:
    try:
        return None if solver.refuses is None else solver.refuses(problem)
    except Exception as error:
        return f"its `refuses` raised {type(error).__name__}: {error}"


def _estimate(solver: Solver, estimator: Callable[[Any], float] | None, work: Problem | Series) -> float:
    try:
        cost = math.inf if estimator is None else float(estimator(work))
    except SolveError:  # the user's operator failed, not the plugin
        raise
    except Exception as error:
        warnings.warn(f"the cost estimate of {solver.name!r} raised {error!r}", RuntimeWarning, stacklevel=2)
        return math.inf
    return cost if cost >= 0 else math.inf


_SOLVE_KEYWORDS = ("tol", "x0", "max_iter", "time_limit", "callback", "progress")


@functools.lru_cache(maxsize=64)
def _option_names(options: type | None) -> list[str]:
    return [] if options is None else [f.name for f in dataclasses.fields(options) if f.init]


def refuse_options_for_auto(given: dict[str, Any]) -> None:
    for name in given:
        owners = [repr(solver.name) for solver in installed_solvers().values() if name in _option_names(solver.options)]
        advice = f"Pass method={' or '.join(owners)} to use it." if owners else suggest(name, _SOLVE_KEYWORDS)
        raise InvalidOptionError(f"method='auto' has no option {name!r}. {advice}")


def build_options(solver: Solver, given: dict[str, Any], tol: float) -> Any:
    names = _option_names(solver.options)
    for name in given:
        if name not in names:
            choices = suggest(name, {*names, *_SOLVE_KEYWORDS})
            raise InvalidOptionError(f"method {solver.name!r} has no option {name!r}. {choices}")
    if solver.options is None:
        return None
    try:
        return solver.options(**given, tol=tol) if "tol" in names else solver.options(**given)
    except (TypeError, ValueError) as error:
        raise InvalidOptionError(f"bad option for method {solver.name!r}: {error}") from error
