"""One problem for each of many targets."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.errors import InvalidProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import column_labels, require_squarable, unmasked, vector
from l1core._engine.result import Result
from l1core._engine.search import form_of
from l1core._engine.series.run import BATCH_ENTRIES, Run
from l1core._engine.series.store import Piece, Results, Store
from l1core._engine.series.threads import counter, spread, worker_count
from l1core._engine.settings import Settings
from l1core._engine.solve import warned
from l1core._problems import Isotonic, LeastSquares, Problem, Regression
from l1core._problems.base import checked_x, derive

CHUNKS_PER_WORKER = 4  # so that the threads end together


@dataclass(frozen=True, eq=False)
class Solutions(Results):
    """A sequence of certified results, one for each target."""

    results: Sequence[Result]

    @property
    def x(self) -> Array:
        """The solutions, one in each column of a new dense array."""
        return np.moveaxis(self._stacked(), 0, -1)

    def __repr__(self) -> str:
        return f"Solutions({self._tally()})"


def solve_each(
    problem: Problem,
    method: str = "auto",
    *,
    targets: Any = None,
    workers: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> Solutions:
    """Treat each column of b as a problem of its own, where `solve` would tie them together row by row.

    Args:
        targets: a matrix whose columns stand in turn for b, or for the labels y. It may be sparse. By default,
            the problem's own b.
        workers: how many threads to use. By default a large job on a matrix takes as many as BLAS may.
        progress: show a progress bar on standard error.
        **settings: as for `solve`, with limits that hold for each target. An `x0` has a column for each.
    """
    form_of(problem)
    if not isinstance(problem, Regression | Isotonic):
        raise InvalidProblemError(f"solve_each needs a problem with rows, which a {type(problem).__name__} has not")
    problem.A._labels.warn_if_reordered("targets", targets, 0)
    problem._centred()  # once, for all the targets
    columns, x0 = _checked_targets(problem, targets), settings.pop("x0", None)
    count, given, linear = columns.shape[1], Settings.of(method, settings), getattr(problem, "linear", None)
    single = problem._with_target(columns[:, 0])
    if x0 is not None and len(single.x_shape) > 1:
        x0 = np.stack([checked_x(single, "x0", start) for start in np.moveaxis(unmasked("x0", x0), -1, 0)], axis=-1)
    elif x0 is not None:
        x0 = vector("x0", x0, problem.n, "variable", real=problem.dtype == REAL, columns=True).reshape(problem.n, -1)
    if x0 is not None and x0.shape[-1] != count:
        raise InvalidProblemError(f"x0 has {x0.shape[-1]} columns, but needs one for each of the {count} targets")
    workers = worker_count(workers, single, given, paths=count)
    has_own_linear = linear is not None and linear.ndim > 1

    def solve_chunk(chunk: slice, advance: Callable[[int], None]) -> list[Piece]:
        own: Any = derive(single, type(single), linear=linear[:, chunk.start]) if has_own_linear else single  # type: ignore[index]
        run = Run(own, given, np.full(chunk.stop - chunk.start, problem.level), targets=columns[:, chunk])
        return run.solve(None if x0 is None else x0[..., chunk], advance)

    size = count if workers == 1 else min(-(-count // (CHUNKS_PER_WORKER * workers)), BATCH_ENTRIES // problem.n + 1)
    edges = [*range(0, count, 1 if has_own_linear else size), count]
    with counter(progress, "solve_each", "target", count) as advance:
        chunks = spread(solve_chunk, list(itertools.starmap(slice, itertools.pairwise(edges))), workers, advance)
    results = Store([piece for pieces in chunks for piece in pieces], single.x_shape)
    for result in results.unproved():
        warned(result)
    return Solutions(results)


def _checked_targets(problem: Any, targets: Any) -> Array:
    m = problem.A.shape[0]
    if not isinstance(problem, LeastSquares | Isotonic):
        own = problem.classes[problem.y] if len(problem.x_shape) > 1 else getattr(problem, problem._row_data[0])
        given = own if targets is None else unmasked("targets", targets)
        columns = given.toarray() if sp.issparse(given) else np.asarray(given)
        if columns.ndim not in (1, 2) or len(columns) != m or not columns.size:
            raise InvalidProblemError(f"targets has shape {columns.shape}, but needs a row for each row of A ({m})")
        columns = columns.reshape(m, -1)
        _check_each(problem._with_target, columns, range(columns.shape[1]), targets)
        return columns
    if targets is None:
        targets = problem.b
    columns = vector("targets", targets, m, "row of A", real=problem.dtype == REAL, columns=True).reshape(m, -1)
    largest = np.abs(columns).max(axis=0) if columns.dtype.kind == "c" else np.maximum(columns.max(0), -columns.min(0))
    extremes = int(largest.argmax()), int(np.where(largest > 0, largest, np.inf).argmin())
    _check_each(require_squarable, columns, extremes, targets)
    return columns.astype(problem.dtype, copy=False)


def _check_each(check: Callable[[Array], Any], columns: Array, chosen: Iterable[int], targets: Any) -> None:
    """Before any is solved, so that no work is lost to a bad one."""
    for k in chosen:
        try:
            check(columns[:, k])
        except InvalidProblemError as error:
            label = "" if (labels := column_labels(targets)) is None else f" ({list(labels)[k]!r})"
            raise InvalidProblemError(f"in column {k}{label} of targets, {error}") from None
