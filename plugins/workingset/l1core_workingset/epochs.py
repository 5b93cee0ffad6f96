"""Minimises the model by epochs of block coordinate descent on the columns' copies.

After each epoch the model is minimised over the span of the last few steps, on the face where it is smooth. That takes
no product, needs no constant, and unlike Anderson's extrapolation bears a random order.
"""

import math
from typing import Any

from l1core.numerics import (
    Array,
    axpy,
    block_step,
    block_violation,
    cholesky_append,
    cholesky_solve,
    coordinate_minimum,
    dot,
    excess,
    keep_to_face,
    kernel,
    penalty_change,
)
from l1core_workingset.columns import fill
from l1core_workingset.model import bend, bend_four, bend_of, energy, move, move_by, move_four
from l1core_workingset.state import DEPTH, SHORT_COLUMN, Columns, Entries, Model

SETTLED = 0.003  # of the worst violation: a block this near its optimum sits out until the next full epoch
FULL_EVERY = 5  # epochs
FEW = 0.2  # of the entries
RUN = 32  # entries of A that are visited in a row, since a jump costs a cache miss
DROWNED = 1e-5  # of the image's square: a step this small is lost in its rounding


@kernel(allocates=False)
def run_epoch(s: Any, columns: Columns, entries: Entries, model: Model) -> float:
    """One epoch, and its extrapolation. Returns the share of the entries that it visited, and sets `s.violation`."""
    k, slot, image = s.count, s.slot % DEPTH, model.images[-1]
    first, visits = 0, 0
    least = -1.0 if s.slot % FULL_EVERY == 0 or s.violation <= s.aim else SETTLED * s.violation
    while first < k:
        entries.order[visits], visits, first = first, visits + 1, first + entries.records[first].span
    visits, visited = _draw_order(s, entries, visits, least)
    direction, trace = entries.directions[slot], model.images[slot]
    for e in range(k):
        direction[e] = -entries.trial[e]
    for i in range(len(image)):
        trace[i] = -image[i]
    s.violation = _sweep(s, columns, entries, model, visits)
    s.is_fitted, s.slot, s.depth = s.violation <= s.aim and visited == k, s.slot + 1, min(s.depth + 1, DEPTH)
    worst = s.violation
    while worst > max(s.aim, SETTLED * s.violation):  # an extrapolation costs too much to follow each sweep of a few
        visits, more = _draw_order(s, entries, visits, SETTLED * s.violation)
        if more > FEW * k or visited > 2 * k:
            break
        worst, visited = _sweep(s, columns, entries, model, visits), visited + more + 1
    if s.violation > s.aim:
        axpy(1.0, entries.trial, direction, k)
        axpy(image.dtype.type(1), image, trace, len(image))
        _extrapolate(s, columns, entries, model, slot)
        if dot(trace, trace, len(trace)) < DROWNED * dot(image, image, len(image)):
            for e in range(k):
                entries.gradient[e] += bend_of(s, columns, entries, model, e, image)
            fill(image, 0.0)
    else:
        s.depth = 0
    return visited / k


