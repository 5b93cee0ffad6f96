"""Algorithm 1: one spectral projected-gradient step."""

from collections import Counter
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, BallProjector, ProjectedStep, inner

SUFFICIENT_DESCENT = 1e-4  # γ
STEP_RANGE = 1e12  # α_max and α_min, relative to the first step, so that they scale with A
BACKTRACKS = 60
REFRESH_PERIOD = 200  # steps between recomputations of the residual, which is otherwise updated


class SpectralSteps:
    """The iterate x, its residual r = b − Ax and gradient g, and the step length α."""

    def __init__(
        self, problem: l1core.LSTau, options: Any, counts: Counter[str], x: Array, r: Array, g: Array, alpha: float
    ) -> None:
        self.problem, self.options, self.counts = problem, options, counts
        self.x, self.r, self.g = x, r, g
        self.alpha = alpha or self._first_step_length()
        self._alpha_range = self.alpha / STEP_RANGE, self.alpha * STEP_RANGE
        self.projector = BallProjector(problem.norm, problem.tau)
        # Recent objective values less the current one. Differences stay exact when the values agree to rounding.
        self._heights = [0.0]
        self._age = 0

    def _first_step_length(self) -> float:
        steepness = inner(self.g, self.g)
        if not steepness:
            return 1.0
        if self.problem.linear is None and not self.problem.ridge:
            return inner(self.r, self.r) / steepness
        curvature = self.curvature(self.problem.A.matvec(self.g), steepness)
        return steepness / curvature if curvature else self.problem.tau / np.sqrt(steepness)

    def curvature(self, Ad: Array, squared_length: float) -> float:
        return inner(Ad, Ad) + self.problem.ridge * squared_length

    def step(self) -> bool:
        """Take one step. False means that rounding leaves none to take."""
        return self.projected_gradient_step() is not None

    def projected_gradient_step(self) -> ProjectedStep | None:
        """Lines 3 to 13: a nonmonotone search along the projection arc, then the Barzilai-Borwein length."""
        alpha, allowance = self.alpha, max(self._heights)
        for _ in range(BACKTRACKS):
            trial = self.projector.step(self.x, self.g, alpha)
            if not trial.squared_length > 0:
                return None
            Ad = self.problem.A.matvec(trial.change)
            curvature = self.curvature(Ad, trial.squared_length)
            # A projection guarantees the second value, which survives when gᵀd is lost to rounding.
            slope = min(trial.slope, -trial.squared_length / alpha)
            rise = slope + 0.5 * curvature
            if rise <= allowance + SUFFICIENT_DESCENT * slope:
                break
            self.counts["backtracks"] += 1
            alpha = min(0.5 * alpha, 2 * trial.squared_length / curvature)
        else:
            return None
        self._heights = [*(height - rise for height in self._heights), 0.0][-self.options.history :]
        self.set_spectral_length(trial.squared_length, curvature)
        self.move(trial.x, self.r - Ad)
        self.counts["gradient_steps"] += 1
        return trial

    def set_spectral_length(self, squared_length: float, curvature: float) -> None:
        shortest, longest = self._alpha_range
        self.alpha = max(shortest, min(longest, squared_length / curvature)) if curvature > 0 else longest

    def forget_objective_history(self) -> None:
        self._heights = [0.0]

    def move(self, x: Array, r: Array) -> None:
        self._age += 1
        if self._age % REFRESH_PERIOD == 0:
            r = self.problem.b - self.problem.A.matvec(x)
        self.x, self.r, self.g = x, r, gradient(self.problem, x, r)

    def gap(self) -> float:
        """The duality gap of equation 3.4, for the squared objective."""
        return self.problem.tau * self.problem.norm.dual(-self.g) + inner(self.g, self.x)

    def better_dual(self) -> tuple[Array, Array] | None:
        """A dual point that may beat the residual, with its image under Aᴴ."""
        return None


def gradient(problem: l1core.LSTau, x: Array, r: Array) -> Array:
    g = problem.A.rmatvec(-r)
    if problem.ridge:
        g += problem.ridge * x
    if problem.linear is not None:
        g += problem.linear
    return g
