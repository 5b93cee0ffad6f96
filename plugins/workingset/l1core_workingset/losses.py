"""The two losses, as functions of the scores Ax + intercept."""

from abc import ABC, abstractmethod

import numpy as np

import l1core
from l1core.numerics import Array, inner, logistic_loss

SUFFICIENT_DECREASE = 1e-3


class Loss(ABC):
    pull: Array  # minus the gradient in the scores
    curvature: Array | None  # the second derivatives; None when all are one
    largest_curvature: Array | None
    shares: Array  # the rows' weights, summing to one
    is_quadratic: bool
    value: float

    @abstractmethod
    def reset(self, fitted: Array, with_intercept: bool) -> float:
        """Start from the scores Ax, and return a first intercept."""

    @abstractmethod
    def try_step(self, change: Array, other_change: float, promised: float) -> bool:
        """Move the scores, if the loss's change plus `other_change` is a fair share of the promised decrease."""

    @abstractmethod
    def iterate(self, x: Array, intercept: float, gradient: Array, stats: dict[str, int]) -> l1core.Iterate: ...


class Squares(Loss):
    is_quadratic = True

    def __init__(self, problem: l1core.QPLambda) -> None:
        self.b, weights = problem.b, problem.sample_weight
        self.curvature = self.largest_curvature = None if weights is None else np.array(weights)
        if problem.intercept:
            self.shares = np.full(len(self.b), 1 / len(self.b)) if weights is None else weights / weights.sum()

    def reset(self, fitted: Array, with_intercept: bool) -> float:
        intercept = float(self.shares @ (self.b - fitted)) if with_intercept else 0.0
        self._set_residual((self.b - intercept) - fitted)
        return intercept

    def _set_residual(self, residual: Array) -> None:
        self.residual = residual
        self.pull = residual if self.curvature is None else self.curvature * residual
        self.value = 0.5 * inner(self.pull, residual)

    def try_step(self, change: Array, other_change: float, promised: float) -> bool:
        weighted = change if self.curvature is None else self.curvature * change
        # The first-order terms are all in `promised`, where they were summed without cancellation.
        if promised < 0 and 0.5 * inner(weighted, change) > (SUFFICIENT_DECREASE - 1) * promised:
            return False
        self._set_residual(self.residual - change)
        return True

    def iterate(self, x: Array, intercept: float, gradient: Array, stats: dict[str, int]) -> l1core.Iterate:
        return l1core.Iterate(x, intercept=intercept, residual=self.residual, gradient=gradient, stats=stats)


class LogisticLoss(Loss):
    is_quadratic = False
    curvature: Array

    def __init__(self, problem: l1core.Logistic) -> None:
        self.y, weights = problem.y, problem.sample_weight
        self.shares = np.full(len(self.y), 1 / len(self.y)) if weights is None else weights / weights.sum()
        self.curvature = self.largest_curvature = 0.25 * self.shares

    def _evaluate(self, scores: Array) -> tuple[float, Array, Array, Array]:
        pull, curvature = np.empty(len(scores)), np.empty(len(scores))
        return logistic_loss(scores, self.y, self.shares, pull, curvature), scores, pull, curvature

    def reset(self, fitted: Array, with_intercept: bool) -> float:
        intercept = 0.0
        if with_intercept:
            positive = self.shares @ (self.y > 0)
            intercept = float(np.log(positive / (self.shares @ (self.y < 0))) - self.shares @ fitted)
        self.value, self.scores, self.pull, self.curvature = self._evaluate(fitted + intercept)
        return intercept

    def try_step(self, change: Array, other_change: float, promised: float) -> bool:
        state = self._evaluate(self.scores + change)
        if not state[0] + other_change <= self.value * (1 + 1e-14) + SUFFICIENT_DECREASE * promised:
            return False
        self.value, self.scores, self.pull, self.curvature = state
        return True

    def iterate(self, x: Array, intercept: float, gradient: Array, stats: dict[str, int]) -> l1core.Iterate:
        return l1core.Iterate(x, intercept=intercept, scores=self.scores, gradient=gradient, stats=stats)
