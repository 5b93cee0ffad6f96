"""Minimises a quadratic model plus the penalty by coordinate descent on its residual, with extrapolation.

The model is −pullᵀz + ½·Σ h·z² in the change z of the scores. An intercept is minimised out by centring
each column on its h-weighted mean, implicitly, so that sparse columns stay sparse.

Only the change of the pull is carried, as u = −h·z, and the pull at the start is kept apart. Rounding is then a share
of the step, so dense columns may be in single precision however small the step is.
"""

import numpy as np

from l1core.numerics import Array, GatheredColumns, inner, kernel
from l1core_workingset.columns import column_arrays, column_dot, subtract_column
from l1core_workingset.epochs import Epochs
from l1core_workingset.optimality import Penalty, coordinate_minimum, excess

LONG_COLUMN = 30  # entries; shorter ones are too costly to visit out of order


class ResidualSolver(Epochs):
    """One model on one working set."""

    def __init__(
        self, columns: GatheredColumns, h: Array | None, means: Array | None, ridge: float, single: bool
    ) -> None:
        self.columns, self.means, self.ridge, self.is_single = columns, means, ridge, single
        self.block = columns.rounded() if single else columns.block
        self.h = None if h is None else h.astype(self.block.dtype, copy=False)
        (m, k), (data, rows, ends) = self.block.shape, column_arrays(self.block)
        self._mass = 0.0 if means is None else float(m if h is None else h.sum())
        weights = np.empty(0, data.dtype) if self.h is None else self.h
        self._arrays = data, rows, ends, weights, np.empty(0) if means is None else means, self._mass
        self._units, self._curvatures = np.arange(k), np.empty(0)
        # Columns of one sign share a direction, along which a cyclic order crawls and a random one does not.
        sample = data[:: len(data) // 1000 + 1].astype(float)
        one_signed = means is None and sample.sum() ** 2 > 0.25 * len(sample) * (sample @ sample)
        self._rng = np.random.default_rng(0) if one_signed and len(data) >= LONG_COLUMN * k else None

    def start(self, pull: Array) -> Array:
        """Take the pull on x at the model's centre, without the ridge, and return the first u."""
        self._first_pull = pull
        return np.zeros(self.block.shape[0], self.block.dtype)

    def _sweep(self, x: Array, u: Array, penalty: Penalty, visited: Array, violations: Array) -> float:
        if not len(self._curvatures):
            self._curvatures = self._diagonal()
        return _epoch(
            *self._arrays, self._first_pull, self._curvatures, self.ridge, x, u, *penalty[:3], visited, violations
        )

    def _diagonal(self) -> Array:
        squares = self.columns.norms() ** 2
        if self.h is not None:
            _weighted_squares(*self._arrays[:4], squares)
        centred = squares if self.means is None else squares - self._mass * self.means**2
        return np.where(centred > (1e-5 if self.is_single else 1e-14) * squares, centred, 0.0)

    def _pull_of(self, u: Array) -> Array:
        pull = np.empty(len(self._first_pull))
        _column_dots(*self._arrays[:3], u, pull)
        return pull if self.means is None else pull - self.means * float(u.sum())

    def _model_pull(self, u: Array) -> Array:
        return self._first_pull + self._pull_of(u)

    def _scores(self, index: Array, d: Array) -> Array:
        z = np.zeros(self.block.shape[0], self.block.dtype)
        _add_columns(*self._arrays[:3], index, d, z)
        return z

    def _bend(self, d: Array) -> Array:
        z = self._scores(np.arange(len(d)), d)
        return self._pull_of(z if self.h is None else self.h * z)

    def _effect(self, index: Array, d: Array, u: Array) -> tuple[float, Array]:
        z = self._scores(index, d)
        hz = z if self.h is None else self.h * z
        change = inner(z, 0.5 * hz - u) - inner(self._first_pull[index], d)
        if self._mass:
            change += float(hz.sum() * (u.sum() - 0.5 * hz.sum())) / self._mass
        return change, hz


@kernel(allocates=False)
def _add_columns(data: Array, rows: Array, ends: Array, index: Array, amounts: Array, z: Array) -> None:
    for k in range(len(index)):
        if amounts[k] != 0:
            subtract_column(data, rows, ends[index[k]], ends[index[k] + 1], z[:0], -amounts[k], z)


@kernel(allocates=False)
def _column_dots(data: Array, rows: Array, ends: Array, u: Array, out: Array) -> None:
    for j in range(len(out)):
        out[j] = column_dot(data, rows, ends[j], ends[j + 1], u)


@kernel(allocates=False)
def _weighted_squares(data: Array, rows: Array, ends: Array, h: Array, out: Array) -> None:
    for j in range(len(out)):
        total, start = h.dtype.type(0), ends[j]
        for p in range(start, ends[j + 1]):
            total += (h[rows[p]] if len(rows) else h[p - start]) * data[p] * data[p]
        out[j] = total


@kernel(allocates=False)
def _epoch(
    data: Array,
    rows: Array,
    ends: Array,
    h: Array,
    means: Array,
    mass: float,
    first_pull: Array,
    curvatures: Array,
    ridge: float,
    x: Array,
    u: Array,
    penalties: Array,
    scales: Array,
    box: Array,
    visited: Array,
    violations: Array,
) -> float:
    """One pass of coordinate descent. Records the violation that it met at each variable, and returns the worst."""
    worst = total_pull = 0.0
    for i in range(len(u) if mass > 0 else 0):
        total_pull += u[i]
    for k in range(len(visited)):
        j = np.uint64(visited[k])
        start, end, mean = ends[j], ends[j + np.uint64(1)], means[j] if mass > 0 else 0.0
        gradient = ridge * x[j] - first_pull[j] + mean * total_pull - column_dot(data, rows, start, end, u)
        curvature = curvatures[j] + ridge
        new = coordinate_minimum(curvature * x[j] - gradient, curvature, penalties[j], box[0, j], box[1, j])
        violations[j] = 0.0
        if new != x[j]:
            violations[j] = excess(x[j], gradient, penalties[j], box[0, j], box[1, j]) / scales[j]
            worst = max(worst, violations[j])
            subtract_column(data, rows, start, end, h, new - x[j], u)
            total_pull -= (new - x[j]) * mean * mass
            x[j] = new
    return worst
