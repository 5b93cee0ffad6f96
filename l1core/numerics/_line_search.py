"""Step lengths."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from l1core._common.compile import Array

T = TypeVar("T")


def backtrack(
    attempt: Callable[[float], T | None], first: float = 1.0, factor: float = 0.5, most: int = 60
) -> tuple[float, T] | None:
    """The first of the steps first, first·factor, … for which `attempt` returns something, and that thing."""
    step = first
    for _ in range(most):
        outcome = attempt(step)
        if outcome is not None:
            return step, outcome
        step *= factor
    return None


def step_to_boundary(x: Array, direction: Array, signs: Array) -> tuple[float, Array]:
    """The longest step that keeps x in the orthant `signs`, and the point there, with its exact zeros.

    Entries of sign zero are unconstrained. If nothing blocks the way, the step is infinite and the point is x.
    """
    closing = np.flatnonzero(signs * direction < 0)
    if not len(closing):
        return np.inf, x
    steps = -x[closing] / direction[closing]
    step = float(steps.min())
    point = x + step * direction
    point[closing[steps <= step * (1 + 1e-14)]] = 0.0
    return step, point
