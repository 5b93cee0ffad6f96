"""Quasi-Newton steps whose curvature pairs outlive the face on which they were made."""

import math
from typing import Any

import numpy as np

from l1core.numerics import Array, CurvaturePairs, dot, first_loop, inner, kernel, second_loop
from l1core_hybrid.dual import DualSmoother
from l1core_hybrid.steps import MODEL_VECTORS, SMALL_MODEL
from l1core_spg.extending import SpectralSteps

MOST_ENTERING = 0.3  # of the support; with more, the face is too far from settled for a model of it


class KeptSteps(SpectralSteps):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        problem, n = self.problem, len(self.x)
        self._weights, self._index = np.array(problem.weights), np.empty(n + 1, np.intp)
        self._pairs = CurvaturePairs(n, min(self.options.memory, max(MODEL_VECTORS * n, SMALL_MODEL) // (2 * n)))
        plain = not problem.ridge and problem.linear is None  # a ridge has the optimised dual instead
        self._smoother = DualSmoother(self._weights) if plain else None

    def step(self) -> bool:
        x, g = self.x, self.g
        if not self._quasi_newton_step() and self.projected_gradient_step() is None:
            return False
        self._pairs.add(self.x - x, self.g, g, 1.0)
        if self._smoother is not None:
            self._smoother.update(self.x, self.r, self.g)
        return True

    def _quasi_newton_step(self) -> bool:
        problem, x, nonneg = self.problem, self.x, self.problem.nonneg
        if not self._pairs.count:
            return False
        count, threshold = _free_variables(x, self.g, self._weights, nonneg, problem.tau, self._index)
        if not count:
            return False
        index, d = self._index[:count], np.zeros(len(x))
        slope, squared_length = _direction(
            x, self.g, self._weights, nonneg, problem.tau, threshold, index, *self._pairs.on(index), d
        )
        if not slope < 0:
            return False
        Ad = problem.A.matvec(d)
        curvature = inner(Ad, Ad) + problem.ridge * squared_length
        if curvature > -2 * slope:  # the whole step would not descend, so take the best part of it
            d *= -slope / curvature
            Ad *= -slope / curvature
        self.set_spectral_length(squared_length, curvature)
        self.move(x + d, self.r - Ad)
        self.forget_objective_history()
        self.counts["quasi_newton_steps"] += 1
        return True

    def better_dual(self) -> tuple[Array, Array] | None:
        return None if self._smoother is None else self._smoother.dual


@kernel(allocates=False)
def _free_variables(x: Array, g: Array, weights: Array, nonneg: bool, tau: float, index: Array) -> tuple[int, float]:
    """List the support and the variables that would enter it. Returns how many, or 0, and the ball's multiplier."""
    size = outward = mass = 0.0
    support = count = 0
    for i in range(len(x)):
        u = weights[i] if x[i] > 0 else -weights[i] if x[i] < 0 else 0.0
        size, outward, mass, support = size + u * x[i], outward - u * g[i], mass + u * u, support + (x[i] != 0)
    threshold = max(outward / mass, 0.0) if size >= tau * (1 - 1e-12) and mass > 0 else 0.0
    for i in range(len(x)):
        index[count] = i
        count += (x[i] != 0) | ((-g[i] if nonneg else abs(g[i])) > threshold * weights[i])
    return count if count - support <= MOST_ENTERING * support else 0, threshold


@kernel
def _direction(
    x: Array,
    g: Array,
    weights: Array,
    nonneg: bool,
    tau: float,
    threshold: float,
    index: Array,
    S: Array,
    Y: Array,
    d: Array,
) -> tuple[float, float]:
    """Write into `d` the model's step along the face, projected back on it. Returns its slope and squared length."""
    size = len(index)
    u, q, new = np.empty(size), np.empty(size), np.empty(size)
    for k in range(size):
        i = index[k]
        u[k], q[k] = math.copysign(weights[i], x[i] if x[i] != 0 else -g[i]), -g[i]
    if threshold > 0:
        threshold = _flatten(u, q)
        for k in range(len(S)):
            _flatten(u, S[k])
            _flatten(u, Y[k])
    curvatures, shares = np.empty(len(S)), np.empty(len(S))
    first_loop(S, Y, q, curvatures, shares)
    length = math.sqrt(dot(S[-1], S[-1], size) / dot(Y[-1], Y[-1], size))
    for k in range(size):
        q[k] *= length
    second_loop(S, Y, q, curvatures, shares)
    for k in range(size):
        trial = x[index[k]] + q[k]
        new[k] = 0.0 if (nonneg and trial < 0) or (threshold > 0 and trial * u[k] < 0) else trial
        q[k] = abs(u[k])
    shift = _shrinkage(new, q, tau)
    slope = squared_length = 0.0
    for k in range(size):
        i = index[k]
        d[i] = math.copysign(max(abs(new[k]) - shift * q[k], 0.0), new[k]) - x[i]
        # Along the face uᵀd is zero, and taking it off keeps the slope from being lost to rounding.
        slope, squared_length = slope + (g[i] + threshold * u[k]) * d[i], squared_length + d[i] ** 2
    return slope, squared_length


@kernel(allocates=False)
def _flatten(u: Array, v: Array) -> float:
    """Take from v its multiple of u, and return that multiple."""
    share = dot(u, v, len(u)) / dot(u, u, len(u))
    for k in range(len(u)):
        v[k] -= share * u[k]
    return share


@kernel(allocates=False)
def _shrinkage(x: Array, weights: Array, tau: float) -> float:
    """The threshold that brings x into the ball. Few entries vanish, so Newton's method ends in a pass or two."""
    shift = 0.0
    while True:
        size = mass = 0.0
        for k in range(len(x)):
            w = weights[k] if abs(x[k]) > shift * weights[k] else 0.0
            size, mass = size + w * abs(x[k]), mass + w * w
        if not (size - tau) / mass > shift:
            return shift
        shift = (size - tau) / mass
