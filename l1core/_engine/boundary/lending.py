"""Gives a method a twin of its problem, with its own vectors, norm and loss."""

import contextlib
import copy
import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from l1core._common.errors import SolveError
from l1core._common.types import Array
from l1core._engine.boundary.sealing import LentOperator, Seal
from l1core._engine.plugin import Series
from l1core._operators import Operator
from l1core._problems import Problem, Smooth
from l1core._problems.base import CACHED, derive
from l1core._problems.norms import Bounds, Norm
from l1core._problems.sums import SparseGroups, Summable

P = TypeVar("P", bound=Problem)

_IMMUTABLE = frozenset({bool, int, float, str, tuple, frozenset, type(None), type(np.dtype(float))})


class Lender:
    """Each part is copied once, so that the problems of a path or a root finding share it as the real ones do."""

    def __init__(self) -> None:
        self._twins: dict[int, tuple[Any, Any]] = {}  # each with its original, which keeps the id from being reused
        self._seals: list[Seal] = []

    def _once(self, part: Any, make: Callable[[Any], Any]) -> Any:
        if (known := self._twins.get(id(part))) is None:
            known = self._twins[id(part)] = part, make(part)
        return known[1]

    def problem(self, problem: P) -> P:
        twin = object.__new__(type(problem))
        for name, part in vars(problem).items():
            if name not in CACHED:
                twin.__dict__[name] = part if type(part) in _IMMUTABLE else self._once(part, self._twin_of)
        twin.__dict__["_kept"] = self._once(problem._kept, lambda _: _first_kept(problem, twin))
        return twin

    def series(self, series: Series) -> Series:
        targets, moments = series.targets, series._moments
        if targets is not None:
            self._seals.append(seal := Seal("series.targets", targets))
            targets = seal.view()
        return dataclasses.replace(
            series,
            problem=self.problem(series.problem),
            levels=series.levels.copy(),
            ridges=series.ridges.copy(),
            targets=targets,
            x0=None if series.x0 is None else series.x0.copy(),
            _moments=lambda: tuple(self._once(part, _copied) for part in moments()),
        )

    def _twin_of(self, part: Any) -> Any:
        if isinstance(part, Operator):
            return LentOperator(part, self._seals)
        if isinstance(part, _GuardedNorm):
            return self._once(part._norm, self._twin_of)
        if isinstance(part, Summable):
            twin = object.__new__(type(part))
            for name, each in vars(part).items():
                if name == "terms":
                    vars(twin)[name] = tuple(map(self._twin_of, each))
                elif name != "_flat":
                    vars(twin)[name] = each if type(each) in _IMMUTABLE else self._twin_of(each)
            return twin
        if isinstance(part, Norm):  # a method that takes such norms may know its class
            with contextlib.suppress(Exception):
                return copy.deepcopy(part)
            return _GuardedNorm(part)
        return _Function(part) if callable(part) else _copied(part)

    def check(self, culprit: str) -> None:
        for seal in self._seals:
            if seal.is_broken():
                advice = "as SciPy's overwrite_a=True does. It must work on a copy, and the data must be loaded again"
                raise SolveError(f"{culprit} wrote to {seal.name} although it is read-only, {advice}")


def _copied(part: Any) -> Any:
    if isinstance(part, Bounds | SparseGroups):
        return type(part)(*map(_copied, part))
    if not isinstance(part, np.ndarray):
        return part
    own = part.copy("K")
    own.flags.writeable = part.flags.writeable
    return own


def _first_kept(problem: Problem, twin: Any) -> dict[str, Any]:
    """What would cost the twin products to work out again."""
    if isinstance(problem, Smooth):
        return {"scales": problem.scales.copy()}
    return {"centred": (twin.A, None)} if "A" in vars(twin) else {}


class _Function:
    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *vectors: Array) -> Any:
        return self._function(*vectors)


class _GuardedNorm(Norm):
    """A user's norm may work in place, and reuse its output."""

    def __init__(self, norm: Norm) -> None:
        self._norm = norm

    def __call__(self, x: Array) -> float:
        return float(self._norm(np.array(x)))

    def dual(self, z: Array) -> float:
        return float(self._norm.dual(np.array(z)))

    def project(self, x: Array, tau: float) -> Array:
        return np.array(self._norm.project(np.array(x), tau))


def guarded(problem: P) -> P:
    """The same problem, whose custom norm sees only copies. Operators and functions are guarded from the start."""
    if isinstance(problem.norm, Summable | _GuardedNorm):
        return problem
    return derive(problem, type(problem), norm=_GuardedNorm(problem.norm))
