"""The one test of optimality."""

import math
from typing import Any, NamedTuple

from l1core._common.types import EPS, Array

SLACK = 4.0  # "to rounding" means within this many times the expected rounding error


class Evidence(NamedTuple):
    """What was measured at a point: the optimum lies within `distance + rounding` of `objective`."""

    objective: float
    distance: float
    rounding: float
    dual: Array | None = None
    feasible: bool = True
    measure: float = math.inf  # what the distance is held against, where that is smaller than the objective
    unfitted: float = 0.0  # the objective of a model that fits nothing
    negligible: float = 0.0  # an objective this small is an exact fit
    is_estimate: bool = False
    is_relative: bool = False  # the distance is already a share of its own scale
    remark: str = ""
    image: Array | None = None  # Aᴴ times a dual point that was found from the loss's state, before scaling
    norm_duals: tuple[Array, ...] | None = None  # for a sum of norms, the u of each term


class Proof(NamedTuple):
    objective: float
    gap: float
    floor: float  # the share of the gap that is rounding or noise, which no better point would remove
    dual: Array | None
    feasible: bool
    optimal: bool
    is_estimate: bool
    remark: str
    image: Array | None = None
    norm_duals: tuple[Array, ...] | None = None


def holds(distance: Any, rounding: Any, scale: Any, tol: float) -> Any:
    """The test itself, for one point or for arrays of many. A distance that is negative beyond rounding fails it."""
    error = abs(distance) + rounding
    return (error <= tol * scale) & (distance >= -SLACK * rounding) & (scale < math.inf) & ((error == 0) | (tol >= EPS))


def verdict(evidence: Evidence, tol: float) -> Proof:
    objective, distance, rounding = abs(evidence.objective), evidence.distance, evidence.rounding
    scale, remark = 1.0 if evidence.is_relative else objective, evidence.remark
    if evidence.measure < scale:  # that stricter test is only owed as far as rounding allows
        scale = min(scale, max(evidence.measure, (1 + SLACK) * rounding / (tol or EPS)))
    error = abs(distance) + rounding
    if not error <= tol * scale and objective + rounding <= evidence.negligible and abs(distance) <= SLACK * rounding:
        scale, remark = evidence.unfitted, "the fit is exact to rounding, so the gap is relative to the null model"
    consistent = distance >= -SLACK * rounding and math.isfinite(objective + error)
    if distance < -SLACK * rounding and evidence.feasible:
        remark = "the bound lies above the objective, so the problem is not the convex one that it claims to be"
    gap = _share(error, scale) if consistent or not evidence.feasible else math.inf
    optimal = bool(evidence.feasible and math.isfinite(objective) and holds(distance, rounding, scale, tol))
    findings = evidence.dual, evidence.feasible, optimal, evidence.is_estimate, remark, evidence.image
    return Proof(evidence.objective, gap, _share(rounding, scale), *findings, evidence.norm_duals)


def _share(error: float, scale: float) -> float:
    if error == 0:
        return 0.0
    return max(error / scale, EPS) if 0 < scale < math.inf and error < math.inf else math.inf
