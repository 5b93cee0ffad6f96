"""The penalty as kernels see it: a record for each variable, in blocks of adjacent ones.

A block is one variable with its bounds, or a group. Gradients are those of the loss, without the ridge.
"""

import math
from typing import Any

from l1core._common.compile import Array, kernel
from l1core.numerics._vectors import axpy, dot

TERM = [
    ("span", "i8"),  # the variables in the block
    ("level", "f8"),  # lam times the block's weight
    ("mix", "f8"),  # in a sparse group, the share of that level which the variable's own modulus costs besides
    ("scale", "f8"),  # what a violation is measured against
    ("lower", "f8"),  # a group has no bounds but x ≥ 0
    ("upper", "f8"),
    ("stiffness", "f8"),  # an eigenvalue of the metric in which a group steps, which lies above its Hessian
    ("basis", "i8"),  # where that metric's eigenvectors start in `bases`, or −1 if it is diagonal
]


@kernel(allocates=False)
def excess(x: float, gradient: float, level: float, lower: float, upper: float) -> float:
    """The size of one variable's least subgradient."""
    upward = -gradient - (level if x >= 0 else -level) if x < upper else 0.0
    downward = gradient - (level if x <= 0 else -level) if x > lower else 0.0
    return max(upward, downward, 0.0)


@kernel(allocates=False)
def coordinate_minimum(pull: float, curvature: float, level: float, lower: float, upper: float) -> float:
    """Of ½·curvature·x² − pull·x + level·|x|, between the bounds."""
    if not curvature > 0 or abs(pull) <= level:
        return 0.0
    return min((pull - level) / curvature, upper) if pull > 0 else max((pull + level) / curvature, lower)


@kernel(allocates=False)
def _pull_on_group(term: Any, x: float, pull: float) -> float:
    """What is left of a variable's pull for its group's norm to bear."""
    own = term.level * term.mix
    if x != 0:
        return float(pull - math.copysign(own, x))
    return float(max(pull - min(max(pull, -own), own), term.lower))


@kernel(allocates=False)
def block_violation(terms: Array, first: int, x: Array, gradient: Array, ridge: float) -> float:
    """How far a block is from optimal, over its scale. As in the gap, a wrong direction counts by its square."""
    term = terms[first]
    if term.span == 1:
        return excess(x[first], gradient[first] + ridge * x[first], term.level, term.lower, term.upper) / term.scale
    length = along = across = 0.0
    for j in range(first, first + term.span):
        length, along = length + x[j] ** 2, along + _pull_on_group(terms[j], x[j], -gradient[j]) * x[j]
    rate = along / length if length > 0 else 0.0
    for j in range(first, first + term.span):
        across += (_pull_on_group(terms[j], x[j], -gradient[j]) - rate * x[j]) ** 2
    if length == 0:
        return max(math.sqrt(across) - term.level, 0.0) / term.scale
    turn = min(math.sqrt(across) / term.scale, 0.5 * across / term.level**2 if term.level > 0 else math.inf)
    return abs((rate - ridge) * math.sqrt(length) - term.level) / term.scale + turn


@kernel(allocates=False)
def violation(terms: Array, x: Array, gradient: Array, ridge: float) -> float:
    """The worst block's. With the levels as scales this bounds the relative duality gap."""
    worst, first = 0.0, 0
    while first < len(terms):
        worst, first = max(worst, block_violation(terms, first, x, gradient, ridge)), first + terms[first].span
    return worst


@kernel(allocates=False)
def penalty_change(terms: Array, x: Array, new: Array) -> float:
    """From x to `new`, without cancellation."""
    total, first = 0.0, 0
    while first < len(terms):
        term, before, after, growth = terms[first], 0.0, 0.0, 0.0
        if term.span == 1:
            total += term.level * (abs(new[first]) - abs(x[first]))
        else:
            for j in range(first, first + term.span):
                before, after = before + x[j] ** 2, after + new[j] ** 2
                growth += (new[j] - x[j]) * (new[j] + x[j])
                total += term.level * terms[j].mix * (abs(new[j]) - abs(x[j]))
            total += term.level * growth / (math.sqrt(before) + math.sqrt(after)) if growth != 0 else 0.0
        first += term.span
    return total


@kernel(allocates=False)
def keep_to_face(terms: Array, x: Array, new: Array) -> None:
    """Stop `new` at its bounds, and at zero wherever the way from x leaves zero or passes through it."""
    first = 0
    while first < len(terms):
        term, along = terms[first], 0.0
        for j in range(first, first + term.span):
            along += x[j] * new[j]
        for j in range(first, first + term.span):
            stays = along > 0 and (terms[j].mix == 0 or x[j] * new[j] > 0)
            new[j] = min(max(new[j], term.lower), term.upper) if stays or term.level == 0 else 0.0
        first += term.span


@kernel(allocates=False)
def block_step(terms: Array, bases: Array, first: int, x: Array, gradient: Array, ridge: float, new: Array) -> None:
    """Put a group's minimiser, in its own metric, at the start of `new`, which must be twice as long as the group."""
    size, level, basis = terms[first].span, terms[first].level, terms[first].basis
    z, own, length = new[size:], x[first:], math.sqrt(dot(x[first:], x[first:], size))
    for a in range(size):
        stiffness = terms[first + a].stiffness
        if basis < 0:
            z[a] = _pull_on_group(terms[first + a], 0.0, stiffness * own[a] - gradient[first + a])
        else:
            vector = bases[basis + a * size :]
            z[a] = stiffness * dot(vector, own, size) - dot(vector, gradient[first:], size)
    # Newton's method on the minimiser's length. From its first step on, it approaches that from below.
    for _ in range(60 if level > 0 else 0):
        square = slope = 0.0
        for a in range(size):
            stiffness = terms[first + a].stiffness + ridge
            inverse = 1 / (stiffness * length + level)
            square, slope = square + (z[a] * inverse) ** 2, slope + (z[a] * inverse) ** 2 * inverse * stiffness
        last, length = length, max(length + square * (math.sqrt(square) - 1) / slope, 0.0) if slope > 0 else 0.0
        if not abs(length - last) > 1e-8 * length:
            break
    for a in range(size):
        stiffness = terms[first + a].stiffness + ridge
        is_zero = not stiffness > 0 or (level > 0 and length == 0)
        z[a] = 0.0 if is_zero else z[a] / (stiffness + (level / length if level > 0 else 0.0))
        new[a] = z[a] if basis < 0 else 0.0
    for a in range(size if basis >= 0 else 0):
        axpy(z[a], bases[basis + a * size :], new, size)
