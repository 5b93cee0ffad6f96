"""Each problem as a CVXPY model.

This reads the definitions afresh and shares no arithmetic with the certificates, so each checks the other.
"""

from typing import Any

import cvxpy as cp
import numpy as np

from l1core._common.errors import UnsupportedProblemError
from l1core._common.types import Matrix
from l1core._operators import Operator
from l1core._problems import BPSigma, Isotonic, LeastSquares, Logistic, LSTau, Problem, Quadratic, Regression

LARGEST_MATERIALISED = 2**22  # entries


def to_cvxpy(problem: Problem) -> tuple[cp.Problem, cp.Variable]:
    if "norm" in problem.features or not isinstance(problem, Regression | Quadratic | Isotonic):
        raise UnsupportedProblemError(f"{problem!r} is defined by Python functions, which CVXPY cannot read")
    x = cp.Variable(problem.x_shape, name="x", complex=problem.dtype.kind == "c")
    constraints = [x >= 0] if problem.nonneg else []
    if isinstance(problem, Isotonic):
        objective, constraints = _isotonic(problem, x)
    elif isinstance(problem, Quadratic):
        smooth = 0.5 * cp.quad_form(x, cp.psd_wrap(_entries(problem.Q))) - problem.c @ x
        objective = smooth + problem.lam * _norm(problem, x)
    elif isinstance(problem, Logistic):
        share = np.ones(len(problem.y)) if problem.sample_weight is None else problem.sample_weight
        loss = (share / share.sum()) @ cp.logistic(-cp.multiply(problem.y, _prediction(problem, x)))
        objective = loss + _ridge(problem, x) + problem.lam * _norm(problem, x)
    else:
        assert isinstance(problem, LeastSquares)
        objective, bounds = _least_squares(problem, x)
        constraints = bounds + constraints
    return cp.Problem(cp.Minimize(objective), constraints), x


def _least_squares(problem: LeastSquares, x: cp.Variable) -> tuple[Any, list[Any]]:
    misfit = _prediction(problem, x) - problem.b
    if problem.sample_weight is not None:
        root = np.sqrt(problem.sample_weight)
        misfit = cp.multiply(root if x.ndim == 1 else root[:, None], misfit)
    if isinstance(problem, BPSigma):
        fits = cp.norm2(cp.vec(misfit, order="C")) <= problem.sigma if problem.sigma else misfit == 0
        return _norm(problem, x), [fits]
    smooth = 0.5 * cp.sum_squares(misfit) + _ridge(problem, x)
    if not isinstance(problem, LSTau):
        return smooth + problem.level * _norm(problem, x), []
    if problem.linear is not None:
        term = cp.sum(cp.multiply(problem.linear.conj(), x))
        smooth += cp.real(term) if x.is_complex() else term
    return smooth, [_norm(problem, x) <= problem.tau]


def _isotonic(problem: Isotonic, x: cp.Variable) -> tuple[Any, list[Any]]:
    fit = 0.5 * cp.sum_squares(_entries(problem.A) @ x - problem.b)
    ordered = [x[1:] >= x[:-1]] if problem.n > 1 else []
    if problem.penalty == "l1":
        return fit + problem.lam * cp.norm1(x), [*ordered, x >= 0]
    return fit + problem.lam * (x[-1] - x[0]), ordered


def _prediction(problem: Regression, x: cp.Variable) -> Any:
    prediction = _entries(problem.A) @ x
    if not problem.intercept:
        return prediction
    intercept = cp.Variable(x.shape[1:], name="intercept", complex=x.is_complex())
    if x.ndim == 1:
        return prediction + intercept
    return prediction + np.ones((problem.A.shape[0], 1)) @ cp.reshape(intercept, (1, x.shape[1]), order="C")


def _norm(problem: Problem, x: cp.Variable) -> Any:
    weights, labels = problem.weights, problem.groups
    if labels is None and x.ndim == 1:
        return cp.norm1(cp.multiply(weights, x) if "weights" in problem.features else x)
    if labels is None:
        return weights @ cp.norm(x, 2, axis=1)
    members = (x[np.flatnonzero(labels == group)] for group in range(len(weights)))
    return weights @ cp.hstack([cp.norm2(cp.vec(member, order="C")) for member in members])


def _ridge(problem: Problem, x: cp.Variable) -> Any:
    return 0.5 * problem.ridge * cp.sum_squares(x) if problem.ridge else 0.0


def _entries(A: Operator) -> Matrix:
    m, n = A.shape
    if A.storage not in ("dense", "sparse") and m * n > LARGEST_MATERIALISED:
        raise UnsupportedProblemError(
            f"CVXPY needs the entries of this {m} x {n} operator, and at most {LARGEST_MATERIALISED:,} are "
            "materialised; method='hybrid' needs products only"
        )
    return A.to_matrix()
