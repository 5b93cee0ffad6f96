"""Minimises a quadratic plus a ridge and the penalty, given its Gram matrix G.

Coordinate descent finds the support, and Newton steps finish on it. Newton waits until the sweeps have cost about as
much as bringing its Cholesky factor up to date would, so neither can waste more than the other. Work is counted in
multiply-adds of a sweep.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from l1core._common.compile import Array, by_reference, kernel
from l1core.numerics._cholesky import cholesky_remove, cholesky_solve, eliminate
from l1core.numerics._penalty import block_step, coordinate_minimum, excess, keep_to_face, penalty_change, violation
from l1core.numerics._vectors import axpy, dot

SHIFT, LEAST_SHIFT = 1e-13, 1e-15  # of the diagonal: one that dependent columns can bear, and a pivot's own rounding
FACTOR_SPEED = 3.0  # the blocked factorisation's multiply-adds for each one of a sweep
# With nearly dependent columns a sweep brings in many variables, and each costs Newton a step to drop again. After a
# phase of so many steps, sweeps admit only those whose violation is this share of the worst.
MANY_DROPS, CHOOSINESS = 10, 0.5
PATIENCE = 20  # Newton phases that do not halve the violation

_PROGRESS = np.dtype(
    (
        np.record,
        [(name, "i8") for name in ("held", "is_due", "flips", "idle", "is_choosy", "sweeps", "steps")]
        + [("credit", "f8"), ("least", "f8")],
    )
)


@by_reference
class Factor(NamedTuple):
    """What `minimise_on_gram` carries from call to call: above all the Cholesky factor on `members[:held]`."""

    L: Array
    members: Array
    scratch: Array
    progress: Any  # one record. Set its `held` to zero when G or the ridge changes, and `least` to zero for a new model

    @classmethod
    def with_room(cls, order: int) -> "Factor":
        """For up to `order` variables."""
        # An odd stride spreads the rows over the cache.
        return cls(
            np.empty((order, order | 1)), np.empty(order, np.intp), np.empty((6, 2 * order)), np.zeros(1, _PROGRESS)
        )


@kernel(allocates=False)
def minimise_on_gram(
    G: Array,
    x: Array,
    g: Array,
    terms: Array,
    bases: Array,
    ridge: float,
    target: float,
    factor: Factor,
    allowance: float,
) -> tuple[float, bool]:
    """Update x and the quadratic's gradient g, until the violation is within `target` or is only rounding.

    Returns the work, and whether it got there. If not, it has spent about `allowance`, and the next call goes on.
    """
    progress, work, is_grouped = factor.progress[0], 0.0, False
    for j in range(len(terms)):
        is_grouped |= terms[j].span > 1
    while work < allowance:
        if not progress.is_due:
            _set_barred(terms, x, g, CHOOSINESS * progress.is_choosy, factor.scratch[1])
            cost, progress.flips = _sweep(G, x, g, terms, bases, ridge, factor.scratch[1], factor.scratch[0])
            work, progress.credit, progress.sweeps = work + cost, progress.credit + cost, progress.sweeps + 1
            if not violation(terms, x, g, ridge) > target:
                return work, True
            if is_grouped:  # the penalty's own curvature has changed
                progress.held = 0
            progress.is_due = progress.is_choosy or progress.credit >= _newton_cost(x, terms, factor)
            continue
        steps = progress.steps
        work += _newton_phase(G, x, g, terms, ridge, factor, is_grouped, allowance - work)
        if progress.is_due:
            break
        remaining, progress.credit = violation(terms, x, g, ridge), 0.0
        # A settled support that Newton no longer improves, or endless exchanges, mean rounding.
        is_settled = progress.flips == 0 and progress.steps == steps + 1 and not is_grouped
        progress.is_choosy |= progress.steps > steps + MANY_DROPS and not is_grouped
        before = progress.idle
        progress.idle = 0 if not remaining >= 0.5 * progress.least > 0 else before + (PATIENCE if is_settled else 1)
        progress.least = min(progress.least, remaining) if progress.least > 0 else remaining
        if before < PATIENCE <= progress.idle:  # dependent columns may have passed through the factor and spoilt it
            progress.held = 0
        if not remaining > target or progress.idle >= 3 * PATIENCE or _has_diverged(G, x, terms):
            return work, True
    return work, False


@kernel(allocates=False)
def _has_diverged(G: Array, x: Array, terms: Array) -> bool:
    """Whether x is so large that rounding has left no digit of any violation, as on the way to minus infinity."""
    bulk, least = 0.0, math.inf
    for j in range(len(terms)):
        if G[j, j] > 0:
            bulk, least = bulk + G[j, j] * x[j] ** 2, min(least, math.sqrt(G[j, j]) / terms[j].scale)
    return not 1e-15 * math.sqrt(bulk) * least < 1


@kernel(allocates=False)
def _is_loose(x: float, term: Any) -> bool:
    """Whether the objective is smooth in this variable, so that Newton's steps may move it."""
    return bool(x != 0 and term.lower < x < term.upper)


