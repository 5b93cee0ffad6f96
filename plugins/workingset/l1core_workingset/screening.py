"""Gap-safe screening: proves, from the duality gap, that a variable is zero at the optimum.

The dual objective is strongly concave, so the optimal dual point lies within √(2·gap) of the present one.
A column whose pull stays below its penalty all over that ball can never enter.
"""

from typing import Any

import numpy as np

from l1core.numerics import Array, GatheredColumns, inner
from l1core_workingset.fit import Fit

PROMISING_GAP = 1e-4  # of the objective; a wider ball proves too little to pay for the column norms


def proven_zero(
    columns: GatheredColumns, fit: Fit, norm: Any, lam: float, ridge: float, x: Array, gradient: Array
) -> Array:
    """Which of the working set's columns are zero at the optimum, given x and the gradient over all of A.

    The variables must be ungrouped and all penalised, and any intercept must be at its best value.
    """
    index = columns.index
    s = min(1.0, lam / (norm.dual(-gradient) or lam))  # makes the pull a feasible dual point
    held = x[index]
    levels = lam * (np.ones(len(index)) if norm.weights is None else norm.weights[index])
    paid = inner(levels, np.abs(held))
    # The loss's share of the gap is at most this: a χ² bound on its divergence.
    scaled = fit.pull if fit.curvature is None else fit.pull / np.maximum(fit.curvature, 1e-300)
    gap = (1 - s) ** 2 * (inner(fit.pull, scaled) + ridge * inner(held, held)) + paid + s * inner(gradient[index], held)
    objective = fit.value + paid
    if not gap < PROMISING_GAP * objective:
        return np.zeros(len(index), bool)
    block, rows = columns.block, fit.loss.largest_curvature
    if rows is None:
        squares = columns.norms() ** 2
    else:
        squares = (block * block).T @ rows if columns.is_sparse else np.einsum("ij,ij,i->j", block, block, rows)
    radius = np.sqrt(2 * (max(gap, 0.0) + 1e-14 * objective) * (squares + ridge))
    pull = -gradient[index] if norm.nonneg else np.abs(gradient[index])
    return s * pull + radius < levels
