"""`newtoncg`: any loss with any penalty, from products alone."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import l1core
from l1core.custom import Custom


@dataclass
class Options:
    tol: float = 1e-6


def iterate(problem: Any, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_newtoncg.method import NewtonCG

    return NewtonCG(problem, x0).iterates(options.tol)


def cost(problem: Any) -> float:
    width = problem.x_shape[1] if len(problem.x_shape) > 1 else 1
    steps = min(900 * problem.A.difficulty, 900 + 30 * problem.n * width)  # few unknowns bound conjugate gradients
    if not problem.level and hasattr(problem, "loss") and not problem.loss.is_quadratic:  # no face to find
        steps /= 5
    return steps * (width * (problem.A.work + 30 * problem.n) + 200_000)


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    forms = {l1core.QPLambda, l1core.Logistic, l1core.Multinomial, l1core.Poisson, l1core.Huber}
    forms |= {l1core.Tweedie, l1core.Cox, Custom}
    features = {"weights", "zero_weights", "nonneg", "groups", "bounds", "intercept", "sample_weight", "ridge"}
    features |= {"binomial"}
    return [l1core.Solver("newtoncg", iterate, forms, features, options=Options, cost=cost)]
