"""`homotopy`: follows the exact, piecewise-linear path of solutions, for all three least-squares forms."""

import math
from collections.abc import Iterator
from typing import Any

import l1core

LARGEST_SUPPORT = 8192  # its Gram matrix and factor take a gigabyte
LARGEST_GRAM = 3000  # columns, for a series
LARGEST_FETCHED = 2**25  # entries, unless A is a dense matrix to begin with


def iterate(problem: Any, x0: Any, options: None) -> Iterator[l1core.Iterate]:
    from l1core_homotopy.method import Homotopy

    return Homotopy(problem, x0).iterates()


def _largest_support(problem: Any) -> int:
    return problem.n if problem.ridge else min(problem.A.shape)


def refuses(problem: Any) -> str | None:
    support = _largest_support(problem)
    if support > LARGEST_SUPPORT:
        return f"it factorises the support, which could hold {support:,} columns, and its limit is {LARGEST_SUPPORT:,}"
    entries = support * problem.A.shape[0]
    densifies = problem.A.storage == "sparse" and not problem.features.isdisjoint({"intercept", "zero_weights"})
    if entries > LARGEST_FETCHED and (densifies or problem.A.storage in ("matrix-free", "distributed")):
        return f"it could fetch {entries:,} entries as dense columns, and its limit is {LARGEST_FETCHED:,}"
    return None


def cost(problem: Any) -> float:
    if problem.A.storage == "distributed":
        return math.inf
    steps = _largest_support(problem) / 2
    passes = 80 + (2 * steps if problem.A.storage == "matrix-free" else 0)
    return passes * (problem.A.work + 5 * problem.A.shape[0] + 50_000) + 2 * steps**3


def many(series: l1core.Series, options: None) -> Iterator[l1core.Batch]:
    from l1core_homotopy.series import batches

    return batches(series)


def many_cost(series: l1core.Series) -> float:
    """The path is linear in lam only while the ridge stays the same."""
    problem, (m, n) = series.problem, series.problem.A.shape
    is_stored = problem.A.storage in ("dense", "sparse")
    if problem.level_name != "lam" or not is_stored or n > LARGEST_GRAM or series.ridges.min() < series.ridges.max():
        return math.inf
    support = n if series.ridges[0] else min(m, n)
    gram = n * problem.A.work / 16 + 4 * n * n
    if series.targets is None:
        return gram + 0.5 * support**2 * (n + support) + len(series) * support * n
    return gram + len(series) * (support / 4) ** 2 * n  # a single level usually stops early on the path


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    forms, features = (
        {l1core.LSTau, l1core.BPSigma, l1core.QPLambda},
        {"weights", "nonneg", "ridge", "unscaled", "continuation"},
    )
    return [
        l1core.Solver("homotopy", iterate, forms, features, cost=cost, refuses=refuses, many=many, many_cost=many_cost)
    ]
