"""Chooses the working set: which blocks come in, which leave, and for which level it is worth solving on them."""

import math
from typing import Any

from l1core.numerics import Array, Factor, excess, kernel
from l1core_workingset.columns import gather
from l1core_workingset.groups import LARGEST_EXACT
from l1core_workingset.state import ADMIT, NEEDS_ROOM, PREDICT, PREPARE, Columns, Entries, Model, Rows, Variables

CONTINUATION = 0.25  # a round aims no lower than this share of the lam at which the next block enters
DEEPEST_STAGE = 1e-10  # of the first
NEAR = 0.95  # of its level: a block that is pulled this hard is worth having before it violates
FIRST_SIZE = 100  # blocks that may come in at once
GROWTH = 0.7  # new blocks in a round, for each one in the support
RETURNS = 3  # a block that has been evicted this often stays, so that no cycle is possible
WORTH_EVICTING = 0.2  # the share of the working set that must be idle


@kernel(allocates=False)
def _span(variables: Variables, block: int) -> tuple[int, int]:
    return (variables.starts[block], variables.starts[block + 1]) if len(variables.members) else (block, block + 1)


@kernel(allocates=False)
def _variable(variables: Variables, position: int) -> int:
    return variables.members[position] if len(variables.members) else position


@kernel(allocates=False)
def _of(values: Array, index: int) -> float:
    return values[min(index, len(values) - 1)]


@kernel(allocates=False)
def _pressure(variables: Variables, members: Array) -> float:
    """The level at which a group leaves zero. In a sparse group that is a root, to which Newton's method rises."""
    level = 0.0
    for _ in range(50):
        square = slope = 0.0
        for j in members:
            mix = _of(variables.mixes, j)
            rest = max(abs(max(variables.correlations[j], variables.lower[0])) - level * mix, 0.0)
            square, slope = square + rest * rest, slope + rest * mix
        if slope == 0:
            return max(math.sqrt(square), level)
        step = (math.sqrt(square) - level) / (1 + slope / math.sqrt(square))
        level += step
        if not step > 1e-8 * level:
            break
    return level


@kernel(allocates=False)
def rank(s: Any, variables: Variables) -> None:
    """Turn the correlations into urgencies, and find the largest finite one outside the working set."""
    urgencies, correlations = variables.urgencies, variables.correlations
    lower, upper = variables.lower, variables.upper
    if len(variables.members):
        for block in range(len(urgencies)):
            urgencies[block] = _pressure(
                variables, variables.members[variables.starts[block] : variables.starts[block + 1]]
            )
    elif len(lower) == 1:
        up, down = 1.0 * (upper[0] > 0), -1.0 * (lower[0] < 0)
        for j in range(len(urgencies)):
            urgencies[j] = max(up * correlations[j], down * correlations[j])
    else:
        for j in range(len(urgencies)):
            urgencies[j] = excess(0.0, -correlations[j], 0.0, lower[j], upper[j])
    for block in range(len(urgencies) if len(variables.weights) > 1 or variables.weights[0] != 1 else 0):
        weight = _of(variables.weights, block)
        urgencies[block] = urgencies[block] / weight if weight > 0 else math.inf
    outside = 0.0
    for block in range(len(urgencies)):
        if urgencies[block] > outside and urgencies[block] < math.inf and not variables.visits[block] & 1:
            outside = urgencies[block]
    s.outside = outside


