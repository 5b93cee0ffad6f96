"""The curvature of a function that is known by its gradient alone, which gives each variable its units."""

import math
from collections.abc import Callable

import numpy as np

from l1core._common.types import Array

LARGEST_EXACT = 100  # variables; beyond this, balancing takes fewer gradients than one for each
BALANCING_ROUNDS = 6  # each halves the logarithm of the units' spread
PROBES = 8
SHARES = 1e-5, 0.5  # of the slope: a change that stands above rounding, and is not yet all that there is to change


def diagonal_near_zero(grad: Callable[[Array], Array], n: int) -> Array:
    """The Hessian's diagonal for a few variables. For many, the scaling that gives its rows equal lengths."""
    gradient, length = grad(np.zeros(n)), 1.0

    def multiply(v: Array) -> Array:
        """A secant downhill, which unlike a tangent also finds the curvature of a function that starts out linear."""
        nonlocal length
        slope, sign, short, long = np.abs(gradient) @ np.abs(v), -1.0 if gradient @ v > 0 else 1.0, 0.0, math.inf
        for _ in range(30):
            change = sign * (grad(sign * length * v) - gradient)
            share = v @ change / slope if slope else SHARES[0]
            if SHARES[0] <= share < SHARES[1] or long < 2 * short:
                return np.nan_to_num(change / length, posinf=0.0, neginf=0.0)
            short, long = (length, long) if share < SHARES[0] else (short, length)
            length = 1e3 * short if long == math.inf else 1e-3 * long if not short else math.sqrt(short * long)
        length = 1.0
        return np.zeros(n)

    if n <= LARGEST_EXACT:
        diagonal = np.array([multiply(unit) @ unit for unit in np.eye(n)])
    else:
        rng, diagonal = np.random.default_rng(0), np.ones(n)
        for _ in range(BALANCING_ROUNDS):
            root, previous = np.sqrt(np.where(diagonal > 0, diagonal, 1.0)), diagonal
            squares = sum(multiply(rng.choice([-1.0, 1.0], n) / root) ** 2 for _ in range(PROBES))
            diagonal = root * np.sqrt(squares / PROBES)
            if (diagonal * previous.min() > 0).all() and np.ptp(np.log(diagonal / previous)) < 3:
                break
    return np.where(diagonal > 0, diagonal, diagonal.max() if diagonal.max() > 0 else 1.0)
