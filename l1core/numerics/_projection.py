"""Projection on the ball N(x) ≤ tau, for any norm."""

import numpy as np

from l1core._common.ball import OneNormBall, ProjectedStep, measured_step
from l1core._common.types import Array
from l1core._problems.norms import Norm, OneNorm

__all__ = ["BallProjector", "ProjectedStep"]


class BallProjector:
    """Projects repeatedly on one ball. `threshold` is that of the last projection: zero if it was inside."""

    def __init__(self, norm: Norm, tau: float) -> None:
        self.norm, self.tau, self.threshold = norm, tau, 0.0
        self._ball = None
        if isinstance(norm, OneNorm):
            self._ball = OneNormBall(tau, norm.weights, norm.labels, norm.nonneg, norm.free)

    def project(self, x: Array) -> Array:
        """The nearest point of the ball to the vector x."""
        x = np.array(x, np.result_type(x, np.float64))
        return self.step(x, np.zeros_like(x), 1.0).x

    def step(self, x: Array, gradient: Array, length: float) -> ProjectedStep:
        """Project x − length · gradient, in as few sweeps over memory as can be."""
        if self._ball is None:
            return measured_step(x, gradient, np.asarray(self.norm.project(x - length * gradient, self.tau), x.dtype))
        self._ball.tau = self.tau
        step = self._ball.step(x, gradient, length)
        self.threshold = self._ball.threshold
        return step
