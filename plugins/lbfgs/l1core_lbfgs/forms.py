"""What each of the three forms asks of a step, and which multiple of x best answers it."""

import math
from typing import Any, NamedTuple

from l1core.numerics import Array, inner, kernel

GIVEN, BY_NORM, BY_MISFIT = 0, 1, 2
NEAR = 1e-2  # the largest relative change of x by which a constraint is met in a report


class Aim(NamedTuple):
    """How a step chooses its lam, which stays between `least` and `most`."""

    rule: int
    goal: float  # tau, or the change in ½‖r‖² that would meet sigma
    least: float
    most: float


def aim_of(problem: Any, r: Array, least: float, most: float) -> Aim:
    if problem.level_name == "lam":
        return Aim(GIVEN, 0.0, least, most)
    if problem.level_name == "tau":
        return Aim(BY_NORM, problem.tau, least, most)
    return Aim(BY_MISFIT, 0.5 * (problem.sigma**2 - inner(r, r)), least, most)


@kernel(allocates=False)
def level_for(aim: Aim, level: float, size: float, change: float, response: float) -> float:
    """The lam at which the model's step meets the constraint.

    At `level` the step reaches the norm `size` and alters ½‖r‖² by `change`. Its norm falls by `response` for each
    unit of lam, and as on any face of the Pareto curve, ‖r‖² is linear in lam².
    """
    if not response > 0:
        return aim.least
    if aim.rule == BY_NORM:
        wanted = level + (size - aim.goal) / response
    else:
        wanted = math.sqrt(max(level**2 + 2 * (aim.goal - change) / response, 0.0))
    return min(max(wanted, aim.least), aim.most)


def best_multiple(problem: Any, x: Array, r: Array, size: float) -> float:
    """Scaling x takes no product, and turns a small miss of the constraint into its square."""
    if not size > 0:
        return 1.0
    fit = problem.b - r
    shrinkage = problem.ridge * inner(x, x)
    curvature, pull = inner(fit, fit) + shrinkage, inner(fit, r) - shrinkage
    if not curvature > 0:
        return 1.0
    if problem.level_name == "tau":
        return min(problem.tau / size, 1 + min(max(pull / curvature, 0.0), NEAR))
    excess = inner(r, r) - problem.sigma**2
    discriminant = pull**2 - curvature * excess
    growth = excess / (pull + math.sqrt(discriminant)) if discriminant > 0 and pull > 0 else math.inf
    return 1 + growth if abs(growth) < NEAR else 1.0
