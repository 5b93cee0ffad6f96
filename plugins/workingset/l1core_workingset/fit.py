"""Proximal Newton steps on the working set: setting a model's aim, and moving to its minimiser.

The pull that a model expects at its minimiser is a dual point. It is admissible as nearly as the model was solved,
whatever Hessian the model had, and its gap is only the square of the loss's departure from the model. So a step is the
last once that square is small, which along a path is usually the first.
"""

import math
from typing import Any

from l1core.numerics import Array, cholesky_solve, dot, keep_to_face, kernel, penalty_change, violation
from l1core_workingset.columns import add_column, combine, correlation, fill, inner
from l1core_workingset.hessian import ROUNDED_SHIFT
from l1core_workingset.model import curve, whiten
from l1core_workingset.state import CHECK, PREPARE, ROW_COST, Columns, Entries, Model, Rows, Variables

RESOLUTION = 1e-6  # of a column's norm times the pull's, which leaves ten digits to measure a violation in
ROUND_ACCURACY = 0.1  # the share of its first violation that a round leaves, while blocks are still missing
REACH = 3e-6  # the share of the violation that single precision can be trusted to leave
SUFFICIENT_DECREASE = 1e-3
SHORTEST_STEP = 1e-30  # far below an exponential, Newton's step is too long by any factor
LONGEST_PREDICTION = 1.5  # in the last step between levels


@kernel(allocates=False)
def evaluate(s: Any, loss: Any, rows: Rows, scores: Array) -> tuple[float, float]:
    """Set the pull and the curvature. Returns the loss, and about twice the divergence of the dual point."""
    s.work += ROW_COST * scores.size
    if s.is_gram:
        combine(1.0, rows.numbers[s.target :], -1.0, scores, rows.pull)
        return 0.0, 0.0
    return loss(rows.numbers, scores, rows.offsets, rows.dual, rows.pull, rows.curvature, rows.coupling)


@kernel(allocates=False)
def predict(s: Any, loss: Any, columns: Columns, entries: Entries, rows: Rows) -> None:
    """Extend the line through the last two solutions, unless that is worse. The scores take no product."""
    k, records, x, new, share = s.count, entries.records[: s.count], entries.x, entries.trial, 0.0
    if s.older_lam > s.last_lam > s.lam > 0:  # a path is linear in lam for squares, and else nearly so in its logarithm
        share = (s.last_lam - s.lam) / (s.older_lam - s.last_lam)
        share = share if s.is_quadratic else math.log(s.last_lam / s.lam) / math.log(s.older_lam / s.last_lam)
        share = min(share, LONGEST_PREDICTION)
    if share > 0:
        combine(1 + share, rows.scores, -share, rows.previous, rows.trial)
        for e in range(k):
            entries.spare[e] = x[e] + share * (x[e] - entries.previous[e])
            # An unpenalised variable may be on its way to infinity, and must not gather speed.
            new[e], records[e].level = entries.spare[e] if records[e].weight > 0 else x[e], s.lam * records[e].weight
        keep_to_face(records, x, new)
        for e in range(k):
            add_column(columns, records[e], new[e] - entries.spare[e], rows.trial)
        value = evaluate(s, loss, rows, rows.trial)[0]
        growth = penalty_change(records, x, new) + 0.5 * s.ridge * (dot(new, new, k) - dot(x, x, k))
        if s.is_gram or value + growth <= s.value:
            s.value, s.has_gradient = value, False
        else:
            share = 0.0
            evaluate(s, loss, rows, rows.scores)
    combine(1.0, rows.scores, 0.0, rows.scores, rows.previous)
    if share > 0:
        combine(1.0, rows.trial, 0.0, rows.trial, rows.scores)
    for c in range(s.width):
        now, before = rows.intercepts[0, c], rows.intercepts[1, c]
        rows.intercepts[0, c], rows.intercepts[1, c] = now + share * (now - before), now
    for e in range(k):
        entries.previous[e], x[e] = x[e], new[e] if share > 0 else x[e]


@kernel(allocates=False)
def take_gradient(
    s: Any, columns: Columns, variables: Variables, entries: Entries, model: Model, pull: Array, is_known: bool
) -> None:
    """The entries' gradient under this pull, without the intercepts. If `is_known`, the correlations are its."""
    totals, along = model.small[0], model.small[1]
    for c in range(s.width):
        total, own = 0.0, pull[c]
        for i in range(len(own) if s.has_intercept else 0):
            total += own[i]
        totals[c] = along[c] = total
    if s.has_intercept:
        whiten(model.intercept_factor, along)
    for e in range(s.count):
        entry = entries.records[e]
        if not entry.norm > 0:
            own_pull = 0.0
        elif s.is_gram:
            own_pull = pull[0, entry.variable]
        elif is_known:
            own_pull = variables.correlations[entry.variable] - entry.shift * totals[entry.score]
        else:
            own_pull = correlation(columns, entry, pull)
        entries.gradient[e] = dot(entries.means[e], along, s.width) - own_pull


