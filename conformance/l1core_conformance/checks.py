"""What a method must do on a case. A check returns if it holds, and raises `Failure` or `Inconclusive`."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import l1core
from l1core.numerics import ignoring_warnings
from l1core_conformance.generators import UNITLESS, Instance, permuted, rescaled
from l1core_conformance.oracle import Truth, evaluate, null_objective
from l1core_conformance.storage import snapshot

TOL = 1e-6
STATIONARITY_TOL = 1e-8  # stationarity bounds no error, so it is asked for with room to spare
AGREEMENT = 2 * TOL  # the method's error, and as much again for Clarabel's
MAX_ITER, MAX_ITER_IF_HARD = 100_000, 50_000
TIME_LIMIT = 30.0


class Failure(Exception):
    pass


class Inconclusive(Exception):
    pass


class Trial:
    """One method on one case."""

    def __init__(self, method: str, instance: Instance, truth: Truth) -> None:
        self.method, self.instance, self.truth = method, instance, truth
        self.objective: float | None = None
        self.iterations = 0  # zero means that the core found the answer alone

    def solve(self, instance: Instance, **settings: Any) -> l1core.Result:
        """Solve from fresh inputs, and insist that they come back unchanged."""
        arguments = instance.arguments()
        problem = instance.problem(arguments)
        held = [*arguments.values(), settings.get("x0"), *(getattr(problem, name, None) for name in ("b", "y", "c"))]
        held.append(problem.weights)
        before = [snapshot(value) for value in held]
        has_gap = instance.case.form not in ("Quadratic", "Smooth") and (instance.level or problem.level_name != "lam")
        defaults: dict[str, Any] = {
            "tol": TOL if has_gap else STATIONARITY_TOL,
            "max_iter": MAX_ITER_IF_HARD if instance.case.hard else MAX_ITER,
            "time_limit": TIME_LIMIT,
        }
        with ignoring_warnings(l1core.ConvergenceWarning):
            result = l1core.solve(problem, self.method, **(defaults | settings))
        if [snapshot(value) for value in held] != before:
            raise Failure("an input was changed")
        self.iterations += result.iterations
        return result

    def solve_fully(self, instance: Instance, **settings: Any) -> l1core.Result:
        result = self.solve(instance, **settings)
        if instance is self.instance:
            self.objective = result.objective
        if result.status in ("iteration_limit", "time_limit") and instance.case.hard:
            raise Inconclusive(f"the case is marked hard, and {result.message}")
        if result.status != instance.case.expect:
            raise Failure(f"expected {instance.case.expect}, but the status is {result.status}: {result.message}")
        return result

    def compare(self, result: l1core.Result, x: Any = None) -> None:
        """Hold a result, or a point `x` that stands for it, to CVXPY's optimum, by CVXPY's own arithmetic."""
        truth, case = self.truth, self.instance.case
        if not truth.is_conclusive:
            raise Inconclusive(f"CVXPY ended with the status {truth.status}")
        if truth.status != case.expect:
            raise Failure(f"the case expects {case.expect}, but CVXPY says {truth.status}")
        if case.expect != "optimal":
            return
        problem = self.instance.reference()
        point = (result.x, result.intercept) if x is None else x
        objective, violation = evaluate(problem, *point)
        self.objective = objective
        scale = max(abs(truth.objective), TOL * null_objective(problem))
        rounding = 1e-11 * truth.unit
        if case.form == "BPSigma":
            b = problem.b - problem.b.mean(axis=0) * problem.intercept
            allowed = 2 * TOL * np.linalg.norm(b) + 1e-14 * np.linalg.norm(problem.b)
        else:
            allowed = 1e-11 * problem.level if case.form == "LSTau" else 0.0
        if not violation <= allowed:
            raise Failure(f"the answer violates a constraint by {violation:.3g}")
        if not objective <= truth.objective + AGREEMENT * scale + rounding:
            raise Failure("the objective is above CVXPY's")
        if x is None and not abs(result.objective - objective) <= 0.1 * TOL * scale + rounding:
            raise Failure(f"the reported objective, {result.objective!r}, is not that of x")
        if objective < truth.objective - AGREEMENT * scale - 1e3 * rounding:
            if violation > 0 and case.form == "BPSigma" and objective < truth.objective - 10 * AGREEMENT * scale:
                raise Failure("the objective is below CVXPY's, by violating the constraint")
            raise Inconclusive("the answer is feasible and better than CVXPY's")


def agreement(trial: Trial) -> None:
    trial.compare(trial.solve_fully(trial.instance))


def warm_start(trial: Trial) -> None:
    cold = trial.solve_fully(trial.instance)
    rng = np.random.default_rng(trial.instance.case.seed)
    wild = 5 * np.abs(cold.x).max() * rng.normal(size=cold.x.shape)
    for x0 in (wild, 0.9 * cold.x):
        trial.compare(trial.solve_fully(trial.instance, x0=x0))
    if trial.instance.case.norm != "one":  # x alone does not tell the u
        return
    sharp = trial.solve(trial.instance, tol=1e-10, x0=cold.x, max_iter=MAX_ITER_IF_HARD)
    again = trial.solve_fully(trial.instance, x0=sharp.x)
    if again.iterations > 1 + cold.iterations // 10:
        raise Failure(f"from the optimum it took {again.iterations} iterations, against {cold.iterations} from zero")


def limits(trial: Trial) -> None:
    instance = trial.instance
    for most in (1, 3):
        result = trial.solve(instance, max_iter=most)
        if result.iterations > most or result.status not in ("iteration_limit", "optimal"):
            raise Failure(f"max_iter={most} gave {result.status} after {result.iterations} iterations")
        if result.gap is not None and trial.truth.status == "optimal":
            error = result.objective - trial.truth.objective
            if error > (result.gap + TOL) * max(abs(result.objective), abs(trial.truth.objective)):
                raise Failure(f"the gap {result.gap:.3g} understates the error")
    calls: list[Any] = []

    def stop(progress: l1core.Progress) -> bool:
        calls.append(progress)
        return True

    result = trial.solve(instance, callback=stop)
    if result.status != "stopped" or len(calls) != 1:
        raise Failure(f"a callback that returned True gave {result.status} after {len(calls)} calls")
    result = trial.solve(instance, time_limit=0.05, callback=lambda progress: time.sleep(0.06))
    if result.iterations > 1 or result.status not in ("time_limit", "optimal"):
        raise Failure(f"a spent time_limit gave {result.status} after {result.iterations} iterations")
    agreement(trial)


def repeatability(trial: Trial) -> None:
    first, second = trial.solve_fully(trial.instance), trial.solve_fully(trial.instance)
    if first.iterations != second.iterations or np.abs(first.x - second.x).max() > 1e-12 * np.abs(first.x).max():
        raise Failure("two runs on the same problem differ")
    trial.compare(second)


def scaling(trial: Trial) -> None:
    plain = trial.solve_fully(trial.instance)
    classifies = trial.instance.case.form in UNITLESS
    for of_A, of_b in ((1e8, 1.0), (1e-8, 1e-8), (1e-8, 1e8)):
        result = trial.solve_fully(rescaled(trial.instance, of_A, of_b))
        of_b = 1.0 if classifies else of_b
        x = trial.instance.reference().norm.nearest_allowed(result.x * of_A / of_b)  # a bound is rounded in scaling
        trial.compare(result, (x, result.intercept / of_b))
        if result.iterations > 3 * plain.iterations + 20:
            counts = f"{result.iterations} iterations, against {plain.iterations}"
            raise Failure(f"with A scaled by {of_A:g} and b by {of_b:g} it took {counts}")


def permutation(trial: Trial) -> None:
    n = trial.instance.A.shape[1]
    order = np.arange(n) if trial.instance.case.form == "Isotonic" else np.random.default_rng(0).permutation(n)
    result = trial.solve_fully(permuted(trial.instance, order))
    trial.compare(result, (result.x[np.argsort(order)], result.intercept))


def three_forms(trial: Trial) -> None:
    """The solutions of LSTau and BPSigma, at the tau and sigma of QPLambda's, must solve QPLambda too."""
    instance = trial.instance
    penalised = trial.solve_fully(instance)
    trial.compare(penalised)
    tau = instance.reference().norm(penalised.x)
    sigma = np.sqrt(2 * (penalised.objective - instance.level * tau))
    for form, level in (("LSTau", tau), ("BPSigma", sigma)):
        result = trial.solve_fully(instance.changed(form, level=level), tol=0.5 * TOL)
        trial.compare(result, (result.x, result.intercept))


