"""The loss at the current scores Ax + intercept, and the test that a step must pass."""

from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, Loss

SUFFICIENT_DECREASE = 1e-3
SHORTEST_STEP = 1e-30  # far below an exponential, Newton's step is too long by any factor


class Fit:
    def __init__(self, loss: Loss) -> None:
        self.loss, self.is_quadratic = loss, loss.is_quadratic
        self.curvature: Any = loss.largest_curvature  # the second derivatives; None when all are one

    def reset(self, fitted: Array, with_intercept: bool) -> Any:
        """Start from the scores Ax, and return a first intercept."""
        intercept = self.loss.first_intercept(fitted) if with_intercept else 0.0
        self.value, self.pull, self.curvature, _ = self.state = self.loss.evaluate(fitted, intercept)
        return intercept

    def is_worse_than_nothing(self, with_intercept: bool) -> bool:
        zero = np.zeros_like(self.pull)
        null = self.loss.evaluate(zero, self.loss.first_intercept(zero) if with_intercept else 0.0)
        return not self.value <= null.value * (1 + 1e-9)

    def try_step(self, change: Array, ridge_bend: float, promised: float) -> bool:
        """Move the scores, if the curvature leaves a fair share of the decrease that the slope promised."""
        state = self.loss.moved(self.state, change)
        bend = self.loss.bend(self.state, state, change) + ridge_bend
        # A promise of no decrease is rounding, and so is any step that then leaves the value as it is.
        if not bend <= ((SUFFICIENT_DECREASE - 1) * promised if promised < 0 else 1e-15 * self.value):
            return False
        self.value, self.pull, self.curvature, _ = self.state = state
        return True

    def iterate(self, x: Array, intercept: Any, gradient: Array, stats: dict[str, int]) -> l1core.Iterate:
        position: dict[str, Any] = {self.loss.carried_as: self.state.position}
        return l1core.Iterate(x, intercept=intercept, gradient=gradient, stats=stats, **position)
