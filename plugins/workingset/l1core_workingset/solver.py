"""Calls the driver, and serves what it cannot do itself: products by BLAS, fetching columns, and allocation."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, Factor, compiled_rows, slowdown_of
from l1core_workingset import storage
from l1core_workingset.banded import Band
from l1core_workingset.driver import IDLE_STEPS, advance, write_point
from l1core_workingset.hessian import LargeGram
from l1core_workingset.state import (
    ADMIT,
    DENSE_COST,
    DONE,
    MINIMISE,
    NEEDS_GRAM,
    NEEDS_PASS,
    NEEDS_ROOM,
    PREDICT,
    REVIEW,
    SPARSE_COST,
    STATUS,
    UPDATES,
    Levels,
    fields_of,
)

ALLOWANCE = 2e7  # nanoseconds between looks at the clock
PASSES_PER_REPORT = 30  # the core spends a few on each report
PATIENCE = 3000  # passes for one level of a path, after which the core will mend the point
TIE = 1e-4  # of tol: a series aims this far above each lam, so that rounding brings in no column at lam_max
FIRST_SPEED = 0.6  # of epochs, until it has been measured
ATTEMPTS = 8
FEW = 64  # variables, too few to be worth choosing from
WHOLE, WHOLE_SQUARES = 300, 1000  # columns of a tall A that are all taken; more if one product gives the only Hessian
BATCH_ENTRIES = 2**20  # of dual points


class Solver:
    """Serves every level of one problem, keeping its working set and its model between them.

    `gram` stands in for the columns of a quadratic: a Gram matrix, and a row of correlations for each target.
    """

    def __init__(self, problem: Any, options: Any, gram: tuple[Array, Array] | None = None) -> None:
        self.problem, self.tol, self.shape = problem, options.tol, problem.x_shape
        self.width, size = math.prod(self.shape[1:]), math.prod(self.shape)
        A = problem.Q if isinstance(problem, l1core.Quadratic) else problem.A
        self.status = np.zeros(1, STATUS)
        s = self.s = fields_of(self.status)
        is_one_product = gram is None and A.storage == "dense" and problem.loss.is_quadratic
        is_tall = gram is None and problem.n <= min(int(A.shape[0]) // 10, WHOLE_SQUARES if is_one_product else WHOLE)
        s.takes_all = bool(size <= FEW or (is_tall and self.width == 1) or (not problem.level and problem.ridge))
        s.width, s.rows, s.is_gram, s.updates = self.width, A.shape[0], gram is not None, UPDATES.index(options.updates)
        s.may_round, s.is_stale, s.seed, s.speed = options.single_precision, gram is None, 1, FIRST_SPEED
        if gram is None:
            (function, numbers), m = problem.loss.by_arrays(), A.shape[0]
            self.fetcher: Any = storage.Fetcher(A, problem.loss.shares, s.takes_all)
            self.columns = self.fetcher.columns
            # Where a common shift of the scores is free, an intercept lets the model know.
            s.has_intercept, s.is_quadratic = problem.intercept or problem.loss.couples_rows, problem.loss.is_quadratic
            s.checks_itself = bool(self.fetcher.has_all and (A.work <= storage.CACHED or s.takes_all))
            s.pass_cost = A.work * self.width * (SPARSE_COST if A.storage == "sparse" else DENSE_COST)
        else:
            function, numbers, m, self.fetcher = _no_loss, np.array(gram[1]), problem.n, None
            self.columns = storage.columns_of(gram[0].T, np.empty(0))
            s.is_quadratic, s.pass_cost = True, DENSE_COST * m * m
        self.norm, mixes = storage.blocks_of(problem)
        self.loss, self.variables = compiled_rows(function), storage.variables_of(self.norm, mixes, size)
        room = size if s.takes_all else min(size, 4 * FEW)
        copies = 0 if gram is not None else min(len(self.columns.values) * self.width, storage.CACHED)
        self.entries, self.rows = storage.entries_with_room(room, self.width), storage.rows_of(numbers, self.width, m)
        dtype = np.float32 if options.single_precision else np.float64
        self.model = storage.model_of(self.width, m * (gram is None), copies, min(room, 2 * FEW), dtype)
        self.factor, self.large_gram = Factor.with_room(len(self.model.G)), LargeGram()
        self.band = Band.of(problem) if gram is None and options.updates == "auto" else None
        self.x: Array | None = None
        self.band_solves = 0

    def start_from(self, x0: Array | None) -> None:
        s, rows, variables, problem = self.s, self.rows, self.variables, self.problem
        is_warm = x0 is not None and bool(x0.any())
        scores = np.zeros((rows.scores.shape[1], *self.shape[1:]))
        if s.is_gram:
            scores = self.columns.values.reshape(len(scores), -1) @ x0 if is_warm else scores
        else:
            loss, zero = problem.loss, scores
            scores = problem.A.matvec(x0) if is_warm else zero
            rows.offsets[:] = intercept = loss.first_intercept(scores) if s.has_intercept else 0.0
            if is_warm and not s.is_quadratic:
                null = loss.evaluate(zero, loss.first_intercept(zero) if s.has_intercept else 0.0)
                if not loss.evaluate(scores, intercept).value <= null.value * (1 + 1e-9):
                    return self.start_from(None)  # so far out, the loss is too flat for Newton's method
            s.is_stale |= not s.is_quadratic
        rows.scores[:], rows.intercepts[:], rows.dual[:] = scores.reshape(len(scores), -1).T, 0.0, 0.0
        s.count = s.prepared = s.known = s.chosen = s.has_gradient = 0
        self.factor.progress["held"] = variables.visits[:] = 0
        s.is_new, s.fidelity, s.leftover = True, math.inf, 1.0
        if is_warm:
            assert x0 is not None
            support = np.flatnonzero(self.norm.magnitudes(x0.ravel()))
            variables.chosen[: len(support)], s.chosen = support, len(support)
            self.variables = variables._replace(x0=x0.flatten())
        return None

    def run(self, levels: Levels) -> Iterator[int]:
        """Solve these levels. It yields each time that the driver has returned and has been served."""
        s = self.s
        s.point, s.phase = 0, ADMIT if s.is_new and s.chosen else PREDICT
        while True:
            parts = self.columns, self.variables, self.entries, self.rows, self.model, self.factor
            phase = advance(self.status, self.loss, levels, *parts, ALLOWANCE / slowdown_of(advance))
            if phase == DONE:
                return
            if phase == NEEDS_ROOM:
                self._make_room()
            elif phase == NEEDS_GRAM:
                self._extend_gram()
            elif phase == NEEDS_PASS:
                dual = self.rows.dual[0] if len(self.shape) == 1 else self.rows.dual.T
                self.variables.correlations[:], s.phase = self.problem.A.rmatvec(dual).ravel(), REVIEW
            yield phase
            l1core.check_deadline()
            if self.band is not None and self.band.is_due(s.lam, (s.work - s.level_work) / DENSE_COST):
                self.start_from(self.band.solve(s.lam, s.ridge))
                s.phase, self.band_solves = ADMIT, self.band_solves + 1

    def _make_room(self) -> None:
        s, variables, model = self.s, self.variables, self.model
        if self.fetcher is not None and not self.fetcher.has_all:
            chosen = variables.chosen[: s.chosen]
            if len(variables.members):
                is_chosen = np.bincount(chosen, minlength=len(variables.starts) - 1) > 0
                chosen = np.flatnonzero(is_chosen[self.norm.labels])
            self.fetcher.fetch(chosen // self.width)
            self.columns = self.fetcher.columns
        if s.wanted_entries > len(self.entries.x):
            room = min(2 * s.wanted_entries, len(variables.correlations))
            self.entries = storage.entries_with_room(room, self.width, self.entries)
        most = len(variables.correlations) * s.rows
        copies = storage.grown(model.copies, s.wanted_copies, s.used_copies, most)
        bases = storage.grown(model.bases, s.wanted_bases)
        self.model, s.phase = model._replace(copies=copies, bases=bases), ADMIT

    def _extend_gram(self) -> None:
        s = self.s
        if s.count > len(self.model.G):
            order = min(s.count + s.count // 2, len(self.variables.correlations))
            self.model, self.factor = storage.with_larger_gram(self.model, self.factor, order, s.known)
        self.large_gram.extend(self.status, self.columns, self.entries, self.model, self.factor)
        s.phase = MINIMISE

    def _levels(self, lams: Any, ridges: Any, targets: Any = 0) -> Levels:
        count, (width, m) = len(lams), self.rows.dual.shape
        duals = np.empty((0 if self.s.is_gram else count, width, m))
        outputs = np.zeros((count, len(self.variables.correlations))), np.empty((count, width)), duals
        return Levels(np.array(lams, float), np.array(ridges, float), np.zeros(count, np.intp) + targets, *outputs)

    def _stats(self) -> dict[str, int]:
        s, progress = self.s, self.factor.progress
        return {
            "rounds": s.rounds,
            "proximal_newton_steps": s.newton_steps,
            "screened": len(self.variables.correlations) - s.count,
            "residual_epochs": math.ceil(s.epochs - self._epochs_before),
            "hessians": s.hessians,
            "gram_sweeps": progress["sweeps"].item(),
            "support_newton_steps": progress["steps"].item(),
            "band_solves": self.band_solves,
        }

    def _reset_stats(self) -> None:
        s, progress, self._epochs_before = self.s, self.factor.progress, self.s.epochs
        s.rounds = s.newton_steps = s.hessians = progress["sweeps"] = progress["steps"] = 0
        self.band_solves = self._reported_steps = 0

    def batches(self, series: l1core.Series) -> Iterator[l1core.Batch]:
        s, has_targets = self.s, series.targets is not None
        s.goal, s.second_goal = 0.5 * self.tol, 0.3 * self.tol  # with the check's leeway, these add up to tol
        s.patience = PATIENCE * s.pass_cost + 50 * ALLOWANCE
        self.start_from(series.x0)
        size = series.batch_size if s.is_gram else min(series.batch_size, max(BATCH_ENTRIES // self.rows.dual.size, 1))
        for first in range(0, len(series), size):
            chosen = np.arange(first, min(first + size, len(series)))
            levels = self._levels(
                series.levels[chosen] * (1 + TIE * self.tol), series.ridges[chosen], chosen * has_targets
            )
            self._reset_stats()
            for _ in self.run(levels):
                pass
            levels.intercepts[:] *= self.problem.intercept
            if s.is_gram:
                yield l1core.Batch(levels.x, stats=self._stats())
            elif len(self.shape) == 1:
                yield l1core.Batch(
                    levels.x, intercepts=levels.intercepts[:, 0], duals=levels.duals[:, 0], stats=self._stats()
                )
            else:
                duals = levels.duals.transpose(0, 2, 1)
                yield l1core.Batch(levels.x, intercepts=_balanced(levels.intercepts), duals=duals, stats=self._stats())

    def iterates(self, lam: float, ridge: float, x0: Array) -> Iterator[l1core.Iterate]:
        s = self.s
        if self.x is None or s.phase not in (DONE, REVIEW) or not np.array_equal(x0, self.x):
            self.start_from(x0)
        elif s.phase == REVIEW:  # root finding has left the last level unfinished
            s.is_ranked, s.lam = False, 0.0
        self._reset_stats()
        s.goal, s.patience, self._reported = 0.5 * self.tol, 0.0 if s.is_gram else math.inf, s.work
        for _ in range(ATTEMPTS):  # each time the core wants more
            s.second_goal = s.goal**2  # a step or two more gives a single answer twice the digits
            for phase in self.run(self._levels([lam], [ridge])):
                # Root finding, which only least squares has, learns from rough points. Otherwise a report is
                # insurance against a time limit or Ctrl-C.
                is_news = phase == NEEDS_PASS and s.is_quadratic and s.steps_here and s.stage == lam and s.is_rough
                is_due = s.work - self._reported > ALLOWANCE + PASSES_PER_REPORT * s.pass_cost
                is_late = 1e9 * l1core.check_deadline() < 10 * (ALLOWANCE + s.pass_cost)
                if is_news or ((is_due or is_late) and s.newton_steps > self._reported_steps):
                    yield self._iterate(False, phase == NEEDS_PASS)
            yield self._iterate(bool(s.is_solved), bool(s.is_checked))
            if s.idle >= IDLE_STEPS:
                return
            s.goal *= 0.03 if s.is_solved else 1.0

    def _iterate(self, is_converged: bool, is_checked: bool) -> l1core.Iterate:
        s, rows, x, intercept = self.s, self.rows, np.zeros(self.shape), np.empty(self.width)
        write_point(self.status[0], self.entries, rows, x.reshape(-1), intercept)
        intercept *= self.problem.intercept
        iterate = l1core.Iterate(x, stats=self._stats(), is_converged=is_converged)
        iterate.effort, self._reported, self.x = 1 + (s.work - self._reported) / (8 * s.pass_cost + 1e5), s.work, x
        self._reported_steps = s.newton_steps
        if s.is_gram:
            iterate.ray = None if is_converged else x
        elif len(self.shape) > 1:
            iterate.intercept, iterate.dual = _balanced(intercept), np.array(rows.dual.T, order="C")
        else:
            iterate.intercept, iterate.dual = intercept[0], rows.dual[0].copy() if s.steps_here else None
        if s.is_quadratic and is_checked and not s.is_gram:
            iterate.residual = (self.problem.b - rows.offsets[0]) - rows.scores[0]
            iterate.gradient, iterate.dual = s.ridge * x - self.variables.correlations, None
        return iterate


def _balanced(intercepts: Array) -> Array:
    """A common part of several classes' intercepts changes nothing."""
    return intercepts - intercepts.mean(axis=-1, keepdims=True)


def _no_loss(
    numbers: Any, scores: Any, intercepts: Any, expected: Any, pull: Any, h: Any, v: Any
) -> tuple[float, float]:
    """A Gram matrix has no rows, but the driver is compiled for one type of argument."""
    return 0.0, 0.0
