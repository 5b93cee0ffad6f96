"""Proximal Newton steps for the logistic loss on a small dense block, in three kernel calls each.

On a few thousand entries the general steps spend more time in calling NumPy than in its arithmetic.
"""

import math
from typing import Any

import numpy as np

from l1core.numerics import Array, axpy, dot, kernel
from l1core_workingset.gram import GramSolver
from l1core_workingset.losses import SUFFICIENT_DECREASE
from l1core_workingset.optimality import Penalty, first_order_change, model_accuracy, violation

HALVINGS = 40


def newton_steps(
    columns: Array,
    loss: Any,
    gram: GramSolver,
    ridge: float,
    penalty: Penalty,
    x: Array,
    g: Array,
    target: float,
    most: int,
) -> int:
    """Update x, g and the loss in place, and return the number of steps. Each row of `columns` is a column of A."""
    k, m = columns.shape
    G, new, model_gradient, scratch = np.empty((k, k)), np.empty(k), np.empty(k), np.empty(m)
    vectors = loss.y, loss.shares, loss.scores, loss.pull, loss.curvature, scratch
    remaining = penalty.violation(x, g)
    for steps in range(1, most + 1):  # noqa: B007
        _form_hessian(columns, loss.curvature, ridge, scratch, G)
        new[:], model_gradient[:], gram.size, previous = x, g, 0, remaining
        gram.minimise(G, new, model_gradient, penalty, model_accuracy(remaining, target))
        loss.value, moved = _search(columns, *vectors, loss.value, ridge, penalty.levels, x, new, g)
        remaining = violation(x, g, *penalty[:3])
        if not (moved and remaining > target) or 0.5 * previous < remaining < 1e-9:
            break
    return steps


@kernel(allocates=False)
def _form_hessian(columns: Array, curvature: Array, ridge: float, weighted: Array, G: Array) -> None:
    for a in range(len(G)):
        for i in range(len(weighted)):
            weighted[i] = curvature[i] * columns[a, i]
        for b in range(a + 1):
            G[a, b] = G[b, a] = dot(weighted, columns[b], len(weighted))
        G[a, a] += ridge


@kernel(allocates=False)
def _search(
    columns: Array,
    y: Array,
    shares: Array,
    scores: Array,
    pull: Array,
    curvature: Array,
    z: Array,
    value: float,
    ridge: float,
    penalties: Array,
    x: Array,
    new: Array,
    g: Array,
) -> tuple[float, bool]:
    """Backtrack from `new` towards x, and move there. Returns the loss, and whether there was any descent."""
    k, m = columns.shape
    for i in range(m):
        z[i] = 0.0
    for a in range(k):
        axpy(new[a] - x[a], columns[a], z, m)
    step, trial = 1.0, value
    for halvings in range(HALVINGS + 1):
        promised, growth = first_order_change(x, new, g, penalties)
        trial = 0.0
        for i in range(m):
            margin = y[i] * (scores[i] + step * z[i])
            decay = math.exp(-abs(margin))
            likelier = 1 / (1 + decay)
            pull[i] = shares[i] * y[i] * (decay * likelier if margin > 0 else likelier)
            curvature[i] = shares[i] * decay * likelier * likelier
            trial += shares[i] * (math.log1p(decay) - (margin if margin < 0 else 0.0))
        growth += 0.5 * ridge * (dot(new, new, k) - dot(x, x, k))
        if step == 0 or trial + growth <= value * (1 + 1e-14) + SUFFICIENT_DECREASE * promised:
            break
        share = 0.5 if halvings < HALVINGS - 1 else 0.0  # the last try stays put, and so restores the vectors
        step *= share
        for a in range(k):
            new[a] = x[a] + share * (new[a] - x[a])
    axpy(step, z, scores, m)
    for a in range(k):
        x[a], g[a] = new[a], ridge * new[a] - dot(columns[a], pull, m)
    return trial, step > 0
