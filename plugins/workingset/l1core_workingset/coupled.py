"""The outer loop for a loss with several scores in each row. Its working set holds entries of x, not whole rows.

The intercepts are a last row of x, which is unpenalised and multiplies a column of ones.
"""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

import l1core
from l1core.numerics import Array, Bounds, GatheredColumns, inner
from l1core_workingset.entries import Entries, EntrySolver
from l1core_workingset.fit import SHORTEST_STEP, Fit
from l1core_workingset.gram import GramSolver
from l1core_workingset.method import IDLE_ROUNDS, NEWTON_STEPS, PREDICTED, ROUND_ACCURACY, ROUNDS_PER_REPORT
from l1core_workingset.model import EPOCHS_PER_CALL, GRAM_SPEED, LARGEST_GRAM, SINGLE_PRECISION_SHIFT
from l1core_workingset.norms_newton import NormsNewton
from l1core_workingset.optimality import LONGEST_STRIDE, Penalty, model_accuracy, penalty_on
from l1core_workingset.selection import FIRST_SIZE, NEAR

FIRST_EPOCHS = 8.0  # that a model is expected to take, until that has been measured
DENSE_ENOUGH = 4  # entries for each nonzero, below which a sparse block is the slower
STALE = 0.15  # a Hessian is kept for as long as each step cuts the violation to this share


