"""`workingset`: proximal Newton on a growing set of columns, by coordinate descent and Newton steps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import l1core

LARGEST_WHOLE_GRAM = 3000  # columns
END_OF_PATH = 1e-4  # of lam_max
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


def iterate(problem: Any, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_workingset.solver import Solver

    if options.carried is None:
        gram = None
        if isinstance(problem, l1core.Quadratic):
            Q: Any = problem.Q.to_matrix()
            gram = Q.toarray() if hasattr(Q, "toarray") else Q, problem.c[None]
        options.carried = Solver(problem, options, gram)
    return options.carried.iterates(problem.lam, problem.ridge, x0)


def many(series: l1core.Series, options: Options) -> Iterator[l1core.Batch]:
    from l1core_workingset.solver import Solver

    is_on_gram = _cost_on_gram(series) < _cost_on_columns(series) and options.updates != "residual"
    if is_on_gram or series.targets is None:
        yield from Solver(series.problem, options, series.gram() if is_on_gram else None).batches(series)


def _cost_on_gram(series: l1core.Series) -> float:
    problem, (m, n) = series.problem, series.problem.A.shape
    if not problem.loss.is_quadratic or n > LARGEST_WHOLE_GRAM:
        return math.inf
    if problem.features & {"groups", "sparse_groups"} and n > m:  # a sweep would cost more than an epoch
        return math.inf
    support = min(m, n) / (2 if series.targets is None else 4)
    return n * problem.A.work / 16 + 4 * n * n + len(series) * (10 * support * n + support**3 / 20 + CALL)


def _cost_on_columns(series: l1core.Series) -> float:
    """A path carries its state along. Many targets are left to the core, which solves them one by one."""
    return len(series) * (2 * series.problem.A.work + 20 * CALL) * (1 if series.targets is None else 5)


def _is_pure_ridge(problem: Any, level: float) -> bool:
    """With no one-norm there are no columns to choose, and only a narrow Hessian is cheap to form."""
    if level or not hasattr(problem, "loss") or problem.loss.is_quadratic:
        return False
    is_tall = problem.A.storage == "dense" and problem.A.shape[0] > 10 * problem.n
    return math.prod(problem.x_shape) > NARROW * (3 if is_tall else 1)


def _is_near_exact_fit(problem: Any) -> bool:
    """The support of a wide Lasso is then as large as it can be, and changes by one exchange at a time."""
    is_wide = problem.A.storage == "dense" and NARROW < problem.A.shape[0] < problem.n
    return is_wide and problem.loss.is_quadratic and not problem.ridge and problem.lam < END_OF_PATH * problem.lam_max()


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
    elif _is_near_exact_fit(problem):
        passes *= 30
    if problem.features & {"groups", "sparse_groups"}:
        passes *= 5 if len(problem.x_shape) == 1 or not problem.loss.is_quadratic else 50
    if _is_pure_ridge(problem, problem.level):
        passes *= 1000
    if problem.A.storage == "distributed":  # "auto" has gathered by then, and found that the support does not fit
        return math.inf
    return passes * (problem.A.work + 100_000)


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    features = {"weights", "zero_weights", "nonneg", "groups", "intercept", "sample_weight", "ridge", "unscaled"}
    features |= {"continuation", "bounds", "sparse_groups", "binomial"}
    forms = {l1core.QPLambda, l1core.Logistic, l1core.Multinomial, l1core.Poisson, l1core.Huber, l1core.Quadratic}
    forms |= {l1core.Tweedie, l1core.Cox}
    return [l1core.Solver("workingset", iterate, forms, features, True, Options, cost, refuses, many, many_cost)]
