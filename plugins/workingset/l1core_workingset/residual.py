"""Minimises a quadratic model plus the penalty by coordinate descent on its residual, with extrapolation.

The model is −pullᵀz + ½·Σ h·z² in the change z of the scores. An intercept is minimised out by centring
each column on its h-weighted mean, implicitly, so that sparse columns stay sparse.
"""

from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, GatheredColumns, kernel, soft_threshold, unsigned_parts
from l1core_workingset.optimality import excess

DEPTH = 5  # epochs behind each Anderson extrapolation


class ResidualSolver:
    """One model on one working set. `starts` marks off the groups, whose columns are adjacent, if there are any."""

    def __init__(
        self, columns: GatheredColumns, h: Array | None, means: Array | None, ridge: float, starts: Array | None
    ) -> None:
        self.columns, self.h, self.ridge, self.starts = columns, h, ridge, starts
        m, k = columns.block.shape
        if columns.is_sparse:
            self._data, self._rows, self._ends = unsigned_parts(columns.block.tocsc())
        else:
            self._data, self._rows = np.asfortranarray(columns.block).reshape(-1, order="F"), np.empty(0, np.uint32)
            self._data.flags.writeable = self._rows.flags.writeable = False
            self._ends = np.arange(k + 1, dtype=np.uint64) * np.uint64(m)
        self._h = np.empty(0) if h is None else h
        self._means = np.zeros(k) if means is None else means
        self._mass = 0.0 if means is None else float(m if h is None else h.sum())
        self._arrays = self._data, self._rows, self._ends, self._h, self._means, self._mass
        self.curvatures = np.empty(k)
        _column_curvatures(*self._arrays, self.curvatures)
        if starts is not None:
            from l1core_workingset.groups import block_curvatures

            self.curvatures = block_curvatures(self._arrays, starts, self.curvatures, m)
        self.epochs = 0

    def minimise(
        self, x: Array, u: Array, penalties: Array, scales: Array, norm: Any, target: float, most_epochs: float
    ) -> bool:
        """Update x and the model's pull u in place. Says whether the violation came within `target`."""
        past = np.empty((DEPTH + 1, len(x)))
        limit = self.epochs + most_epochs
        if self.starts is None:
            epoch, extra = _epoch, ()
        else:
            from l1core_workingset.groups import block_epoch

            epoch, extra = block_epoch, (self.starts,)  # type: ignore[assignment]
        while self.epochs < limit:
            past[0] = x
            for depth in range(1, DEPTH + 1):
                self.epochs += 1
                everything = depth == 1  # the other epochs visit the support only
                worst = epoch(
                    *self._arrays, self.curvatures, self.ridge, x, u, penalties, scales, norm.nonneg, everything, *extra
                )
                if not worst > target:
                    if everything:
                        return True
                    break
                past[depth] = x
                l1core.check_deadline()
            else:
                self._extrapolate(past, x, u, norm)
        return False

    def _extrapolate(self, past: Array, x: Array, u: Array, norm: Any) -> None:
        """Anderson's combination of the last iterates, kept if it lowers the model."""
        moves = past[2:] - past[1:-1]
        gram = moves @ moves.T
        try:
            mix = np.linalg.solve(gram + 1e-12 * gram.trace() * np.eye(len(gram)), np.ones(len(gram)))
        except np.linalg.LinAlgError:
            return
        trial = (mix / mix.sum()) @ past[2:]
        trial[trial * x <= 0 if self.starts is None or norm.nonneg else x == 0] = 0.0
        d = trial - x
        z = self.columns.block @ d
        hz = z if self.h is None else self.h * z
        change = z @ (0.5 * hz - u) + self.ridge * (d @ (x + 0.5 * d)) + norm(trial) - norm(x)
        if self._mass:
            change += hz.sum() * (u.sum() - 0.5 * hz.sum()) / self._mass
        if change < 0:
            x[:] = trial
            u -= hz


@kernel
def _column_curvatures(data: Array, rows: Array, ends: Array, h: Array, means: Array, mass: float, out: Array) -> None:
    for j in range(len(out)):
        total, start = 0.0, ends[j]
        if not len(h):
            for p in range(start, ends[j + 1]):
                total += data[p] ** 2
        elif len(rows):
            for p in range(start, ends[j + 1]):
                total += h[rows[p]] * data[p] ** 2
        else:
            for p in range(start, ends[j + 1]):
                total += h[p - start] * data[p] ** 2
        centred = total - mass * means[j] ** 2
        out[j] = centred if centred > 1e-14 * total else 0.0


@kernel(inline=True)
def column_dot(data: Array, rows: Array, start: int, end: int, u: Array) -> float:
    """A dense block has no `rows`."""
    total = 0.0
    if len(rows):
        for p in range(start, end):
            total += data[p] * u[rows[p]]
    else:
        for p in range(end - start):
            total += data[start + p] * u[p]
    return total


@kernel(inline=True)
def subtract_column(data: Array, rows: Array, start: int, end: int, h: Array, amount: float, u: Array) -> None:
    """u −= amount · h · column."""
    if len(rows):
        for p in range(start, end):
            u[rows[p]] -= amount * data[p] * (h[rows[p]] if len(h) else 1.0)
    else:
        for p in range(end - start):
            u[p] -= amount * data[start + p] * (h[p] if len(h) else 1.0)


@kernel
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
    nonneg: bool,
    everything: bool,
) -> float:
    """One pass of coordinate descent. Returns the largest violation that it met."""
    worst = total_pull = 0.0
    if mass > 0:
        for i in range(len(u)):
            total_pull += u[i]
    for j in range(len(x)):
        if x[j] == 0 and not everything:
            continue
        gradient = ridge * x[j] + means[j] * total_pull - column_dot(data, rows, ends[j], ends[j + 1], u)
        curvature = curvatures[j] + ridge
        new = soft_threshold(curvature * x[j] - gradient, penalties[j], nonneg) / curvature if curvature > 0 else 0.0
        if new != x[j]:
            worst = max(worst, excess(x[j], gradient, penalties[j], nonneg) / scales[j])
            subtract_column(data, rows, ends[j], ends[j + 1], h, new - x[j], u)
            total_pull -= (new - x[j]) * means[j] * mass
            x[j] = new
    return worst
