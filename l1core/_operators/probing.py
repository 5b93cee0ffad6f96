"""What a few random products show of a user's operator: its adjoint, its noise, and what it is linear over."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from l1core._common.errors import SolveError
from l1core._common.types import COMPLEX, Array
from l1core._common.vectors import inner, norm2
from l1core._common.warning import ignoring_warnings

Product = Callable[[Array], Array]


class Traits(NamedTuple):
    real_domain: bool  # it is complex, but its x is real, so `matvec` is handed real parts
    real_range: bool  # likewise for its data and `rmatvec`
    is_complex_linear: bool
    noise: float  # the relative error of a product
    dot_test: tuple[float, float]  # Re⟨y, Ax⟩ and Re⟨Aᴴy, x⟩
    column_norms: Array  # from two probes


def probe(forward: Product, adjoint: Product, shape: tuple[int, int], is_complex: bool) -> Traits:
    rng = np.random.default_rng(0)
    y, z, x = (
        rng.standard_normal(2 * size).view(COMPLEX) if is_complex else rng.standard_normal(size)
        for size in (shape[0], *shape)
    )
    (image, takes_real_x), (first, takes_real_y) = _attempt(forward, x), _attempt(adjoint, y)
    # One side shows itself real by refusing complex input, or by being all that the other product returns.
    real_domain = is_complex and (takes_real_x or not first.imag.any())
    real_range = is_complex and (takes_real_y or not image.imag.any())
    if real_domain:
        x = x.real
        image = forward(x)
    if real_range:
        y, z = y.real, z.real
        first = adjoint(y)
    second = adjoint(z)
    size = max(norm2(image) + norm2(first), 1e-300)
    mismatches = [inner(u, image) - inner(back, x) for u, back in ((y, first), (z, second))]
    deviation = norm2(adjoint(0.6 * y + 0.8 * z) - (0.6 * first + 0.8 * second))
    noise = max(math.hypot(*mismatches), 2 * deviation) / size
    turns = not is_complex or (
        not (real_domain or real_range) and norm2(adjoint(1j * y) - 1j * first) <= max(100 * noise, 1e-13) * size
    )
    norms = np.sqrt((np.abs(first) ** 2 + np.abs(second) ** 2) / 2)
    return Traits(real_domain, real_range, turns, noise, (inner(y, image), inner(first, x)), norms)


def _attempt(product: Product, v: Array) -> tuple[Array, bool]:
    """The product, and whether it would take only the real part."""
    if v.dtype != COMPLEX:
        return product(v), False
    try:
        with ignoring_warnings(np.exceptions.ComplexWarning):
            return product(v), False
    except SolveError as error:
        if not isinstance(error.__cause__, TypeError | ValueError):
            raise
    return product(v.real), True
