"""`spg`: spectral projected gradient for LSTau.

E. van den Berg and M. P. Friedlander, "Probing the Pareto frontier for basis pursuit solutions",
SIAM Journal on Scientific Computing 31(2), 2008. The root finding of its section 3 is in the core.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import l1core

FEATURES = {"complex", "weights", "nonneg", "groups", "ridge", "linear", "norm"}


@dataclass
class Options:
    history: int = 3  # M, the objective values that the nonmonotone line search looks back on
    column_subsets: bool = True  # iterate on a subset of the columns of a large explicit matrix
    carried: Any = field(default=None, init=False, repr=False)  # the state at the end of the last subproblem

    def __post_init__(self) -> None:
        if not isinstance(self.history, int) or self.history < 1:
            raise ValueError(f"history must be a positive integer, not {self.history!r}")
        if not isinstance(self.column_subsets, bool):
            raise ValueError(f"column_subsets must be True or False, not {self.column_subsets!r}")


def iterate(problem: l1core.LSTau, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_spg.driver import drive
    from l1core_spg.steps import SpectralSteps

    return drive(problem, x0, options, SpectralSteps)


def cost(problem: Any) -> float:
    return 400 * problem.A.difficulty * (problem.A.work + 10 * problem.n + 100_000)


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    return [l1core.Solver("spg", iterate, {l1core.LSTau}, FEATURES, options=Options, cost=cost)]
