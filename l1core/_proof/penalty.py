"""The penalty's side of a duality gap: whether a pull on x is admissible, column by column."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from l1core._common.types import Array
from l1core._problems.norms import Norm, OneNorm


class Pressure(NamedTuple):
    """How hard a dual point pulls on x, once what rounding explains has been forgiven."""

    steepest: float  # the dual norm; infinite if a variable of weight zero is pulled at all
    charge: float  # what the forgiveness is worth at x, and what the bounds ask for the pull that they bear
    by_group: Array | None


def pressure_on(
    norm: Norm,
    x: Array,
    pull: Array,
    level: float,
    ridge: float,
    tol: float,
    slack: Callable[[Array, Array], Array],
    doubt: Array | None = None,
) -> Pressure:
    """A group may exceed level·weight by the rounding of its own columns, which `slack(columns, excess)` gives.

    The dual point is then exactly admissible for columns that differ from the user's by rounding. `doubt` is rounding
    that must not be forgiven, and is added to each pull.
    """
    if not isinstance(norm, OneNorm):
        sizes = np.abs(pull) + (0.0 if doubt is None else doubt)
        if not level and (sizes <= slack(np.arange(len(x)), sizes)).all():
            return Pressure(0.0, float(sizes @ np.abs(x)), None)
        return Pressure(norm.dual(pull) + (0.0 if doubt is None else norm.dual(doubt)), 0.0, None)
    pressures, charge, limits = norm.pressures(pull), 0.0, norm.thresholds(level)
    if norm.bounds is not None:  # without the bounds that bear nothing, the optimum could only be lower
        borne, bounds = norm._borne_by_bounds(x, pull, level, ridge)
        pressures, charge = np.where(borne != 0, limits + ridge * np.abs(bounds), pressures), float(borne @ bounds)
    if doubt is not None:
        pressures = pressures + norm.magnitudes(doubt)
    doubtful = pressures > limits * (1 + 0.1 * tol)  # a smaller excess is cheaper to scale away
    if doubtful.any():
        columns, groups = np.flatnonzero(norm.per_variable(doubtful)), np.flatnonzero(doubtful)
        allowed = slack(columns, norm.per_variable(pressures - limits)[columns])
        if norm.labels is not None:
            allowed = OneNorm(None, norm.labels[columns]).magnitudes(allowed)[groups]
        forgiven = np.maximum(pressures[groups] - allowed, limits if norm.weights is None else limits[groups])  # type: ignore[index]
        charge += float((pressures[groups] - forgiven) @ norm.magnitudes(x)[groups])
        pressures[groups] = forgiven
    if norm.weights is None:
        return Pressure(float(pressures.max()), charge, pressures)
    steepest = math.inf if pressures[norm.weights == 0].any() else float((pressures * norm._inverse_weights).max())
    return Pressure(steepest, charge, pressures)


def ridge_conjugate(norm: OneNorm, pressures: Array, lam: float, ridge: float) -> float:
    """The conjugate of ½·ridge·‖x‖² + lam·N(x), at a point with these pressures."""
    excess = np.maximum(pressures - norm.thresholds(lam), 0.0) / math.sqrt(ridge)
    return float(excess @ excess) / 2
