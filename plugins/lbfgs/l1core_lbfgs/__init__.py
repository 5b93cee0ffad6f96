"""`lbfgs`: proximal quasi-Newton steps on the penalised form, with products alone."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import l1core

NEARLY_EXACT = 1e-5  # of ‖b‖


@dataclass
class Options:
    memory: int = 3  # L-BFGS pairs
    carried: Any = field(default=None, init=False, repr=False)  # the point, pairs and metric of the last subproblem

    def __post_init__(self) -> None:
        if not isinstance(self.memory, int) or self.memory < 1:
            raise ValueError(f"memory must be a positive integer, not {self.memory!r}")


def iterate(problem: Any, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_lbfgs.method import Method

    options.carried = options.carried or Method(problem, options.memory)
    return options.carried.iterates(problem, x0)


def is_direct(problem: Any) -> bool:
    """Near an exact fit the misfit no longer tells a step which lam to take."""
    return problem.level_name != "sigma" or problem.sigma > NEARLY_EXACT * np.linalg.norm(problem.b)


def cost(problem: Any) -> float:
    passes = 150 if problem.level_name == "lam" else 250
    width = math.prod(problem.x_shape[1:])  # a block of columns costs far less than as many products
    return passes * problem.A.difficulty * (math.sqrt(width) * problem.A.work + 10 * width * problem.n + 100_000)


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    features = {"complex", "weights", "groups", "nonneg", "matrix_b", "ridge", "unscaled", "continuation"}
    forms = {l1core.QPLambda, l1core.LSTau, l1core.BPSigma}
    return [l1core.Solver("lbfgs", iterate, forms, features, options=Options, cost=cost, is_direct=is_direct)]
