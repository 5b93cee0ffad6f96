"""Minimises a quadratic model plus the penalty, given its Gram matrix G.

Coordinate descent finds the support, and Newton steps finish on it. Newton waits until the sweeps have cost
about as much as bringing its Cholesky factor up to date would, so neither can waste more than the other.
"""

import math
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, axpy, cholesky_append, cholesky_remove, cholesky_solve, dot, kernel
from l1core_workingset.optimality import Penalty, coordinate_minimum, is_loose, next_kink, violation

SHIFT = 1e-13
BATCH_WORK = 3e8  # multiply-adds between looks at the clock
FACTOR_SPEED = 3.0  # the blocked factorisation's multiply-adds for each one of a sweep


class GramSolver:
    """Keeps the Cholesky factor of G on `members[:size]` from one call to the next."""

    def __init__(self) -> None:
        self.factor, self.members, self.size = np.empty((0, 0)), np.empty(0, np.intp), 0
        self._credit = self.work = 0.0
        self.sweeps = self.newton_steps = 0

    def renumber(self, kept: Array) -> None:
        """Follow the working set when it keeps only the columns where `kept` is true."""
        self.size = _drop_members(self.factor, self.members, self.size, kept)
        self.members[: self.size] = (np.cumsum(kept) - 1)[self.members[: self.size]]

    def _make_room(self, support: Any) -> None:
        if len(self.factor) < max(support, 1):
            order, size = int(support + (support // 8 if support > 200 else 0)) | 1, self.size
            factor, members = np.empty((order, order)), np.empty(order, np.intp)
            if size:
                factor[:size, :size], members[:size] = self.factor[:size, :size], self.members[:size]
            self.factor, self.members = factor, members

    def minimise(self, G: Array, x: Array, g: Array, penalty: Penalty, target: float) -> bool:
        """Update x and the model's gradient g in place. False if it was time to look up before `target` was met."""
        # Enough for a few factorisations, so that each call gets somewhere however large the support is.
        allowance = self.work + BATCH_WORK + float(len(x)) ** 3
        while self.work < allowance:
            self._make_room(len(x) if len(x) <= 200 else np.count_nonzero(x))
            unfinished, self.size, self._credit, sweeps, steps, work = minimise_batch(
                G, x, g, *penalty[:3], target, self.factor, self.members, self.size, self._credit
            )
            self.sweeps, self.newton_steps, self.work = (
                self.sweeps + sweeps,
                self.newton_steps + steps,
                self.work + work,
            )
            l1core.check_deadline()
            if not unfinished:
                return True
        return False


@kernel
def minimise_batch(
    G: Array,
    x: Array,
    g: Array,
    penalties: Array,
    scales: Array,
    box: Array,
    target: float,
    L: Array,
    members: Array,
    size: int,
    credit: float,
) -> tuple[bool, int, float, int, int, float]:
    """Returns whether work is left, the factor's size, the unspent credit, and the sweeps, Newton steps and work."""
    work, sweeps, steps, idle, refactorised, least = 0.0, 0, 0, 0, False, math.inf
    while work < BATCH_WORK:
        cost, flips = sweep(G, x, g, penalties, box)
        work, credit, sweeps = work + cost, credit + cost, sweeps + 1
        if violation(x, g, penalties, scales, box) <= target:
            return False, size, credit, sweeps, steps, work
        due, support = _newton_cost(x, box, members, size, flips)
        if credit >= due:
            if support > len(L):  # the caller makes room
                break
            size, taken = _newton_phase(G, x, g, penalties, box, L, members, size)
            work, credit, steps = work + credit + taken * float(size) ** 2, 0.0, steps + taken
            remaining = violation(x, g, penalties, scales, box)
            # A settled support that Newton no longer improves, or endless exchanges, mean rounding.
            settled = flips == 0 and taken == 1
            idle = 0 if remaining < 0.5 * least else idle + (20 if settled else 1)
            least = min(least, remaining)
            if idle >= 20 and not refactorised:  # dependent columns may have passed through the factor and spoilt it
                size, refactorised = 0, True
            if not remaining > target or idle >= 60:
                return False, size, credit, sweeps, steps, work
    return True, size, credit, sweeps, steps, work


@kernel(allocates=False, internal=True)
def sweep(G: Array, x: Array, g: Array, penalties: Array, box: Array) -> tuple[float, int]:
    """One pass of coordinate descent. Returns its cost, and how many variables joined or left the support."""
    k, updates, flips = len(x), 0, 0
    for j in range(k):
        new = coordinate_minimum(G[j, j] * x[j] - g[j], G[j, j], penalties[j], box[0, j], box[1, j])
        if new != x[j]:
            axpy(new - x[j], G[j], g, k)
            updates += 1
            was_loose, has_turned, x[j] = is_loose(x, box, j), new * x[j] < 0, new
            flips += has_turned or not (was_loose and is_loose(x, box, j))
    return (updates + 20.0) * (k + 20.0), flips


@kernel(allocates=False, internal=True)
def _newton_cost(x: Array, box: Array, members: Array, size: int, flips: int) -> tuple[float, int]:
    """The likely cost of a Newton phase, and the size of the support."""
    support = kept = 0
    for j in range(len(x)):
        support += is_loose(x, box, j)
    for i in range(size):
        kept += is_loose(x, box, members[i])
    appending = (float(support) ** 3 - float(kept) ** 3) / (6 * FACTOR_SPEED)
    # Each variable that the last sweep was unsure of is likely to cost Newton a step of its own.
    return appending + (0.3 * (size - kept) + 1 + 0.5 * flips) * float(support) ** 2, support


@kernel
def _drop_members(L: Array, members: Array, size: int, kept: Array) -> int:
    cosines, sines = np.empty(size), np.empty(size)
    for position in range(size - 1, -1, -1):
        if not kept[members[position]]:
            cholesky_remove(L, members, size, position, cosines, sines)
            size -= 1
    return size


@kernel(inline=True)
def _newton_phase(
    G: Array, x: Array, g: Array, penalties: Array, box: Array, L: Array, members: Array, size: int
) -> tuple[int, int]:
    """Newton steps on the support, dropping variables that reach zero, until one is taken in full."""
    k = len(x)
    start, slope, d, Gd = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    loose = np.empty(k, np.bool_)
    for j in range(k):
        start[j], loose[j] = x[j], is_loose(x, box, j)
        d[j] = loose[j]
    size = _drop_members(L, members, size, loose)
    for i in range(size):
        d[members[i]] = 0.0
    new_size = size
    for j in range(k):
        if d[j] != 0:
            members[new_size] = j
            new_size += 1
    cholesky_append(L, G, members, size, new_size, SHIFT)
    size, steps = new_size, 0
    for i in range(size):
        j = members[i]
        slope[i] = g[j] + (penalties[j] if x[j] > 0 else -penalties[j])
    while size > 0:
        for i in range(size):
            d[i] = Gd[i] = -slope[i]
        cholesky_solve(L, size, d)
        steps += 1
        if not _projected_search(G, x, penalties, box, members, size, slope, d, Gd):
            break
        remaining = 0
        for i in range(size):
            slope[remaining], loose[members[i]] = slope[i], is_loose(x, box, members[i])
            remaining += loose[members[i]]
        size = _drop_members(L, members, size, loose)
    for j in range(k):
        if x[j] != start[j]:
            axpy(x[j] - start[j], G[j], g, k)
    return size, steps


@kernel(allocates=False, internal=True)
def _projected_search(
    G: Array, x: Array, penalties: Array, box: Array, members: Array, size: int, slope: Array, d: Array, Gd: Array
) -> bool:
    """Minimise along d, holding each variable at zero or at its bound once it gets there. Says whether any did."""
    dropped, travelled = False, 0.0
    while True:
        descent, curvature = dot(slope, d, size), dot(d, Gd, size)
        if not (descent < 0 and curvature > 0):
            return dropped
        step, blocking, reached = min(-descent / curvature, 1 - travelled), -1, 0.0
        for i in range(size):
            j = members[i]
            kink = next_kink(x[j], d[i], penalties[j], box[0, j], box[1, j])
            if abs(kink - x[j]) < step * abs(d[i]):
                step, blocking, reached = (kink - x[j]) / d[i], i, kink
        for i in range(size):
            j = members[i]
            kink, moved = next_kink(x[j], d[i], penalties[j], box[0, j], box[1, j]), x[j] + step * d[i]
            x[j] = kink if d[i] != 0 and (moved - kink) * d[i] > 0 else moved
            d[i] = d[i] if x[j] != kink or i == blocking else 0.0
            slope[i] += step * Gd[i]
        if blocking < 0:
            return dropped
        row, speed = G[members[blocking]], d[blocking]
        x[members[blocking]], d[blocking] = reached, 0.0
        for i in range(size):
            Gd[i] -= speed * row[members[i]]
        dropped, travelled = True, travelled + step
