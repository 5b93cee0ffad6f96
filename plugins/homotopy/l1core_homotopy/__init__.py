"""`homotopy`: follows the exact, piecewise-linear path of solutions, for all three least-squares forms."""

from collections.abc import Iterator
from typing import Any

import l1core

LARGEST_SUPPORT = 8192  # its Gram matrix and factor take a gigabyte
LARGEST_FROM_OPERATOR = 2**25  # entries fetched, at one product for each column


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
    if entries > LARGEST_FROM_OPERATOR and (problem.A.storage == "matrix-free" or problem.intercept):
        if problem.A.storage != "dense":
            return f"it could fetch {entries:,} entries as dense columns, and its limit is {LARGEST_FROM_OPERATOR:,}"
    return None


def cost(problem: Any) -> float:
    steps = _largest_support(problem) / 2
    fetching = 2 * steps * problem.A.work if problem.A.storage == "matrix-free" else 0.0
    return 40 * (problem.A.work + 100_000) + fetching + 2 * steps**3


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    forms, features = (
        {l1core.LSTau, l1core.BPSigma, l1core.QPLambda},
        {"weights", "nonneg", "ridge", "unscaled", "continuation"},
    )
    return [l1core.Solver("homotopy", iterate, forms, features, cost=cost, refuses=refuses)]
