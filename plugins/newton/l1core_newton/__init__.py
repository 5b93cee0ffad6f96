"""`newton`: Newton's method on the groups' norms, for complex data, groups and several right-hand sides."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import l1core

LARGEST_FETCHED = 2**22  # entries of an operator, whose columns cost a product each
LARGEST_GRAM = 3000  # columns, for a path
FACTORISATIONS = 10  # in a solve, were the support as large as it can be
LARGEST_DENSIFIED = 2**27  # entries of a sparse matrix, whose columns the intercept or free variables fill in


@dataclass
class Options:
    tol: float = 1e-6
    carried: Any = field(default=None, init=False, repr=False)  # the columns and Gram matrix of the last subproblem


def iterate(problem: l1core.QPLambda, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_newton.method import Newton

    options.carried = options.carried or Newton(problem, options.tol)
    return options.carried.iterates(problem.lam, x0)


def many(series: l1core.Series, options: Options) -> Iterator[l1core.Batch]:
    from l1core_newton.series import batches

    return batches(series, options.tol)


def many_cost(series: l1core.Series) -> float:
    problem = series.problem
    is_plain = len(problem.x_shape) == 2 and problem.groups is None and problem.A.storage in ("dense", "sparse")
    return problem.n * problem.A.work if is_plain and problem.n <= LARGEST_GRAM else math.inf


def refuses(problem: Any) -> str | None:
    entries, storage = math.prod(problem.A.shape), problem.A.storage
    if storage in ("matrix-free", "distributed") and entries > LARGEST_FETCHED:
        return f"it could fetch {entries:,} entries as columns, and its limit is {LARGEST_FETCHED:,}"
    if storage == "sparse" and entries > LARGEST_DENSIFIED and problem.features & {"intercept", "zero_weights"}:
        return f"it could fill in {entries:,} entries of a sparse matrix, and its limit is {LARGEST_DENSIFIED:,}"
    return None


def cost(problem: Any) -> float:
    A, features = problem.A, problem.features
    if A.storage == "distributed":
        return math.inf
    passes = 30 * (1 if problem.level_name == "lam" else 2)
    if "complex" not in features and len(problem.x_shape) == 1:  # coordinate descent is the better first try
        passes *= 5 if "groups" in features else 50
    if A.storage == "matrix-free":
        passes += min(A.shape)
    return passes * (A.work + 100_000) + FACTORISATIONS * min(A.shape) ** 3


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    features = {"complex", "weights", "groups", "matrix_b", "ridge", "unscaled", "continuation"}
    return [
        l1core.Solver("newton", iterate, {l1core.QPLambda}, features, False, Options, cost, refuses, many, many_cost)
    ]
