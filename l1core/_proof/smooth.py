"""An estimate for Smooth, of which too little is known for a bound. It is free of units, and of the constant.

The unpenalised variables are judged by Newton's decrement ½gᵀH⁻¹g. Once they have taken Newton's step, each of the
others is judged against its own penalty.
"""

import math
from collections.abc import Callable

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import inner, norm2
from l1core._problems import Smooth
from l1core._proof.verdict import Evidence

EXACT = (1e3 * EPS) ** 2  # of the fall from fun(0): a decrement that is rounding
PROBED_CHANGE = 1e-5  # of a gradient's scale: long enough to stand above its rounding, and short enough to be local
NEWTON_ACCURACY = 1e-4


def smooth(problem: Smooth, x: Array) -> Evidence:
    value, gradient, limits = problem.fun(x), problem.grad(x), problem.lam * problem.weights
    penalty, fall = problem.lam * problem.norm(x), abs(problem.fun(np.zeros(problem.n)) - value)
    objective, free, decrement = value + penalty, np.flatnonzero(limits == 0), 0.0
    if gradient[free].any():
        step = _newton_step(problem, x, gradient, free, fall)
        if step is None:
            return Evidence(objective, math.inf, 0.0, is_estimate=True, remark="no curvature bounds Newton's step")
        decrement = abs(inner(gradient, step)) / 2
        gradient = problem.grad(x + step) if len(free) < problem.n else gradient
    excess = np.abs(problem.norm.least_subgradient(x, gradient, problem.lam))
    violation = float((excess[limits > 0] / limits[limits > 0]).max(initial=0.0))
    scale = min((size for size in (abs(objective), penalty or fall) if size), default=0.0)
    is_exact = decrement <= EXACT * fall or abs(objective) + decrement <= EPS * fall
    share = violation + (0.0 if is_exact else decrement / scale if scale else math.inf)
    return Evidence(objective, share + EPS, 0.0, is_estimate=True, is_relative=True)


def _newton_step(problem: Smooth, x: Array, gradient: Array, free: Array, fall: float) -> Array | None:
    """By conjugate gradients, in the units that give each variable a curvature of one."""

    def embedded(v: Array) -> Array:
        whole = np.zeros(problem.n)
        whole[free] = v
        return whole

    multiply = _hessian(problem, x, gradient, fall)
    diagonal = np.array([multiply(embedded(1.0 * (free == j)))[j] for j in free])
    if not (diagonal[gradient[free] != 0] > 0).all():
        return None
    units = np.divide(1.0, np.sqrt(np.abs(diagonal)), out=np.zeros(len(free)), where=diagonal > 0)
    step, residual = np.zeros(len(free)), -units * gradient[free]
    direction, goal = residual, NEWTON_ACCURACY * norm2(residual)
    for _ in range(20 * len(free) + 50):
        product = units * multiply(embedded(units * direction))[free]
        # A flat direction is given the least curvature that can be told from none.
        curvature = max(inner(direction, product), EPS * inner(direction, direction))
        length = inner(residual, residual) / curvature
        step, previous, residual = step + length * direction, residual, residual - length * product
        if norm2(residual) <= goal or curvature <= EPS * inner(direction, direction):
            return embedded(units * step)
        direction = residual + inner(residual, residual) / inner(previous, previous) * direction
    return None


def _hessian(problem: Smooth, x: Array, gradient: Array, fall: float) -> Callable[[Array], Array]:
    if (hessp := problem.hessp) is not None:
        return lambda v: hessp(x, v)
    aim = PROBED_CHANGE**2 * (fall or abs(problem.fun(x)) or 1.0)

    def by_differences(v: Array) -> Array:
        """The step's length is sought so that it bends the function by about `aim`, whatever the units."""
        length = PROBED_CHANGE * (norm2(x[v != 0]) or 1.0) / norm2(v)
        for _ in range(20):
            change = problem.grad(x + length * v) - gradient
            ratio = length * inner(v, change) / aim
            if 1e-2 < ratio < 1e2:
                break
            length *= 1e3 if ratio <= 0 else 1e-3 if not ratio < math.inf else min(ratio**-0.5, 1e3)
        for _ in range(6):  # and it must be short enough for the curvature to stay the same along it
            shorter = problem.grad(x + 0.01 * length * v) - gradient
            if abs(inner(v, 100 * shorter - change)) <= 0.01 * inner(v, change) or not inner(v, shorter) > 0:
                break
            length, change = 0.01 * length, shorter
        return change / length

    return by_differences