def path(trial: Trial) -> None:
    """A path that ends at the case's level, which goes through a method's `many` if it has one."""
    problem = trial.instance.problem()
    shares = np.geomspace(1, 3, 6) ** (-1 if problem.level_name == "tau" else 1)
    scale_ridge = problem.level_name == "lam" and problem.level > 0
    results = _in_series(trial, l1core.path, problem, problem.level * shares, scale_ridge=scale_ridge)
    trial.compare(results[0])


def targets(trial: Trial) -> None:
    """The case's b among others, each a problem of its own."""
    problem = trial.instance.problem()
    others = np.column_stack([0.5 * problem.b, problem.b, 0 * problem.b, 0.9 * problem.b])
    trial.compare(_in_series(trial, l1core.solve_each, problem, targets=others)[1])


def _in_series(trial: Trial, solve: Callable[..., Any], *arguments: Any, **keywords: Any) -> Any:
    """The core would mend a wrong batch and hide the fault, so the check is that it mended none."""
    with ignoring_warnings(l1core.ConvergenceWarning):
        results = solve(*arguments, method=trial.method, max_iter=MAX_ITER, time_limit=TIME_LIMIT, **keywords)
    for result in results:
        trial.iterations += result.iterations
        if result.status != "optimal":
            raise Failure(f"expected optimal, but a status is {result.status}: {result.message}")
        if result.stats.get("mended", 0.0) > 10 * TOL:
            raise Failure(f"a point of a batch was {result.stats['mended']:.2g} above the optimum")
    return results


CHECKS: dict[str, Callable[[Trial], None]] = {
    check.__name__: check
    for check in (agreement, warm_start, limits, repeatability, scaling, permutation, three_forms, path, targets)
}
