"""Coordinate descent over the rows of a real X, on the Gram matrix. X and the pull V are held transposed."""

import math

import numpy as np

import l1core
from l1core.numerics import Array, axpy, kernel

NEWTON_CALLS = 3e6  # multiply-adds of a sweep, in the time that Newton's steps spend in calling NumPy
ALLOWANCE = 1e8  # multiply-adds between looks at the clock
REACHED, OUTBID, PAUSED = 0, 1, 2


def sweeps(G: Array, ridge: float, X: Array, V: Array, levels: Array, scales: Array, target: float) -> bool:
    """Update X and V in place. False if their rate shows that Newton's steps are the cheaper way to the target."""
    outcome, work, previous = PAUSED, 0.0, math.inf
    while outcome == PAUSED:
        l1core.check_deadline()
        outcome, work, previous = _sweeps(G, ridge, X, V, levels, scales, target, work, previous, work + ALLOWANCE)
    return outcome == REACHED


@kernel
def _sweeps(
    G: Array,
    ridge: float,
    X: Array,
    V: Array,
    levels: Array,
    scales: Array,
    target: float,
    work: float,
    previous: float,
    pause_at: float,
) -> tuple[int, float, float]:
    """Goes on from the `work` so far and the `previous` sweep's worst change, and returns them with the outcome."""
    width, n = X.shape
    z = np.empty(width)
    while work < pause_at:
        worst, moved = 0.0, 0
        for j in range(n):
            size = length = miss = 0.0
            for c in range(width):
                z[c] = V[c, j] + G[j, j] * X[c, j]
                size, length = size + z[c] ** 2, length + X[c, j] ** 2
            if length == 0 and size <= levels[j] ** 2:
                continue
            factor = (1 - levels[j] / math.sqrt(size)) / (G[j, j] + ridge) if size > levels[j] ** 2 else 0.0
            for c in range(width):
                change = factor * z[c] - X[c, j]
                X[c, j], miss = factor * z[c], miss + change**2
                axpy(-change, G[j], V[c], n)
            worst, moved = max(worst, (G[j, j] + ridge) * math.sqrt(miss) / scales[j]), moved + 1
        if not worst > 0.3 * target:
            return REACHED, work, previous
        cost, budget = (moved * width + 10.0) * (n + 10.0), NEWTON_CALLS + 3.0 * moved**3 + 40.0 * moved * n
        remaining = math.log(worst / target) / math.log(previous / worst) if worst < previous else math.inf
        work, previous = work + cost, worst
        if work > budget or (work > 0.15 * budget and remaining * cost > budget):
            return OUTBID, work, previous
    return PAUSED, work, previous