@kernel(allocates=False)
def measure(s: Any, columns: Columns, entries: Entries, rows: Rows) -> float:
    """Set the levels, and scales such that a violation within `s.goal` means a gap of about that. Returns it."""
    records, x, size = entries.records[: s.count], entries.x, 0.0
    for e in range(s.count):
        records[e].level, entries.spare[e] = s.stage * records[e].weight, 0.0
        if s.is_gram and records[e].norm > 0:  # the residual is unseen, and may be as small as rounding allows
            size = max(size, 1e-3 * abs(rows.numbers[s.target, records[e].variable]) / records[e].norm)
    for c in range(0 if s.is_gram else s.width):
        square, pull = 0.0, rows.pull[c]
        for i in range(len(pull)):
            square += pull[i] * pull[i] / (columns.shares[i] + 1e-300)
        size = max(size, math.sqrt(square))
    s.paid = penalty_change(records, entries.spare, x) + 0.5 * s.ridge * dot(x, x, s.count)
    leeway = min(1 + s.value / s.paid, 20.0) if s.paid > 0 else 1.0  # the gap is the violation times the penalty
    # What has barely left zero may well belong there, which only a far more accurate solution can tell.
    s.is_near_null = 0 < s.paid < 1e-5 * s.value or (s.paid == 0 and s.is_near_null and s.steps_here > 0)
    leeway = 1e-5 if s.is_near_null else leeway
    ridged = math.sqrt(2 * s.ridge * _allowed(s) / max(s.count, 1)) / s.goal  # or its square over the ridge
    least, s.slack = 0.1 * size, s.goal * leeway
    for e in range(s.count):
        entry = records[e]
        entry.scale = max(leeway * entry.level, RESOLUTION * size * entry.norm, ridged, 1e-300)
        if entry.level > 0 and entry.scale < least * entry.norm:
            least = entry.scale / entry.norm
    first = 0
    # An unpenalised column is held to the least penalty for its size, and a group to its largest.
    while first < s.count:
        scale = 1e-300
        for e in range(first, first + records[first].span):
            scale = max(scale, records[e].scale if records[e].level > 0 or s.ridge > 0 else least * records[e].norm)
        records[first].scale, first = scale, first + records[first].span
    return violation(records, x, entries.gradient, s.ridge)


@kernel(allocates=False)
def _allowed(s: Any) -> float:
    """What the terms of second order may add to the gap."""
    return (s.value + s.paid) * (1e-22 if s.is_near_null else s.second_goal)


@kernel(allocates=False)
def set_aim(s: Any, entries: Entries) -> None:
    """A model is solved in full if it is likely to be the round's last, and else no further than it is faithful."""
    promise = 0.0
    for e in range(s.count):
        entry, entries.trial[e] = entries.records[e], entries.x[e]
        if entry.curvature > 0:
            promise = max(promise, entry.scale / math.sqrt(entry.curvature + s.ridge)) if entry.scale > 0 else promise
    s.unit = min(max(s.violation * promise, 1e-150), 1e150)
    if s.steps_here == 0:
        s.round_aim = max(s.goal, ROUND_ACCURACY ** (1 + s.is_saturated) * s.violation * s.is_rough)
    is_last = s.is_quadratic or s.fidelity * s.violation**2 <= _allowed(s)
    s.aim = s.round_aim if is_last else max(s.round_aim, s.violation * min(0.1, max(s.leftover, 1e-3)))


