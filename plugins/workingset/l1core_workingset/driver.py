"""The one compiled driver: for each level predict, screen, fit and check. A single solve is a path of one level."""

import math
from typing import Any

from l1core.numerics import Array, Factor, kernel, minimise_on_gram
from l1core_workingset.columns import correlate_all, fill, product_cost
from l1core_workingset.epochs import run_epoch
from l1core_workingset.fit import REACH, evaluate, measure, predict, set_aim, step, take_gradient
from l1core_workingset.groups import set_metric
from l1core_workingset.hessian import forming_cost, small_gram
from l1core_workingset.model import prepare, renew
from l1core_workingset.screening import admit, rank, screen
from l1core_workingset.state import (
    ADMIT,
    AUTO,
    CALL_COST,
    CHECK,
    CHOOSE,
    DENSE_COST,
    DONE,
    GRAM,
    MINIMISE,
    NEEDS_GRAM,
    NEEDS_PASS,
    NEEDS_ROOM,
    PREDICT,
    PREPARE,
    REVIEW,
    SCREEN,
    Columns,
    Entries,
    Levels,
    Model,
    Rows,
    Variables,
)

LARGEST_GRAM = 6000  # entries
LONGEST_MODEL = 200  # epochs, or their worth, after which a step is taken all the same
IDLE_STEPS = 3  # that gain nothing, after which only rounding is left
UNFAITHFUL = 0.3  # a model is renewed at once if a step leaves this share of the violation
LONGEST_ROUND = 8  # Newton steps, after which single precision is blamed for a poor one


@kernel(allocates=False)
def advance(
    status: Array,
    loss: Any,
    levels: Levels,
    columns: Columns,
    variables: Variables,
    entries: Entries,
    rows: Rows,
    model: Model,
    factor: Factor,
    allowance: float,
) -> int:
    """Work for about `allowance`, or until the levels are solved or Python is needed. Returns the next phase."""
    s = status[0]
    s.deadline = s.work + allowance
    while s.work < s.deadline and s.phase < NEEDS_ROOM:
        if s.phase == PREDICT:
            _begin_level(s, levels, variables, entries, rows, factor)
            if s.is_new:
                s.value, s.is_new = evaluate(s, loss, rows, rows.scores)[0], False
            else:
                predict(s, loss, columns, entries, rows)
        elif s.phase == SCREEN:
            screen(s, variables, entries, model, factor)
            s.rounds, s.steps_here, s.idle, s.least = s.rounds + 1, 0, 0, math.inf
        elif s.phase == ADMIT:
            admit(s, columns, variables, entries, rows, model)
        elif s.phase == PREPARE:
            _prepare(s, columns, entries, rows, model, factor)
        elif s.phase == CHOOSE:
            take_gradient(s, columns, variables, entries, model, rows.pull, s.has_gradient)
            s.violation = measure(s, columns, entries, rows)
            _choose(s, columns, entries, rows, model, factor)
        elif s.phase == MINIMISE:
            if _minimise(s, columns, entries, model, factor):
                step(s, loss, columns, entries, rows, model)
                _weigh_renewal(s)
        elif s.phase == CHECK:
            _check(s, columns, variables, rows)
        else:
            _review(s, levels, columns, variables, entries, rows, model)
    return s.phase


@kernel(allocates=False)
def _begin_level(s: Any, levels: Levels, variables: Variables, entries: Entries, rows: Rows, factor: Factor) -> None:
    if s.ridge != levels.ridges[s.point]:
        factor.progress[0].held = 0
    s.older_lam, s.last_lam, s.lam, s.ridge = s.last_lam, s.lam, levels.lams[s.point], levels.ridges[s.point]
    if s.target != levels.targets[s.point]:
        s.target, s.is_new = levels.targets[s.point], True
        fill(entries.x[: s.count], 0.0)
        fill(rows.scores[0], 0.0)
    if s.is_new:
        s.last_lam = s.older_lam = s.deepest = 0.0
    s.is_cold, s.level_work, s.is_fitted = s.is_new or not s.is_ranked, s.work, False
    s.is_predicted, s.phase = not s.is_cold, SCREEN if s.takes_all or not s.is_cold else CHECK
    s.steps_here = 0