@kernel(allocates=False)
def _draw_order(s: Any, entries: Entries, before: int, least: float) -> tuple[int, int]:
    """Shuffle those blocks of the last order whose violation was above `least`. Counts them, and their entries."""
    order, count, visited, length = entries.order, 0, 0, 0
    for visit in range(before):
        entry = entries.records[order[visit]]
        if entry.violation > least:
            order[count], count = order[visit], count + 1
            visited, length = visited + entry.span, length + entry.last - entry.first
    run = count + 1 if length < SHORT_COLUMN * count else 1 + RUN * count // (length + 1)
    for a in range(count // run - 1, 0, -1):
        s.seed = s.seed * 48271 % 2147483647
        b = s.seed * (a + 1) >> 31
        for i in range(run):
            order[a * run + i], order[b * run + i] = order[b * run + i], order[a * run + i]
    return count, visited


@kernel(allocates=False)
def _sweep(s: Any, columns: Columns, entries: Entries, model: Model, visits: int) -> float:
    """Records the violation that it meets at each block, and returns the worst."""
    records, x, means, ridge, worst = entries.records, entries.trial, entries.means, s.ridge, 0.0
    rows, copies, tilts, image = columns.rows, model.copies, model.tilts, model.images[-1]
    gradient, new = entries.spare, entries.scratch
    for visit in range(visits):
        first = entries.order[visit]
        entry = records[first]
        rest = first + (entry.span - entry.span % 4) * (s.width == 1 and len(rows) == 0)
        for e in range(first, rest, 4):
            bend_four(s, entries, model, e, gradient)
        for e in range(rest, first + entry.span):
            gradient[e] = entries.gradient[e] + bend(s, rows, records[e], means[e], copies, tilts, image)
        if entry.span == 1:
            level, lower, upper, curvature = entry.level, entry.lower, entry.upper, entry.curvature
            entry.violation = excess(x[first], gradient[first] + ridge * x[first], level, lower, upper) / entry.scale
            new[0] = coordinate_minimum(curvature * x[first] - gradient[first], curvature + ridge, level, lower, upper)
        else:
            entry.violation = block_violation(records, first, x, gradient, ridge)
            if entry.violation == 0:
                continue
            block_step(records, model.bases, first, x, gradient, ridge, new)
        worst = max(worst, entry.violation)
        for e in range(first, rest, 4):
            move_four(s, entries, model, e, new[e - first :])
        for e in range(rest, first + entry.span):
            if new[e - first] != x[e]:
                move(s, rows, records[e], means[e], copies, tilts, new[e - first] - x[e], image)
                x[e] = new[e - first]
    return worst


@kernel(allocates=False)
def _extrapolate(s: Any, columns: Columns, entries: Entries, model: Model, slot: int) -> None:
    """Newton's step in the span of the last steps, of which `slot` is the latest. It is kept if it lowers the model."""
    k, x, directions, images, real = s.count, entries.trial, entries.directions, model.images, model.images.dtype.type
    H, L, mix, spans = model.small, model.small[DEPTH:], model.small[2 * DEPTH], model.members
    for a in range(s.depth):
        spans[DEPTH + a], spans[a] = (slot - a) % DEPTH, a
    _set_subspace(s, columns, entries, model, spans[DEPTH : DEPTH + s.depth], H, mix)
    cholesky_append(L, H, spans, 0, s.depth, 1e-6)
    cholesky_solve(L, s.depth, mix)
    new, step = entries.spare, images[DEPTH]
    for e in range(k):
        new[e] = x[e]
    fill(step, 0.0)
    for a in range(s.depth):
        axpy(mix[a], directions[spans[DEPTH + a]], new, k)
        axpy(real(mix[a]), images[spans[DEPTH + a]], step, len(step))
    straight, change = entries.scratch, 0.0
    for e in range(k):
        straight[e] = new[e]
    keep_to_face(entries.records[:k], x, new)
    for e in range(k):
        if new[e] != straight[e]:
            move_by(s, columns, entries, model, e, new[e] - straight[e], step)
        change += (new[e] - x[e]) * (entries.gradient[e] + 0.5 * s.ridge * (new[e] + x[e]))
    change += energy(s, step, images[-1]) + 0.5 * energy(s, step, step) + penalty_change(entries.records[:k], x, new)
    if not change < 0:
        s.depth = 0
        return
    for e in range(k):
        directions[slot, e], x[e] = directions[slot, e] + (new[e] - x[e]), new[e]
    axpy(real(1), step, images[slot], len(step))
    axpy(real(1), step, images[-1], len(step))


@kernel(allocates=False)
def _set_subspace(
    s: Any, columns: Columns, entries: Entries, model: Model, slots: Array, H: Array, pull: Array
) -> None:
    """Confine the steps to the face, and find the objective's Hessian and pull in their span."""
    records, x, directions, images, first = entries.records, entries.trial, entries.directions, model.images, 0
    slope, bends, along = entries.spare, entries.scratch, model.small[2 * DEPTH + 1]
    for a in range(len(slots)):
        fill(H[a, : a + 1], 0.0)
    while first < s.count:
        entry = records[first]
        length = abs(x[first]) if entry.span == 1 else math.sqrt(dot(x[first:], x[first:], entry.span))
        rate = entry.level / length if length > 0 else 0.0
        for e in range(first, first + entry.span):
            slope[e], bends[e] = entries.gradient[e] + (s.ridge + rate) * x[e], s.ridge + rate * (entry.span > 1)
            own = entry.level * records[e].mix
            slope[e] += math.copysign(own, x[e])
            if not (entry.lower < x[e] < entry.upper and (length > 0 or entry.level == 0) and (x[e] != 0 or own == 0)):
                for a in slots:
                    if directions[a, e] != 0:
                        move_by(s, columns, entries, model, e, -directions[a, e], images[a])
                        directions[a, e] = 0.0
        for a in range(len(slots) if entry.span > 1 and rate > 0 else 0):  # a norm does not bend along its own vector
            along[a] = dot(directions[slots[a], first:], x[first:], entry.span) / length
            for b in range(a + 1):
                H[a, b] -= rate * along[a] * along[b]
        first += entry.span
    for a in range(len(slots)):
        step = directions[slots[a]]
        pull[a] = -dot(step, slope, s.count) - energy(s, images[slots[a]], images[-1])
        for b in range(a + 1):
            other, total = directions[slots[b]], 0.0
            for e in range(s.count):
                total += bends[e] * step[e] * other[e]
            H[a, b] += total + energy(s, images[slots[a]], images[slots[b]])
