"""What a solve returns, and what it shows while it runs."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from l1core._common.types import Array


class Status(StrEnum):
    OPTIMAL = "optimal"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    STALLED = "stalled"
    STOPPED = "stopped"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"


class Record(NamedTuple):
    """One iteration: the iterate's objective, and the best gap so far (or stationarity, if there is no gap)."""

    iteration: int
    seconds: float
    matvecs: int
    objective: float
    gap: float


class Progress:
    """What a callback is given: the fields of a `Record`, and more about the iterate.

    Attributes:
        x: the iterate in the user's own variables, computed on demand.
        norm: N(x).
        misfit, multiplier: for the least-squares forms, ‖Ax − b‖ and the gradient's dual norm; else NaN.
        method, stats: the running method and its counters.
    """

    def __init__(
        self,
        record: Record,
        method: str,
        stats: dict[str, Any],
        sizes: tuple[float, float, float],
        x: Callable[[], Array],
    ) -> None:
        self.iteration, self.seconds, self.matvecs, self.objective, self.gap = record
        self.norm, self.misfit, self.multiplier = sizes
        self.method, self.stats, self._x = method, stats, x

    @property
    def x(self) -> Array:
        return self._x()


@dataclass(frozen=True)
class Certificate:
    """How good a point is.

    Attributes:
        objective: the objective at the point.
        gap: a bound on its relative distance from the optimum, on either side. It is None where there is only
            an estimate: for `Smooth`, and for lam = 0 without a ridge.
        stationarity: that estimate, where there is no gap. Elsewhere it is for information only: the least-norm
            subgradient's size over the gradient's size at zero.
        dual: the dual point behind the gap, with one entry for each row of A, or of Q.
        feasible: whether the constraints hold, to the tolerance.
        optimal: whether the point is feasible and its gap, or else the estimate, is within the tolerance.
        norm_duals: for a `NormSum`, the rest of the dual point: a u for each term, with Aᴴ·dual = Σ Dᴴu.
        message: from `certify`, the verdict in words, with the cause of a large gap if that is known.
    """

    objective: float
    gap: float | None
    stationarity: float
    dual: Array | None = field(repr=False)
    feasible: bool
    optimal: bool
    norm_duals: tuple[Array, ...] | None = field(default=None, repr=False)
    message: str = ""

    def __str__(self) -> str:
        verdict = "optimal" if self.optimal else "not proved" if self.feasible else "not feasible"
        return _table({"verdict": f"{verdict}: {self.message}" if self.message else verdict, **_measures(self)})


@dataclass(frozen=True, eq=False)
class Result:
    """The outcome of a solve. `objective`, `gap`, `stationarity`, `dual` and `norm_duals` are a `Certificate`'s.

    Attributes:
        x: the best point seen, float64 or complex128.
        intercept: zero unless the problem has one; an array if b has several columns.
        status: why the solve ended; `message` says so in words, with advice.
        method: the method that ran last.
        matvecs: products with A or its adjoint.
        stats: the method's own counters.
        history: a `Record` for each iteration, evenly thinned in a long run.
        names: those of the columns, if A has any.
        grid: the shape of the image that x holds, if the norm has a `TotalVariation`.
    """

    x: Array
    intercept: Any
    status: Status
    message: str
    objective: float
    gap: float | None
    stationarity: float
    dual: Array | None
    method: str
    iterations: int
    matvecs: int
    seconds: float
    stats: dict[str, Any]
    history: list[Record]
    names: tuple[Any, ...] | None = None
    norm_duals: tuple[Array, ...] | None = None
    grid: tuple[int, ...] | None = None
    # Whether x0 needed no work. It is no field, so that a pickle holds the same in every release.
    _is_x0: ClassVar[bool] = False

    @property
    def selected(self) -> dict[Any, Any]:
        """The nonzero entries, or rows, of x, by the name of their column, or else by its number."""
        support = np.flatnonzero(self.x.reshape(len(self.x), -1).any(axis=1)).tolist()
        return {j if self.names is None else self.names[j]: self.x[j] for j in support}

    def _field_on_demand(self, name: str) -> Any:
        """A result of a path or of `solve_each` builds its long fields when they are first asked for."""
        build = self.__dict__.get("_build")
        if build is None or name not in self.__dataclass_fields__:
            raise AttributeError(f"'Result' object has no attribute {name!r}")
        self.__dict__.update(build[0](*build[1:], name))
        return self.__dict__[name]

    if not TYPE_CHECKING:  # or every misspelt attribute would pass
        __getattr__ = _field_on_demand

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def __repr__(self) -> str:
        rows = {
            "status": f"{self.status}: {self.message}",
            "method": self.method,
            **_measures(self),
            "nonzeros": f"{np.count_nonzero(self.x)} of {self.x.size}",
            "work": f"{self.iterations} iterations, {self.matvecs} products, {self.seconds:.3g} s",
        }
        return _table(rows)


def _measures(of: Certificate | Result) -> dict[str, str]:
    return {
        "objective": f"{of.objective:.10g}",
        "gap": "none can be computed" if of.gap is None else f"{of.gap:.2e}",
        "stationarity": f"{of.stationarity:.2e}",
    }


def _table(rows: dict[str, str]) -> str:
    return "\n".join(f"{name:<13}{value}" for name, value in rows.items())
