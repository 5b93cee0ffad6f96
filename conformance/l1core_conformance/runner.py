"""Runs methods on cases."""

import functools
import time
from collections.abc import Callable, Iterable
from typing import Any

import l1core
from l1core_conformance.case import Case, load_cases
from l1core_conformance.checks import CHECKS, Failure, Inconclusive, Trial
from l1core_conformance.generators import Instance, generate
from l1core_conformance.honesty import PLANTED_CHECKS, PlantedTrial
from l1core_conformance.manners import manners
from l1core_conformance.oracle import Truth, truth_of
from l1core_conformance.planted import plant
from l1core_conformance.report import Outcome, Report

_EVERY_CHECK: dict[str, Callable[[Any], None]] = {**CHECKS, **PLANTED_CHECKS, "manners": manners}


@functools.lru_cache(maxsize=1024)
def _prepared(case: Case) -> tuple[Instance, Truth]:
    instance = generate(case)
    return instance, truth_of(instance.reference())


def require_installed(method: str) -> None:
    """Raise the error that `solve` has for an unknown method, which also names any plugin that failed to load."""
    if method != "auto" and method not in l1core.methods():
        l1core.solve(l1core.QPLambda([[1.0]], [1.0], 1.0), method)


def run_case(method: str, case: Case) -> Outcome:
    """Run one method on one case."""
    require_installed(method)
    trial: Any
    reference: float | None
    if case.check in PLANTED_CHECKS:
        planted = plant(case)
        trial, reference, problem = PlantedTrial(method, planted), planted.optimum, planted.problem()
    else:
        instance, truth = _prepared(case)
        trial, problem = Trial(method, instance, truth), instance.problem()
        reference = truth.objective if truth.status == "optimal" else None
    if method != "auto" and method not in l1core.methods(problem):
        try:
            l1core.solve(problem, method)
        except l1core.UnsupportedProblemError as refusal:
            return Outcome(method, case, "unsupported", str(refusal))
    started = time.perf_counter()
    verdict, reason = "pass", ""
    try:
        _EVERY_CHECK[case.check](trial)
    except Inconclusive as doubt:
        verdict, reason = "inconclusive", str(doubt)
    except Failure as failure:
        verdict, reason = "fail", str(failure)
    except l1core.UnsupportedProblemError as refusal:
        verdict, reason = "fail", f"it declined a case that it declares support for: {refusal}"
    except Exception as error:
        verdict, reason = "fail", f"{type(error).__name__}: {error}"
    seconds = time.perf_counter() - started
    return Outcome(method, case, verdict, reason, trial.objective, reference, trial.iterations, seconds)


def run(
    methods: Iterable[str] | None = None,
    cases: Iterable[Case] | None = None,
    on_outcome: Callable[[Outcome], object] | None = None,
) -> Report:
    """Run each method, by default every installed one, on each case, by default the built-in ones."""
    names = l1core.methods() if methods is None else list(dict.fromkeys(methods))
    for name in names:
        require_installed(name)
    outcomes = []
    for case in load_cases() if cases is None else cases:
        for name in names:
            outcomes.append(run_case(name, case))
            if on_outcome is not None:
                on_outcome(outcomes[-1])
    return Report(names, outcomes)
