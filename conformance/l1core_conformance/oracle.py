"""The truth according to CVXPY and Clarabel, which shares no arithmetic with the certificates."""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

import l1core
from l1core_cvxpy.method import run_clarabel
from l1core_cvxpy.scaling import normalise


class Truth(NamedTuple):
    """`status` is CVXPY's. `unit` is the objective's natural size, against which Clarabel's errors are absolute."""

    status: str
    objective: float = math.nan
    unit: float = math.nan

    @property
    def is_conclusive(self) -> bool:
        return self.status in (cp.OPTIMAL, cp.INFEASIBLE, cp.UNBOUNDED)


def truth_of(problem: Any) -> Truth:
    scaled, _, unit = normalise(problem)
    model, _ = scaled.to_cvxpy()
    for accuracy in (1e-11, 1e-9, 1e-8):
        status = run_clarabel(model, accuracy)
        if status == cp.OPTIMAL:
            # Clarabel's point is slightly infeasible, which lowers its objective by about this much.
            bought = sum(np.sum(np.abs(c.dual_value) * _excess(c)) for c in model.constraints)
            return Truth(status, float(unit * (model.value + bought)), float(unit))
        if status == cp.UNBOUNDED and not _may_be_unbounded(problem):
            status = "solver_error"
        if Truth(status).is_conclusive:
            break
    return Truth(status)


def _may_be_unbounded(problem: Any) -> bool:
    """Every other objective is bounded below by its definition."""
    return isinstance(problem, l1core.Quadratic) or ("linear" in problem.features and not problem.ridge)


def evaluate(problem: Any, x: Any, intercept: Any) -> tuple[float, float]:
    """The objective at a point, and its largest violation of a constraint, in the constraint's own units."""
    model, variable = problem.to_cvxpy()
    for other in model.variables():
        other.value = x if other is variable else np.asarray(intercept)
    with np.errstate(over="ignore"):
        violations = [float(np.linalg.norm(np.ravel(_excess(constraint)))) for constraint in model.constraints]
        return float(np.real(model.objective.value)), max(violations, default=0.0)


def _excess(constraint: Any) -> Any:
    difference = constraint.expr.value
    return np.abs(difference) if isinstance(constraint, cp.constraints.Equality) else np.maximum(difference, 0)


def null_objective(problem: Any) -> float:
    """The objective with every penalised variable at zero, to a few digits: a floor for relative errors."""
    if isinstance(problem, l1core.BPSigma):
        return 0.0
    return abs(problem.objective(np.zeros(problem.x_shape)))
