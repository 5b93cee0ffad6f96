"""Measures a point of any problem, and passes the evidence to the verdict."""

from collections.abc import Sequence
from typing import Any

from l1core._common.types import Array
from l1core._problems import BPSigma, Isotonic, LSTau, Problem, Quadratic, Regression, Smooth
from l1core._proof import regression
from l1core._proof.outsized import outsized_in
from l1core._proof.quadratic import quadratic
from l1core._proof.smooth import smooth
from l1core._proof.verdict import Proof, verdict


def prove(
    problem: Problem,
    x: Array,
    intercept: Any,
    dual: Any,
    tol: float,
    *,
    multiplier: float | None = None,
    anchor: tuple[Array, Any] | None = None,
    norm_duals: Sequence[Array] | None = None,
) -> Proof:
    """Decide whether the objective at x is within `tol` of the optimum, on either side.

    Args:
        dual: a dual point. It is checked, and scaled down if that makes it admissible. For a penalised loss it
            may be a function that makes one from the loss's state at x.
        multiplier: for LSTau and BPSigma, the lam that goes with it; by default its dual norm.
        anchor: for BPSigma, an x and intercept that meet sigma, in case these overstep it. Its intercept is that of
            the problem without its columns' offsets, and so has more digits than the user's could.
        norm_duals: for a sum of norms, the rest of the dual point: a u for each term.
    """
    if isinstance(problem, Isotonic):
        return prove(problem._increments(), *problem._to_increments(x), dual, tol)
    multiplier = multiplier if multiplier is not None and multiplier >= 0 else None
    if isinstance(problem, Regression):
        at = regression.Measured(problem, x, intercept, dual, norm_duals)
        if isinstance(problem, BPSigma):
            evidence = regression.within_misfit(at, multiplier, anchor, tol)
        elif isinstance(problem, LSTau):
            evidence = regression.in_ball(at, multiplier, tol)
        else:
            evidence = regression.penalised(at, tol)
            evidence = evidence._replace(image=at.image) if callable(dual) and at.length else evidence
    elif isinstance(problem, Quadratic):
        evidence = quadratic(problem, x, dual)
    else:
        assert isinstance(problem, Smooth)
        evidence = smooth(problem, x, tol)
    proof = verdict(evidence._replace(feasible=evidence.feasible and problem._allows(x)), tol)
    outsized = None if proof.optimal else outsized_in(problem)
    return proof if outsized is None else proof._replace(remark=outsized.remark)
