"""Minimises a quadratic model plus the penalty by coordinate descent on its residual, with extrapolation.

The model is −pullᵀz + ½·Σ h·z² in the change z of the scores. An intercept is minimised out by centring
each column on its h-weighted mean, implicitly, so that sparse columns stay sparse.
"""

import math
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, GatheredColumns, kernel, soft_threshold, unsigned_parts
from l1core_workingset.columns import column_dot, subtract_column
from l1core_workingset.optimality import Penalty, excess

DEPTH = 5  # epochs behind each Anderson extrapolation
SETTLED = 0.003  # of the worst violation: a variable this near its optimum sits out until the next full epoch
SLOW, PATIENCE = 0.1, 12  # the violation's logarithm falls by less than this in an epoch, after this many
UNSETTLED = 0.002  # the share of the support that may still be changing when conjugate gradients begin
CG_STEPS = 40  # between sweeps, which alone can change the support
LONG_COLUMN = 30  # entries; shorter ones are too costly to visit out of order


class ResidualSolver:
    """One model on one working set."""

    def __init__(self, columns: GatheredColumns, h: Array | None, means: Array | None, ridge: float) -> None:
        self.columns, self.h, self.means, self.ridge = columns, h, means, ridge
        m, k = columns.block.shape
        if columns.is_sparse:
            data, rows, ends = unsigned_parts(columns.block.tocsc())
        else:
            data, rows = np.asfortranarray(columns.block).reshape(-1, order="F"), np.empty(0, np.uint32)
            data.flags.writeable = rows.flags.writeable = False
            ends = np.arange(k + 1, dtype=np.uint64) * np.uint64(m)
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

    def minimise(
        self, x: Array, u: Array, penalty: Penalty, target: float, budget: float, may_quit: bool
    ) -> tuple[bool, float, float]:
        """Update x and the model's pull u in place, for about `budget` epochs at most.

        Returns whether the violation came within `target`, the epochs spent, and the logarithm of the
        violation's fall in each. With `may_quit` it stops once that rate shows the budget to be too small.
        """
        units, violations = self._units, np.empty(len(self._units))

        def sweep(visited: Array) -> float:
            l1core.check_deadline()
            if self._rng is not None:
                visited = self._rng.permutation(visited)
            return self._sweep(x, u, penalty, visited, violations)

        worst, spent, speed, is_slow = sweep(units), 1.0, 0.0, False
        while worst > target and spent < budget:
            unsettled = np.flatnonzero(violations > max(SETTLED * worst, 0.3 * target))
            # Dropping a few variables saves little, and spoils the sequence that is extrapolated.
            visited = unsettled if len(unsettled) < 0.3 * len(units) else np.flatnonzero(violations > 0)
            share, before, spent_before = len(visited) / len(units), worst, spent
            support = x != 0
            moving = visited if penalty.starts is None else slice(None)
            for _ in range(max(1, min(int(0.5 / share), 10))):
                past = [x[moving].copy()]
                while len(past) <= DEPTH and (worst := sweep(visited)) > max(
                    0.5 * target, SETTLED * before * (visited is unsettled)
                ):
                    past.append(x[moving].copy())
                spent += share * len(past)
                if len(past) <= DEPTH:
                    break
                if self._rng is None:
                    self._extrapolate(np.array(past), moving, x, u, penalty)
            if is_slow and np.count_nonzero(support != (x != 0)) <= UNSETTLED * np.count_nonzero(support):
                spent += self._conjugate_gradients(x, u, penalty, max(0.3 * target / before, 0.02))
            worst, spent = sweep(units), spent + 1
            speed = math.log(max(before / worst, 1.01)) / (spent - spent_before) if worst > 0 else 1.0
            is_slow = is_slow or (speed < SLOW and spent > PATIENCE and penalty.starts is None)
            if may_quit and worst > target and spent + math.log(worst / target) / speed > budget:
                break
        return not worst > target, spent, speed

    def _extrapolate(self, past: Array, moving: Any, x: Array, u: Array, penalty: Penalty) -> None:
        """Anderson's combination of the last iterates, kept if it lowers the model."""
        moves = past[1:] - past[:-1]
        gram = moves @ moves.T
        try:
            mix = np.linalg.solve(gram + 1e-12 * gram.trace() * np.eye(len(gram)), np.ones(len(gram)))
        except np.linalg.LinAlgError:
            return
        self._accept_if_lower((mix / mix.sum()) @ past[1:], moving, x, u, penalty)

    def _conjugate_gradients(self, x: Array, u: Array, penalty: Penalty, reduction: float) -> int:
        """On the support, until its gradient has fallen by `reduction`. Returns the steps, each as dear as an epoch."""
        columns, means, support = self.columns, np.zeros(len(x)) if self.means is None else self.means, x != 0
        inverse = support / np.maximum(self._curvatures + self.ridge, 1e-300)
        rest = columns.rmatvec(u) - means * u.sum() - self.ridge * x - penalty.levels * np.sign(x)
        d, direction = np.zeros(len(x)), inverse * rest
        first = size = rest @ direction
        for steps in range(1, CG_STEPS + 1):  # noqa: B007
            z = columns.matvec(direction)
            bend = columns.rmatvec(z if self.h is None else self.h * z) + self.ridge * direction
            bend -= self._mass * (means @ direction) * means
            if not (curvature := direction @ bend) > 0:
                break
            d += size / curvature * direction
            rest -= size / curvature * bend
            previous, size = size, rest @ (inverse * rest)
            if size <= reduction**2 * first:
                break
            direction = inverse * rest + size / previous * direction
        moving = np.flatnonzero(support)
        any(self._accept_if_lower((x + share * d)[moving], moving, x, u, penalty) for share in (1.0, 0.4, 0.1))
        return steps

    def _accept_if_lower(self, trial: Array, moving: Any, x: Array, u: Array, penalty: Penalty) -> bool:
        """Move to `trial`, with any variable that has changed its sign at zero, if that lowers the model."""
        last = x[moving]
        trial[trial * last <= 0 if penalty.starts is None or penalty.nonneg else last == 0] = 0.0
        d, z = trial - last, np.zeros(len(u))
        _add_columns(*self._arrays[:3], np.arange(len(x))[moving] if penalty.starts is not None else moving, d, z)
        hz = z if self.h is None else self.h * z
        growth = (
            penalty.levels[moving] @ (np.abs(trial) - np.abs(last))
            if penalty.starts is None
            else penalty(trial) - penalty(last)
        )
        change = 0.5 * (z @ hz) - z @ u + self.ridge * (d @ (last + 0.5 * d)) + growth
        if self._mass:
            change += hz.sum() * (u.sum() - 0.5 * hz.sum()) / self._mass
        if change < 0:
            x[moving] = trial
            u -= hz
        return bool(change < 0)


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
    nonneg: bool,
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
        new = soft_threshold(curvature * x[j] - gradient, penalties[j], nonneg) / curvature if curvature > 0 else 0.0
        violations[j] = 0.0
        if new != x[j]:
            violations[j] = excess(x[j], gradient, penalties[j], nonneg) / scales[j]
            worst = max(worst, violations[j])
            subtract_column(data, rows, start, end, h, new - x[j], u)
            total_pull -= (new - x[j]) * mean * mass
            x[j] = new
    return worst
