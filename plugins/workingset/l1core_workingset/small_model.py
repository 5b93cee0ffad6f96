"""Minimises a small quadratic model plus the penalty, as `gram.py` does, but with a new factor for each Newton step.

At this size that costs little, and it compiles in a third of the time.
"""

import math

from l1core.numerics import Array, axpy, dot, kernel
from l1core_workingset.gram import SHIFT, sweep
from l1core_workingset.optimality import is_loose, next_kink, violation

ROUNDS = 300
PATIENCE = 3  # sweeps, after which Newton's steps are taken although the support is still changing


@kernel(allocates=False, internal=True)
def minimise(
    G: Array, x: Array, g: Array, penalties: Array, scales: Array, box: Array, target: float, L: Array, members: Array
) -> int:
    """Update x and the model's gradient g, and count the sweeps. L, a row longer than G, and `members` are scratch."""
    least, idle = math.inf, 0
    for rounds in range(ROUNDS):
        flips = sweep(G, x, g, penalties, box)[1]
        remaining = violation(x, g, penalties, scales, box)
        idle = 0 if flips or remaining < 0.5 * least else idle + 1
        least = min(least, remaining)
        if not remaining > target or idle > PATIENCE:  # only rounding is left
            return rounds + 1
        if not flips or rounds % PATIENCE == PATIENCE - 1:
            while _newton_step(G, x, g, penalties, box, L, members):
                pass
    return ROUNDS


@kernel(allocates=False, internal=True)
def _newton_step(G: Array, x: Array, g: Array, penalties: Array, box: Array, L: Array, members: Array) -> bool:
    """On the support, as far as the first variable that reaches a kink. Says whether one did."""
    size, d = 0, L[len(x)]
    for j in range(len(x)):
        members[size] = j
        size += is_loose(x, box, j)
    for i in range(size):
        j = members[i]
        for a in range(i):
            L[i, a] = (G[j, members[a]] - dot(L[i], L[a], a)) / L[a, a]
        L[i, i] = math.sqrt(abs(G[j, j] - dot(L[i], L[i], i)) + SHIFT * G[j, j] + 1e-300)
        d[i] = (-g[j] - math.copysign(penalties[j], x[j]) - dot(L[i], d, i)) / L[i, i]
    step, blocking, reached = 1.0, -1, 0.0
    for i in range(size - 1, -1, -1):
        j, d[i] = members[i], d[i] / L[i, i]
        axpy(-d[i], L[i], d, i)
        kink = next_kink(x[j], d[i], penalties[j], box[0, j], box[1, j])
        if abs(kink - x[j]) < step * abs(d[i]):
            step, blocking, reached = (kink - x[j]) / d[i], i, kink
    for i in range(size):
        j = members[i]
        new = reached if i == blocking else min(max(x[j] + step * d[i], box[0, j]), box[1, j])
        axpy(new - x[j], G[j], g, len(x))
        x[j] = new
    return blocking >= 0
