"""Block coordinate descent, in which each group's step is taken in the metric of its own block of the Hessian.

The metric is Q·diag(e)·Qᵀ. For a small group it is the block itself, and the step is exact. For a large one, or under
x ≥ 0, it is the least multiple of the block's diagonal that lies above the block, which suits a one-hot factor exactly.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from l1core.numerics import Array, kernel
from l1core_workingset.columns import block_dots, column_dot, subtract_block, subtract_column

LARGEST_EXACT = 32  # columns in a group
POWER_STEPS = 8


class Metrics(NamedTuple):
    eigenvalues: Array  # one for each column
    bases: Array  # each group's Qᵀ, one after another
    offsets: Array  # of each group in `bases`, or −1 where Q is the identity


def block_metrics(
    arrays: tuple[Any, ...], starts: Array, names: list[int], known: dict[int, Any], nonneg: bool, m: int
) -> Metrics:
    """`known` keeps each named group's eigenvalues and basis, for as long as the Hessian stays the same."""
    sizes = np.diff(starts)
    missing = np.array([k for k, name in enumerate(names) if name not in known], np.intp)
    for size in np.unique(sizes[missing]).tolist():
        chosen = missing[sizes[missing] == size]
        if size <= LARGEST_EXACT and not nonneg:
            blocks = np.empty((len(chosen), size, size))
            _block_grams(*arrays, starts[chosen], np.zeros(m), blocks)  # type: ignore[call-arg]
            values, vectors = np.linalg.eigh(blocks)
            found = zip(
                np.maximum(values, 1e-13 * values[:, -1:]),
                vectors.transpose(0, 2, 1).reshape(len(chosen), -1),
                strict=True,
            )
        else:
            values = np.random.default_rng(0).standard_normal((len(chosen), size))
            _scaled_diagonals(*arrays, starts[chosen], np.zeros(m), values)  # type: ignore[call-arg]
            found = zip(values, np.empty((len(chosen), 0)), strict=True)
        known.update(zip((names[k] for k in chosen.tolist()), found, strict=True))
    spectra, bases = zip(*(known[name] for name in names), strict=True)
    lengths = np.array([len(basis) for basis in bases])
    return Metrics(
        np.concatenate(spectra), np.concatenate(bases), np.where(lengths > 0, np.cumsum(lengths) - lengths, -1)
    )


@kernel(inline=True)
def _clear(rows: Array, ends: Array, first: int, last: int, u: Array) -> None:
    for p in range(ends[first], ends[last] if len(rows) else ends[first + 1]):
        u[rows[p] if len(rows) else p - ends[first]] = 0.0


@kernel(allocates=False)
def _block_grams(
    data: Array, rows: Array, ends: Array, h: Array, means: Array, mass: float, firsts: Array, u: Array, blocks: Array
) -> None:
    for k in range(len(firsts)):
        for a in range(blocks.shape[1]):
            i = firsts[k] + a
            subtract_column(data, rows, ends[i], ends[i + 1], h, -1.0, u)
            for b in range(a + 1):
                j = firsts[k] + b
                entry = column_dot(data, rows, ends[j], ends[j + 1], u)
                centred = entry - mass * means[i] * means[j] if mass > 0 else entry
                blocks[k, a, b] = blocks[k, b, a] = centred if abs(centred) > 1e-14 * abs(entry) else 0.0
            _clear(rows, ends, i, i + 1, u)


@kernel
def _scaled_diagonals(
    data: Array, rows: Array, ends: Array, h: Array, means: Array, mass: float, firsts: Array, u: Array, values: Array
) -> None:
    """`values` comes in random, to start the power iterations. A step converges if they find half of the truth."""
    size = values.shape[1]
    roots = np.empty(size)
    for k in range(len(firsts)):
        first, v, largest = firsts[k], values[k], 1.0
        for a in range(size):
            subtract_column(data, rows, ends[first + a], ends[first + a + 1], h, -1.0, u)
            roots[a] = math.sqrt(column_dot(data, rows, ends[first + a], ends[first + a + 1], u))
            _clear(rows, ends, first + a, first + a + 1, u)
        length = math.sqrt(size)
        for _ in range(POWER_STEPS if size > 1 else 0):
            total = before = after = 0.0
            for a in range(size):
                amount = v[a] / (length * roots[a]) if roots[a] > 0 else 0.0
                subtract_column(data, rows, ends[first + a], ends[first + a + 1], h, -amount, u)
                total, before = (
                    total + amount * (means[first + a] if mass > 0 else 0.0) * mass,
                    before + (v[a] / length) ** 2,
                )
            for a in range(size):
                pull = column_dot(data, rows, ends[first + a], ends[first + a + 1], u)
                v[a] = (pull - (means[first + a] if mass > 0 else 0.0) * total) / roots[a] if roots[a] > 0 else 0.0
                after += v[a] ** 2
            _clear(rows, ends, first, first + size, u)
            if not after > 0:
                break
            largest, length = max(largest, math.sqrt(after / before)), math.sqrt(after)
        for a in range(size):
            v[a] = largest * roots[a] ** 2


