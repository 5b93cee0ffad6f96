"""Runs a sequence of steps, on all of A or on the columns that matter."""

from collections import Counter
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array
from l1core_spg.steps import SpectralSteps, gradient

SMALLEST_FOR_SUBSETS = 200_000  # multiply-adds in a product; below this, choosing columns costs more than it saves
LARGEST_GATHERED = 2**25  # entries
LONGEST_BATCH = 100
BATCH_REDUCTION = 0.2  # of the gap, after which the other columns get another look


def drive(problem: l1core.LSTau, x0: Array, options: Any, kind: type[SpectralSteps]) -> Iterator[l1core.Iterate]:
    counts: Counter[str] = Counter()
    last, options.carried = options.carried, None
    if last is not None and np.array_equal(last.x, x0):
        whole = kind(problem, options, counts, x0, last.r, last.g, last.alpha)
    else:
        r = problem.b - problem.A.matvec(x0)
        whole = kind(problem, options, counts, x0, r, gradient(problem, x0, r), last.alpha if last else 0.0)
    del last, x0
    options.carried = whole
    subsets = (
        options.column_subsets
        and problem.A.storage in ("dense", "sparse")
        and problem.A.work >= SMALLEST_FOR_SUBSETS
        and isinstance(problem.norm, l1core.OneNorm)
    )
    moving = True
    while moving:
        index = _promising_columns(whole) if subsets else None
        if index is not None:
            moving = yield from _on_subset(whole, index)
            continue
        for _ in range(10):
            moving = whole.step()
            yield _report(whole, whole.better_dual())
            if not moving:
                break


def _report(steps: SpectralSteps, dual: tuple[Array, Array] | None) -> l1core.Iterate:
    y, image = dual or (None, None)
    return l1core.Iterate(steps.x, residual=steps.r, gradient=steps.g, dual=y, dual_image=image, stats=steps.counts)


def _urgency(steps: SpectralSteps) -> Array:
    """For each group, the pull of the gradient for each unit of weight."""
    norm: Any = steps.problem.norm
    pressures = norm.pressures(-steps.g)
    return pressures if norm.weights is None else np.where(norm.weights > 0, pressures / norm.weights, np.inf)


def _promising_columns(steps: SpectralSteps) -> Array | None:
    """The support and up to half as many groups again, or None if that leaves out too little to pay."""
    norm: Any = steps.problem.norm
    urgency, active = _urgency(steps), norm.magnitudes(steps.x) > 0
    count = int(np.count_nonzero(active))
    least, most = max(count + max(count // 8, 40), int(np.isinf(urgency).sum()) + 1), int(0.6 * len(active))
    if count == 0 or least > most:
        return None
    size = min(max(count + count // 2, least), most)
    urgency[active] = np.inf
    chosen = np.zeros(len(active), bool)
    chosen[np.argpartition(urgency, -size)[-size:]] = True
    index = np.flatnonzero(norm.per_variable(chosen))
    stored_sparse = steps.problem.A.storage == "sparse" and steps.problem.A.matrix is not None
    entries = len(index) * len(steps.r)
    return index if stored_sparse or entries <= min(LARGEST_GATHERED, steps.problem.A.work) else None


def _on_subset(whole: SpectralSteps, index: Array) -> Generator[l1core.Iterate, None, bool]:
    """Take batches of steps on some columns, for as long as no other column is more urgent."""
    problem, norm = whole.problem, whole.problem.norm
    labels = None if problem.groups is None else problem.groups[index]
    members = index if labels is None else np.unique(labels)
    restricted = l1core.LSTau(
        problem.A.columns(index),
        problem.b,
        problem.tau,
        weights=problem.weights[members] if "weights" in problem.features else None,
        groups=labels,
        nonneg=problem.nonneg,
        ridge=problem.ridge,
        linear=None if problem.linear is None else problem.linear[index],
    )
    part = type(whole)(restricted, whole.options, whole.counts, whole.x[index], whole.r, whole.g[index], whole.alpha)
    whole.counts["column_subsets"] += 1
    while True:
        goal, moving = BATCH_REDUCTION * whole.gap(), True
        for taken in range(1, LONGEST_BATCH + 1):
            moving = part.step()
            if not moving or (taken % 3 == 0 and part.gap() <= goal):
                break
        x = np.zeros_like(whole.x)
        x[index] = part.x
        whole.move(x, part.r)
        whole.alpha = part.alpha
        whole.forget_objective_history()
        dual = part.better_dual()
        yield _report(whole, None if dual is None else (dual[0], problem.A.rmatvec(dual[0])))
        if norm.dual(-whole.g) > restricted.norm.dual(-whole.g[index]):
            return True
        if not moving:
            return False