@kernel(allocates=False)
def step(s: Any, loss: Any, columns: Columns, entries: Entries, rows: Rows, model: Model) -> None:
    """Move towards the model's minimiser, and decide whether the round is over."""
    k, records, x, new, d = s.count, entries.records[: s.count], entries.x, entries.trial, entries.spare
    for c in range(s.width):
        fill(rows.change[c], 0.0)
    for e in range(k):
        d[e] = new[e] - x[e]
        add_column(columns, records[e], d[e], rows.change)
    s.doubt, shifts = _doubt(records, d) if s.is_rounded else 0.0, model.small[0]
    _expect(s, rows, model, shifts)
    tangent, ridge_bend = inner(rows.pull, rows.change), 0.5 * s.ridge * dot(d, d, k)
    if s.is_gram:
        tangent = 0.0
        for e in range(k):
            tangent += rows.pull[0, records[e].variable] * d[e]
    promised = penalty_change(records, x, new) + s.ridge * dot(x, d, k) - tangent
    curvature, length, value, mismatch = tangent - inner(rows.dual, rows.change), 1.0, 0.0, 0.0
    while True:
        combine(1.0, rows.scores, length, rows.change, rows.trial)
        value, mismatch = evaluate(s, loss, rows, rows.trial)
        bend = value - s.value + length * tangent
        if s.is_quadratic or abs(bend) <= 1e-10 * s.value:  # the slopes keep the digits that the values lose
            bend = 0.5 * length * (curvature * length if s.is_quadratic else tangent - inner(rows.pull, rows.change))
        allowed = (SUFFICIENT_DECREASE - 1) * length * promised + 1e-15 * s.value
        if s.is_gram or length == 0 or bend + length**2 * ridge_bend <= allowed:
            break
        length = 0.5 * length if length > SHORTEST_STEP and promised < 0 else 0.0  # the last try restores the state
        if length == 0:
            for c in range(s.width):
                fill(rows.change[c], 0.0)
    combine(1.0, rows.trial, 0.0, rows.trial, rows.scores)
    for c in range(s.width if length > 0 else 0):
        rows.intercepts[0, c] += length * shifts[c]
    for e in range(k if length > 0 else 0):
        x[e] = new[e] if length == 1 else x[e] + length * d[e]
    if s.is_quadratic and length == 1 and not s.is_gram:  # the same, without the rounding of b
        combine(1.0, rows.dual, 0.0, rows.dual, rows.pull)
    elif s.is_quadratic or length == 0:
        combine(1.0, rows.pull, 0.0, rows.pull, rows.dual)
    _judge(s, length, value, mismatch, -promised)


@kernel(allocates=False)
def _doubt(records: Array, d: Array) -> float:
    """The violation that this step may hide, if the Gram matrix was summed in single precision."""
    square = worst = 0.0
    for e in range(len(records)):
        square += (records[e].root * d[e]) ** 2
    for e in range(len(records)):
        error = ROUNDED_SHIFT * (records[e].root * abs(d[e]) + 0.1 * math.sqrt(square))
        worst = max(worst, error * records[e].root / records[e].scale)
    return worst


@kernel(allocates=False)
def _expect(s: Any, rows: Rows, model: Model, shifts: Array) -> None:
    """Add the intercepts' best step to the change of the scores, and set the dual point."""
    fill(shifts, 0.0)
    if s.is_gram:
        return
    for is_shifted in range(1 + s.has_intercept):
        curve(model, rows.change, rows.dual)
        combine(1.0, rows.pull, -1.0, rows.dual, rows.dual)
        if is_shifted or not s.has_intercept:
            break
        for c in range(s.width):
            total, dual = 0.0, rows.dual[c]
            for i in range(len(dual)):
                total += dual[i]
            shifts[c] = total
        cholesky_solve(model.intercept_factor, s.width, shifts)
        for c in range(s.width):
            change, shift = rows.change[c], shifts[c]
            for i in range(len(change)):
                change[i] += shift


@kernel(allocates=False)
def _judge(s: Any, length: float, value: float, mismatch: float, gain: float) -> None:
    """Learn from a step how faithful the model is, and go on to the check or to another step."""
    objective = value + s.paid
    is_faithful = mismatch <= max(_allowed(s), s.is_rough * ROUND_ACCURACY * gain) or s.start_violation <= s.goal
    s.fidelity = mismatch / s.start_violation**2 if mismatch < math.inf and s.start_violation > 0 else s.fidelity
    s.leftover = 1.0 if length < 1 and not s.is_quadratic else math.sqrt(mismatch / gain) if gain > 0 else 0.0
    # Where the model only bounds the Hessian, the violation falls slowly, and long after the objective has stopped.
    is_idle = not (s.start_violation < 0.97 * s.least or length * gain > 1e-14 * (objective if value > 0 else s.paid))
    s.idle, s.least = s.idle + 1 if is_idle else 0, min(s.least, s.start_violation)
    s.was_solved = s.is_fitted and s.aim < 0.1 * s.start_violation
    s.is_fitted = s.is_fitted and s.aim <= s.round_aim and length == 1 and is_faithful
    s.value, s.has_gradient, s.steps_here, s.newton_steps = value, False, s.steps_here + 1, s.newton_steps + 1
    s.phase = CHECK if s.is_fitted or s.idle or s.was_cut else PREPARE
