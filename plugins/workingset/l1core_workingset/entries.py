"""A working set of single entries of a matrix x, and the quadratic model of a loss that couples a row's scores.

A row's Hessian is diag(h) − v·vᵀ. So the model's pull on the scores of one class is u + v·q, where u has felt only
the diagonal and q, one number for each row, carries all the coupling. An entry's step is then one pass of its column.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core.numerics import Array, kernel
from l1core_workingset.columns import column_arrays
from l1core_workingset.epochs import Epochs
from l1core_workingset.groups import shrink_group
from l1core_workingset.optimality import Penalty, coordinate_minimum, excess


class Entries:
    """Entry e multiplies column `columns[e]` of `block`, in the scores of class `classes[e]`."""

    def __init__(self, block: Any, columns: Array, classes: Array, count: int) -> None:
        self.block, self.columns, self.classes, self.count = block, columns, classes, count
        self.is_sparse = sp.issparse(block)
        self.arrays, self._transposed = column_arrays(block), block.T
        self.work = float(np.diff(self.arrays[2])[columns].sum())

    def scores(self, d: Array) -> Array:
        X = np.zeros((self.block.shape[1], self.count))
        X[self.columns, self.classes] = d
        return self.block @ X

    def pull_of(self, u: Array) -> Array:
        return (self._transposed @ u)[self.columns, self.classes]

    def gram(self, h: Array, v: Array, dtype: type) -> Array:
        """The model's Hessian, from h and v with a row for each class."""
        members = [np.flatnonzero(self.classes == k) for k in range(self.count)]
        if self.is_sparse:
            taken = self.block[:, self.columns]
            own = np.repeat(self.classes, np.diff(taken.indptr)), taken.indices
            coupled, plain = (
                sp.csc_array((taken.data * w[own], taken.indices, taken.indptr), taken.shape) for w in (v, h)
            )
            G = -(coupled.T @ coupled).toarray()
            for some in members:
                G[np.ix_(some, some)] += (taken[:, some].T @ plain[:, some]).toarray()
            return np.ascontiguousarray(G)
        coupled = np.empty((len(self.columns), h.shape[1]), dtype)
        _scaled_columns(self.arrays[0], self.columns, self.classes, v, coupled)
        G, roots = np.negative(coupled @ coupled.T, dtype=float), np.sqrt(np.maximum(h - v * v, 0.0))
        for some in members:
            part = coupled[: len(some)]
            _scaled_columns(self.arrays[0], self.columns[some], self.classes[some], roots, part)
            G[np.ix_(some, some)] = part @ part.T
        return G


