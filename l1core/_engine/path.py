"""Solutions over a grid of levels, each warm-started from the last."""

import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._engine.result import Result
from l1core._engine.selection import methods
from l1core._engine.solve import solve
from l1core._problems import BPSigma, Problem

DEFAULT_COUNT = 100
DEFAULT_RANGE = 1e-3  # of lam_max, where a path ends if the problem's own lam does not say


@dataclass(frozen=True, eq=False)
class Path(Sequence[Result]):
    """A sequence of certified results, one for each of `levels`, which are values of `level_name`."""

    level_name: str
    levels: Array
    results: tuple[Result, ...]

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...

    def __getitem__(self, index: Any) -> Any:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    @property
    def x(self) -> Array:
        """The solutions, one in each row."""
        return np.stack([result.x for result in self.results])

    def __repr__(self) -> str:
        optimal = sum(result.status == "optimal" for result in self.results)
        ends = f"{self.levels[0]:.4g} to {self.levels[-1]:.4g}"
        return f"Path({self.level_name} from {ends}, {optimal} of {len(self)} optimal)"


def path(
    problem: Problem, levels: Any = None, *, method: str = "auto", progress: bool = False, **settings: Any
) -> Path:
    """Solve a problem at many values of its lam, tau or sigma.

    Args:
        levels: the values, in any order; or how many to take, by default 100, between the null model and the
            problem's own level. They are then spaced geometrically for lam, and evenly for tau and sigma.
        progress: show a progress bar on standard error.
        **settings: passed to each `solve`. An `x0` starts the first.
    """
    methods(problem)  # refuses anything that is not a problem
    if levels is None or isinstance(levels, numbers.Integral):
        levels = _grid(problem, DEFAULT_COUNT if levels is None else int(levels))
    if np.ndim(levels) != 1 or not len(levels):
        raise InvalidProblemError("levels must be a count, or a non-empty sequence of numbers")
    problems = [problem.with_level(level) for level in levels]
    levels = np.array([each.level for each in problems])
    order: Any = np.argsort(levels if problem.level_name == "tau" else -levels, kind="stable")  # sparsest first
    if progress:
        from tqdm.auto import tqdm

        order = tqdm(order, desc="l1core path", unit="level")
    results, x0 = {}, settings.pop("x0", None)
    for i in order:
        results[i] = solve(problems[i], method, x0=x0, **settings)
        x0 = results[i].x
    return Path(problem.level_name, levels, tuple(results[i] for i in range(len(levels))))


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