class CoupledWorkingSet:
    """Serves every value of lam, and predicts each from the last two."""

    def __init__(self, problem: Any, options: Any) -> None:
        self.A, self.ridge, self.has_intercept, self.options = problem.A, problem.ridge, problem.intercept, options
        self.n, self.count = problem.x_shape
        self.norm, self.fit = _with_free_row(problem), Fit(problem.loss)
        self.columns = GatheredColumns(problem.A, problem.loss.shares if problem.intercept else None)
        self.X = np.zeros((self.n + self.has_intercept, self.count))
        self._past: list[tuple[float, Array]] = []
        self._held: tuple[Array, GramSolver] | None = None  # a Hessian, and its factor
        self._epochs, self._may_round, self.stats = FIRST_EPOCHS, options.single_precision, Counter[str]()
        self._start_from(self.X[: self.n].copy())

    def _start_from(self, x0: Array) -> None:
        self.X[: self.n], self.X[self.n :] = x0, self.fit.reset(self.A.matvec(x0), self.has_intercept)
        if x0.any() and self.fit.is_worse_than_nothing(self.has_intercept):
            self._start_from(0 * x0)
        self._past, self.pull = [], self.A.rmatvec(self.fit.pull)

    def iterates(self, lam: float, x0: Array) -> Iterator[l1core.Iterate]:
        if not np.array_equal(x0, self.X[: self.n]):
            self._start_from(x0)
        self.stats, goal, idle, least = Counter(), 0.5 * self.options.tol, 0, math.inf
        near = min(max(2 - self._past[-1][0] / lam, 0.5), NEAR) if self._past and lam else NEAR
        closeness = PREDICTED if self._predict(lam) else 1.0
        self._past = [*self._past[-1:], (lam, self.X)]
        while idle < IDLE_ROUNDS:
            index, outside = self._choose(lam, near)
            level, near = max(lam, LONGEST_STRIDE * outside), NEAR
            is_rough = outside > lam and (closeness == 1 or level > lam)
            rough = ROUND_ACCURACY * (outside / level - 1) if is_rough and level else 0.0
            steps = self.stats["proximal_newton_steps"]
            started_at = self._solve_on(index, level, goal, rough, closeness)
            self.pull = self.A.rmatvec(self.fit.pull)
            self.stats["rounds"] += 1
            x = self.X[: self.n]
            intercept = self.X[self.n] - self.X[self.n].mean() if self.has_intercept else None
            if (
                not is_rough or self.stats["rounds"] % ROUNDS_PER_REPORT == 0
            ):  # the core would only measure a point known to be poor
                yield self.fit.iterate(x, intercept, self.ridge * x - self.pull, self.stats)
            goal *= 0.03 if outside <= lam else 1.0
            has_moved = self.stats["proximal_newton_steps"] > steps
            idle = 0 if started_at < 0.9 * least or (has_moved and started_at > 1e-7) else idle + 1
            least = min(least, started_at)

    def _predict(self, lam: float) -> bool:
        """Extend the line through the last two solutions, if that lowers the objective. The pull goes stale."""
        before, self.X = self.X, self.X.copy()
        if len(self._past) < 2 or not self._past[0][0] > self._past[1][0] > lam > 0:
            return False
        share = math.log(self._past[1][0] / lam) / math.log(self._past[0][0] / self._past[1][0])
        new, norm = (before + min(share, 1.5) * (before - self._past[0][1])).ravel(), self.norm
        is_kept = new * before.ravel() > 0 if norm.labels is None else before.ravel() != 0
        is_kept[norm.free] = True
        new = norm.nearest_allowed(new * is_kept).reshape(before.shape)
        d, x = (new - before)[: self.n], before[: self.n]
        change = self.A.matvec(d) + ((new - before)[self.n] if self.has_intercept else 0.0)
        promised = (
            lam * (norm(new.ravel()) - norm(before.ravel())) + self.ridge * inner(x, d) - inner(self.fit.pull, change)
        )
        if is_better := promised < 0 and self.fit.try_step(change, 0.5 * self.ridge * inner(d, d), promised):
            self.X = new
        return bool(is_better)

    def _choose(self, lam: float, near: float) -> tuple[Array, float]:
        """The support and the most urgent entries, with each group's adjacent; and the lam at which those enter."""
        norm, pull = self.norm, np.zeros(self.X.size)
        pull[: self.pull.size] = self.pull.ravel()
        is_in = (norm.magnitudes(self.X.ravel()) > 0) | (norm.weights == 0) | (not lam and self.n <= self.A.shape[0])
        urgency = np.where(is_in, 0.0, norm.pressures(pull) / np.where(is_in, 1.0, norm.thresholds(1.0)))
        outside = float(urgency.max())
        wanted = np.flatnonzero(urgency > near * max(lam, LONGEST_STRIDE * outside))
        room = max(FIRST_SIZE * len(urgency) // self.X.size, int(is_in.sum()), len(urgency) // 100, 1)
        is_in[wanted if len(wanted) <= room else wanted[np.argpartition(urgency[wanted], -room)[-room:]]] = True
        index = np.flatnonzero(norm.per_variable(is_in))
        return index if norm.labels is None else index[np.argsort(norm.labels[index], kind="stable")], outside

    def _gather(self, index: Array) -> tuple[Entries, Array]:
        """The entries, and the norm of each one's column."""
        columns, (rows, classes), m = self.columns, np.divmod(index, self.count), self.A.shape[0]
        is_used = np.bincount(rows, minlength=self.n + 1)[: self.n] > 0
        if 2 * is_used[columns.index].sum() < len(columns):
            columns.keep(is_used[columns.index])
        is_used[columns.index] = False
        if is_used.any():
            columns.add(np.flatnonzero(is_used))
        position, block = np.full(self.n + 1, len(columns)), columns.block
        position[columns.index] = np.arange(len(columns))
        if columns.is_sparse and m * len(columns) < DENSE_ENOUGH * block.nnz:
            block = block.toarray(order="F")
        if self.has_intercept and sp.issparse(block):
            block = sp.hstack([block, sp.csc_array(np.ones((m, 1)))], format="csc")
        elif self.has_intercept:
            block = np.concatenate([block.T, np.ones((1, m))]).T
        norms = np.append(columns.norms(), math.sqrt(m))
        return Entries(block, position[rows], classes, self.count), norms[position[rows]]

    def _solve_on(self, index: Array, level: float, goal: float, rough: float, closeness: float) -> float:
        """Proximal Newton steps. Returns the violation at the start."""
        if not len(index):
            return 0.0
        (entries, norms), fit, flat = self._gather(index), self.fit, self.X.reshape(-1)
        self._shift_intercepts(1.0)
        penalty = penalty_on(self.norm, index, level, norms, math.sqrt(inner(fit.pull, fit.pull) / self.count))
        x, ridges, violations = flat[index], self.ridge * (index < self.n * self.count), [math.inf]
        paid, self._held = penalty(x), None
        target = max(goal * (min(1 + fit.value / paid, 20.0) if paid else 1.0), rough)
        for _ in range(NEWTON_STEPS):
            if not level:  # violations are then measured against the pull alone, which may fall by any factor
                penalty = penalty_on(self.norm, index, 0.0, norms, math.sqrt(inner(fit.pull, fit.pull) / self.count))
            g = ridges * x - entries.pull_of(fit.pull)
            violations.append(remaining := penalty.violation(x, g))
            if remaining <= target or 0.5 * violations[-2] < remaining < 1e-9:
                break
            if remaining > STALE * violations[-2]:
                self._held = None
            new = self._minimise(entries, x, g, ridges, penalty, model_accuracy(remaining, target, closeness))
            d, step = new - x, 1.0
            change, promised = entries.scores(d), penalty.first_order_change(x, new, g)
            while step > SHORTEST_STEP and not fit.try_step(
                step * change, 0.5 * step**2 * (ridges * d) @ d, step * promised
            ):
                step *= 0.5
            if step <= SHORTEST_STEP:
                break
            x = new if step == 1 else x + step * d
            self.stats["proximal_newton_steps"] += 1
        else:
            self._may_round = False
        flat[index] = x
        self._shift_intercepts(-1.0)
        return violations[1]

    def _shift_intercepts(self, sign: float) -> None:
        """To or from those of the centred columns."""
        self.X[self.n :] += sign * self.columns.means @ self.X[self.columns.index]

    def _minimise(self, entries: Entries, x: Array, g: Array, ridges: Array, penalty: Penalty, target: float) -> Array:
        new, k, m = x.copy(), len(x), self.A.shape[0]
        if self._held is None:
            h = np.ascontiguousarray(self.fit.curvature.T)
            v = np.ascontiguousarray(self.fit.loss.coupling(self.fit.curvature).T)
            forming = 8 * entries.work**2 / m + 20.0 * k * k if entries.is_sparse else m * k * k / (2 * GRAM_SPEED)
            solving = k**3 / GRAM_SPEED * (0.3 if penalty.starts is None else 3.0)
            budget = (forming + solving) / (2 * entries.work + 10 * m * self.count + 3e4)
            is_barred = (
                k > LARGEST_GRAM
                or self.options.updates == "residual"
                or (penalty.starts is not None and penalty.nonneg)
            )
            if is_barred or (budget > self._epochs and self.options.updates == "auto"):
                u = np.zeros((self.count + 1, m))
                u[:-1] = self.fit.pull.T
                is_done, spent, _ = EntrySolver(entries, h, v, ridges, penalty).minimise(
                    new, u, penalty, target, min(max(2 * budget, FIRST_EPOCHS), EPOCHS_PER_CALL), False
                )
                self._epochs = 0.5 * (self._epochs + spent * (2 - is_done))
                self.stats["residual_epochs"] += round(spent)
                return new
            self._held = self._hessian(entries, h, v, ridges, penalty), GramSolver()
        G, solver = self._held
        if penalty.starts is None:
            solver.minimise(G, new, g.copy(), penalty, target)
            return new
        firsts = penalty.starts[:-1]
        return NormsNewton(G, G @ x - g, penalty.starts, penalty.levels[firsts], penalty.scales[firsts]).minimise(
            new, target, 30
        )[0]

    def _hessian(self, entries: Entries, h: Array, v: Array, ridges: Array, penalty: Penalty) -> Array:
        sizes = self.columns.norms()
        is_in_range = len(sizes) and sizes.max() < 1e12 and (sizes[sizes > 0] > 1e-9).all()
        is_rounded = self._may_round and is_in_range and not entries.is_sparse and len(ridges) ** 2 * h.shape[1] > 1e7
        G = entries.gram(h, v, np.float32 if is_rounded else np.float64)
        diagonal = np.einsum("ii->i", G)
        diagonal += ridges + (SINGLE_PRECISION_SHIFT if is_rounded else 1e-12) * diagonal
        self.stats["hessians"] += 1
        return G


def _with_free_row(problem: Any) -> l1core.OneNorm:
    """The norm of all the entries, and then of the intercepts: each a group without weight or bounds."""
    norm, extra = problem.norm.flat(problem.x_shape), problem.x_shape[1] * problem.intercept
    size = problem.n * problem.x_shape[1]
    groups = size if norm.labels is None else norm.labels.max() + 1
    weights = np.append(np.ones(groups) if norm.weights is None else norm.weights, np.zeros(extra))
    labels = None if norm.labels is None else np.append(norm.labels, groups + np.arange(extra))
    bounds = norm.limits(size) if norm.bounds or norm.nonneg else None
    if bounds is not None:
        bounds = Bounds(
            *(np.append(side, np.full(extra, end)) for side, end in zip(bounds, (-np.inf, np.inf), strict=True))
        )
    return l1core.OneNorm(weights, labels, False, bounds)