@kernel(allocates=False)
def _prepare(s: Any, columns: Columns, entries: Entries, rows: Rows, model: Model, factor: Factor) -> None:
    """Renew the model if it is stale, and extend it to the entries that have come in."""
    if s.is_stale:
        renew(s, columns, rows, model)
        factor.progress[0].held = 0
    fill(model.images[-1], 0.0)
    s.unit, records, started = 1.0, entries.records, s.work
    while s.prepared < s.count and s.work < s.deadline:
        first, size = s.prepared, records[s.prepared].span
        for e in range(first, first + size):
            prepare(s, columns, records[e], entries.means[e], model, rows.trial[0])
            s.work += product_cost(columns, records[e].last - records[e].first, 1) * (2 + s.width + min(size - 1, 20))
        if size > 1:
            set_metric(s, columns, entries, model, first)
            s.work += 50.0 * size * min(size, 32) ** 2
        s.prepared += size
    s.renewal_cost += s.work - started
    s.phase = CHOOSE if s.prepared == s.count else PREPARE


@kernel(allocates=False)
def _choose(s: Any, columns: Columns, entries: Entries, rows: Rows, model: Model, factor: Factor) -> None:
    """Between epochs and the Gram matrix: stay with the first until it has cost what the second would."""
    k, size, support, is_grouped = s.count, 0.0, 0.0, False
    for e in range(k):
        entry = entries.records[e]
        size, support = size + entry.last - entry.first, support + (entries.x[e] != 0)
        is_grouped = is_grouped or entry.span > 1
    is_misled = s.steps_here and s.was_solved and s.violation > max(UNFAITHFUL * s.start_violation, s.aim)
    if s.on_gram and s.is_rounded and is_misled and (s.is_quadratic or s.steps_here > LONGEST_ROUND):
        s.may_round, s.known, s.credit, factor.progress[0].held = False, 0, s.credit + s.renewal_cost, 0
    s.product_cost, s.start_violation, s.step_started = product_cost(columns, size, k), s.violation, s.work
    s.epoch_cost = (
        s.product_cost * (2 if len(columns.rows) else 1) * (2 if s.width > 1 else 1) + 2 * k * 12.0 + rows.pull.size
    )
    set_aim(s, entries)
    expected = (1 + min(math.log(max(s.violation / s.aim, 1.0)) / s.speed, LONGEST_MODEL)) * s.epoch_cost
    solving = DENSE_COST * (10.0 * k * k + (support**3 - (not is_grouped) * factor.progress[0].held ** 3.0) / 18)
    forming = min(forming_cost(s, columns, size, False), CALL_COST + forming_cost(s, columns, size, True))
    s.gram_cost = forming + max(solving, 0.0)
    is_allowed = k <= LARGEST_GRAM and (s.updates == AUTO or s.updates == GRAM)
    s.on_gram = s.is_gram or (is_allowed and (s.updates == GRAM or s.credit + expected >= s.gram_cost))
    s.gram_cost = s.gram_cost if is_allowed else math.inf
    if s.on_gram and s.aim == s.goal and not is_grouped and (s.known == k or s.violation > s.aim):
        s.aim *= 0.01  # a factor gives more digits for next to nothing
    s.is_fitted, s.phase = not s.violation > s.aim, MINIMISE
    s.model_work, s.model_epochs, s.slot, s.depth, s.was_cut = 0.0, 0.0, 0, 0, False
    fill(model.images[-1], 0.0)
    progress = factor.progress[0]
    progress.is_due, progress.least = False, 0.0
    if s.on_gram and not s.is_fitted:
        s.credit = min(s.credit, s.gram_cost + s.renewal_cost) + expected - forming
        if s.known < k:
            s.renewal_cost, s.hessians = s.renewal_cost + s.gram_cost, s.hessians + (s.known == 0)
            is_small = forming == forming_cost(s, columns, size, False)
            if k <= len(model.G) and (is_small or s.is_gram):
                small_gram(s, columns, entries, rows, model)
            else:
                s.phase = NEEDS_GRAM


