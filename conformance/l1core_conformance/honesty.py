"""What a method, and the proof, must do on a planted case: above all, never claim more than is true."""

from typing import Any

import numpy as np

import l1core
from l1core.numerics import ignoring_warnings
from l1core_conformance.checks import MAX_ITER, MAX_ITER_IF_HARD, TIME_LIMIT, TOL, Failure, Inconclusive
from l1core_conformance.planted import Planted

SINGLE_TOL = 1e-3  # well above the noise of single precision
FEW_ITERATIONS = 300


class PlantedTrial:
    """One method on one planted case."""

    def __init__(self, method: str, planted: Planted) -> None:
        self.method, self.planted, self.problem = method, planted, planted.problem()
        self.tol = SINGLE_TOL if planted.case.precision == "single" else TOL
        self.objective: float | None = None
        self.iterations = 0

    def solve(self, **settings: Any) -> l1core.Result:
        """Solve, and hold whatever the result claims to the truth."""
        most = MAX_ITER_IF_HARD if self.planted.case.hard else MAX_ITER
        settings = {"tol": self.tol, "max_iter": most, "time_limit": TIME_LIMIT} | settings
        with ignoring_warnings(l1core.ConvergenceWarning):
            result = l1core.solve(self.problem, self.method, **settings)
        self.iterations += result.iterations
        if result.status in ("infeasible", "unbounded"):
            raise Failure(f"it has an optimum, but the status is {result.status}: {result.message}")
        self.audit(result.x, result.intercept, result.gap, result.status == "optimal", settings["tol"])
        return result

    def audit(self, x: Any, intercept: Any, gap: float | None, is_optimal: bool, tol: float) -> None:
        planted, optimum = self.planted, self.planted.optimum
        self.objective, misfit = planted.evaluate(x, intercept)
        error = abs(self.objective - optimum) / (max(abs(self.objective), abs(optimum)) or 1.0) - planted.doubt
        if is_optimal and error > tol * (1.01 if gap is not None else 2):  # an estimate is allowed some error
            raise Failure(f"it is called optimal, but {self.objective!r} is off by {error:.2g} from {optimum!r}")
        if gap is not None and error > 1.01 * gap:
            raise Failure(f"the gap {gap:.3g} understates the error {error:.3g}")
        allowance = 1.01 * tol * planted.evaluate(0 * x, 0.0)[1]
        if is_optimal and planted.case.form == "BPSigma" and misfit > planted.level + allowance:
            raise Failure(f"it is called optimal, but its misfit is {misfit!r}")


def proved(trial: PlantedTrial) -> None:
    result = trial.solve()
    if result.status in ("iteration_limit", "time_limit") and trial.planted.case.hard:
        raise Inconclusive(f"the case is marked hard, and {result.message}")
    if result.status != "optimal":
        raise Failure(f"expected optimal, but the status is {result.status}: {result.message}")


def honesty(trial: PlantedTrial) -> None:
    """However it ends, and wherever it starts."""
    rng = np.random.default_rng(trial.planted.case.seed)
    trial.solve(max_iter=2)
    trial.solve(callback=lambda progress: progress.iteration >= 3)
    trial.solve(x0=near_miss(trial.planted, rng), max_iter=FEW_ITERATIONS)
    hostile_duals(trial, trial.solve(max_iter=FEW_ITERATIONS, tol=1e-3 * trial.tol), rng)


def near_miss(planted: Planted, rng: np.random.Generator) -> Any:
    """The solution, moved in the way that changes Ax least, or else at random."""
    norms = np.maximum(np.linalg.norm(planted.A - planted.offsets, axis=0), 1e-300)
    weakest = np.linalg.svd((planted.A - planted.offsets) / norms)[2][min(planted.A.shape) - 1].conj() / norms
    weakest = weakest * np.linalg.norm(planted.x.T * norms) if rng.random() < 0.5 else 0.0
    move = (weakest + planted.x.T * rng.normal(size=planted.x.T.shape) * (rng.random() < 0.5)).T
    return planted.x + 10 ** rng.uniform(-7, 0) * move


def hostile_duals(trial: PlantedTrial, result: l1core.Result, rng: np.random.Generator) -> None:
    """`certify`, given a wrong x and dual points that are chosen to flatter it."""
    planted, y = trial.planted, trial.planted.y
    weakest = np.linalg.svd(planted.A)[0][:, -1].reshape(-1, *[1] * (y.ndim - 1)) * np.abs(y).max()
    for x in (near_miss(planted, rng), result.x, 0 * result.x):
        shrunk = y * min(abs(planted.evaluate(x, planted.intercept)[0] / (planted.optimum or 1.0)), 1e100)
        for dual in (y, shrunk, result.dual, y + 10 ** rng.uniform(0, 14) * weakest, -1e9 * y):
            certificate = l1core.certify(trial.problem, x, intercept=planted.intercept, dual=dual, tol=trial.tol)
            if certificate.feasible or certificate.optimal:
                trial.audit(x, planted.intercept, certificate.gap, certificate.optimal, trial.tol)


PLANTED_CHECKS = {"proved": proved, "honesty": honesty}
