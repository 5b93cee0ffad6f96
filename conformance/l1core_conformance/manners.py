"""Tells an author what their method wrote to. The core is safe from that, but the method's own later steps are not."""

import contextlib
import dataclasses
import traceback
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any

import numpy as np
import scipy.sparse as sp

import l1core
from l1core.numerics import Bounds, Loss
from l1core_conformance.checks import Failure, Trial, agreement, path, targets

ADVICE = "A method may change only x0 and the arrays that it makes, so work on a copy"
_HOLDERS = (l1core.Problem, l1core.Series, l1core.Operator, l1core.Norm, Loss, Bounds)


def reachable(value: Any, name: str, depth: int = 3) -> Iterator[tuple[str, Any]]:
    """Each array that public attributes lead to, with the expression for it."""
    if isinstance(value, np.ndarray):
        yield name, value
    elif sp.issparse(value):
        yield from ((f"{name}.{part}", getattr(value, part)) for part in ("data", "indices", "indptr"))
    elif depth and isinstance(value, tuple) and not isinstance(value, Bounds):
        for k, each in enumerate(value):
            yield from reachable(each, f"{name}[{k}]", depth)
    elif depth and isinstance(value, _HOLDERS):
        for attribute in dir(value):
            if not attribute.startswith("_") and not callable(getattr(type(value), attribute, None)):
                yield from reachable(getattr(value, attribute, None), f"{name}.{attribute}", depth - 1)


class Spy:
    """Stands in for a method, and compares all that it was handed before and after each of its steps."""

    def __init__(self, solver: l1core.Solver, thaws: bool) -> None:
        self._solver, self._thaws = solver, thaws
        self.name = f"{solver.name} (watched)"
        self.written: dict[str, None] = {}

    def _watched(self, run: Callable[..., Iterator[Any]], name: str) -> Callable[..., Iterator[Any]]:
        def watched(lent: Any, *rest: Any) -> Iterator[Any]:
            before = [(each, array, array.tobytes()) for each, array in reachable(lent, name)]
            for _, array, _ in before if self._thaws else ():
                with contextlib.suppress(ValueError):  # the matrix is not a copy, and stays read-only
                    array.flags.writeable = True

            def compare() -> None:
                self.written |= {each: None for each, array, entries in before if array.tobytes() != entries}

            try:
                for step in run(lent, *rest):
                    compare()
                    yield step
            finally:
                compare()

        return watched

    def _stand_in(self, solver: l1core.Solver) -> l1core.Solver:
        iterate, many = self._watched(solver.iterate, "problem"), solver.many and self._watched(solver.many, "series")
        for_sums = solver.for_sums and self._stand_in(solver.for_sums)
        return dataclasses.replace(solver, name=self.name, iterate=iterate, many=many, for_sums=for_sums)

    @contextlib.contextmanager
    def registered(self) -> Iterator[None]:
        stand_in = self._stand_in(self._solver)
        plugin = SimpleNamespace(l1core_solvers=l1core.hookimpl(lambda: [stand_in]))
        l1core.register(plugin)
        try:
            yield
        finally:
            l1core.unregister(plugin)


def _every_use(trial: Trial) -> None:
    agreement(trial)
    problem = trial.instance.problem()
    if problem.level_name == "lam" and hasattr(problem, "loss"):
        path(trial)
    if isinstance(problem, l1core.QPLambda) and problem.b.ndim == 1:
        targets(trial)


def _spy_on(trial: Trial, solver: l1core.Solver, thaws: bool) -> tuple[list[str], Exception | None]:
    spy = Spy(solver, thaws)
    trial.method = spy.name
    try:
        with spy.registered():
            _every_use(trial)
    except Exception as error:  # what it wrote to is the likely cause, so that is reported first
        return list(spy.written), error
    finally:
        trial.method = solver.name
    return list(spy.written), None


def _refused_write(error: Exception | None) -> str | None:
    """The line at which NumPy refused a write. It has no class of its own for that error."""
    cause = None if error is None else error.__cause__
    if not isinstance(cause, ValueError) or not any(word in str(cause) for word in ("read-only", "WRITEABLE")):
        return None
    frame = traceback.extract_tb(cause.__traceback__)[-1]
    return f"`{frame.line}` ({frame.filename}, line {frame.lineno})"


def manners(trial: Trial) -> None:
    solver = next((each for info in l1core.plugins() for each in info.solvers if each.name == trial.method), None)
    if solver is None:  # "auto" has no code of its own
        _every_use(trial)
        return
    written, error = _spy_on(trial, solver, thaws=False)
    if (line := _refused_write(error)) is not None:  # let the write through, to see where it lands
        landed = _spy_on(trial, solver, thaws=True)[0] or ["problem.A.matrix, series.targets or series.gram()"]
        raise Failure(f"it tried to write to {_listed(landed)}, which is read-only, at {line}. {ADVICE}")
    if written:
        raise Failure(f"it wrote to {_listed(written)}. {ADVICE}")
    if error is not None:
        raise error


def _listed(names: list[str]) -> str:
    return " and ".join(sorted(names, key=lambda name: (name.count("."), name)))
