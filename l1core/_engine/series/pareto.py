"""The trade-off between N(x) and the misfit, from a few solves: section 6.4 of van den Berg and Friedlander."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._engine.result import Result
from l1core._engine.series.path import misfit, null_model, root_weights
from l1core._engine.settings import Settings
from l1core._engine.solve import warned
from l1core._engine.workspace import Workspace
from l1core._problems import BPSigma


@dataclass(frozen=True, eq=False)
class ParetoCurve:
    """φ(tau), the least misfit with N(x) ≤ tau. Call it for values between and beyond the samples.

    Attributes:
        tau, sigma, slope: the samples, in order of tau, and the derivative of φ at each.
        floor: where the curve levels off: the least misfit if the sampling met it, and otherwise zero.
        results: the solve behind each sample.
    """

    tau: Array
    sigma: Array
    slope: Array
    floor: float
    results: tuple[Result, ...]

    def __call__(self, tau: Any, optimism: float = 0.5) -> Any:
        """Beyond the last sample, `optimism` blends the tangent (1), which never overestimates, with a parabola (0)."""
        points = np.asarray(tau, float)
        if (points < 0).any() or not 0 <= optimism <= 1:
            raise InvalidProblemError("tau must not be negative, and optimism must lie between 0 and 1")
        values = np.array(self._extrapolated(np.maximum(points - self.tau[-1], 0.0), optimism))
        for i in range(len(self.tau) - 1):
            inside = (self.tau[i] <= points) & (points < self.tau[i + 1])
            values[inside] = self._interpolated(i, points[inside] - self.tau[i])
        return values[()]

    @property
    def reach(self) -> float:
        """The tau by which the curve has levelled off, at the latest by either extrapolation."""
        return float(self.tau[-1] + 2 * (self.floor - self.sigma[-1]) / (self.slope[-1] or -np.inf))

    def _interpolated(self, i: int, offset: Array) -> Array:
        """The cubic that matches both ends; or where that is not convex, the parabola that matches one slope."""
        width = self.tau[i + 1] - self.tau[i]
        chord = (self.sigma[i + 1] - self.sigma[i]) / width
        left, right = max(chord - self.slope[i], 0.0), max(self.slope[i + 1] - chord, 0.0)
        if left > 2 * right or right > 2 * left:
            left = right = min(left, right)
        t = offset / width
        return self.sigma[i] + chord * offset - offset * (1 - t) * (left * (1 - t) + right * t)

    def _extrapolated(self, offset: Array, optimism: float) -> Array:
        height = self.sigma[-1] - self.floor
        if height <= 0:
            return np.full_like(offset, self.floor)
        fall = -self.slope[-1] * offset / height
        tangent, parabola = np.maximum(1 - fall, 0.0), np.maximum(1 - fall / 2, 0.0) ** 2
        return self.floor + height * (optimism * tangent + (1 - optimism) * parabola)


def pareto_curve(
    A: Any, b: Any, samples: int = 8, *, to_end: bool = False, method: str = "auto", tol: float = 1e-6, **keywords: Any
) -> ParetoCurve:
    """Sample the curve at evenly spaced sigma, which spreads the points better than even lam does.

    Args:
        samples: how many values of sigma, the null model's misfit included.
        to_end: also solve at the least misfit. That is the costliest solve, and leaves nothing to extrapolate.
        **keywords: those of `BPSigma`.
    """
    if not isinstance(samples, numbers.Integral) or samples < 1:
        raise InvalidProblemError(f"samples must be a positive integer, not {samples!r}")
    problem = BPSigma(A, b, **keywords)
    null, root = null_model(problem), root_weights(problem)
    top, floor = misfit(problem, null), 0.0
    pull = problem.A.rmatvec(root**2 * (problem.b - null.intercept - problem.A.matvec(null.x)))
    steepest = problem.norm.dual(pull)
    if not steepest or not top:
        return ParetoCurve(np.zeros(1), np.array([top]), np.zeros(1), top, (null,))
    shares = np.arange(samples - 1, -1 if to_end else 0, -1) / samples
    results, workspace = [null], Workspace(problem, Settings(method, tol))
    while len(results) <= len(shares):
        sigma = floor + shares[len(results) - 1] * (top - floor)
        result = warned(workspace.solve(sigma, results[-1].x))
        if result.status != "infeasible":
            results.append(result)
        else:  # the curve ends above this sigma, so spread the samples over the part that exists
            floor, results = max(misfit(problem, result) * (1 + 1e-12), sigma * (1 + 1e-9)), [null]
    # A dual point is scaled to unit dual norm, so its length is the change of tau for a unit of sigma.
    lengths = [np.linalg.norm(np.divide(r.dual, root, out=np.zeros_like(r.dual), where=root != 0)) for r in results[1:]]
    slopes = [-steepest / top, *(-1 / length if length else 0.0 for length in lengths)]
    sigmas = [misfit(problem, result) for result in results]
    return ParetoCurve(
        np.array([r.objective for r in results]), np.array(sigmas), np.array(slopes), floor, tuple(results)
    )
