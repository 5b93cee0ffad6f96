"""The outer loop: one product with A to choose groups, then steps on those alone."""

import math
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, inner
from l1core_newton.columns import Columns
from l1core_newton.gradient import accelerated_steps
from l1core_newton.norms_newton import NormsNewton, scales_for
from l1core_newton.sweeps import sweeps

FIRST_SIZE = 20  # groups that may come in at once, or as many as the support has
CONTINUATION = 0.3  # a round aims no lower than this share of the lam at which the next group enters
ROUND_ACCURACY = 0.2  # the share of the outside groups' violation to which a round solves
NEAR = 0.9  # of its penalty: a group pulled this hard is worth having before it violates
NEWTON_STEPS = 20  # in a round, after which the core is shown where it has got to
GRADIENT_STEPS = 200
USUAL_NEWTON_STEPS = 4
SWEEPS_COST = 100  # of a round's sweeps, for each multiply-add of one
LARGEST_GRAM = 6000  # columns
CALL = 2e6  # multiply-adds in a matrix product, in the time that a gradient step spends in calling NumPy
IDLE_ROUNDS = 4


class Newton:
    """Serves every value of lam for one A and b, keeping its columns and their Gram matrix between them."""

    def __init__(self, problem: Any, tol: float) -> None:
        self.A, self.norm, self.weights, self.ridge = problem.A, problem.norm, problem.weights, problem.ridge
        self.tol = tol
        self.B, self.shape = problem.b.reshape(len(problem.b), -1), problem.x_shape
        self.columns, self.X = Columns(problem), np.empty((0, 0))
        self._sweeps_serve = True  # until they first prove slower than Newton's steps
        self._wasted = 0.0  # on gradient steps that fell short, in multiply-adds

    def _evaluate(self) -> None:
        index = self.columns.index
        self.R = self.B - self.columns.matvec(self.X[index]) if len(index) else self.B
        self.V = self.A.rmatvec(self.R if len(self.shape) > 1 else self.R[:, 0]).reshape(self.X.shape)
        if self.ridge:
            self.V -= self.ridge * self.X

    def iterates(self, lam: float, x0: Array) -> Iterator[l1core.Iterate]:
        if not np.array_equal(x0.reshape(len(x0), -1), self.X):
            self.X = x0.reshape(len(x0), -1)
            missing = np.setdiff1d(np.flatnonzero(self.norm.magnitudes(x0)), self.columns.groups)
            if len(missing):
                self.columns.add(missing)
            self._evaluate()
        self.counts = Counter(rounds=0, newton_steps=0, gradient_steps=0)
        goal, idle, least = 0.5 * self.tol, 0, math.inf
        while idle < IDLE_ROUNDS:
            before, outside = self.counts.total(), self._choose_groups(lam)
            level = max(lam, CONTINUATION * outside)
            reached = self._solve_on_groups(level, max(goal, ROUND_ACCURACY * (outside / level - 1) if level else 0.0))
            self._evaluate()
            self.counts["rounds"] += 1
            x, residual = self.X.reshape(self.shape), self.R.reshape(-1, *self.shape[1:])
            gradient, effort = -self.V.reshape(self.shape), self.counts.total() - before
            yield l1core.Iterate(x, residual=residual, gradient=gradient, stats=self.counts, effort=effort)
            if outside <= lam:  # the working set was complete, and still the core wants more
                goal *= 0.03
                idle, least = 0 if reached < 0.9 * least else idle + 1, min(least, reached)

    def _choose_groups(self, lam: float) -> float:
        """Bring in the most urgent groups, and drop idle ones. Returns the lam at which the most urgent entered."""
        columns = self.columns
        if self.A.shape[1] <= min(FIRST_SIZE, self.A.shape[0]):  # too few to be worth choosing from
            if len(columns.groups) < len(self.weights):
                columns.add(np.setdiff1d(np.arange(len(self.weights)), columns.groups, assume_unique=True))
            return 0.0
        urgency = np.where(self.weights > 0, self.norm.magnitudes(self.V) / self.weights, np.inf)
        inside, is_active = urgency[columns.groups], self.norm.magnitudes(self.X)[columns.groups] > 0
        urgency[columns.groups] = 0.0
        outside = float(urgency[urgency < np.inf].max(initial=0.0))
        threshold, room = NEAR * max(lam, CONTINUATION * outside), max(FIRST_SIZE, int(is_active.sum()))
        wanted = np.flatnonzero(urgency > threshold if outside > lam else urgency == np.inf)
        if len(wanted) > room:
            wanted = np.sort(wanted[np.argpartition(urgency[wanted], -room)[-room:]])
        kept = is_active | (inside >= threshold)
        if len(wanted) and np.count_nonzero(~kept) > room:
            columns.keep(kept)
        if len(wanted):
            columns.add(wanted)
        return outside

    def _solve_on_groups(self, level: float, target: float) -> float:
        """By gradient steps for as long as they cost less than the others would have. Returns the violation."""
        columns = self.columns
        if not len(columns.index):
            return 0.0
        X, V, (m, k), width = self.X[columns.index], self.V[columns.index], columns.block.shape, self.X.shape[1]
        levels = level * self.weights[columns.groups]
        scales = scales_for(levels, columns.norms, math.sqrt(inner(self.R, self.R)))
        may_sweep = X.dtype.kind == "f" and len(columns.groups) == k and self._sweeps_serve
        gradient_cost = min(2 * columns.block.size, k * k) * (width + 8) + 40 * k * width + CALL
        support = min(k, 1.5 * np.count_nonzero(X.any(axis=1)) + FIRST_SIZE)
        gram_cost = columns.block.size * (k - columns.gram_size)
        gram_cost *= 1 if isinstance(columns.block, np.ndarray) else 10 * columns.block.size / (m * k)
        rival_cost = gram_cost + USUAL_NEWTON_STEPS * (3 * support**3 + 4 * k * support * (width + 20))
        if may_sweep:
            rival_cost = min(rival_cost, gram_cost + SWEEPS_COST * support * k * width)
        steps = GRADIENT_STEPS if k > LARGEST_GRAM else int((rival_cost - self._wasted) / gradient_cost)
        if (steps := min(steps, GRADIENT_STEPS)) >= 10:
            X, reached, taken = accelerated_steps(columns, X, V, levels, scales, target, steps)
            self.counts["gradient_steps"] += taken
            self._wasted = self._wasted + taken * gradient_cost if reached > target else 0.0
            if reached <= target or steps == GRADIENT_STEPS:
                self.X[columns.index] = X
                return reached
            V = V - columns.gram_times(X - self.X[columns.index])
        G, C = columns.gram(), V + columns.gram_times(X)
        if may_sweep:
            rows = np.array(X.T, order="C")
            self._sweeps_serve = sweeps(G, 0.0, rows, np.array(V.T, order="C"), levels, scales, target)
            self.X[columns.index] = X = rows.T
            if self._sweeps_serve:
                return target
        newton = NormsNewton(G, C, columns.starts, levels, scales)
        self.X[columns.index], reached = newton.minimise(X, target, NEWTON_STEPS)
        self.counts["newton_steps"] += newton.steps
        self._wasted *= 1.5  # the support will grow, and Newton's cost with it
        return reached
