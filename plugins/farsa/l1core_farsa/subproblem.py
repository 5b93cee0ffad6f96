"""Line 10 of Algorithm 1: an approximate minimiser of m(d) = gᵀd + ½dᵀHd on the reduced space."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from l1core.numerics import Array, axpy, conjugate_gradient, kernel
from l1core_farsa.functions import ReducedHessian

SHIFT = 1e-10  # of the diagonal, which keeps H definite
LARGEST_EXPLICIT = 2000  # variables for which coordinate descent may form H
SWEEPS = 200

Multiply = Callable[[Array], Array]


def newton_direction(
    H: ReducedHessian,
    g: Array,
    x: Array,
    signs: Array,
    scale: Array,
    radius: float,
    forcing: float,
    solver: str,
    counts: Counter[str],
) -> Array:
    """Iterate until one of the three rules of section 4.2 holds. Lengths are measured in the metric `scale`."""
    diagonal = np.maximum(H.diagonal, 1e-14 * scale)

    def multiply(v: Array) -> Array:
        counts["hessian_products"] += 1
        return H.multiply(v) + SHIFT * diagonal * v

    steps = _conjugate_gradients if solver == "cg" else _coordinate_descent
    start = g @ (g / diagonal)
    d = -g / diagonal
    for taken, (d, residual) in enumerate(steps(multiply, g, diagonal), 1):
        small_residual = residual @ (residual / diagonal) <= forcing**2 * start
        many_crossings = np.count_nonzero(signs * (x + d) < 0) >= max(1e3, 0.1 * len(g))
        long_step = d @ (scale * d) >= radius**2
        if small_residual or many_crossings or long_step or taken >= 10 * len(g) + SWEEPS:
            break
    return d


def _conjugate_gradients(multiply: Multiply, g: Array, diagonal: Array) -> Iterator[tuple[Array, Array]]:
    for step in conjugate_gradient(multiply, -g, lambda r: r / diagonal):
        if np.isfinite(step.length):
            yield step.x, step.residual


def _coordinate_descent(multiply: Multiply, g: Array, diagonal: Array) -> Iterator[tuple[Array, Array]]:
    """Gauss-Seidel sweeps on the explicit H, each iterate mended to meet the two conditions of line 10."""
    H = np.array([multiply(unit) for unit in np.eye(len(g))])
    H = 0.5 * (H + H.T)
    reference = -g / diagonal
    curvature = reference @ H @ reference
    if not curvature > 0:
        return
    reference *= -(g @ reference) / curvature  # d^R, the minimiser along the scaled gradient
    d, residual = reference.copy(), -g - H @ reference
    while True:
        _sweep(H, d, residual, 5)
        # m(d) ≤ m(d^R) holds throughout, and so the minimiser along d also has gᵀd ≤ gᵀd^R.
        curvature = -d @ (g + residual)
        yield d * (-(g @ d) / curvature if curvature > 0 else 1.0), residual


@kernel
def _sweep(H: Array, d: Array, residual: Array, sweeps: int) -> None:
    for _ in range(sweeps):
        for j in range(len(d)):
            if H[j, j] > 0:
                change = residual[j] / H[j, j]
                d[j] += change
                axpy(-change, H[j], residual, len(d))
