"""Line 10 of Algorithm 1: an approximate minimiser of m(d) = gᵀd + ½dᵀHd on the reduced space."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

import l1core
from l1core.numerics import Array, axpy, conjugate_gradient, kernel
from l1core_farsa.functions import ReducedHessian

SHIFT = 1e-10  # of the diagonal, which keeps H definite
LARGEST_EXPLICIT = 2000  # variables for which coordinate descent may form H
FORCING = {"cg": 0.1, "cd": 1e-4}  # the residual's reduction; sweeps are cheap once H has been paid for
OVERSHOOT = 100.0
EXTRA_STEPS = 200

Multiply = Callable[[Array], Array]


def newton_direction(
    H: ReducedHessian,
    g: Array,
    x: Array,
    signs: Array,
    scale: Array,
    radius: float,
    solver: str,
    counts: Counter[str],
) -> Array:
    """Iterate until one of the three rules of section 4.2 holds. Lengths are measured in the metric `scale`."""
    diagonal = np.where(H.diagonal > 0, H.diagonal, 1e-14 * scale)

    def multiply(v: Array) -> Array:
        counts["hessian_products"] += 1
        return H.multiply(v) + SHIFT * diagonal * v

    if solver == "cg":
        steps = _conjugate_gradients(multiply, g, diagonal)
    else:
        counts["hessian_products"] += len(g)
        explicit = H.explicit() if H.explicit else np.array([H.multiply(unit) for unit in np.eye(len(g))])
        steps = _coordinate_descent(0.5 * (explicit + explicit.T) + np.diag(SHIFT * diagonal), g, diagonal)
    start = g @ (g / diagonal)
    d = -g / diagonal
    for taken, (d, residual) in enumerate(steps, 1):
        small_residual = residual @ (residual / diagonal) <= FORCING[solver] ** 2 * start
        many_crossings = np.count_nonzero(signs * (x + d) < 0) >= max(1e3, 0.1 * len(g))
        long_step = d @ (scale * d) >= radius**2
        if (
            small_residual
            or many_crossings
            or long_step
            or taken >= EXTRA_STEPS + (10 * len(g) if solver == "cg" else 0)
        ):
            break
    # One step along a nearly flat direction can overshoot the radius by any amount.
    return d * min(1.0, float(OVERSHOOT * radius / np.sqrt(d @ (scale * d))))


def _conjugate_gradients(multiply: Multiply, g: Array, diagonal: Array) -> Iterator[tuple[Array, Array]]:
    for step in conjugate_gradient(multiply, -g, lambda r: r / diagonal):
        if np.isfinite(step.length):
            yield step.x, step.residual


def _coordinate_descent(H: Array, g: Array, diagonal: Array) -> Iterator[tuple[Array, Array]]:
    """Gauss-Seidel sweeps on the explicit H, each iterate mended to meet the two conditions of line 10."""
    reference = -g / diagonal
    curvature = reference @ H @ reference
    if not curvature > 0:
        return
    reference *= -(g @ reference) / curvature  # d^R, the minimiser along the scaled gradient
    d, residual = reference.copy(), -g - H @ reference
    rng = np.random.default_rng(0)
    while True:
        l1core.check_deadline()
        for _ in range(3):  # in random order, since a cyclic one crawls when the columns share a large mean
            _sweep(H, d, residual, rng.permutation(len(d)))
        # m(d) ≤ m(d^R) holds throughout, and so the minimiser along d also has gᵀd ≤ gᵀd^R.
        curvature = -d @ (g + residual)
        yield d * (-(g @ d) / curvature if curvature > 0 else 1.0), residual


@kernel
def _sweep(H: Array, d: Array, residual: Array, order: Array) -> None:
    for j in order:
        if H[j, j] > 0:
            change = residual[j] / H[j, j]
            d[j] += change
            axpy(-change, H[j], residual, len(d))
