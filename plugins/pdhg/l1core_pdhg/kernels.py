"""Accelerated projected gradient steps on the dual of a proximal map, for a grid or for any sparse D.

x is held as planes, one for each real number in a group: the parts of a complex x, or the columns of a matrix. All is
scaled so that the map is that of ½‖x − v‖² + Σ‖Dx‖, and each group of u lies in the unit ball.
"""

import math
from typing import Any, NamedTuple

from l1core.numerics import Array, by_reference, kernel

CHUNK = 1024  # entries, whose working arrays stay in the first cache


@by_reference
class Planes(NamedTuple):
    v: Array
    x: Array
    mean: Array  # of the iterates, which converges faster than the last one. Empty if it is not wanted
    u: Array
    ahead: Array  # u, extrapolated
    thresholds: Array  # of a one-norm. Like the bounds, empty if there is none
    lower: Array
    upper: Array
    scratch: Array  # a row for each of u's, and one more
    momentum: Array  # one number: Nesterov's t


@kernel(allocates=False)
def _settle(planes: Planes, first: int, last: int, weight: Any) -> None:
    """Apply the one-norm's map and the bounds to these entries of x, and add them to the mean with this weight."""
    real, count = planes.x.dtype.type, len(planes.x)
    if len(planes.thresholds):
        limits, factors = planes.thresholds[first:last], planes.scratch[-1, : last - first]
        _set_lengths(planes.x, first, factors)
        for i in range(len(factors)):
            factors[i] = real(1) - limits[i] / factors[i] if factors[i] > limits[i] else real(0)
        for c in range(count):
            x = planes.x[c, first:last]
            for i in range(len(x)):
                x[i] *= factors[i]
    for c in range(len(planes.lower)):
        x, lower, upper = planes.x[c, first:last], planes.lower[c, first:last], planes.upper[c, first:last]
        for i in range(len(x)):
            x[i] = min(max(x[i], lower[i]), upper[i])
    for c in range(len(planes.mean)):
        x, mean = planes.x[c, first:last], planes.mean[c, first:last]
        for i in range(len(x)):
            mean[i] += weight * (x[i] - mean[i])


@kernel(allocates=False)
def _set_lengths(rows: Array, first: int, out: Array) -> None:
    """Of the columns of `rows`, from `first` on."""
    for c in range(len(rows)):
        row = rows[c, first:]
        if c == 0:
            for i in range(len(out)):
                out[i] = row[i] * row[i]
        else:
            for i in range(len(out)):
                out[i] += row[i] * row[i]
    for i in range(len(out)):
        out[i] = math.sqrt(out[i])


@kernel(allocates=False)
def _accept(new: Array, factors: Array, u: Array, ahead: Array, keep: Any) -> float:
    """Move u to factors·new and extrapolate. The result is positive if the momentum was against the step."""
    against = new.dtype.type(0)
    for i in range(len(u)):
        value = new[i] * factors[i]
        against += (ahead[i] - value) * (value - u[i])
        ahead[i], u[i] = value + keep * (value - u[i]), value
    return float(against)


@kernel(allocates=False)
def _next_momentum(t: float) -> float:
    return 0.5 + math.sqrt(0.25 + t * t)


@kernel(allocates=False)
def _grid_primal(planes: Planes, u: Array, strides: Array, first: int, last: int, weight: Any) -> None:
    """x = v − Dᵀu, settled. u is zero at each far edge, so a neighbour across one adds nothing."""
    count = len(planes.x)
    for c in range(count):
        x = planes.x[c, first:last]
        for axis in range(len(strides)):
            stride, row = strides[axis], u[axis * count + c]
            start = min(max(first, stride), last)
            source, own = planes.v[c, first:last] if axis == 0 else x, row[first:last]
            for i in range(start - first):
                x[i] = source[i] + own[i]
            rest, own, before = x[start - first :], row[start:last], row[max(start - stride, 0) :]
            if axis == 0:
                source = source[start - first :]
                for i in range(len(rest)):
                    rest[i] = source[i] + (own[i] - before[i])
            else:
                for i in range(len(rest)):
                    rest[i] += own[i] - before[i]
    _settle(planes, first, last, weight)


