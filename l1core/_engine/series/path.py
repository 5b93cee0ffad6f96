"""Solutions over a grid of levels."""

import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import flag, non_negative_vector, unmasked
from l1core._engine.result import Result
from l1core._engine.search import form_of
from l1core._engine.series.run import Run
from l1core._engine.series.store import Piece, Results, Store
from l1core._engine.series.threads import FEW_LEVELS, counter, shares_of, spread, worker_count
from l1core._engine.settings import Settings
from l1core._engine.solve import solve, warned
from l1core._problems import BPSigma, Problem, Regression
from l1core._problems.base import checked_x

DEFAULT_COUNT = 100
DEFAULT_RANGE = 1e-3  # of lam_max, where a path ends if the problem's own lam does not say


@dataclass(frozen=True, eq=False)
class Path(Results):
    """A sequence of certified results, one for each of `levels`, which are values of `level_name`."""

    level_name: str
    levels: Array
    results: Sequence[Result]

    @property
    def x(self) -> Array:
        """The solutions, one in each row of a new dense array."""
        return self._stacked()

    def __repr__(self) -> str:
        return f"Path({self.level_name} from {self.levels[0]:.4g} to {self.levels[-1]:.4g}, {self._tally()})"


def path(
    problem: Problem,
    levels: Any = None,
    *,
    method: str = "auto",
    progress: bool = False,
    scale_ridge: bool = False,
    ridges: Any = None,
    workers: int | None = None,
    **settings: Any,
) -> Path:
    """Solve a problem at many values of its lam, tau or sigma.

    Args:
        levels: the values, in any order; or how many to take, by default 100, between the null model and the
            problem's own level. They are then spaced geometrically for lam, and evenly for tau and sigma.
        progress: show a progress bar on standard error.
        scale_ridge: keep the ridge in the proportion to lam that the problem has, as the elastic net does.
        ridges: instead, a ridge for each level.
        workers: how many threads share the levels. By default as many as BLAS may, where that pays.
        **settings: as for `solve`, with limits that hold for each level. An `x0` starts the first.
    """
    levels, x0 = checked_levels(problem, levels), settings.pop("x0", None)
    ridges = ridges_along(problem, levels, scale_ridge, ridges)
    order = sparsest_first(problem, levels, ridges)
    given, x0 = Settings.of(method, settings), None if x0 is None else checked_x(problem, "x0", x0)
    problem = problem._by_columns() if len(levels) > FEW_LEVELS else problem
    workers = min(worker_count(workers, problem, given, levels=len(levels)), len(levels))
    shares = shares_of(order, workers, problem)

    def follow(share: Array, advance: Callable[[int], None]) -> list[Piece]:
        return Run(problem, given, levels[share], ridges[share]).solve(x0, advance)

    with counter(progress, "path", "level", len(levels)) as advance:
        pieces = [piece for some in spread(follow, shares, workers, advance) for piece in some]
    results = Store(pieces, problem.x_shape, np.concatenate(shares))
    for result in results.unproved():
        warned(result)
    return Path(problem.level_name, levels, results)


def checked_levels(problem: Problem, levels: Any) -> Array:
    form_of(problem)
    if levels is None or isinstance(levels, numbers.Integral):
        return _grid(problem, DEFAULT_COUNT if levels is None else int(levels))
    levels = unmasked("levels", levels)
    if np.ndim(levels) != 1 or not len(levels):
        raise InvalidProblemError("levels must be a count, or a non-empty sequence of numbers")
    return np.array(non_negative_vector("levels", levels, len(levels), "level"))


def sparsest_first(problem: Problem, levels: Array, ridges: Array) -> Array:
    return np.lexsort((-ridges, levels if problem.level_name == "tau" else -levels))


def ridges_along(problem: Problem, levels: Array, scale_ridge: bool, given: Any) -> Array:
    if given is not None:
        if scale_ridge or not isinstance(problem, Regression) or isinstance(problem, BPSigma):
            raise InvalidProblemError("ridges needs a problem that takes a ridge, and cannot go with scale_ridge")
        return np.array(non_negative_vector("ridges", given, len(levels), "level"))
    if not (flag("scale_ridge", scale_ridge) and problem.ridge):
        return np.full(len(levels), problem.ridge)
    if problem.level_name != "lam" or not problem.level:
        raise InvalidProblemError("scale_ridge needs a problem with a positive lam, which sets the proportion")
    return levels * (problem.ridge / problem.level)


def _grid(problem: Any, count: int) -> Array:
    if count < 1:
        raise InvalidProblemError(f"levels must be a positive count, not {count}")
    if count == 1:
        return np.array([problem.level])
    if problem.level_name == "lam":
        largest = problem.lam_max() or problem.lam or 1.0
        return np.geomspace(largest, problem.lam if 0 < problem.lam < largest else DEFAULT_RANGE * largest, count)
    if problem.level_name == "tau":
        return np.linspace(0, problem.tau, count)
    return np.linspace(max(misfit(problem, null_model(problem)), problem.sigma), problem.sigma, count)


def null_model(problem: BPSigma) -> Result:
    return solve(problem.with_level(1e300))


def misfit(problem: BPSigma, result: Result) -> float:
    """The weighted two-norm of a result's residual."""
    return float(np.linalg.norm(root_weights(problem) * (problem.b - result.intercept - problem.A.matvec(result.x))))


def root_weights(problem: BPSigma) -> Any:
    if problem.sample_weight is None:
        return 1.0
    return np.sqrt(problem.sample_weight).reshape(-1, *[1] * (problem.b.ndim - 1))