@kernel(allocates=False, internal=True)
def shrink_group(z: Array, e: Array, ridge: float, penalty: float, size: int) -> None:
    """Overwrite z with the minimiser of ½xᵀ·diag(e + ridge)·x − zᵀx + penalty·‖x‖, by Newton's method on its length."""
    length = 0.0
    for _ in range(60 if penalty > 0 else 0):
        square = slope = 0.0
        for a in range(size):
            inverse = 1 / ((e[a] + ridge) * length + penalty)
            square, slope = square + (z[a] * inverse) ** 2, slope + (z[a] * inverse) ** 2 * inverse * (e[a] + ridge)
        step = square * (math.sqrt(square) - 1) / slope if slope > 0 else 0.0
        if not step > 1e-15 * length:
            break
        length += step
    for a in range(size):
        stiffness = e[a] + ridge + (penalty / length if length > 0 else math.inf if penalty > 0 else 0.0)
        z[a] = z[a] / stiffness if e[a] + ridge > 0 else 0.0


@kernel
def block_epoch(
    data: Array,
    rows: Array,
    ends: Array,
    h: Array,
    means: Array,
    mass: float,
    first_pull: Array,
    eigenvalues: Array,
    ridge: float,
    x: Array,
    u: Array,
    penalties: Array,
    scales: Array,
    nonneg: bool,
    visited: Array,
    violations: Array,
    starts: Array,
    bases: Array,
    offsets: Array,
) -> float:
    """One pass over the groups. Records the violation that it met at each, and returns the worst."""
    worst = total_pull = 0.0
    for i in range(len(u) if mass > 0 else 0):
        total_pull += u[i]
    pull, z = np.empty(len(x)), np.empty(len(x))
    for group in visited:
        first, size, offset = starts[group], starts[group + 1] - starts[group], offsets[group]
        own, e, penalty = x[first:], eigenvalues[first:], penalties[first]
        block_dots(data, rows, ends, first, size, u, pull)
        length = strength = miss = 0.0
        for a in range(size):
            pull[a] += first_pull[first + a] - (means[first + a] if mass > 0 else 0.0) * total_pull
            length += own[a] ** 2
        length = math.sqrt(length)
        for a in range(size):
            force = pull[a] - ridge * own[a]
            force = max(force, 0.0) if nonneg and own[a] == 0 else force
            strength, miss = (
                strength + force**2,
                miss + (force - (penalty * own[a] / length if length > 0 else 0.0)) ** 2,
            )
        violations[group] = (math.sqrt(miss) if length > 0 else max(math.sqrt(strength) - penalty, 0.0)) / scales[first]
        worst = max(worst, violations[group])
        if violations[group] == 0:
            continue
        for a in range(size):
            z[a] = e[a] * own[a] + pull[a] if offset < 0 else 0.0
            for b in range(size if offset >= 0 else 0):
                z[a] += bases[offset + a * size + b] * (e[a] * own[b] + pull[b])
            z[a] = max(z[a], 0.0) if nonneg else z[a]
        shrink_group(z, e, ridge, penalty, size)
        for b in range(size):
            new = z[b] if offset < 0 else 0.0
            for a in range(size if offset >= 0 else 0):
                new += bases[offset + a * size + b] * z[a]
            pull[b], own[b] = new - own[b], new
            total_pull -= pull[b] * (means[first + b] if mass > 0 else 0.0) * mass
        subtract_block(data, rows, ends, first, size, h, pull, u)
    return worst
