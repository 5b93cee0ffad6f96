"""`activeset`: shrinkage steps that find the active set, and conjugate gradients on its subspace.

R. H. Byrd, J. Nocedal and S. Solntsev, "An algorithm for quadratic ℓ1-regularized optimization with a
flexible active-set strategy", 2014.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import l1core


@dataclass
class Options:
    variant: int = 3  # the paper's Algorithm 1, 2 or 3

    def __post_init__(self) -> None:
        if self.variant not in (1, 2, 3):
            raise ValueError(f"variant must be 1, 2 or 3, not {self.variant!r}")


def iterate(problem: l1core.Quadratic | l1core.QPLambda, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_activeset.method import ActiveSet

    return ActiveSet(problem, x0, options.variant).iterates()


def cost(problem: Any) -> float:
    if isinstance(problem, l1core.Quadratic):
        return 200 * (problem.Q.work + 30 * problem.n + 200_000)
    return 700 * problem.A.difficulty * (problem.A.work + 30 * problem.n + 200_000)


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    forms, features = {l1core.Quadratic, l1core.QPLambda}, {"weights", "nonneg", "ridge"}
    return [l1core.Solver("activeset", iterate, forms, features, options=Options, cost=cost)]
