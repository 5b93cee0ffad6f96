"""Accelerated proximal gradient steps on the working set, for a support that is too large to factorise lightly."""

import numpy as np

import l1core
from l1core.numerics import Array, inner
from l1core_newton.columns import Columns

LENGTHENING = 1.1  # of the step, each time that it was short enough


def accelerated_steps(
    columns: Columns, X: Array, V: Array, levels: Array, scales: Array, target: float, most: int
) -> tuple[Array, float, int]:
    """From X, whose pull is V. Returns the new X, its violation, and the steps taken."""
    firsts, sizes = columns.starts[:-1], np.diff(columns.starts)

    def lengths(Z: Array) -> Array:
        return np.sqrt(np.add.reduceat(np.einsum("ij,ij->i", Z.conj(), Z).real, firsts))

    def spread(per_group: Array) -> Array:
        return np.repeat(per_group, sizes)[:, None]

    curvatures = np.where(columns.norms > 0, columns.norms**2, 1.0)
    metric, step, Y, pull, run, worst = spread(curvatures), 0.5, X, V, 0, np.inf
    for taken in range(1, most + 1):  # noqa: B007
        l1core.check_deadline()
        Z = Y + (step / metric) * pull
        new = Z * spread(np.maximum(1 - step * levels / (curvatures * np.maximum(lengths(Z), 1e-300)), 0.0))
        change = new - Y
        bend, weighted = columns.gram_times(change), metric * change
        if step * inner(change, bend) > inner(change, weighted):
            step *= 0.5
            continue
        worst = float((lengths(weighted / step - bend) / scales).max())  # the size of a subgradient at the new point
        move, new_pull = new - X, pull - bend
        run = 0 if inner(weighted, move) < 0 else run + 1
        Y, pull = new + run / (run + 3) * move, new_pull + run / (run + 3) * (new_pull - V)
        X, V, step = new, new_pull, LENGTHENING * step
        if not worst > target:
            break
    return X, worst, taken
