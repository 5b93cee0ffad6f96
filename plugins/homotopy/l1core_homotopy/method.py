"""Follows the path in stretches on a working set, and checks and repairs it after each one."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, GatheredColumns, cholesky_append, cholesky_solve
from l1core_homotopy.path import BY_LAM, BY_SIGMA, BY_TAU, SHIFT, follow

STRETCH = 0.5  # lam falls by this factor between checks against all of A
QUIET_STRETCH = 0.05  # or by this one, once breakpoints have become rare
FEWEST_GATHERED = 50  # the least room for new columns in a stretch
IDLE_STRETCHES = 8
SMALLEST_LAM = 1e-15  # of the first


class Homotopy:
    def __init__(self, problem: Any, x0: Array) -> None:
        self.problem, self.A, self.norm, self.nonneg = problem, problem.A, problem.norm, problem.nonneg
        self.form = {"lam": BY_LAM, "tau": BY_TAU, "sigma": BY_SIGMA}[problem.level_name]
        self.weights = problem.weights
        self.columns = GatheredColumns(problem.A)
        self.G = self.L = np.empty((0, 0))
        self.members, self.size = np.empty(0, np.intp), 0
        self.x, self.signs = np.empty(0), np.empty(0)  # on the working set
        self.counts = Counter(breakpoints=0, stretches=0, repairs=0)
        self._rng = np.random.default_rng(0)
        self._evaluate(np.zeros(problem.n))
        self.lam = self.first_lam = self.norm.dual(self.correlations) or float(np.abs(self.correlations).max())
        if x0.any():
            self._start_from(x0)

    def _start_from(self, x0: Array) -> None:
        """Any point with independent columns lies on the path of a problem nearby, so a repair can start from it."""
        support = np.flatnonzero(x0)
        residual = self.problem.b - self.A.matvec(x0)
        if residual @ residual >= self.r @ self.r or (len(support) > len(residual) and not self.problem.ridge):
            return
        self._gather(support)
        usable = np.flatnonzero(self.G.diagonal()[: len(support)] > 0)
        self.x[usable] = x0[support[usable]]
        self.size, self.members[: len(usable)], self.signs = len(usable), usable, np.sign(self.x)
        cholesky_append(self.L, self.G, self.members, 0, self.size, SHIFT)
        self._evaluate(self._whole(self.x))
        pull = self.correlations @ x0 / (self.norm(x0) or np.inf)
        self.lam = min(max(pull, 1e-6 * self.first_lam), self.first_lam)

    def _whole(self, x: Array) -> Array:
        whole = np.zeros(self.problem.n)
        whole[self.columns.index] = x
        return whole

    def _evaluate(self, whole: Array) -> None:
        """The true residual and correlations, which show how far rounding or a missing column has led astray."""
        self.whole = whole
        self.r = self.problem.b - self.columns.matvec(whole[self.columns.index])
        self.correlations = self.A.rmatvec(self.r) - self.problem.ridge * whole

    def iterates(self) -> Iterator[l1core.Iterate]:
        idle, quiet = 0.0, False
        while idle < IDLE_STRETCHES:
            factor = QUIET_STRETCH if quiet else STRETCH
            self._gather(self._columns_near(factor * self.lam))
            lam, breakpoints = self.lam, self.counts["breakpoints"]
            strayed = self._repair()
            self._advance(factor)
            self.counts["stretches"] += 1
            if self.nonneg:
                np.maximum(self.x, 0.0, out=self.x)
            self._evaluate(self._whole(self.x))
            yield l1core.Iterate(self.whole, residual=self.r, gradient=-self.correlations, stats=self.counts)
            if self.form == BY_SIGMA and (end := self._end_of_path()) is not None:
                yield l1core.Iterate(end, dual=self.r, dual_image=self.correlations, stats=self.counts)
            taken = self.counts["breakpoints"] - breakpoints
            quiet = taken <= 0.02 * self.size
            idle = 0 if abs(self.lam - lam) > 1e-3 * lam else idle + (0.1 if taken and strayed else 1)

    def _columns_near(self, lam: float) -> Array:
        urgency = np.where(self.weights > 0, self.norm.pressures(self.correlations) / self.weights, np.inf)
        urgency[self.columns.index] = -1.0
        near = np.flatnonzero(urgency >= lam)
        room = max(FEWEST_GATHERED, self.size // 2)
        if self.size < FEWEST_GATHERED:  # a small support has yet to show how many of the violators it needs
            room = max(room, 2 * int(np.count_nonzero(urgency > self.lam * (1 + 1e-9))))
        if len(near) > room:
            near = np.sort(near[np.argpartition(urgency[near], -room)[-room:]])
        return near

    def _gather(self, index: Array) -> None:
        if not len(index):
            return
        known, size = len(self.columns), self.size
        self.columns.add(index)
        self.G = self.columns.gram()
        np.einsum("ii->i", self.G)[known : len(self.columns)] += self.problem.ridge
        if len(self.L) < len(self.G):
            L, members = np.empty(self.G.shape), np.empty(len(self.G), np.intp)
            L[:size, :size], members[:size] = self.L[:size, :size], self.members[:size]
            self.L, self.members = L, members
        self.x, self.signs = np.pad(self.x, (0, len(index))), np.pad(self.signs, (0, len(index)))

    def _follow(self, e: Array, goal: float, form: int, room: float) -> bool:
        self.size, self.lam, steps, arrived = follow(
            self.G,
            self.L,
            self.members,
            self.size,
            self.x,
            self.signs,
            self.c,
            e,
            self.w,
            self.nonneg,
            self.lam,
            goal,
            form,
            room,
        )
        self.counts["breakpoints"] += steps
        l1core.check_deadline()
        return arrived

    def _repair(self) -> bool:
        """Restore the optimality conditions at the present lam. Says whether they were off by more than rounding."""
        index = self.columns.index
        self.w, true = self.weights[index], self.correlations[index]
        true[self.G.diagonal()[: len(index)] == 0] = 0.0  # a column of zeros is pulled by rounding alone
        bounds = self.lam * self.w
        # Violators start from distinct points inside their bounds, so that they cannot tie.
        inside = np.clip(true, -np.inf if self.nonneg else -bounds, bounds)
        inside -= (true - inside) * self._rng.uniform(0, 1, len(index))
        inside = np.clip(
            inside,
            -np.inf if self.nonneg else -bounds * (1 - 1e-3 * (inside < -bounds)),
            bounds * (1 - 1e-3 * (inside > bounds)),
        )
        self.c = np.where(self.signs != 0, bounds * self.signs, inside)
        e = true - self.c
        strayed = bool((np.abs(e) > 1e-9 * bounds).any())
        self.counts["repairs"] += strayed
        self._on_path = self._follow(e, self.lam, BY_LAM, 0.0)
        return strayed

    def _advance(self, factor: float) -> None:
        """Move lam towards the problem's level, by no more than `factor` and never past the level."""
        if not self._on_path:
            return
        level, lowest = self.problem.level, max(factor * self.lam, SMALLEST_LAM * self.first_lam)
        if self.form == BY_LAM:
            room, goal = 0.0, max(level, lowest)
        elif self.form == BY_TAU:
            room = level - self.w @ np.abs(self.x)
            goal = lowest if room > 0 else self.first_lam
        else:
            r = self.problem.b - self.columns.matvec(self.x)
            room = level**2 - r @ r
            goal = lowest if room < 0 else self.first_lam
        self._follow(np.zeros(len(self.x)), goal, self.form, room)

    def _end_of_path(self) -> Array | None:
        """The limit lam → 0 of the present segment, if it fits b exactly and so is where the path ends.

        Every correlation meets its bound at that point, so following the path there would only chase rounding.
        """
        support = self.members[: self.size]
        pull = self.correlations[self.columns.index[support]]
        d = pull.copy()
        cholesky_solve(self.L, self.size, d)
        squared = self.r @ self.r
        if self.problem.sigma**2 > 1e-12 * squared or squared - d @ pull > 1e-7 * squared:
            return None
        x = self.x.copy()
        x[support] += d
        x[(np.abs(x) < 1e-6 * np.abs(self.x)) | ((x < 0) & self.nonneg)] = 0.0
        return self._whole(x)