@kernel(allocates=False)
def screen(s: Any, variables: Variables, entries: Entries, model: Model, factor: Factor) -> None:
    """Set the round's level, choose the blocks that come in, and evict idle ones."""
    urgencies, visits, chosen, count = variables.urgencies, variables.visits, variables.chosen, 0
    s.deepest = max(s.deepest, DEEPEST_STAGE * s.outside)
    s.stage = (
        CONTINUATION * s.outside if CONTINUATION * s.outside > max(s.lam, s.deepest) and not s.takes_all else s.lam
    )
    s.is_rough = s.stage > s.lam or (s.is_cold and s.outside > s.lam * (1 + s.slack) and not s.takes_all)
    # Along a path this is the strong rule: a correlation seldom moves faster than lam does.
    threshold = (
        NEAR * s.stage if s.is_cold or not s.is_predicted else min(max(2 * s.lam - s.last_lam, 0.5 * s.lam), s.lam)
    )
    threshold = -1.0 if s.takes_all else threshold if s.outside > s.lam or s.is_predicted else math.inf
    for block in range(len(urgencies) if s.count < len(variables.correlations) else 0):
        if urgencies[block] >= threshold and not visits[block] & 1:
            chosen[count], count = block, count + 1
    support = 0
    for e in range(s.count):
        support += entries.x[e] != 0
    size = len(variables.correlations) / len(urgencies)
    # Some solution has no more nonzeros than A has rows. With more, the rough rounds have lost their way.
    s.is_saturated |= support > size * s.rows * s.width and not s.ridge
    room = max(min(FIRST_SIZE, s.rows * s.width // 2), 10, len(urgencies) // 100)
    room = max(
        room, int(GROWTH * min(support, max(s.rows * s.width - support, support if s.ridge else s.rows // 8)) / size)
    )
    if count > room and not s.takes_all:
        count, threshold = _most_urgent(urgencies, chosen, count, room, threshold, s.outside)
        s.is_rough |= threshold > s.stage
    s.chosen, s.phase, s.is_predicted = count, ADMIT, False
    if count and not s.takes_all:
        _evict(s, variables, entries, model, factor, threshold)


@kernel(allocates=False)
def _most_urgent(urgencies: Array, chosen: Array, count: int, room: int, low: float, high: float) -> tuple[int, float]:
    """Keep about `room` of the chosen, and all that are unpenalised. Returns their number and the least urgency."""
    for _ in range(30):
        middle, above = 0.5 * (low + high), 0
        for k in range(count):
            above += middle <= urgencies[chosen[k]] < math.inf
        low, high = (middle, high) if above >= room else (low, middle)
        if room <= above <= room + room // 8:
            break
    kept = 0
    for k in range(count):
        urgency = urgencies[chosen[k]]
        if urgency > high or (urgency >= low and kept < 2 * room):  # there may be any number of ties
            chosen[kept], kept = chosen[k], kept + 1
    return kept, low


@kernel(allocates=False)
def _evict(s: Any, variables: Variables, entries: Entries, model: Model, factor: Factor, threshold: float) -> None:
    records, place, first, kept, known = entries.records, entries.order, 0, 0, 0
    while first < s.count:
        block, size = records[first].block, records[first].span
        stays = variables.urgencies[block] >= threshold or variables.visits[block] > 2 * RETURNS
        for e in range(first, first + size):
            stays |= entries.x[e] != 0 or entries.previous[e] != 0
        for e in range(first, first + size):
            place[e], kept = kept if stays else -1, kept + stays
        first += size
    if kept >= (1 - WORTH_EVICTING) * s.count:
        return
    for e in range(s.count):
        to = place[e]
        if to < 0:
            variables.visits[records[e].block] += variables.visits[records[e].block] & 1
            continue
        records[to] = records[e]
        entries.x[to], entries.previous[to] = entries.x[e], entries.previous[e]
        known += e < s.known
        for f in range(s.known if e < s.known else 0):
            if place[f] >= 0:
                model.G[to, place[f]] = model.G[e, f]
    progress = factor.progress[0]
    for i in range(progress.held):  # the factor's rows are good up to the first that has left
        factor.members[i] = place[factor.members[i]]
        if factor.members[i] < 0:
            progress.held = i
            break
    s.count, s.known, s.prepared = kept, known, 0


@kernel(allocates=False)
def admit(s: Any, columns: Columns, variables: Variables, entries: Entries, rows: Rows, model: Model) -> None:
    """Append the chosen blocks, or ask for their columns and for room."""
    records, count, copies, bases, is_missing = entries.records, s.count, 0, 0, False
    for e in range(s.count if s.chosen or not s.prepared else 0):
        records[e].place, copies = copies, copies + (records[e].last - records[e].first) * (not s.is_gram)
        if e == 0 or records[e].block != records[e - 1].block:
            is_exact = records[e].basis >= 0
            records[e].basis, bases = bases if is_exact else -1, bases + is_exact * records[e].span ** 2
    s.wanted_entries, s.wanted_copies, s.wanted_bases, s.used_copies = count, copies, bases, copies
    for k in range(s.chosen):
        first, last = _span(variables, variables.chosen[k])
        for position in range(first, last):
            j = _variable(variables, position) // s.width
            is_missing |= columns.firsts[j] < 0
            s.wanted_copies += (columns.lasts[j] - columns.firsts[j]) * (not s.is_gram)
        s.wanted_entries += last - first
        s.wanted_bases += (last - first) ** 2 if 1 < last - first <= LARGEST_EXACT else 0
    if (
        is_missing
        or s.wanted_entries > len(records)
        or s.wanted_copies > len(model.copies)
        or s.wanted_bases > len(model.bases)
    ):
        s.phase = NEEDS_ROOM
        return
    for k in range(s.chosen):
        block = variables.chosen[k]
        first, last = _span(variables, block)
        is_exact = 1 < last - first <= LARGEST_EXACT and variables.lower[0] < 0 and len(variables.mixes) == 1
        for position in range(first, last):
            entry, variable = records[count], _variable(variables, position)
            j, entry.score = divmod(variable, s.width)
            entry.variable, entry.block, entry.span = variable, block, last - first
            entry.basis = bases if is_exact else -1
            entry.first, entry.last, entry.place = columns.firsts[j], columns.lasts[j], copies
            entry.lower, entry.upper = _of(variables.lower, variable), _of(variables.upper, variable)
            entry.weight, entries.previous[count], entry.violation = _of(variables.weights, block), 0.0, 0.0
            entry.mix = _of(variables.mixes, variable)
            _measure(s, columns, entry)
            entries.x[count], variables.x0[min(variable, len(variables.x0) - 1)] = _of(variables.x0, variable), 0.0
            rows.intercepts[0, entry.score] += entry.shift * entries.x[count]
            count, copies = count + 1, copies + (entry.last - entry.first) * (not s.is_gram)
        variables.visits[block] += 1
        bases += is_exact * (last - first) ** 2
    s.count, s.chosen, s.phase = count, 0, PREDICT if s.is_new else PREPARE


@kernel(allocates=False)
def _measure(s: Any, columns: Columns, entry: Any) -> None:
    """A column's shift and norm. With an intercept, a constant column leaves only rounding, and counts as zero."""
    values, rows = columns.values[entry.first : entry.last], columns.rows[entry.first : entry.last]
    shares = columns.shares
    if s.is_gram:
        entry.shift, entry.norm = 0.0, math.sqrt(max(values[entry.variable], 0.0))
        return
    is_shifted = s.has_intercept and (len(rows) == 0 or len(rows) == len(shares))
    mean, square = gather(values, rows, 0.0, shares) if is_shifted else 0.0, 0.0
    if len(rows):
        for p in range(len(values)):
            square += shares[rows[p]] * (values[p] - mean) ** 2
    else:
        for p in range(len(values)):
            square += shares[p] * (values[p] - mean) ** 2
    entry.norm = math.sqrt(square) if math.sqrt(square) > 1e-14 * abs(mean) else 0.0
    entry.shift = mean if len(rows) == 0 or entry.norm == 0 else 0.0