@kernel(allocates=False)
def _minimise(s: Any, columns: Columns, entries: Entries, model: Model, factor: Factor) -> bool:
    """Work on the model. Says whether it is time for a step."""
    k, started = s.count, s.work
    if s.is_rounded if s.on_gram else model.copies.itemsize == 4:
        s.aim = max(s.aim, REACH * s.start_violation)
    if s.is_fitted:
        return True
    if s.on_gram:
        allowance = (s.deadline - s.work) / DENSE_COST
        work, s.is_fitted = minimise_on_gram(
            model.G,
            entries.trial,
            entries.gradient,
            entries.records[:k],
            model.bases,
            s.ridge,
            s.aim,
            factor,
            allowance,
        )
        s.work += DENSE_COST * work
        s.model_work, s.credit = s.model_work + s.work - started, max(s.credit - (s.work - started), 0.0)
        s.was_cut = not s.is_fitted and s.model_work > LONGEST_MODEL * s.epoch_cost + DENSE_COST * k**3.0 + 1e7
        return s.is_fitted or s.was_cut
    share = run_epoch(s, columns, entries, model)
    s.model_epochs, s.epochs, s.work = s.model_epochs + share, s.epochs + share, s.work + (share + 0.05) * s.epoch_cost
    s.credit += s.work - started
    s.was_cut = not s.is_fitted and s.slot >= LONGEST_MODEL
    is_over = s.is_fitted or s.was_cut or s.credit > s.gram_cost
    if is_over and s.slot > 2:
        speed = math.log(max(s.start_violation / max(s.violation, 0.1 * s.aim), 1.1)) / s.model_epochs
        s.speed = math.sqrt(s.speed * speed) if s.is_fitted else min(s.speed, speed)
    return is_over


@kernel(allocates=False)
def _weigh_renewal(s: Any) -> None:
    """Keep a Hessian until the extra steps that it has caused have cost what a new one would."""
    s.work += 2 * s.product_cost
    if not s.is_quadratic:
        s.wasted += (s.work - s.step_started) * (s.steps_here > 1 or s.phase == PREPARE)
        s.is_stale = s.leftover > UNFAITHFUL or s.wasted >= s.renewal_cost
        s.credit *= 0.5 if s.is_stale and not s.on_gram else 1.0  # a matrix would not have served all those epochs


@kernel(allocates=False)
def _check(s: Any, columns: Columns, variables: Variables, rows: Rows) -> None:
    """Correlate all the columns with the dual point, unless the model has told that exactly."""
    correlations, is_exact = variables.correlations, s.on_gram and s.doubt < 0.4 * s.goal and not s.is_gram
    if not s.steps_here:  # before the first step, the dual point is the pull
        for c in range(s.width):
            for i in range(rows.pull.shape[1]):
                rows.dual[c, i] = rows.pull[c, i]
    s.is_checked = not (s.count == len(correlations) and s.is_fitted and is_exact)
    s.has_gradient, s.phase = s.is_checked and (s.is_quadratic or not s.steps_here), REVIEW
    s.work += s.pass_cost * s.is_checked
    if s.is_gram:
        for j in range(len(correlations)):
            correlations[j] = rows.pull[0, j]
    elif s.is_checked and s.checks_itself:
        correlate_all(columns, rows.dual, correlations)
    elif s.is_checked:
        s.phase = NEEDS_PASS


@kernel(allocates=False)
def _review(
    s: Any, levels: Levels, columns: Columns, variables: Variables, entries: Entries, rows: Rows, model: Model
) -> None:
    """After a check: bring more blocks in, take another step, or keep the point and go on to the next level."""
    s.outside, s.is_ranked = 0.0, True
    if s.count < len(variables.correlations):
        rank(s, variables)
    if not s.steps_here or s.stage > s.lam or s.is_rough or s.outside > s.lam * (1 + s.slack):
        s.phase = SCREEN
        return
    if s.is_checked:
        take_gradient(s, columns, variables, entries, model, rows.dual, True)
    was_near_null = s.is_near_null
    s.is_solved = s.is_fitted and measure(s, columns, entries, rows) <= 1.4 * s.goal and s.is_near_null <= was_near_null
    if not s.is_solved and s.idle < IDLE_STEPS and s.work - s.level_work < s.patience:
        s.phase = PREPARE
        return
    write_point(s, entries, rows, levels.x[s.point], levels.intercepts[s.point])
    for c in range(s.width if len(levels.duals) else 0):
        dual, own = levels.duals[s.point, c], rows.dual[c]
        for i in range(len(own)):
            dual[i] = own[i]
    s.point += 1
    s.phase = PREDICT if s.point < len(levels.lams) else DONE


@kernel(allocates=False)
def write_point(s: Any, entries: Entries, rows: Rows, x: Array, intercepts: Array) -> None:
    """Into an x of zeros."""
    for c in range(s.width):
        intercepts[c] = rows.intercepts[0, c]
    for e in range(s.count):
        entry = entries.records[e]
        x[entry.variable] = entries.x[e]
        intercepts[entry.score] -= entry.shift * entries.x[e]
    for c in range(s.width):
        intercepts[c] += rows.offsets[c]
