"""How far a point is from meeting its optimality conditions."""

from l1core.numerics import Array, kernel


@kernel
def excess(x: float, gradient: float, penalty: float, nonneg: bool) -> float:
    """The size of one variable's least subgradient."""
    if x != 0:
        return abs(gradient + (penalty if x > 0 else -penalty))
    return max((-gradient if nonneg else abs(gradient)) - penalty, 0.0)


@kernel
def violation(x: Array, gradient: Array, penalties: Array, scales: Array, nonneg: bool) -> float:
    """The largest excess over its scale. With the penalties as scales this bounds the relative duality gap."""
    worst = 0.0
    for j in range(len(x)):
        worst = max(worst, excess(x[j], gradient[j], penalties[j], nonneg) / scales[j])
    return worst


@kernel
def first_order_change(x: Array, new: Array, gradient: Array, penalties: Array) -> tuple[float, float]:
    """The change of the linearised objective from x to new, and the penalty's part of it."""
    total = penalty = 0.0
    for j in range(len(x)):
        growth = penalties[j] * (abs(new[j]) - abs(x[j]))
        total += gradient[j] * (new[j] - x[j]) + growth
        penalty += growth
    return total, penalty
