"""`hybrid`: spectral projected gradient, with L-BFGS steps on the faces of the one-norm ball.

E. van den Berg, "A hybrid quasi-Newton projected-gradient method with application to Lasso and
basis-pursuit denoising", Mathematical Programming Computation 12, 2020.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import l1core
import l1core_spg


@dataclass
class Options(l1core_spg.Options):
    memory: int = 8  # L-BFGS pairs
    keep_pairs: bool = True  # False discards them whenever the face changes, as the paper does

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.memory, int) or self.memory < 1:
            raise ValueError(f"memory must be a positive integer, not {self.memory!r}")
        if not isinstance(self.keep_pairs, bool):
            raise ValueError(f"keep_pairs must be True or False, not {self.keep_pairs!r}")


def iterate(problem: l1core.LSTau, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_hybrid.kept import KeptSteps
    from l1core_hybrid.steps import HybridSteps
    from l1core_spg.extending import SpectralSteps, drive

    # Complex and grouped balls are curved, and have no faces to work on.
    if problem.features & {"complex", "groups", "norm"}:
        return drive(problem, x0, options, SpectralSteps)
    return drive(problem, x0, options, KeptSteps if options.keep_pairs else HybridSteps)


def cost(problem: Any) -> float:
    return 0.8 * l1core_spg.cost(problem)


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    return [l1core.Solver("hybrid", iterate, {l1core.LSTau}, l1core_spg.FEATURES, options=Options, cost=cost)]
