"""Runs a method's generators, and checks the form of what they yield. Whether it is true is for the proof."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1core._common.errors import SolveError
from l1core._common.types import Array
from l1core._engine.boundary.lending import Lender
from l1core._engine.plugin import Batch, Iterate, Series, Solver, blaming
from l1core._operators.base import dense


def _as(value: Any, shape: tuple[int, ...], dtype: Any) -> Array | None:
    """None if it has another form, since one that merely broadcasts would be misread."""
    array = np.asarray(value)
    if array.shape != shape or (array.dtype != dtype and not np.can_cast(array.dtype, dtype)):
        return None
    return array.astype(dtype, copy=False)


def _intercept(value: Any, shape: tuple[int, ...], dtype: Any) -> Any:
    if value is None:
        return None
    given = np.array(value)
    own = _as(np.full(shape, given.item()) if given.size == 1 else given, shape, dtype)
    return None if own is None else own[()]


def _norm_duals(given: Any, problem: Any) -> list[Any] | None:
    terms = getattr(problem.norm, "terms", ())
    if not terms or not isinstance(given, list | tuple) or len(given) != len(terms):
        return None
    own = [_as(u, (t.D.shape[0], *problem.x_shape[1:]), problem.dtype) for t, u in zip(terms, given, strict=True)]
    return None if any(u is None for u in own) else own


def checked_iterates(solver: Solver, lender: Lender, problem: Any, x0: Array, options: Any) -> Iterator[Iterate]:
    """Their long arrays are still the method's, and hold only until the next. Misshapen reports are left out."""
    name, shape, dtype = f"method {solver.name!r}", problem.x_shape, problem.dtype
    rows = (problem.A.shape[0], *shape[1:]) if "A" in vars(problem) else shape
    shapes = dict.fromkeys(("residual", "dual", "scores"), rows) | dict.fromkeys(
        ("gradient", "dual_image", "ray"), shape
    )
    with blaming(solver):
        iterates = solver.iterate(lender.problem(problem), x0, options)
        del x0
        for given in iterates:
            lender.check(name)
            if not isinstance(given, Iterate):
                raise SolveError(f"{name} yielded a {type(given).__name__}, not an l1core.Iterate")
            if (x := _as(given.x, shape, dtype)) is None:
                found = f"{np.asarray(given.x).dtype} and shape {np.shape(given.x)}"
                raise SolveError(f"{name} yielded an x of {found}, not {dtype} of shape {shape}")
            own = Iterate(x, stats=given.stats, effort=given.effort, is_converged=given.is_converged)
            own.intercept = _intercept(given.intercept, shape[1:], dtype) if problem.intercept else None
            for field, due in shapes.items():
                if getattr(given, field) is not None:
                    setattr(own, field, _as(getattr(given, field), due, dtype))
            own.norm_duals = _norm_duals(given.norm_duals, problem)
            yield own
            del given, x, own
    lender.check(name)


def checked_batches(
    solver: Solver, lender: Lender, series: Series, options: Any
) -> Iterator[tuple[Array, Any, Any, dict[str, Any]]]:
    """Dense pieces of the method's batches, each of at most the size that was asked for."""
    assert solver.many is not None
    problem, left, size, name = series.problem, len(series), series.batch_size, f"method {solver.name!r}"
    width, classes = math.prod(problem.x_shape), problem.x_shape[1:]
    with blaming(solver):
        for batch in solver.many(lender.series(series), options):
            lender.check(name)
            if not isinstance(batch, Batch):
                raise SolveError(f"{name} yielded a {type(batch).__name__}, not an l1core.Batch")
            x = batch.x.tocsr() if hasattr(batch.x, "tocsr") else np.asarray(batch.x)
            intercepts = None if batch.intercepts is None else np.array(batch.intercepts, problem.dtype)
            duals = None if batch.duals is None else np.asarray(batch.duals, problem.dtype)
            if not (
                x.ndim == 2
                and x.shape[0] <= left
                and x.shape[1] == width
                and np.can_cast(x.dtype, problem.dtype)
                and (intercepts is None or intercepts.shape in (x.shape[:1], (x.shape[0], *classes)))
                and (duals is None or duals.shape == (x.shape[0], problem.A.shape[0], *classes))
            ):
                expected = f"up to {left} rows of {width} {problem.dtype}"
                expected += ", with an intercept and a dual point for each or for none"
                raise SolveError(f"{name} yielded a batch of {x.dtype} and shape {x.shape}, not {expected}")
            left -= x.shape[0]
            for first in range(0, x.shape[0], size):
                rows = slice(first, first + size)
                own_intercepts, own_duals = (None if each is None else each[rows] for each in (intercepts, duals))
                own = np.array(dense(x[rows]), problem.dtype, order="C")
                yield own, own_intercepts, own_duals, dict(batch.stats or {})
    lender.check(name)
