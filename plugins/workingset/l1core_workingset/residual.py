"""Minimises a quadratic model plus the penalty by coordinate descent on its residual, with extrapolation.

The model is −pullᵀz + ½·Σ h·z² in the change z of the scores. An intercept is minimised out by centring
each column on its h-weighted mean, implicitly, so that sparse columns stay sparse.
"""

import numpy as np

from l1core.numerics import Array, GatheredColumns, kernel
from l1core_workingset.columns import column_arrays, column_dot, subtract_column
from l1core_workingset.epochs import Epochs
from l1core_workingset.optimality import Penalty, coordinate_minimum, excess

LONG_COLUMN = 30  # entries; shorter ones are too costly to visit out of order


class ResidualSolver(Epochs):
    """One model on one working set."""

    def __init__(self, columns: GatheredColumns, h: Array | None, means: Array | None, ridge: float) -> None:
        self.columns, self.h, self.means, self.ridge = columns, h, means, ridge
        m, k = columns.block.shape
        data, rows, ends = column_arrays(columns.block)
        self._mass = 0.0 if means is None else float(m if h is None else h.sum())
        self._arrays = (
            data,
            rows,
            ends,
            np.empty(0) if h is None else h,
            np.empty(0) if means is None else means,
            self._mass,
        )
        self._units, self._curvatures = np.arange(k), np.empty(0)
        # Columns of one sign share a direction, along which a cyclic order crawls and a random one does not.
        sample = data[:: len(data) // 1000 + 1]
        one_signed = means is None and sample.sum() ** 2 > 0.25 * len(sample) * (sample @ sample)
        self._rng = np.random.default_rng(0) if one_signed and len(data) >= LONG_COLUMN * k else None

    def _sweep(self, x: Array, u: Array, penalty: Penalty, visited: Array, violations: Array) -> float:
        if not len(self._curvatures):
            self._curvatures = np.empty(len(x))
            _column_curvatures(*self._arrays, self._curvatures)
        return _epoch(*self._arrays, self._curvatures, self.ridge, x, u, *penalty[:3], visited, violations)

    def _model_pull(self, u: Array) -> Array:
        return self.columns.rmatvec(u) - (0.0 if self.means is None else self.means * u.sum())

    def _bend(self, d: Array) -> Array:
        z = self.columns.matvec(d)
        return self._model_pull(z if self.h is None else self.h * z)

    def _effect(self, index: Array, d: Array, u: Array) -> tuple[float, Array]:
        z = np.zeros(len(u))
        _add_columns(*self._arrays[:3], index, d, z)
        hz = z if self.h is None else self.h * z
        change = 0.5 * (z @ hz) - z @ u
        if self._mass:
            change += hz.sum() * (u.sum() - 0.5 * hz.sum()) / self._mass
        return float(change), hz


@kernel(allocates=False)
def _add_columns(data: Array, rows: Array, ends: Array, index: Array, amounts: Array, z: Array) -> None:
    for k in range(len(index)):
        if amounts[k] != 0:
            subtract_column(data, rows, ends[index[k]], ends[index[k] + 1], z[:0], -amounts[k], z)


@kernel(allocates=False)
def _column_curvatures(data: Array, rows: Array, ends: Array, h: Array, means: Array, mass: float, out: Array) -> None:
    for j in range(len(out)):
        total, start = 0.0, ends[j]
        if not len(h):
            for p in range(start, ends[j + 1]):
                total += data[p] ** 2
        else:
            for p in range(start, ends[j + 1]):
                total += (h[rows[p]] if len(rows) else h[p - start]) * data[p] ** 2
        centred = total - mass * means[j] ** 2 if mass > 0 else total
        out[j] = centred if centred > 1e-14 * total else 0.0


@kernel(allocates=False)
def _epoch(
    data: Array,
    rows: Array,
    ends: Array,
    h: Array,
    means: Array,
    mass: float,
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
        gradient = ridge * x[j] + mean * total_pull - column_dot(data, rows, start, end, u)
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
