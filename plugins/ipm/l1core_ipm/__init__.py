"""`ipm`: a truncated Newton interior-point method for QPLambda.

S.-J. Kim, K. Koh, M. Lustig, S. Boyd and D. Gorinevsky, "An interior-point method for large-scale
ℓ1-regularized least squares", IEEE Journal of Selected Topics in Signal Processing 1(4), 2007.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import l1core


@dataclass
class Options:
    preconditioner: str = "auto"  # "diagonal" (equation 15), "identity" (16), or the first where A has entries
    max_pcg: int | None = None  # steps for each Newton direction; by default 200, and more when they prove too few
    diagonal: Any = field(default=None, init=False, repr=False)  # of AᴴA, kept between subproblems

    def __post_init__(self) -> None:
        if self.preconditioner not in ("auto", "diagonal", "identity"):
            raise ValueError(f"preconditioner must be 'auto', 'diagonal' or 'identity', not {self.preconditioner!r}")
        if self.max_pcg is not None and not (isinstance(self.max_pcg, int) and self.max_pcg > 0):
            raise ValueError(f"max_pcg must be a positive integer or None, not {self.max_pcg!r}")


def iterate(problem: l1core.QPLambda, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_ipm.method import InteriorPoint

    return InteriorPoint(problem, x0, options).iterates()


def refuses(problem: Any) -> str | None:
    return "its barriers cover nonneg or groups, but not both" if {"nonneg", "groups"} <= problem.features else None


def cost(problem: Any) -> float:
    return 3000 * problem.A.difficulty * (problem.A.work + 30 * problem.n + 100_000)


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    features = {"complex", "weights", "nonneg", "groups", "ridge", "continuation"}
    return [l1core.Solver("ipm", iterate, {l1core.QPLambda}, features, options=Options, cost=cost, refuses=refuses)]
