"""An estimate for Smooth, of which too little is known for a bound. It is free of units, and of the constant.

The unpenalised variables are judged by Newton's decrement ½gᵀH⁻¹g, and so are any whose penalty is lost in the
gradient's rounding. Once they have taken Newton's steps, each of the others is judged against its own penalty.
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
NEWTON_STEPS = 3  # later ones find the weak directions that the first left, and any curvature that did not last


def smooth(problem: Smooth, x: Array, tol: float) -> Evidence:
    value, gradient, limits = problem.fun(x), problem.grad(x), problem.lam * problem.weights
    penalty, fall = problem.lam * problem.norm(x), abs(problem.fun(0 * x) - value)
    if fall <= 1e3 * EPS * abs(value):  # the constant has swallowed it
        fall = abs(inner(problem.grad(0 * x) + gradient, x)) / 2
    objective, is_free = value + penalty, tol * limits <= math.sqrt(EXACT * fall) * problem.scales
    # A norm lies above its tangent, so the free variables may keep the subgradient that they have at x.
    tangent = problem.norm.least_subgradient(x, gradient, problem.lam) - gradient
    decrement, z, free = 0.0, x, np.flatnonzero(is_free)
    for _ in range(NEWTON_STEPS):
        slope = (gradient + tangent) * is_free
        step = _newton_step(_hessian(problem, z, gradient, fall), slope, free, problem.scales) if slope.any() else slope
        if step is None:
            return Evidence(objective, math.inf, 0.0, is_estimate=True, remark="no curvature bounds Newton's step")
        if not step.any():
            break
        z, gain = z + step, abs(inner(slope, step)) / 2
        gradient, decrement = problem.grad(z), decrement + gain
        if gain <= EXACT * fall:
            break
    excess = np.abs(problem.norm.least_subgradient(x, gradient, problem.lam))
    violation = float((excess[~is_free] / limits[~is_free]).max(initial=0.0))
    scale = min((size for size in (abs(objective), penalty or fall) if size), default=0.0)
    is_exact = decrement <= EXACT * fall or abs(objective) + decrement <= EPS * fall
    share = violation + (0.0 if is_exact else decrement / scale if scale else math.inf)
    return Evidence(objective, share + EPS, 0.0, is_estimate=True, is_relative=True)


def _newton_step(multiply: Callable[[Array], Array], slope: Array, free: Array, scales: Array) -> Array | None:
    """By conjugate gradients, in the variables' own units."""
    units = np.zeros(len(slope))
    units[free] = 1 / scales[free]
    step, residual, steepest = np.zeros(len(slope)), -units * slope, 0.0
    direction, goal = residual, NEWTON_ACCURACY * norm2(residual)
    for _ in range(20 * len(free) + 50):
        product, square = units * multiply(units * direction), inner(direction, direction)
        steepest = max(steepest, inner(direction, product) / square)
        # A flat direction is given the least curvature that can be told from none.
        least = EPS * (steepest or 1.0) * square
        length = inner(residual, residual) / max(inner(direction, product), least)
        step, previous, residual = step + length * direction, residual, residual - length * product
        if norm2(residual) <= goal or inner(direction, product) <= least:
            return units * step if np.isfinite(step).all() else None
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
