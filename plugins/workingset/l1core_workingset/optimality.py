"""The penalty on the working set, and how far a point is from meeting its optimality conditions."""

import math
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
        zero = np.zeros(len(x))
        return _first_order_change_of_groups(zero, x, zero, self.levels, self.starts)

    def violation(self, x: Array, gradient: Array) -> float:
        if self.starts is None:
            return violation(x, gradient, self.levels, self.scales, self.box)
        return _violation_of_groups(x, gradient, self.levels, self.scales, self.box, self.starts)

    def first_order_change(self, x: Array, new: Array, gradient: Array) -> float:
        """The change of the objective from x to new, with the loss linearised."""
        if self.starts is None:
            return first_order_change(x, new, gradient, self.levels)
        return _first_order_change_of_groups(x, new, gradient, self.levels, self.starts)


def box_of(norm: Any, index: Array) -> Array:
    if norm.bounds is not None:
        return np.array([side[index] for side in norm.bounds])
    box = np.empty((2, len(index)))
    box[0], box[1] = 0.0 if norm.nonneg else -np.inf, np.inf
    return box


def penalty_on(norm: Any, index: Array, level: float, norms: Array, pull: float) -> Penalty:
    groups, starts = index if norm.labels is None else norm.labels[index], None
    levels = np.full(len(index), level) if norm.weights is None else level * norm.weights[groups]
    if norm.labels is not None:
        starts, norms = _runs(groups, norms)
    set_scales(levels, np.array(norms), pull, scales := np.empty(len(index)))
    return Penalty(levels, scales, box_of(norm, index), starts, norm.nonneg or norm.bounds is not None)


@kernel(allocates=False)
def set_scales(penalties: Array, norms: Array, pull: float, scales: Array) -> float:
    """A violation is measured against the column's penalty, unless that is lost in the rounding of its pull.

    An unpenalised column is held to the least penalty for its size. That is returned, for a size of one.
    """
    unit = 0.1 * pull
    for j in range(len(scales)):
        scales[j] = max(penalties[j], RESOLUTION * pull * norms[j] + 1e-300)
        if penalties[j] > 0 and scales[j] < unit * norms[j]:
            unit = scales[j] / norms[j]
    for j in range(len(scales)):
        scales[j] = scales[j] if penalties[j] > 0 else unit * norms[j] + 1e-300
    return unit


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


@kernel
def _runs(groups: Array, norms: Array) -> tuple[Array, Array]:
    """Where each run of equal labels starts, and for each column the largest norm in its run."""
    starts, largest, count, top = np.empty(len(groups) + 1, np.intp), np.empty(len(groups)), 0, 0.0
    starts[0] = 0
    for j in range(len(groups)):
        top = max(top, norms[j])
        if j + 1 == len(groups) or groups[j + 1] != groups[j]:
            for i in range(starts[count], j + 1):
                largest[i] = top
            starts[count + 1], count, top = j + 1, count + 1, 0.0
    return starts[: count + 1], largest


@kernel(allocates=False)
def _violation_of_groups(
    x: Array, gradient: Array, penalties: Array, scales: Array, box: Array, starts: Array
) -> float:
    """As in the duality gap, an error in the direction of a pull counts by its square."""
    worst = 0.0
    for g in range(len(starts) - 1):
        first, size, strength, along = starts[g], 0.0, 0.0, 0.0
        for j in range(first, starts[g + 1]):
            pull = max(-gradient[j], box[0, j]) if x[j] == 0 else -gradient[j]
            size, strength, along = size + x[j] ** 2, strength + pull**2, along + pull * x[j]
        miss = math.sqrt(strength) - penalties[first]
        if size > 0:
            miss = abs(miss) + (math.sqrt(strength) - along / math.sqrt(size)) * (penalties[first] > 0)
        worst = max(worst, miss / scales[first])
    return worst


@kernel(allocates=False)
def _first_order_change_of_groups(x: Array, new: Array, gradient: Array, penalties: Array, starts: Array) -> float:
    total = 0.0
    for g in range(len(starts) - 1):
        before = after = growth = 0.0
        for j in range(starts[g], starts[g + 1]):
            before, after, growth = before + x[j] ** 2, after + new[j] ** 2, growth + (new[j] - x[j]) * (new[j] + x[j])
            total += gradient[j] * (new[j] - x[j])
        if before + after > 0:  # a difference of lengths that does not cancel
            total += penalties[starts[g]] * growth / (math.sqrt(before) + math.sqrt(after))
    return total
