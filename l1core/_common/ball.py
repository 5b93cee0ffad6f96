"""Projection on the ball N(x) ≤ tau, for real, complex, weighted, non-negative and grouped x.

The projection is a soft threshold, and the threshold is the root of a convex piecewise-linear function.
Newton's method from the last threshold finds it in expected linear time: one sweep gives a lower bound,
and later sweeps visit only the entries above it.
"""

import math
from typing import NamedTuple

import numpy as np

from l1core._common.compile import Array, kernel
from l1core._common.vectors import inner

_NO_WEIGHTS, _NO_LABELS = np.empty(0), np.empty(0, np.intp)


class ProjectedStep(NamedTuple):
    x: Array  # the projected point
    change: Array  # from the old point to it
    slope: float  # Re⟨gradient, change⟩
    squared_length: float  # of the change


class OneNormBall:
    """Projects repeatedly on one ball. The arguments are the attributes of a `OneNorm`."""

    def __init__(self, tau: float, weights: Array | None, labels: Array | None, nonneg: bool, free: Array) -> None:
        self.tau, self._nonneg, self._free = tau, nonneg, free
        self.threshold = self._threshold_per_step = 0.0
        # Writable copies, because Numba would compile everything again for read-only arrays.
        self._weights = _NO_WEIGHTS if weights is None else np.array(weights)
        self._labels = _NO_LABELS if labels is None else np.array(labels, np.intp)
        self._groups = 0 if labels is None else int(labels.max()) + 1

    def step(self, x: Array, gradient: Array, length: float) -> ProjectedStep:
        """Project x − length · gradient, in as few sweeps over memory as can be."""
        new, change, sizes = np.empty_like(x), np.empty_like(x), np.empty(self._groups or len(x))
        _take_step(x, gradient, length, self._nonneg, self._labels, new, sizes)
        guess = self._threshold_per_step * length
        self.threshold = _find_threshold(sizes, self._weights, self.tau, guess, change.view(np.float64))
        self._threshold_per_step = self.threshold / length
        slope, squared, total = _shrink(new, sizes, self._weights, self._labels, self.threshold, x, gradient, change)
        if total > self.tau * (1 + 1e-13):  # cancellation, after a step far longer than tau
            free = new[self._free]
            new *= self.tau / total
            new[self._free] = free
            return measured_step(x, gradient, new)
        return ProjectedStep(new, change, slope, squared)


def measured_step(x: Array, gradient: Array, new: Array) -> ProjectedStep:
    change = new - x
    return ProjectedStep(new, change, inner(gradient, change), inner(change, change))


@kernel(allocates=False)
def _take_step(x: Array, g: Array, length: float, nonneg: bool, labels: Array, z: Array, sizes: Array) -> None:
    for i in range(len(x)):
        value = x[i] - length * g[i]
        z[i] = 0.0 if nonneg and value.real < 0 else value
    if len(labels):
        for k in range(len(sizes)):
            sizes[k] = 0.0
        for i in range(len(x)):
            sizes[labels[i]] += z[i].real ** 2 + z[i].imag ** 2
        for k in range(len(sizes)):
            sizes[k] = math.sqrt(sizes[k])
    elif isinstance(x[0], complex):
        for i in range(len(x)):
            sizes[i] = math.sqrt(z[i].real ** 2 + z[i].imag ** 2)
    else:
        for i in range(len(x)):
            sizes[i] = abs(z[i].real)


@kernel
def _find_threshold(sizes: Array, weights: Array, tau: float, guess: float, scratch: Array) -> float:
    """The least θ ≥ 0 with Σ w·[size − θ·w]₊ ≤ tau."""
    weighted = len(weights) > 0
    total = mass = count = 0.0
    for i in range(len(sizes)):
        w = weights[i] if weighted else 1.0
        above = sizes[i] > guess * w
        total += w * sizes[i]
        mass += w * sizes[i] if above else 0.0
        count += w * w if above else 0.0
    if not total > tau:
        return 0.0
    theta = max((mass - tau) / count, 0.0) if count > 0 else 0.0
    # Keep the candidates' breakpoints, and their squared weights where there are any.
    squares = np.empty(len(weights))
    alive = 0
    if weighted:
        for i in range(len(sizes)):
            scratch[alive], squares[alive] = sizes[i] / weights[i], weights[i] ** 2
            alive += (sizes[i] > theta * weights[i]) & (weights[i] > 0)
    else:
        for i in range(len(sizes)):
            scratch[alive] = sizes[i]
            alive += sizes[i] > theta
    while alive > 0:
        mass = count = 0.0
        for i in range(alive):
            mass += scratch[i] * squares[i] if weighted else scratch[i]
            count += squares[i] if weighted else 1.0
        theta = (mass - tau) / count
        survivors = 0
        for i in range(alive):
            breakpoint = scratch[survivors] = scratch[i]
            if weighted:
                squares[survivors] = squares[i]
            survivors += breakpoint > theta
        if survivors == alive:
            break
        alive = survivors
    return theta


@kernel(allocates=False)
def _shrink(
    z: Array, sizes: Array, weights: Array, labels: Array, theta: float, x: Array, g: Array, change: Array
) -> tuple[float, float, float]:
    """Soft-threshold z in place. Returns the slope and squared length of z − x, and N(z)."""
    total = slope = squared = 0.0
    for k in range(len(sizes)):
        w = weights[k] if len(weights) else 1.0
        kept = sizes[k] - theta * w
        total += w * kept if kept > 0 else 0.0
        sizes[k] = kept / sizes[k] if kept > 0 else 0.0
    if len(labels):
        for i in range(len(z)):
            z[i] *= sizes[labels[i]]
    else:
        for i in range(len(z)):
            z[i] *= sizes[i]
    for i in range(len(z)):
        d = change[i] = z[i] - x[i]
        slope += g[i].real * d.real + g[i].imag * d.imag
        squared += d.real**2 + d.imag**2
    return slope, squared, total
