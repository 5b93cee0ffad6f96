"""The penalty on the working set, and how far a point is from meeting its optimality conditions."""

from typing import Any, NamedTuple

import numpy as np

from l1core.numerics import Array, kernel

RESOLUTION = 1e-6  # of a column's norm times the pull's, which leaves ten digits to measure a violation in
TIE = 1e-4  # of tol: a series aims this far above each lam, so that rounding brings in no column at lam_max
LONGEST_STRIDE = 0.12  # where Newton's steps are costly, a round aims no lower than this share of the next entry's lam


class Penalty(NamedTuple):
    levels: Array  # lam times each column's weight
    scales: Array  # what a column's violation is measured against
    box: Array  # a row of lower bounds, and one of upper
    starts: Array | None  # of the groups, whose columns are adjacent
    nonneg: bool  # groups have no other bounds

    def __call__(self, x: Array) -> float:
        if self.starts is None:
            return float(self.levels @ np.abs(x))
        return float(self.levels[self.starts[:-1]] @ self._sizes(x))

    def _sums(self, values: Array) -> Array:
        assert self.starts is not None
        return np.add.reduceat(values, self.starts[:-1])

    def _sizes(self, x: Array) -> Array:
        return np.sqrt(self._sums(x * x))

    def violation(self, x: Array, gradient: Array) -> float:
        if self.starts is None:
            return violation(x, gradient, self.levels, self.scales, self.box)
        first, sizes = self.starts[:-1], self._sizes(x)
        pull = np.where(x == 0, np.maximum(-gradient, self.box[0]), -gradient) if self.nonneg else -gradient
        levels, strengths = self.levels[first], self._sizes(pull)
        # As in the duality gap, an error in the direction of a pull counts by its square.
        turned = strengths - self._sums(pull * x) / np.where(sizes > 0, sizes, 1.0)
        misses = np.where(sizes > 0, np.abs(strengths - levels) + turned * (levels > 0), strengths - levels)
        return max(float((misses / self.scales[first]).max()), 0.0)

    def first_order_change(self, x: Array, new: Array, gradient: Array) -> float:
        """The change of the objective from x to new, with the loss linearised."""
        if self.starts is None:
            return first_order_change(x, new, gradient, self.levels)
        d, total = new - x, self._sizes(new) + self._sizes(x)
        growth = float(self.levels[self.starts[:-1]] @ (self._sums(d * (new + x)) / np.where(total > 0, total, 1.0)))
        return float(gradient @ d) + growth


def box_of(norm: Any, index: Array) -> Array:
    if norm.bounds is not None:
        return np.array([side[index] for side in norm.bounds])
    box = np.empty((2, len(index)))
    box[0], box[1] = 0.0 if norm.nonneg else -np.inf, np.inf
    return box


def penalty_on(norm: Any, index: Array, level: float, norms: Array, pull: float) -> Penalty:
    """A violation is measured against the column's penalty, unless that is lost in the rounding of its pull."""
    groups, starts = index if norm.labels is None else norm.labels[index], None
    levels = np.full(len(index), level) if norm.weights is None else level * norm.weights[groups]
    if norm.labels is not None:
        starts = np.flatnonzero(np.diff(groups, prepend=-1, append=-1))
        norms = np.repeat(np.maximum.reduceat(norms, starts[:-1]), np.diff(starts))
    scales = np.maximum(levels, RESOLUTION * pull * norms + 1e-300)
    if not levels.all():  # an unpenalised column is held to the least penalty for its size
        unit = (scales / np.maximum(norms, 1e-300))[levels > 0].min(initial=0.1 * pull)
        scales = np.where(levels > 0, scales, unit * norms + 1e-300)
    return Penalty(levels, scales, box_of(norm, index), starts, norm.nonneg or norm.bounds is not None)


def model_accuracy(violation: float, target: float, closeness: float) -> float:
    """How exactly to minimise a model of a loss that is not quadratic, for quadratic convergence and no more."""
    return max(0.5 * target, closeness * violation * min(0.1, violation))


@kernel(allocates=False, internal=True)
def excess(x: float, gradient: float, penalty: float, lower: float, upper: float) -> float:
    """The size of one variable's least subgradient."""
    upward = -gradient - (penalty if x >= 0 else -penalty) if x < upper else 0.0
    downward = gradient - (penalty if x <= 0 else -penalty) if x > lower else 0.0
    return max(upward, downward, 0.0)


@kernel(allocates=False, internal=True)
def coordinate_minimum(pull: float, curvature: float, penalty: float, lower: float, upper: float) -> float:
    """Of ½·curvature·x² − pull·x + penalty·|x|, between the bounds."""
    if not curvature > 0 or abs(pull) <= penalty:
        return 0.0
    return min((pull - penalty) / curvature, upper) if pull > 0 else max((pull + penalty) / curvature, lower)


@kernel(allocates=False, internal=True)
def next_kink(x: float, direction: float, penalty: float, lower: float, upper: float) -> float:
    """Where a variable that moves this way must stop: at zero if it is penalised, or else at its bound."""
    return 0.0 if direction * x < 0 and penalty > 0 else upper if direction > 0 else lower


@kernel(allocates=False, internal=True)
def is_loose(x: Array, box: Array, j: int) -> bool:
    """Whether the objective is smooth in x[j], so that Newton's steps may move it."""
    return bool(x[j] != 0 and box[0, j] < x[j] < box[1, j])


@kernel(allocates=False)
def violation(x: Array, gradient: Array, penalties: Array, scales: Array, box: Array) -> float:
    """The largest excess over its scale. With the penalties as scales this bounds the relative duality gap."""
    worst = 0.0
    for j in range(len(x)):
        worst = max(worst, excess(x[j], gradient[j], penalties[j], box[0, j], box[1, j]) / scales[j])
    return worst


@kernel(allocates=False)
def first_order_change(x: Array, new: Array, gradient: Array, penalties: Array) -> float:
    total = 0.0
    for j in range(len(x)):
        total += gradient[j] * (new[j] - x[j]) + penalties[j] * (abs(new[j]) - abs(x[j]))
    return total
