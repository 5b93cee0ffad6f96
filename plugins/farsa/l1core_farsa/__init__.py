"""`farsa`: a reduced-space Newton method for smooth convex functions with a one-norm penalty.

T. Chen, F. E. Curtis and D. P. Robinson, "A reduced-space algorithm for minimizing ℓ1-regularized
convex functions", SIAM Journal on Optimization 27(3), 2017.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import l1core
from l1core.custom import Custom


@dataclass
class Options:
    subsolver: str = "cg"  # or "cd", coordinate descent
    max_subspace: int | None = None  # the most variables that one step may move

    def __post_init__(self) -> None:
        if self.subsolver not in ("cg", "cd"):
            raise ValueError(f"subsolver must be 'cg' or 'cd', not {self.subsolver!r}")
        if self.max_subspace is not None and not (isinstance(self.max_subspace, int) and self.max_subspace > 0):
            raise ValueError(f"max_subspace must be a positive integer or None, not {self.max_subspace!r}")


def iterate(problem: Any, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_farsa.method import Farsa

    return Farsa(problem, x0, options.subsolver, options.max_subspace).iterates()


def cost(problem: Any) -> float:
    if isinstance(problem, l1core.Smooth):
        return 800 * (30 * problem.n + 200_000)
    operator = problem.Q if isinstance(problem, l1core.Quadratic) else problem.A
    return 800 * operator.difficulty * (operator.work + 30 * problem.n + 200_000)


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    forms = {l1core.Logistic, l1core.Poisson, l1core.Huber, l1core.Smooth, l1core.Quadratic, l1core.QPLambda}
    forms |= {l1core.Tweedie, l1core.Cox, Custom}
    features = {"weights", "nonneg", "ridge", "sample_weight", "binomial"}
    return [l1core.Solver("farsa", iterate, forms, features | {"intercept"}, options=Options, cost=cost)]
