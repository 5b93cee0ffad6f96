"""`workingset`: proximal Newton on a growing set of columns, by coordinate descent and Newton steps."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import l1core


@dataclass
class Options:
    updates: str = "auto"  # coordinate descent on the "gram" matrix or the "residual"; "auto" goes by cost
    single_precision: bool = True  # for large Gram matrices, where it is accurate enough
    tol: float = 1e-6
    carried: Any = field(default=None, init=False, repr=False)  # the columns and factor of the last subproblem

    def __post_init__(self) -> None:
        if self.updates not in ("auto", "gram", "residual"):
            raise ValueError(f"updates must be 'auto', 'gram' or 'residual', not {self.updates!r}")
        if not isinstance(self.single_precision, bool):
            raise ValueError(f"single_precision must be True or False, not {self.single_precision!r}")


def iterate(problem: l1core.QPLambda | l1core.Logistic, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_workingset.method import WorkingSet

    if options.carried is None:
        options.carried = WorkingSet(problem, options)
    return options.carried.iterates(problem.lam, x0)


def cost(problem: Any) -> float:
    passes = 20
    if problem.level_name != "lam":  # root finding, which for sigma = 0 must follow the path to its very end
        passes *= 30 if problem.level_name == "sigma" and problem.level == 0 else 3
    if "groups" in problem.features:
        passes *= 5
    if problem.A.storage == "distributed":  # "auto" has gathered by then, and found that the support does not fit
        return math.inf
    return passes * (problem.A.work + 100_000)


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    features = {"weights", "zero_weights", "nonneg", "groups", "intercept", "sample_weight", "ridge", "unscaled"}
    features |= {"continuation"}
    forms = {l1core.QPLambda, l1core.Logistic}
    return [l1core.Solver("workingset", iterate, forms, features, needs_entries=True, options=Options, cost=cost)]
