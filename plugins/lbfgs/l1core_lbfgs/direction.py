"""The kernels of one step. The pull v is minus the smooth part's gradient, and stiffness·metric its curvature.

A proximal gradient step says which variables are free, and about which point the norm is to be expanded. On those
variables the model's Hessian is that of L-BFGS plus the norm's own, which acts across each group's direction.
"""

import math
from typing import NamedTuple

import numpy as np

from l1core.numerics import Array, first_loop, kernel, second_loop
from l1core_lbfgs.forms import GIVEN, Aim, level_for


class Penalty(NamedTuple):
    starts: Array
    weights: Array
    metric: Array
    nonneg: bool


@kernel(allocates=False)
def choose(x: Array, v: Array, penalty: Penalty, level: float, index: Array, groups: Array) -> int:
    """List the entries of each group that is nonzero now or after a proximal step, with their groups."""
    starts, weights, _, nonneg = penalty
    count, one = np.uint64(0), np.uint64(1)  # unsigned indices need no check for wrapping round
    if not len(starts):
        for i in range(len(x)):
            index[count] = groups[count] = i
            count += np.uint64((x[i] != 0) | ((v[i] if nonneg else abs(v[i])) > level * weights[i]))
        return np.int64(count)  # type: ignore[return-value]
    for g in range(len(weights)):
        first, last, square, is_held = np.uint64(starts[g]), np.uint64(starts[g + 1]), 0.0, False
        while first < last:  # most groups are pairs, too short for the vector code that a range would get
            square += (max(v[first], 0.0) if nonneg else v[first]) ** 2
            is_held, first = is_held | (x[first] != 0), first + one
        if is_held or square > (level * weights[g]) ** 2:
            for i in range(starts[g], starts[g + 1]):
                index[count], groups[count], count = i, g, count + one
    return np.int64(count)  # type: ignore[return-value]


@kernel(inline=True)
def _run_end(groups: Array, first: int) -> int:
    last = first + 1
    while last < len(groups) and groups[last] == groups[first]:
        last += 1
    return last


@kernel
def propose(
    x: Array,
    v: Array,
    penalty: Penalty,
    level: float,
    aim: Aim,
    stiffness: float,
    index: Array,
    groups: Array,
    S: Array,
    Y: Array,
    d: Array,
) -> tuple[float, float]:
    """Write a descent step into `d`, on `index`. Returns its lam, and its change in the penalty and linearised loss."""
    size, nonneg = len(index), penalty.nonneg
    own, pull, base, unit, q = np.empty(size), np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    weights, radial, across, step = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    for i in range(size):
        own[i], pull[i] = x[index[i]], v[index[i]]
        weights[i], radial[i] = penalty.weights[groups[i]], stiffness * penalty.metric[groups[i]]
        z = own[i] + pull[i] / radial[i]
        base[i] = max(z, 0.0) if nonneg else z
    _expand(groups, own, pull, level, weights, radial, nonneg, S, Y, base, unit, across, q)
    chosen, norm, change = level, 0.0, 0.0
    for i in range(size):
        step[i] = q[i]
    _solve_model(groups, unit, radial, across, S, Y, q)
    if aim.rule != GIVEN:
        for i in range(size):
            norm += weights[i] * unit[i] * (own[i] + q[i])
            change += q[i] * (0.5 * step[i] - pull[i])
            change += own[i] * (pull[i] + 0.5 * radial[i] * own[i]) if unit[i] == 0 else 0.0
            step[i] = weights[i] * unit[i]
        _solve_model(groups, unit, radial, across, S, Y, step)
        response = 0.0
        for i in range(size):
            response += weights[i] * unit[i] * step[i]
        chosen = level_for(aim, level, norm, change, response)
        for i in range(size):
            q[i] -= (chosen - level) * step[i]
    slope = 0.0
    for trust in (1.0, 0.5, 0.2, 0.0):  # at no trust this is the proximal gradient step
        reached = level + trust * (chosen - level)
        slope = _blend(groups, own, pull, reached, weights, nonneg, base, q, trust, step)
        if slope < 0:
            chosen = reached
            break
    for i in range(size):
        d[index[i]] = step[i]
    return chosen, slope


