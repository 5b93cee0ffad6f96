"""Proximal Newton steps on a small dense block, where the general steps would spend their time in calling NumPy."""

import numpy as np

from l1core.numerics import Array, dot, kernel
from l1core_workingset.fit import Fit
from l1core_workingset.gram import GramSolver
from l1core_workingset.optimality import Penalty, first_order_change, model_accuracy, violation


def newton_steps(
    columns: Array,
    fit: Fit,
    gram: GramSolver,
    ridge: float,
    penalty: Penalty,
    x: Array,
    g: Array,
    target: float,
    most: int,
) -> int:
    """Update x, g and the fit in place, and return the number of steps. Each row of `columns` is a column of A."""
    k, m = columns.shape
    G, new, model_gradient, scratch = np.empty((k, k)), np.empty(k), np.empty(k), np.empty(m)
    remaining = penalty.violation(x, g)
    for steps in range(1, most + 1):
        _form_hessian(columns, fit.curvature, ridge, scratch, G)
        new[:], model_gradient[:], gram.size, previous = x, g, 0, remaining
        gram.minimise(G, new, model_gradient, penalty, model_accuracy(remaining, target))
        d, promised, step = new - x, first_order_change(x, new, g, penalty.levels), 1.0
        change, ridge_bend = d @ columns, 0.5 * ridge * float(d @ d) if ridge else 0.0
        while not fit.try_step(change, ridge_bend * step**2, promised * step):
            step, change = 0.5 * step, 0.5 * change
            if step < 1e-12:
                return steps
        x[:] = new if step == 1 else x + step * d
        _set_gradient(columns, fit.pull, ridge, x, g)
        remaining = violation(x, g, *penalty[:3])
        if not remaining > target or 0.5 * previous < remaining < 1e-9:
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
def _set_gradient(columns: Array, pull: Array, ridge: float, x: Array, g: Array) -> None:
    for a in range(len(x)):
        g[a] = ridge * x[a] - dot(columns[a], pull, len(pull))
