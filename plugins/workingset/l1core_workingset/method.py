"""The outer loop: one pass over A to choose columns, then proximal Newton steps on those alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, GatheredColumns
from l1core_workingset.losses import LogisticLoss, Loss, Squares
from l1core_workingset.model import Model, Penalty
from l1core_workingset.optimality import first_order_change, violation

import os

FIRST_SIZE = int(os.environ.get("FS", 100))
GROWTH = float(os.environ.get("GR", 1.0))  # new columns in a round, for each one in the support
NEAR = float(
    os.environ.get("NEAR", 0.9)
)  # of its penalty: a column pulled this hard is worth having before it violates
CONTINUATION = float(os.environ.get("CO", 0.3))
ROUND_ACCURACY = float(os.environ.get("RA", 0.1))
BLOAT = float(os.environ.get("BL", 1.5))
NEWTON_STEPS = 30  # in one round
IDLE_ROUNDS = 4


class WorkingSet:
    """Serves every value of lam for one A and b, keeping its columns and factor between them."""

    def __init__(self, problem: Any, options: Any) -> None:
        self.A, self.norm, self.ridge, self.has_intercept = problem.A, problem.norm, problem.ridge, problem.intercept
        self.loss: Loss = LogisticLoss(problem) if isinstance(problem, l1core.Logistic) else Squares(problem)
        self.columns = GatheredColumns(problem.A, self.loss.shares if problem.intercept else None)
        self.model = Model(self.columns, self.loss, problem.ridge, problem.intercept, options)
        self.goal = 0.2 * options.tol
        self.x: Array | None = None

    def iterates(self, lam: float, x0: Array) -> Iterator[l1core.Iterate]:
        if self.x is None or not np.array_equal(x0, self.x):
            self._start_from(x0)
        self.lam, goal, least, idle = lam, self.goal, np.inf, 0
        model, gram = self.model, self.model.gram
        model.epochs = gram.sweeps = gram.newton_steps = steps = rounds = 0
        while idle < IDLE_ROUNDS:
            outside = self._choose_columns()
            level = max(lam, CONTINUATION * outside) if self.loss.is_quadratic else lam
            started_at, taken = self._solve_on_columns(level, outside, goal)
            steps, rounds = steps + taken, rounds + 1
            stats = {
                "rounds": rounds,
                "proximal_newton_steps": steps,
                "residual_epochs": model.epochs,
                "gram_sweeps": gram.sweeps,
                "support_newton_steps": gram.newton_steps,
            }
            assert self.x is not None
            yield self.loss.iterate(self.x, self.intercept, self.gradient, stats)
            if started_at <= goal:  # the core wants more than was asked for
                goal = 0.01 * started_at
            idle = 0 if started_at < 0.9 * least or started_at > 1e-9 else idle + 1
            least = min(least, started_at)

    def _start_from(self, x0: Array) -> None:
        self.x = x0
        self.intercept = self.loss.reset(self.A.matvec(x0), self.has_intercept)
        if not self.loss.is_quadratic and len(self.columns):
            self.model.forget_hessian()
        self._set_gradient()
        self._steepest = 0.0

    def _set_gradient(self) -> None:
        self.gradient = self.A.rmatvec(self.loss.pull)
        np.negative(self.gradient, out=self.gradient)
        if self.ridge:
            self.gradient += self.ridge * self.x

    # Choosing the columns

    def _choose_columns(self) -> float:
        """Bring in the most urgent columns. Returns the lam at which the first of them would have entered."""
        columns, norm, (m, n) = self.columns, self.norm, self.A.shape
        if columns.is_whole:
            return 0.0
        grouped = norm.labels is not None
        if not grouped and not len(columns) and n <= max(FIRST_SIZE // 2, min(m // 10, 1000)) and columns.take_all():
            return 0.0
        assert self.x is not None
        urgency = norm.pressures(-self.gradient)
        if norm.weights is not None:
            urgency = np.where(norm.weights > 0, urgency / norm.weights, np.inf)
        active = np.flatnonzero(norm.magnitudes(self.x) if grouped else self.x != 0)
        members = norm.labels[columns.index] if grouped else columns.index
        if len(members) > max(
            BLOAT * len(active) * (len(members) / max(len(set(members.tolist())), 1) if grouped else 1), 2 * FIRST_SIZE
        ):
            members = self._evict(members, urgency)
        urgency[active] = np.inf
        urgency[members] = 0.0
        wanted = np.flatnonzero(urgency > NEAR * self.lam)
        pulls = urgency[wanted]
        forced = pulls == np.inf
        outside = float(pulls.max(where=~forced, initial=0.0))
        room = max(
            FIRST_SIZE if m > 2 * FIRST_SIZE else max(m // 2, 10), int(GROWTH * len(active)), n // 100
        ) + np.count_nonzero(forced)
        if outside <= self.lam:
            wanted = wanted[forced]
        elif len(wanted) > room:
            wanted = np.sort(wanted[np.argpartition(pulls, -room)[-room:]])
        if len(wanted):
            self._add(wanted)
        return outside

    def _add(self, groups: Array) -> None:
        labels, columns = self.norm.labels, self.columns
        if labels is None:
            if len(columns) + len(groups) > 0.7 * self.A.shape[1] and columns.take_all():
                self.model.forget_hessian()
                return
            columns.add(groups)
        else:
            index = np.flatnonzero(np.isin(labels, groups))
            columns.add(index[np.argsort(labels[index], kind="stable")])
        self.model.columns_changed()

    def _evict(self, members: Array, urgency: Array) -> Array:
        assert self.x is not None
        active = self.norm.magnitudes(self.x)[members] > 0
        kept = active | (urgency[members] >= min(NEAR * self.lam, 1e300))
        if np.count_nonzero(~kept) < 0.2 * len(kept):
            return members
        self.columns.keep(kept)
        self.model.columns_changed(kept)
        return members[kept]

    # Solving on them

    def _penalty(self, level: float) -> Penalty:
        norm, index = self.norm, self.columns.index
        starts = None
        if norm.labels is not None:
            index = norm.labels[index]
            starts = np.flatnonzero(np.diff(index, prepend=-1, append=-1))
        levels = scales = np.full(len(index), level) if norm.weights is None else level * norm.weights[index]
        if not level or len(norm.free):
            self._steepest = self._steepest or float(np.abs(self.gradient).max()) or 1.0
            scales = np.where(levels > 0, levels, levels[levels > 0].min(initial=0.1 * self._steepest))
        return Penalty(levels, scales, norm.nonneg, starts)

    def _violation(self, x: Array, g: Array, penalty: Penalty) -> float:
        if penalty.starts is None:
            worst = violation(x, g, penalty.levels, penalty.scales, penalty.nonneg)
        else:
            first = penalty.starts[:-1]
            labels = np.repeat(np.arange(len(first)), np.diff(penalty.starts))
            norm = l1core.OneNorm(penalty.levels[first], labels, penalty.nonneg)
            worst = float((norm.magnitudes(norm.least_subgradient(x, g, 1.0)) / penalty.scales[first]).max())
        return worst

    def _solve_on_columns(self, level: float, outside: float, goal: float) -> tuple[float, int]:
        """Proximal Newton steps. Returns the violation at the start, and the number of steps."""
        columns, loss, model = self.columns, self.loss, self.model
        assert self.x is not None
        if not len(columns):
            return 0.0, 0
        x, g, penalty = self.x[columns.index], self.gradient[columns.index], self._penalty(level)
        if self.has_intercept:
            g += columns.means * loss.pull.sum()
        started_at = remaining = self._violation(x, g, penalty)
        target = max(goal, ROUND_ACCURACY * min(started_at, 1.0)) if outside > self.lam else goal
        fresh = False
        for steps in range(1, NEWTON_STEPS + 1):
            accuracy = target if loss.is_quadratic else max(0.3 * target, remaining * min(0.1, remaining))
            moved = self._newton_step(x, g, penalty, accuracy)
            fresh = False
            if moved is None:
                break
            x = moved
            if not loss.is_quadratic:
                model.forget_hessian()
            elif model.is_exact or target > 1e-3:
                break
            g, fresh = columns.rmatvec(loss.pull), True
            np.negative(g, out=g)
            if self.ridge:
                g += self.ridge * x
            previous, remaining = remaining, self._violation(x, g, penalty)
            if remaining <= target or (remaining > 0.5 * previous and (loss.is_quadratic or remaining < 1e-9)):
                break
        self.x = np.zeros(len(self.x))
        self.x[columns.index] = x
        if fresh and columns.is_whole:
            self.gradient = g
        else:
            self._set_gradient()
        return started_at, steps

    def _newton_step(self, x: Array, g: Array, penalty: Penalty, accuracy: float) -> Array | None:
        """Minimise the model, and search along the way there. Returns the new x, or None if there is no descent."""
        new, shift = self.model.minimise(x, g, penalty, accuracy)
        d = new - x
        z = self.columns.matvec(d)
        if penalty.starts is None:
            promised, growth = first_order_change(x, new, g, penalty.levels)
        else:
            growth = penalty(new) - penalty(x)
            promised = min(g @ d + growth, -(z @ z if self.loss.curvature is None else z @ (self.loss.curvature * z)))
        if self.has_intercept:
            z += shift
            promised -= shift * self.loss.pull.sum()
        self.model.check_rounding(d, z)
        step = 1.0
        while step > 1e-12:
            other = growth + (self.ridge * step * (d @ (x + 0.5 * step * d)) if self.ridge else 0.0)
            if self.loss.try_step(z, other, step * promised):
                if self.has_intercept:
                    self.intercept += step * (shift - self.columns.means @ d)
                return new
            step, z = 0.5 * step, 0.5 * z
            new = x + step * d
            growth = penalty(new) - penalty(x)
        return None