@kernel(allocates=False)
def _set_barred(terms: Array, x: Array, g: Array, share: float, barred: Array) -> None:
    """Those at zero whose violation is under this share of the worst."""
    worst = 0.0
    for j in range(len(terms)):
        term = terms[j]
        barred[j] = (
            excess(0.0, g[j], term.level, term.lower, term.upper) / term.scale if share > 0 and x[j] == 0 else -1.0
        )
        worst = max(worst, barred[j])
    for j in range(len(terms)):
        barred[j] = 0 <= barred[j] < share * worst


@kernel(allocates=False)
def _sweep(
    G: Array, x: Array, g: Array, terms: Array, bases: Array, ridge: float, barred: Array, new: Array
) -> tuple[float, int]:
    """One pass of coordinate descent. Returns its cost, and how many variables joined or left the support."""
    k, first, updates, flips = len(terms), 0, 0, 0
    while first < k:
        term, diagonal = terms[first], G[first, first]
        if term.span == 1:
            new[0] = coordinate_minimum(
                diagonal * x[first] - g[first], diagonal + ridge, term.level, term.lower, term.upper
            )
        else:
            block_step(terms, bases, first, x, g, ridge, new)
        for j in range(first, first + term.span):
            value = new[j - first]
            if value != x[j] and not barred[j]:
                axpy(value - x[j], G[j], g, k)
                flips += (value * x[j] < 0 and term.span == 1) or not (_is_loose(x[j], term) and _is_loose(value, term))
                x[j], updates = value, updates + 1
        first += term.span
    return (updates + 20.0) * (k + 20.0), flips


@kernel(allocates=False)
def _newton_cost(x: Array, terms: Array, factor: Factor) -> float:
    progress, support, kept = factor.progress[0], 0.0, 0.0
    for j in range(len(terms)):
        support += _is_loose(x[j], terms[j])
    for i in range(progress.held):
        kept += _is_loose(x[factor.members[i]], terms[factor.members[i]])
    appending = (support**3 - kept**3) / (6 * FACTOR_SPEED)
    # Each variable that the last sweep was unsure of is likely to cost Newton a step of its own.
    return appending + (0.3 * (progress.held - kept) + 1 + 0.5 * progress.flips) * support**2


@kernel(allocates=False)
def _newton_phase(
    G: Array, x: Array, g: Array, terms: Array, ridge: float, factor: Factor, is_grouped: bool, allowance: float
) -> float:
    """Newton steps on the support, dropping variables that reach a kink, until one is taken in full."""
    k, progress, members, work = len(terms), factor.progress[0], factor.members, 0.0
    start, slope, lengths, d = factor.scratch[0], factor.scratch[1], factor.scratch[2], factor.scratch[3]
    first = 0
    while first < k:
        size = terms[first].span
        length = abs(x[first]) if size == 1 else math.sqrt(dot(x[first:], x[first:], size))
        for j in range(first, first + size):
            start[j], lengths[j] = x[j], length
            slope[j] = g[j] + ridge * x[j] + (terms[j].level * (x[j] / length) if length > 0 else 0.0)
            slope[j] += math.copysign(terms[j].level * terms[j].mix, x[j])
        first += size
    while progress.is_due:
        spent, is_ready = _follow_support(G, x, terms, ridge, lengths, factor, allowance - work)
        work += spent + 2.0 * progress.held**2
        if not is_ready:
            break
        for i in range(progress.held):
            d[i] = -slope[members[i]]
        cholesky_solve(factor.L, progress.held, d)
        if is_grouped:
            _backtrack(G, x, g, terms, ridge, factor)
        progress.is_due = not is_grouped and _projected_search(G, x, terms, ridge, factor)
        progress.steps += 1
        if work >= allowance:
            break
    for j in range(k):
        if x[j] != start[j]:
            axpy(x[j] - start[j], G[j], g, k)
    return work + float(k) * progress.held


