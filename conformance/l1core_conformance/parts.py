"""Checks of a third party's norm or loss. The proof trusts their definitions, so a slip there could make it lie."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

import l1core
from l1core.custom import Custom, RowLoss
from l1core.numerics import Array, ignoring_warnings
from l1core_conformance.checks import AGREEMENT, MAX_ITER, TIME_LIMIT, TOL
from l1core_cvxpy.method import run_clarabel

CLOSE = 1e-9


def check_norm(norm: l1core.Norm, n: int, expression: Callable[[Any], Any]) -> None:
    """Raise `AssertionError` unless the norm's three methods agree, and solves with it agree with CVXPY.

    Args:
        norm: a norm of real vectors.
        n: their length.
        expression: gives the norm of a CVXPY variable.
    """
    rng, x = np.random.default_rng(0), cp.Variable(n)
    size = expression(x)
    for scale in np.geomspace(1e-6, 1e6, 25):
        v = x.value = scale * rng.normal(size=n) * (rng.random(n) < rng.uniform(0.5, 2))
        _require(abs(norm(v.copy()) - size.value) <= CLOSE * size.value, "its value is not that of the expression")
        if v.any():
            _check_projection(norm, v, rng.uniform(0.05, 0.95) * size.value)
    A = rng.normal(size=(n // 2 + 3, n))
    b = A[:, : 1 + n // 10].sum(axis=1) + 0.3 * rng.normal(size=len(A))
    lam, squares = 0.2 * norm.dual(A.T @ b), 0.5 * cp.sum_squares(A @ x - b)
    _compare(l1core.QPLambda(A, b, lam, norm=norm), cp.Problem(cp.Minimize(squares + lam * size)))
    tau, sigma = float(size.value), float(np.sqrt(2 * squares.value))
    _compare(l1core.LSTau(A, b, tau, norm=norm), cp.Problem(cp.Minimize(squares), [size <= tau]))
    _compare(l1core.BPSigma(A, b, sigma, norm=norm), cp.Problem(cp.Minimize(size), [cp.norm2(A @ x - b) <= sigma]))


def _check_projection(norm: l1core.Norm, v: Array, tau: float) -> None:
    """Of all points in the ball, the nearest to v goes farthest along what the projection took off v."""
    inside, nearest = norm.project(v.copy(), 2 * norm(v.copy())).copy(), norm.project(v.copy(), tau).copy()
    _require(np.abs(inside - v).max() <= CLOSE * np.abs(v).max(), "`project` moved a point that was inside the ball")
    _require(abs(norm(nearest.copy()) - tau) <= CLOSE * tau, "`project` did not end on the ball's surface")
    reach, claimed = (v - nearest) @ nearest / tau, norm.dual(v - nearest)
    _require(claimed >= reach * (1 - CLOSE), "`dual` is too small, which could make a proof false")
    _require(claimed <= reach * (1 + CLOSE), "`dual` is too large, or `project` did not give the nearest point")


def check_loss(loss: RowLoss, y: Any) -> None:
    """Raise `AssertionError` unless solves with the loss agree with CVXPY, and no gap understates an error.

    Args:
        loss: it must have an `expression`.
        y: some dozens of typical targets, of about unit size.
    """
    rng, m, n = np.random.default_rng(0), len(y), 12
    A = rng.normal(size=(m, n))
    keywords: list[dict[str, Any]] = [
        {},
        {"intercept": True, "sample_weight": rng.integers(0, 3, m)},
        {"intercept": True, "weights": np.linspace(0, 2, n)},
        {"nonneg": True, "ridge": 0.1},
        {"intercept": True, "groups": np.arange(n) // 3},
        {"bounds": (-0.05, 0.1)},
        {"norm": l1core.Trend(n, order=1)},
    ]
    for each in keywords:
        problem = Custom(A, y, 0.0, loss, **each)
        problem = problem.with_level(0.2 * problem.lam_max())
        _compare(problem, problem.to_cvxpy()[0])


def _compare(problem: Any, model: cp.Problem) -> None:
    is_solved = any(run_clarabel(model, accuracy) == cp.OPTIMAL for accuracy in (1e-10, 1e-8))
    _require(is_solved, f"CVXPY could not solve {problem}, so nothing was compared")
    with ignoring_warnings(l1core.ConvergenceWarning):
        full, early = (l1core.solve(problem, tol=TOL, max_iter=most, time_limit=TIME_LIMIT) for most in (MAX_ITER, 1))
    _require(full.status == "optimal", f"{problem} was not solved: {full.message}")
    _require(
        abs(full.objective - model.value) <= AGREEMENT * model.value,
        f"{problem} gave the objective {full.objective:.9g}, but CVXPY gave {model.value:.9g}",
    )
    assert early.gap is not None
    _require(
        early.objective - model.value <= (early.gap + AGREEMENT) * max(early.objective, model.value),
        f"after one step on {problem}, the gap {early.gap:.3g} understates the error",
    )


def _require(holds: Any, fault: str) -> None:
    if not holds:
        raise AssertionError(fault)
