"""The diagonal of a Smooth problem's Hessian, which gives each variable its units."""

import numpy as np

import l1core
from l1core.numerics import Array

LARGEST_EXACT = 100  # variables; beyond this, balancing takes fewer products than one for each
BALANCING_ROUNDS = 6  # each halves the logarithm of the units' spread
PROBES = 8


def diagonal_at_zero(problem: l1core.Smooth) -> Array:
    """Exact for a few variables. For many, the scaling that gives the Hessian's rows equal lengths."""
    n, zero = problem.n, np.zeros(problem.n)
    gradient, length = problem.grad(zero), 1.0

    def multiply(v: Array) -> Array:
        """A difference of gradients, over a step that changes the slope along it by about a thousandth."""
        nonlocal length
        if problem.hessp is not None:
            return problem.hessp(zero, v)
        slope = np.abs(gradient) @ np.abs(v)
        for _ in range(12):
            product = (problem.grad(length * v) - gradient) / length
            share = length * (v @ product) / slope if slope else 1e-3
            if 1e-5 < share < 0.1:
                break
            length *= np.clip(1e-3 / max(share, 1e-300), 1e-6, 1e6) if np.isfinite(share) else 1e-6
        else:
            length = 1.0
        return np.nan_to_num(product, posinf=0.0, neginf=0.0)

    if n <= LARGEST_EXACT:
        diagonal = np.array([multiply(unit) @ unit for unit in np.eye(n)])
    else:
        rng, diagonal = np.random.default_rng(0), np.ones(n)
        for _ in range(BALANCING_ROUNDS):
            root = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
            squares = sum(multiply(rng.choice([-1.0, 1.0], n) / root) ** 2 for _ in range(PROBES))
            diagonal = root * np.sqrt(squares / PROBES)
    return np.where(diagonal > 0, diagonal, diagonal.max() if diagonal.max() > 0 else 1.0)
