"""Solves a series: in batches where a method offers that, and otherwise level by level on one workspace."""

import dataclasses
import functools
import itertools
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from l1core._common.meter import Meter, OutOfTime, clock
from l1core._common.types import REAL, Array
from l1core._engine.boundary import Lender, checked_batches
from l1core._engine.plugin import Series, Solver
from l1core._engine.reductions.rewrites import scale_rows
from l1core._engine.result import Record
from l1core._engine.search import LeastSquaresEvaluator, evaluator_for, form_of
from l1core._engine.selection import choose_for_series
from l1core._engine.series.proving import DISTRIBUTED_ENTRIES, BatchProver, Work, proved_piece
from l1core._engine.series.store import Piece, piece_of, row_of
from l1core._engine.settings import Settings
from l1core._engine.workspace import Workspace
from l1core._problems import LeastSquares, QPLambda, Regression
from l1core._proof.many import Proofs

BATCH_ENTRIES = 2**19  # in each of a batch's arrays, so that a path's memory does not grow with its length
CACHED_BATCH_ENTRIES = 2**16
LARGEST_SHARED_GRAM = 3000  # columns
FOLDED_IN = frozenset({"intercept", "sample_weight"})


class Run:
    """The k-th problem has `levels[k]`, `ridges[k]` and, if there are any, column k of `targets`."""

    def __init__(
        self, problem: Any, settings: Settings, levels: Array, ridges: Array | None = None, targets: Any = None
    ) -> None:
        self.problem, self.settings, self.levels, self.targets = problem, settings, levels, targets
        self.ridges = np.full(len(levels), problem.ridge) if ridges is None else ridges
        self.workspace = Workspace(self._data_at(0), settings)
        self.pieces: list[Piece] = []
        self.done = 0

    def _data_at(self, k: int) -> Any:
        return _problem_at(self.problem, self.levels, self.ridges, self.targets, k)

    def solve(self, x0: Array | None = None, advance: Callable[[int], Any] = lambda count: None) -> list[Piece]:
        """`x0` starts the first level, or has a last axis with a start for each target."""
        self._x0, self._advance = x0, advance
        if self._may_batch():
            self._in_batches()
        while self.done < len(self.levels):
            self._alone(self._start())
        return self.pieces

    def _start(self) -> Array | None:
        if self.targets is not None:
            return None if self._x0 is None else self._x0[..., self.done]
        if not self.pieces:
            return self._x0
        return row_of(self.pieces[-1].x, len(self.pieces[-1].intercepts) - 1).reshape(self.problem.x_shape)

    def _keep(self, piece: Piece) -> None:
        self.pieces.append(piece)
        self.done += len(piece.intercepts)
        self._advance(len(piece.intercepts))

    def _alone(self, x0: Array | None, work: Work | None = None) -> None:
        k, workspace = self.done, self.workspace
        if k and (self.targets is not None or self.ridges[k] != workspace.problem.ridge):
            workspace = self.workspace = Workspace(self._data_at(k), self.settings)
        result = workspace.solve(self.levels[k].item(), x0, is_own_x0=work is not None)
        if work is not None and not result.iterations:  # the batch's point needed nothing but a closer look
            history = [Record(1, result.seconds, result.matvecs, result.objective, result.gap or result.stationarity)]
            shown = {"method": work.method, "stats": dict(work.stats), "history": history}
            result = dataclasses.replace(result, iterations=1, **shown)  # type: ignore[arg-type]
        elif work is not None:
            with np.errstate(all="ignore"):
                excess = workspace.problem.with_level(self.levels[k].item()).objective(x0) - result.objective
            result.stats["mended"] = abs(excess) / (abs(result.objective) or 1.0)
        self._keep(piece_of(result))

    def _may_batch(self) -> bool:
        problem, settings = self.problem, self.settings
        if len(self.levels) < 2 or settings.callback is not None or settings.max_iter == 0:
            return False
        if problem._capped() is not problem:
            return False
        if self.targets is not None and (self._x0 is not None or not isinstance(problem, LeastSquares)):
            return False
        if len(problem.x_shape) > 1 and isinstance(problem, LeastSquares):
            return isinstance(problem, QPLambda) and problem.dtype == REAL
        return isinstance(problem, Regression) and problem.A.is_complex_linear

    def _in_batches(self) -> None:
        limit, count = self.settings.time_limit, len(self.levels)
        with np.errstate(all="ignore"), Meter(None if limit is None else clock() + limit * count) as meter:
            try:
                prover = BatchProver(self.problem, self.targets, self.settings.tol)
                size = max(1, _batch_entries(self.problem.A) // math.prod(self.problem.x_shape))
                series = Series(prover.problem, self.levels, self.ridges, self.targets, self._x0, size, prover.gram)
                able = [solver for solver in self.workspace.solvers if solver.many and self._fits(solver)]
                for solver in choose_for_series(able, self.workspace.lender.series(series))[:1]:
                    self._take(solver, _as_declared(solver, series), prover, meter)
            except OutOfTime:
                return

    def _fits(self, solver: Solver) -> bool:
        problem = self.problem
        features = problem.features | ({"ridge"} if self.ridges.any() else set())
        if len(problem.x_shape) > 1:
            if problem.A.storage == "distributed":
                return False
            features |= {"matrix_b"} if isinstance(problem, LeastSquares) else set()
        missing = features.difference(
            solver.features, FOLDED_IN if isinstance(problem, LeastSquares) and problem.bounds is None else ()
        )
        return form_of(problem) in solver.forms and not missing

    def _take(self, solver: Solver, series: Series, prover: BatchProver, meter: Meter) -> None:
        since, products = time.perf_counter(), 0
        lender, options = self.workspace.lender, self.workspace.options_for(solver)
        self.workspace.lender = Lender()  # whatever `many` does to its copies must not reach those that mend its points
        for x, intercepts, duals, stats in checked_batches(solver, lender, series, options):
            chosen, proofs = slice(self.done, self.done + len(x)), None
            if BatchProver.covers(self.problem):
                proofs = prover.prove(x, intercepts, duals, self.levels[chosen], self.ridges[chosen], chosen)
            seconds = (time.perf_counter() - since) / len(x)
            self._sort_out(
                x, proofs, Work(stats.get("local_method", solver.name), stats, meter.products - products, seconds)
            )
            since, products = time.perf_counter(), meter.products

    def _sort_out(self, x: Array, proofs: Proofs | None, work: Work) -> None:
        """Keep each run of proved points as one piece, and finish the others one by one."""
        passed = np.zeros(len(x), bool) if proofs is None else proofs.optimal
        edges = [0, *(np.flatnonzero(passed[1:] != passed[:-1]) + 1).tolist(), len(x)]
        for first, last in itertools.pairwise(edges):
            if proofs is None or not passed[first]:
                for start in x[first:last].reshape(-1, *self.problem.x_shape):
                    self._alone(start if np.isfinite(start).all() else np.zeros_like(start), work)
                continue
            part = Proofs(*(field[first:last] for field in proofs))
            data = self.problem, self.levels[self.done :], self.ridges[self.done :]
            problem_at = functools.partial(
                _problem_at, *data, None if self.targets is None else self.targets[:, self.done :]
            )
            self._keep(proved_piece(x[first:last], part, problem_at, work, self.settings.tol, self.problem.names))
            work = work._replace(matvecs=0)


def _batch_entries(A: Any) -> int:
    """A large batch saves passes over A. Where those are cheap, it is better that the batch stays in the cache."""
    if A.storage == "distributed":
        return DISTRIBUTED_ENTRIES
    return int(min(max(A.work / 2, CACHED_BATCH_ENTRIES), BATCH_ENTRIES))


def _problem_at(problem: Any, levels: Array, ridges: Array, targets: Any, k: int) -> Any:
    problem = problem if targets is None else problem._with_target(targets[:, k])
    return (problem if ridges[k] == problem.ridge else problem._with_ridge(ridges[k].item())).with_level(
        levels[k].item()
    )


def _as_declared(solver: Solver, series: Series) -> Series:
    """With the intercept and the sample weights folded into the rows, for a method that does not declare them."""
    problem = series.problem
    if not (problem.features & FOLDED_IN).difference(solver.features):
        return series
    evaluator, targets = evaluator_for(problem.with_level(1.0)), series.targets
    assert isinstance(evaluator, LeastSquaresEvaluator)
    targets = None if targets is None else evaluator.intercept_fit.project(evaluator.to_user(targets))
    return dataclasses.replace(series, problem=scale_rows(problem).problem, targets=targets)