@kernel
def _solve_model(groups: Array, unit: Array, radial: Array, across: Array, S: Array, Y: Array, q: Array) -> None:
    """Overwrite q with the model's inverse Hessian times q."""
    curvatures, shares, first = np.empty(len(S)), np.empty(len(S)), 0
    first_loop(S, Y, q, curvatures, shares)
    while first < len(q):
        last, along = _run_end(groups, first), 0.0
        for i in range(first, last):
            along += unit[i] * q[i]
        along *= across[first] / radial[first]
        for i in range(first, last):
            q[i] = (q[i] + along * unit[i]) / (radial[i] + across[i])
        first = last
    second_loop(S, Y, q, curvatures, shares)


@kernel(allocates=False)
def _expand(
    groups: Array,
    own: Array,
    pull: Array,
    level: float,
    weights: Array,
    radial: Array,
    nonneg: bool,
    S: Array,
    Y: Array,
    base: Array,
    unit: Array,
    across: Array,
    q: Array,
) -> None:
    """Shrink `base`, find the norm's slope and curvature there, and restrict the pairs and q to the free variables."""
    first = 0
    while first < len(own):
        last, length, along = _run_end(groups, first), 0.0, 0.0
        for i in range(first, last):
            length += base[i] ** 2
        length = math.sqrt(length) if last > first + 1 else abs(base[first])
        shrunk = length - level * weights[first] / radial[first]
        bend = level * weights[first] / shrunk if shrunk > 0 and last > first + 1 else 0.0
        for i in range(first, last):
            unit[i] = base[i] / length if shrunk > 0 else 0.0
            base[i], across[i] = shrunk * unit[i], bend
            along += unit[i] * own[i]
        for k in range(len(S) if bend > 0 else 0):
            lean = 0.0
            for i in range(first, last):
                lean += unit[i] * S[k, i]
            for i in range(first, last):
                Y[k, i] += bend * (S[k, i] - lean * unit[i])
        for i in range(first, last):
            q[i] = pull[i] - level * weights[i] * unit[i] - bend * (own[i] - along * unit[i])
            if not shrunk > 0 or (nonneg and unit[i] == 0):
                q[i] = 0.0
                for k in range(len(S)):
                    S[k, i] = Y[k, i] = 0.0
        first = last


@kernel(allocates=False)
def _blend(
    groups: Array,
    own: Array,
    pull: Array,
    level: float,
    weights: Array,
    nonneg: bool,
    base: Array,
    q: Array,
    trust: float,
    step: Array,
) -> float:
    """Between the two steps, with each group held at zero once it passes through it."""
    first, slope = 0, 0.0
    while first < len(own):
        last, agreement = _run_end(groups, first), 0.0
        for i in range(first, last):
            new = trust * (own[i] + q[i]) + (1 - trust) * base[i]
            step[i] = 0.0 if nonneg and not (new > 0 and base[i] > 0) else new
            agreement += step[i] * base[i]
        before = after = growth = gain = 0.0
        for i in range(first, last):
            new = step[i] if agreement > 0 or level * weights[i] == 0 else 0.0
            step[i] = new - own[i]
            before, after = before + own[i] ** 2, after + new**2
            growth, gain = growth + step[i] * (new + own[i]), gain + step[i] * pull[i]
        if before + after > 0:  # a difference of lengths that does not cancel
            slope += level * weights[first] * growth / (math.sqrt(before) + math.sqrt(after)) - gain
        first = last
    return slope


@kernel(allocates=False)
def advance(
    x: Array, d: Array, t: float, before: Array, after: Array, metric: Array, index: Array, groups: Array
) -> tuple[float, float]:
    """Move x by t·d, and clear d. Returns the squared lengths of the step and of the pull's change, in the metric."""
    moved = bent = 0.0
    for k in range(len(index)):
        i, m = index[k], metric[groups[k]]
        x[i] += t * d[i]
        moved, bent = moved + m * (t * d[i]) ** 2, bent + ((before[i] - after[i]) ** 2 / m if x[i] != 0 else 0.0)
        d[i] = 0.0
    return moved, bent
