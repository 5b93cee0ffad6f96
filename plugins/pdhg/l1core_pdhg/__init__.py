"""`pdhg`: the primal-dual hybrid gradient method for norms of Dx, which needs only products and finds its own steps.

A. Chambolle and T. Pock, "A first-order primal-dual algorithm for convex problems with applications to imaging",
Journal of Mathematical Imaging and Vision 40(1), 2011.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import l1core
from l1core.custom import Custom

USUAL_STEPS, STEPS_PER_DIFFICULTY = 300, 60


@dataclass
class Options:
    single_precision: bool = True  # for the differences, wherever that is accurate enough for tol
    tol: float = 1e-6
    carried: Any = field(default=None, init=False, repr=False)  # the steps and the dual point of the last level

    def __post_init__(self) -> None:
        if not isinstance(self.single_precision, bool):
            raise ValueError(f"single_precision must be True or False, not {self.single_precision!r}")


def iterate(problem: Any, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_pdhg.method import Denoiser, PrimalDual
    from l1core_pdhg.proximal import ProximalMap

    if options.carried is None:
        proximal = ProximalMap(problem, options.tol if options.single_precision else 0.0)
        is_plain = problem.loss.is_quadratic and problem.A.is_identity and problem.sample_weight is None
        is_one_map = is_plain and not problem.intercept and not proximal.others
        options.carried = (Denoiser if is_one_map else PrimalDual)(problem, proximal, options.tol)
    return options.carried.iterates(problem.lam, x0)


def cost(problem: Any) -> float:
    terms = problem.norm.terms
    # Each order of difference beyond the first multiplies the steps by about the length of a piece.
    slowness = max(problem.n ** (max(getattr(term, "order", 1), 1) - 1) for term in terms)
    step = 2 * problem.A.work + 5 * sum(term.D.work for term in terms) + 200_000
    return float((USUAL_STEPS + STEPS_PER_DIFFICULTY * problem.A.difficulty) * slowness * step)


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    forms = {l1core.QPLambda, l1core.Logistic, l1core.Multinomial, l1core.Poisson, l1core.Huber}
    forms |= {l1core.Tweedie, l1core.Cox, Custom}
    features = {"analysis", "complex", "nonneg", "bounds", "matrix_b", "intercept", "sample_weight", "ridge"}
    features |= {"binomial"}
    for_sums = l1core.Solver("pdhg", iterate, forms, features, options=Options, cost=cost)
    # It takes a plain one-norm too, for comparison. Without a cost, "auto" leaves that to the others.
    plain = {"complex", "weights", "nonneg", "groups", "ridge"}
    return [l1core.Solver("pdhg", iterate, {l1core.QPLambda}, plain, options=Options, for_sums=for_sums)]