@kernel(allocates=False)
def _grid_dual(
    planes: Planes, strides: Array, sides: Array, is_isotropic: bool, first: int, last: int, keep: Any
) -> float:
    (count, n), real, new = planes.x.shape, planes.x.dtype.type, planes.scratch
    step, factors, against = real(0.25 / len(strides)), new[-1, : last - first], 0.0
    for axis in range(len(strides)):
        stride, period = strides[axis], strides[axis] * sides[axis]
        for c in range(count):
            out, ahead = new[axis * count + c, : last - first], planes.ahead[axis * count + c, first:last]
            near, far = planes.x[c, first:last], planes.x[c, min(first + stride, n) : min(last + stride, n)]
            for i in range(len(far)):
                out[i] = ahead[i] + step * (far[i] - near[i])
            for edge in range(first - first % period + period - stride, last, period):
                run = out[max(edge - first, 0) : edge + stride - first]
                for i in range(len(run)):
                    run[i] = 0
    size = len(strides) * count if is_isotropic else count
    for group in range(0, len(strides) * count, size):
        _set_lengths(new[group : group + size], 0, factors)
        for i in range(len(factors)):
            factors[i] = real(1) / max(factors[i], real(1))
        for row in range(group, group + size):
            against += _accept(new[row], factors, planes.u[row, first:last], planes.ahead[row, first:last], keep)
    return against


@kernel(allocates=False)
def grid_steps(planes: Planes, strides: Array, sides: Array, is_isotropic: bool, steps: int) -> None:
    """Each step passes over the grid once: x is made just ahead of the u that need it. Leaves the x of the last u."""
    n, real = planes.x.shape[1], planes.x.dtype.type
    for _ in range(steps):
        t, made, against = planes.momentum[0], 0, 0.0
        for first in range(0, n, CHUNK):
            last = min(first + CHUNK, n)
            while made < min(last + strides[0], n):
                _grid_primal(planes, planes.ahead, strides, made, min(made + CHUNK, n), real(1 / t))
                made += CHUNK
            against += _grid_dual(planes, strides, sides, is_isotropic, first, last, real((t - 1) / _next_momentum(t)))
        planes.momentum[0] = 1.0 if against > 0 else _next_momentum(t)
    for first in range(0, n, CHUNK):
        _grid_primal(planes, planes.u, strides, first, min(first + CHUNK, n), real(0))


@by_reference
class Rows(NamedTuple):
    """A sparse matrix, by rows."""

    values: Array
    columns: Array
    starts: Array


@kernel(allocates=False)
def _add_product(matrix: Rows, v: Array, base: Array, out: Array) -> None:
    values, columns, starts = matrix.values, matrix.columns, matrix.starts
    for i in range(len(out)):
        total = base[i]
        for p in range(starts[i], starts[i + 1]):
            total += values[p] * v[columns[p]]
        out[i] = total


@kernel(allocates=False)
def _sparse_primal(planes: Planes, u: Array, adjoint: Rows, weight: Any) -> None:
    for c in range(len(planes.x)):
        _add_product(adjoint, u[c], planes.v[c], planes.x[c])
    _settle(planes, 0, planes.x.shape[1], weight)


@kernel(allocates=False)
def sparse_steps(planes: Planes, stepped: Rows, adjoint: Rows, labels: Array, steps: int) -> None:
    """`stepped` is D with each row times its step, and `adjoint` is −Dᵀ. Without labels each row is a group."""
    (count, rows), real, new = planes.u.shape, planes.x.dtype.type, planes.scratch
    for _ in range(steps):
        t, against, factors, totals = planes.momentum[0], 0.0, new[-1, :rows], new[-2, :rows]
        _sparse_primal(planes, planes.ahead, adjoint, real(1 / t))
        for c in range(count):
            _add_product(stepped, planes.x[c], planes.ahead[c], new[c, :rows])
        _set_lengths(new[:count], 0, factors)
        for i in range(len(labels)):
            totals[i] = 0
        for i in range(len(labels)):
            totals[labels[i]] += factors[i] * factors[i]
        for i in range(len(labels)):
            factors[i] = math.sqrt(totals[labels[i]])
        for i in range(rows):
            factors[i] = real(1) / max(factors[i], real(1))
        for c in range(count):
            against += _accept(new[c], factors, planes.u[c], planes.ahead[c], real((t - 1) / _next_momentum(t)))
        planes.momentum[0] = 1.0 if against > 0 else _next_momentum(t)
    _sparse_primal(planes, planes.u, adjoint, real(0))