@kernel(allocates=False)
def _follow_support(
    G: Array, x: Array, terms: Array, ridge: float, lengths: Array, factor: Factor, allowance: float
) -> tuple[float, bool]:
    """Bring the factor towards that of the loose variables. Returns the work, and whether it is there."""
    progress, L, members, work = factor.progress[0], factor.L, factor.members, 0.0
    for position in range(progress.held - 1, -1, -1):
        if not _is_loose(x[members[position]], terms[members[position]]):
            cholesky_remove(L, members, progress.held, position, factor.scratch[4], factor.scratch[5])
            progress.held, work = progress.held - 1, work + 2.0 * progress.held * (progress.held - position)
            if work >= allowance:
                return work, False
    is_member, size, first, is_ready = factor.scratch[4], progress.held, 0, True
    for j in range(len(terms)):
        is_member[j] = 0.0
    for i in range(size):
        is_member[members[i]] = 1.0
    for j in range(len(terms)):
        first = j if j == first + terms[first].span else first
        if is_member[j] or not _is_loose(x[j], terms[j]):
            continue
        if work >= allowance and size >= progress.held + 4:
            is_ready = False
            break
        members[size] = j
        for i in range(size + 1):
            L[size, i] = G[j, members[i]]
        bend = terms[j].level / lengths[j] if terms[j].span > 1 else 0.0  # of a group's norm, across its direction
        L[size, size] += ridge + bend
        for i in range(size, -1, -1):
            if bend == 0 or members[i] < first:
                break
            L[size, i] -= bend * (x[j] / lengths[j]) * (x[members[i]] / lengths[j])
        size, work = size + 1, work + size * (size / (2 * FACTOR_SPEED) + 4)
    eliminate(L, progress.held, size, SHIFT if progress.idle < PATIENCE else LEAST_SHIFT)
    progress.held = size
    return work, is_ready


@kernel(allocates=False)
def _next_kink(x: float, direction: float, term: Any) -> float:
    """Where a variable that moves this way must stop: at zero if it is penalised, or else at its bound."""
    return 0.0 if direction * x < 0 and term.level > 0 else term.upper if direction > 0 else term.lower


@kernel(allocates=False)
def _projected_search(G: Array, x: Array, terms: Array, ridge: float, factor: Factor) -> bool:
    """Minimise along Newton's step, holding each variable at its kink once it gets there. Says whether any did."""
    members, size, dropped, travelled = factor.members, factor.progress[0].held, False, 0.0
    slope, d, Gd, kinks = factor.scratch[1], factor.scratch[3], factor.scratch[4], factor.scratch[5]
    for i in range(size):
        Gd[i], kinks[i] = -slope[members[i]], _next_kink(x[members[i]], d[i], terms[members[i]])
    while True:
        descent, curvature = 0.0, dot(d, Gd, size)
        for i in range(size):
            descent += slope[members[i]] * d[i]
        if not (descent < 0 and curvature > 0):
            return dropped
        step, blocking = min(-descent / curvature, 1 - travelled), -1
        for i in range(size):
            if abs(kinks[i] - x[members[i]]) < step * abs(d[i]):
                step, blocking = (kinks[i] - x[members[i]]) / d[i], i
        for i in range(size):
            j, moved = members[i], x[members[i]] + step * d[i]
            x[j] = kinks[i] if i == blocking or (d[i] != 0 and (moved - kinks[i]) * d[i] > 0) else moved
            slope[j] += step * Gd[i]
        if blocking < 0:
            return dropped
        row, speed = G[members[blocking]], d[blocking]
        for i in range(size):
            Gd[i] -= speed * row[members[i]]
        Gd[blocking], d[blocking], dropped, travelled = Gd[blocking] - speed * ridge, 0.0, True, travelled + step


@kernel(allocates=False)
def _backtrack(G: Array, x: Array, g: Array, terms: Array, ridge: float, factor: Factor) -> None:
    """With groups the objective is not quadratic on the support, so Newton's step is cut back until it is a gain."""
    k, members, step = len(terms), factor.members, 1.0
    d, new, move = factor.scratch[3], factor.scratch[4], factor.scratch[5]
    for _ in range(30):
        for j in range(k):
            new[j] = x[j]
        for i in range(factor.progress[0].held):
            new[members[i]] += step * d[i]
        keep_to_face(terms, x, new)
        for j in range(k):
            move[j] = new[j] - x[j]
        change = penalty_change(terms, x, new)
        for j in range(k):
            if move[j] != 0:
                change += move[j] * (g[j] + 0.5 * dot(G[j], move, k) + ridge * (x[j] + 0.5 * move[j]))
        if change < 0:
            for j in range(k):
                x[j] = new[j]
            return
        step *= 0.4