class EntrySolver(Epochs):
    """Coordinate descent on one model. Its `u` has a row for each class, and then q."""

    def __init__(self, entries: Entries, h: Array, v: Array, ridges: Array, penalty: Penalty) -> None:
        self.entries, self.h, self.v, self.ridge = entries, h, v, ridges
        self._starts = np.arange(len(ridges) + 1) if penalty.starts is None else penalty.starts
        self._units, self._curvatures = np.arange(len(self._starts) - 1), np.empty(len(ridges))
        self._shared = *entries.arrays, entries.columns, entries.classes, h, v
        _curvatures(*self._shared, self._curvatures)
        if penalty.starts is not None:  # by Gershgorin's bound, this diagonal lies above each group's own block
            group = np.repeat(self._units, np.diff(self._starts))
            widths, is_coupled = (
                np.bincount(np.unique(group * (span := kind.max() + 1) + kind) // span)[group]
                for kind in (entries.columns, entries.classes)
            )
            self._curvatures *= widths * np.minimum(is_coupled, 2)

    def _sweep(self, x: Array, u: Array, penalty: Penalty, visited: Array, violations: Array) -> float:
        return _epoch(
            *self._shared, self._curvatures, self.ridge, x, u, *penalty[:3], self._starts, visited, violations
        )

    def _model_pull(self, u: Array) -> Array:
        return self.entries.pull_of((u[:-1] + self.v * u[-1]).T)

    def _fall(self, z: Array) -> Array:
        return np.vstack([self.h * z, -np.einsum("ki,ki->i", self.v, z)])

    def _bend(self, d: Array) -> Array:
        return self._model_pull(self._fall(self.entries.scores(d).T))

    def _effect(self, index: Array, d: Array, u: Array) -> tuple[float, Array]:
        whole = np.zeros(len(self._curvatures))
        whole[index] = d
        z = np.ascontiguousarray(self.entries.scores(whole).T)
        fall = self._fall(z)
        middle = u - 0.5 * fall
        return float(middle[-1] @ fall[-1] - np.vdot(middle[:-1], z)), fall


@kernel(allocates=False)
def _scaled_columns(data: Array, columns: Array, classes: Array, factors: Array, out: Array) -> None:
    m = out.shape[1]
    for e in range(len(columns)):
        column, own = data[columns[e] * m :], factors[classes[e]]
        for i in range(m):
            out[e, i] = column[i] * own[i]


@kernel(allocates=False)
def _curvatures(
    data: Array, rows: Array, ends: Array, columns: Array, classes: Array, h: Array, v: Array, out: Array
) -> None:
    for e in range(len(out)):
        start, end, hk, vk, total = ends[columns[e]], ends[columns[e] + 1], h[classes[e]], v[classes[e]], 0.0
        for p in range(start, end):
            i = rows[p] if len(rows) else p - start
            total += data[p] ** 2 * (hk[i] * (1 + 1e-12) - vk[i] ** 2)
        out[e] = total


@kernel(allocates=False, internal=True)
def _pull(data: Array, rows: Array, start: int, end: int, u: Array, v: Array, q: Array) -> float:
    total = 0.0
    if len(rows):
        for p in range(start, end):
            total += data[p] * (u[rows[p]] + v[rows[p]] * q[rows[p]])
    else:
        column = data[start:end]
        for i in range(len(q)):
            total += column[i] * (u[i] + v[i] * q[i])
    return total


@kernel(allocates=False, internal=True)
def _move(
    data: Array, rows: Array, start: int, end: int, amount: float, h: Array, u: Array, v: Array, q: Array
) -> None:
    if len(rows):
        for p in range(start, end):
            u[rows[p]] -= amount * data[p] * h[rows[p]]
            q[rows[p]] += amount * data[p] * v[rows[p]]
    else:
        column = data[start:end]
        for i in range(len(q)):
            u[i] -= amount * column[i] * h[i]
        for i in range(len(q)):
            q[i] += amount * column[i] * v[i]


@kernel
def _epoch(
    data: Array,
    rows: Array,
    ends: Array,
    columns: Array,
    classes: Array,
    h: Array,
    v: Array,
    curvatures: Array,
    ridges: Array,
    x: Array,
    u: Array,
    penalties: Array,
    scales: Array,
    box: Array,
    starts: Array,
    visited: Array,
    violations: Array,
) -> float:
    worst, q, new = 0.0, u[len(h)], np.empty(len(x))
    for unit in visited:
        first, last = starts[unit], starts[unit + 1]
        length = strength = miss = 0.0
        for e in range(first, last):
            length += x[e] ** 2
        length = math.sqrt(length)
        for e in range(first, last):
            pull = _pull(data, rows, ends[columns[e]], ends[columns[e] + 1], u[classes[e]], v[classes[e]], q)
            new[e], pull = curvatures[e] * x[e] + pull, pull - ridges[e] * x[e]
            if last == first + 1:
                miss = excess(x[e], -pull, penalties[e], box[0, e], box[1, e]) ** 2
                new[e] = coordinate_minimum(new[e], curvatures[e] + ridges[e], penalties[e], box[0, e], box[1, e])
                continue
            new[e], pull = max(new[e], box[0, e]), max(pull, box[0, e]) if x[e] == 0 else pull
            strength += pull**2
            miss += (pull - penalties[e] * x[e] / length) ** 2 if length > 0 else 0.0
        if last > first + 1:
            miss = miss if length > 0 else max(math.sqrt(strength) - penalties[first], 0.0) ** 2
            shrink_group(new[first:], curvatures[first:], ridges[first], penalties[first], last - first)
        violations[unit] = math.sqrt(miss) / scales[first]
        worst = max(worst, violations[unit])
        for e in range(first, last):
            if new[e] != x[e]:
                k = classes[e]
                _move(data, rows, ends[columns[e]], ends[columns[e] + 1], new[e] - x[e], h[k], u[k], v[k], q)
                x[e] = new[e]
    return worst
