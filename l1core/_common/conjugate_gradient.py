"""Preconditioned conjugate gradients as an iterator, so that each method brings its own stopping rule."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import inner


class ConjugateGradientStep(NamedTuple):
    """x and residual are after the step. Without positive curvature, length is infinite and they are unmoved."""

    x: Array
    residual: Array  # rhs − H·x
    direction: Array
    product: Array  # H·direction
    length: float


def conjugate_gradient(
    multiply: Callable[[Array], Array],
    rhs: Array,
    precondition: Callable[[Array], Array] | None = None,
    x0: Array | None = None,
) -> Iterator[ConjugateGradientStep]:
    """Steps towards H·x = rhs, one product each, until the residual vanishes or the curvature does.

    H may be linear over the reals only. A singular preconditioner confines the steps to its range.
    """
    x, residual = (np.zeros_like(rhs), rhs) if x0 is None else (x0, rhs - multiply(x0))
    direction = residual if precondition is None else precondition(residual)
    energy = inner(residual, direction)
    while energy > 0:
        product = multiply(direction)
        curvature = inner(direction, product)
        if not curvature > 0:
            yield ConjugateGradientStep(x, residual, direction, product, np.inf)
            return
        length = energy / curvature
        x, residual = x + length * direction, residual - length * product
        yield ConjugateGradientStep(x, residual, direction, product, length)
        smoothed = residual if precondition is None else precondition(residual)
        previous, energy = energy, inner(residual, smoothed)
        direction = smoothed + (energy / previous) * direction
