"""A better dual point than the residual.

The residual must be scaled down by its worst violation, which a few scattered columns decide. They are nearly
orthogonal, so a few gradient steps on their excess alone remove it, and change the other columns' pull little.
"""

import math
from typing import NamedTuple

import numpy as np

from l1core.numerics import Array, inner, kernel
from l1core_lbfgs.direction import Penalty
from l1core_lbfgs.layout import Layout

MOST_STEPS = 12
HORIZON = 5  # steps
LARGEST_GAIN = 200.0  # by which polishing may be hoped to divide the gap
SHORTEST_WAIT, LONGEST_WAIT = 2, 10  # between attempts, in multiples of the last one's cost


class DualPoint(NamedTuple):
    y: Array
    image: Array
    gap: float


class Polisher:
    def __init__(self, layout: Layout, penalty: Penalty) -> None:
        self.layout, self.penalty, self.steps = layout, penalty, 0
        self._gain, self._tried_at, self._cost = math.sqrt(LARGEST_GAIN), 0, 3

    def gap(self, x: Array, r: Array, y: Array, image: Array, lam: float, paid: float) -> float:
        """The duality gap of x, whose residual is r and whose penalty is `paid`, from the feasible multiple of y."""
        scale = min(1.0, lam / max(largest_pressure(image, self.penalty), 1e-300))
        apart = inner(r, r) - 2 * scale * inner(r, y) + scale**2 * inner(y, y)
        return 0.5 * apart + paid - scale * float(x @ image)

    def polished(
        self, x: Array, r: Array, v: Array, lam: float, paid: float, goal: float, now: int
    ) -> DualPoint | None:
        """None if it is too soon to try, or the gap is within `goal` already. `now` counts the method's own steps."""
        waited = (now - self._tried_at) / self._cost
        if waited < SHORTEST_WAIT:
            return None
        plain = self.gap(x, r, r, v, lam, paid)
        if not goal < plain <= goal * (LARGEST_GAIN if waited > LONGEST_WAIT else self._gain):
            return None
        best, gaps, y, image, excess = DualPoint(r, v, plain), [plain], r, v, np.empty(len(v))
        for _ in range(MOST_STEPS):
            slope = _excess(image, self.penalty, lam * (1 + 0.2 * goal / paid), excess)
            change = self.layout.forward(excess)
            if not (curvature := inner(change, change)) > 0:
                break
            change *= slope / curvature
            y, image, self.steps = y - change, image - self.layout.adjoint(change), self.steps + 1
            gaps.append(self.gap(x, r, y, image, lam, paid))
            best = DualPoint(y, image, gaps[-1]) if gaps[-1] < best.gap else best
            # The first step may well do harm. After that, stop if the present rate would not get there.
            rate = gaps[-1] / gaps[-2] if len(gaps) > 2 else 0.0
            if best.gap <= goal or gaps[-1] * min(rate, 1.0) ** HORIZON > goal:
                break
        self._gain, self._tried_at, self._cost = 2 * plain / max(best.gap, goal), now, len(gaps)
        return best


@kernel(inline=True)
def _pressure(v: Array, starts: Array, g: int, nonneg: bool) -> float:
    if not len(starts):
        return max(v[g], 0.0) if nonneg else abs(v[g])
    square = 0.0
    for i in range(starts[g], starts[g + 1]):
        square += (max(v[i], 0.0) if nonneg else v[i]) ** 2
    return math.sqrt(square)


@kernel(allocates=False)
def largest_pressure(v: Array, penalty: Penalty) -> float:
    """The dual norm, over the penalised groups."""
    starts, weights, _, nonneg = penalty
    largest = 0.0
    for g in range(len(weights)):
        pressure = _pressure(v, starts, g, nonneg)
        if pressure > largest * weights[g] and weights[g] > 0:
            largest = pressure / weights[g]
    return largest


@kernel(allocates=False)
def _excess(v: Array, penalty: Penalty, level: float, out: Array) -> float:
    """Write each group's pull beyond its penalty, over its metric. Returns the slope of the squared excess along it."""
    starts, weights, metric, nonneg = penalty
    slope = 0.0
    for i in range(len(out)):
        out[i] = 0.0
    for g in range(len(weights)):
        pressure = _pressure(v, starts, g, nonneg)
        beyond = pressure - level * weights[g]
        if beyond > 0:
            slope += beyond**2 / metric[g]
            for i in range(starts[g] if len(starts) else g, starts[g + 1] if len(starts) else g + 1):
                out[i] = (max(v[i], 0.0) if nonneg else v[i]) * beyond / (pressure * metric[g])
    return slope
