"""Block coordinate descent: a proximal gradient step on each group in turn."""

import math
from typing import Any

import numpy as np

from l1core.numerics import Array, kernel
from l1core_workingset.columns import column_dot, subtract_column

POWER_STEPS = 6


def block_curvatures(arrays: tuple[Any, ...], starts: Array, diagonal: Array, m: int) -> Array:
    """Each group's largest curvature, on all its columns. A step converges if this is at least half the truth."""
    probe = np.random.default_rng(0).standard_normal(len(diagonal))
    largest = np.maximum.reduceat(diagonal, starts[:-1])
    _power_iterations(*arrays, starts, probe, np.zeros(m), largest)  # type: ignore[call-arg]
    return np.repeat(largest, np.diff(starts))


@kernel
def _power_iterations(
    data: Array,
    rows: Array,
    ends: Array,
    h: Array,
    means: Array,
    mass: float,
    starts: Array,
    v: Array,
    u: Array,
    largest: Array,
) -> None:
    for group in range(len(largest)):
        first, last = starts[group], starts[group + 1]
        for _ in range(POWER_STEPS if last > first + 1 and largest[group] > 0 else 0):
            before = after = total = 0.0
            for j in range(first, last):
                before += v[j] ** 2
            for j in range(first, last):
                amount = v[j] / math.sqrt(before)
                subtract_column(data, rows, ends[j], ends[j + 1], h, -amount, u)
                total += amount * (means[j] if mass > 0 else 0.0) * mass
            for j in range(first, last):
                v[j] = column_dot(data, rows, ends[j], ends[j + 1], u) - (means[j] if mass > 0 else 0.0) * total
                after += v[j] ** 2
            for p in range(ends[first], ends[last] if len(rows) else ends[first + 1]):
                u[rows[p] if len(rows) else p - ends[first]] = 0.0
            if not after > 0:
                break
            largest[group] = max(largest[group], math.sqrt(after))


@kernel
def block_epoch(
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
    starts: Array,
) -> float:
    """One pass over the groups. Records the violation that it met at each, and returns the worst."""
    worst = total_pull = 0.0
    for i in range(len(u) if mass > 0 else 0):
        total_pull += u[i]
    z = np.empty(len(x))
    for group in visited:
        first, last = starts[group], starts[group + 1]
        curvature, size, moved = curvatures[first] + ridge, 0.0, 0.0
        for j in range(first, last):
            pull = column_dot(data, rows, ends[j], ends[j + 1], u) - (means[j] if mass > 0 else 0.0) * total_pull
            z[j] = (curvature - ridge) * x[j] + pull
            z[j] = max(z[j], 0.0) if nonneg else z[j]
            size += z[j] ** 2
        size = math.sqrt(size)
        kept = (1 - penalties[first] / size) / curvature if size > penalties[first] and curvature > 0 else 0.0
        for j in range(first, last):
            change = kept * z[j] - x[j]
            if change != 0:
                subtract_column(data, rows, ends[j], ends[j + 1], h, change, u)
                total_pull -= change * (means[j] if mass > 0 else 0.0) * mass
                x[j] = kept * z[j]
                moved += change**2
        violations[group] = curvature * math.sqrt(moved) / scales[first]
        worst = max(worst, violations[group])
    return worst
