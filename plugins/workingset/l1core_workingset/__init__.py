"""`workingset`: proximal Newton on a growing set of columns, by coordinate descent and Newton steps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import l1core

SMALL_WORK = 10**7  # rows times the square of the largest support
SMALL_ENTRIES = 10**6
LARGEST_WHOLE_GRAM = 3000  # columns
NARROW = 100  # unknowns
CALL = 1e5  # multiply-adds, in the time of one call from Python


@dataclass
class Options:
    updates: str = "auto"  # coordinate descent on the "gram" matrix or the "residual"; "auto" goes by cost
    single_precision: bool = True  # for large Gram matrices and blocks of columns, where it is accurate enough
    tol: float = 1e-6
    carried: Any = field(default=None, init=False, repr=False)  # the columns and factor of the last subproblem

    def __post_init__(self) -> None:
        if self.updates not in ("auto", "gram", "residual"):
            raise ValueError(f"updates must be 'auto', 'gram' or 'residual', not {self.updates!r}")
        if not isinstance(self.single_precision, bool):
            raise ValueError(f"single_precision must be True or False, not {self.single_precision!r}")


def _is_small(problem: Any, options: Options) -> bool:
    """Whether the compiled steps for a small dense matrix apply."""
    (m, n), is_plain = problem.A.shape, problem.groups is None
    fits = problem.A.storage == "dense" and m * min(m, n) ** 2 <= SMALL_WORK and m * n <= SMALL_ENTRIES
    if problem.loss.is_quadratic:  # whose Gram matrix and factor are worth keeping, unless they are tiny
        fits = fits and n <= min(m, NARROW // 2) and options.updates == "auto"
    return is_plain and fits and options.updates != "residual" and (n <= m or not problem.ridge)


def iterate(problem: Any, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    if isinstance(problem, l1core.Quadratic):
        from l1core_workingset.whole import quadratic_iterates

        return quadratic_iterates(problem, x0, options.tol)
    if not problem.loss.is_separable:
        from l1core_workingset.coupled import CoupledWorkingSet

        options.carried = options.carried or CoupledWorkingSet(problem, options)
        return options.carried.iterates(problem.lam, x0)
    if _is_small(problem, options):
        from l1core_workingset.small import SmallSolver

        options.carried = options.carried or SmallSolver(problem)
        return options.carried.iterates(problem.lam, problem.ridge, x0, 0.5 * options.tol)
    from l1core_workingset.method import WorkingSet

    options.carried = options.carried or WorkingSet(problem, options)
    return options.carried.iterates(problem.lam, x0)


def many(series: l1core.Series, options: Options) -> Iterator[l1core.Batch]:
    problem = series.problem
    if _cost_on_gram(series) < _cost_on_columns(series) and options.updates != "residual":
        from l1core_workingset.gram_series import batches

        yield from batches(series, options.tol)
    elif series.targets is None and _is_small(problem, options):
        from l1core_workingset.small import SmallSolver

        yield from SmallSolver(problem).along(series, 0.5 * options.tol)
    elif series.targets is None:
        from l1core_workingset.method import WorkingSet

        yield from WorkingSet(problem, options).along(series)


def _cost_on_gram(series: l1core.Series) -> float:
    problem, (m, n) = series.problem, series.problem.A.shape
    if not problem.loss.is_quadratic or problem.groups is not None or n > LARGEST_WHOLE_GRAM:
        return math.inf
    support = min(m, n) / (2 if series.targets is None else 4)
    return n * problem.A.work / 16 + 4 * n * n + len(series) * (10 * support * n + support**3 / 20 + CALL)


def _cost_on_columns(series: l1core.Series) -> float:
    """A path carries its state along. Many targets are left to the core, which solves them one by one."""
    return len(series) * (2 * series.problem.A.work + 20 * CALL) * (1 if series.targets is None else 5)


def _is_pure_ridge(problem: Any, level: float) -> bool:
    """With no one-norm there are no columns to choose, and only a narrow Hessian is cheap to form."""
    is_curved = hasattr(problem, "loss") and not problem.loss.is_quadratic
    is_tall = problem.A.storage == "dense" and problem.A.shape[0] > 10 * problem.n
    return not level and is_curved and math.prod(problem.x_shape) > NARROW * (3 if is_tall else 1)


def many_cost(series: l1core.Series) -> float:
    if series.problem.A.storage == "distributed" or _is_pure_ridge(series.problem, series.levels.max()):
        return math.inf
    return min(_cost_on_gram(series), _cost_on_columns(series))


def refuses(problem: Any) -> str | None:
    if isinstance(problem, l1core.Quadratic) and problem.n > LARGEST_WHOLE_GRAM:
        return f"it holds Q as a dense matrix, and its limit is {LARGEST_WHOLE_GRAM:,} columns"
    return None


def cost(problem: Any) -> float:
    if isinstance(problem, l1core.Quadratic):
        return 100 * problem.n**2
    passes = 20
    if problem.level_name != "lam":  # root finding, which for sigma = 0 must follow the path to its very end
        passes *= 30 if problem.level_name == "sigma" and problem.level == 0 else 3
    if "groups" in problem.features:
        passes *= 5 if len(problem.x_shape) == 1 or not problem.loss.is_quadratic else 50
    if _is_pure_ridge(problem, problem.level):
        passes *= 1000
    if problem.A.storage == "distributed":  # "auto" has gathered by then, and found that the support does not fit
        return math.inf
    return passes * (problem.A.work + 100_000)


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    features = {"weights", "zero_weights", "nonneg", "groups", "intercept", "sample_weight", "ridge", "unscaled"}
    features |= {"continuation", "bounds"}
    forms = {l1core.QPLambda, l1core.Logistic, l1core.Multinomial, l1core.Poisson, l1core.Huber, l1core.Quadratic}
    return [l1core.Solver("workingset", iterate, forms, features, True, Options, cost, refuses, many, many_cost)]
