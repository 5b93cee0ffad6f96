"""The penalty on the working set, and how far a point is from meeting its optimality conditions."""

from typing import NamedTuple

import numpy as np

from l1core.numerics import Array, kernel

RESOLUTION = 1e-6  # of a column's norm times the pull's, which leaves ten digits to measure a violation in
TIE = 1e-4  # of tol: a series aims this far above each lam, so that rounding brings in no column at lam_max
LONGEST_STRIDE = 0.12  # where Newton's steps are costly, a round aims no lower than this share of the next entry's lam


class Penalty(NamedTuple):
    levels: Array  # lam times each column's weight
    scales: Array  # what a column's violation is measured against
    nonneg: bool
    starts: Array | None  # of the groups, whose columns are adjacent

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
            return violation(x, gradient, self.levels, self.scales, self.nonneg)
        first, sizes = self.starts[:-1], self._sizes(x)
        pull = np.where(x == 0, np.maximum(-gradient, 0.0), -gradient) if self.nonneg else -gradient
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


def penalty_on(levels: Array, norms: Array, pull: float, nonneg: bool, starts: Array | None = None) -> Penalty:
    """A violation is measured against the column's penalty, unless that is lost in the rounding of its pull."""
    if starts is not None:
        norms = np.repeat(np.maximum.reduceat(norms, starts[:-1]), np.diff(starts))
    scales = np.maximum(levels, RESOLUTION * pull * norms + 1e-300)
    if not levels.all():  # an unpenalised column is held to the least penalty for its size
        unit = (scales / np.maximum(norms, 1e-300))[levels > 0].min(initial=0.1 * pull)
        scales = np.where(levels > 0, scales, unit * norms + 1e-300)
    return Penalty(levels, scales, nonneg, starts)


def model_accuracy(violation: float, target: float, closeness: float) -> float:
    """How exactly to minimise a model of a loss that is not quadratic, for quadratic convergence and no more."""
    return max(0.5 * target, closeness * violation * min(0.1, violation))


@kernel(allocates=False, internal=True)
def excess(x: float, gradient: float, penalty: float, nonneg: bool) -> float:
    """The size of one variable's least subgradient."""
    if x != 0:
        return abs(gradient + (penalty if x > 0 else -penalty))
    return max((-gradient if nonneg else abs(gradient)) - penalty, 0.0)


@kernel(allocates=False)
def violation(x: Array, gradient: Array, penalties: Array, scales: Array, nonneg: bool) -> float:
    """The largest excess over its scale. With the penalties as scales this bounds the relative duality gap."""
    worst = 0.0
    for j in range(len(x)):
        worst = max(worst, excess(x[j], gradient[j], penalties[j], nonneg) / scales[j])
    return worst


@kernel(allocates=False)
def first_order_change(x: Array, new: Array, gradient: Array, penalties: Array) -> float:
    total = 0.0
    for j in range(len(x)):
        total += gradient[j] * (new[j] - x[j]) + penalties[j] * (abs(new[j]) - abs(x[j]))
    return total
