"""The steps, each of two products, and what is shown of them to the core."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, CurvaturePairs, inner
from l1core_lbfgs.direction import Penalty, advance, choose, propose
from l1core_lbfgs.forms import Aim, aim_of, best_multiple
from l1core_lbfgs.layout import Layout
from l1core_lbfgs.metric import metric_of

SUFFICIENT_DESCENT = 1e-4
CONTINUATION = 0.3  # with more columns than rows, a step aims no lower than this share of the largest pull
STRIDE = 2.0  # the largest factor by which a step changes a lam that it is seeking
REFRESH_PERIOD = 200  # steps between recomputations of the residual, which is otherwise updated
LONGEST_BATCH = 8  # steps between reports, which cost the core several passes over each vector


class Method:
    """Serves every level for one A and b. It holds x, the residual r, and the pull v = Aᴴr − ridge·x."""

    def __init__(self, problem: Any, memory: int) -> None:
        self.b, self.ridge, self.norm = problem.b, problem.ridge, problem.norm
        self.layout = layout = Layout(problem)
        self.penalty = Penalty(layout.starts, np.array(problem.weights, float), metric_of(problem), problem.nonneg)
        self.pairs = CurvaturePairs(layout.size, memory)
        self._is_wide = problem.A.shape[0] < problem.n and not problem.ridge
        self._index, self._groups = np.empty((2, layout.size + 1), np.intp)
        self.x, self._d, self.stiffness, self.steps = np.empty(0), np.zeros(layout.size), 0.0, 0

    def iterates(self, problem: Any, x0: Array) -> Iterator[l1core.Iterate]:
        steps_before = self.steps
        if not np.array_equal(x0 := self.layout.flat(x0), self.x):
            self.x = x0
            self._evaluate()
        del x0
        self.level, is_moving = self._first_level(problem), True
        while is_moving:
            batch = min(1 + (self.steps - steps_before) // 8, LONGEST_BATCH)
            is_moving = all(self._aimed_step(problem) for _ in range(batch))
            iterate = self._report(problem)
            iterate.stats, iterate.effort = {"steps": self.steps - steps_before}, batch
            yield iterate
            del iterate

    def _largest_pull(self) -> float:
        return float(self.norm.dual(self.layout.shaped(self.v)))

    def _first_level(self, problem: Any) -> float:
        largest = self._largest_pull()
        if problem.level_name == "lam":
            return max(problem.lam, CONTINUATION * largest) if self._is_wide else problem.lam
        size = self.norm(self.layout.shaped(self.x))
        estimate = float(self.x @ self.v) / size if size else 0.0
        if size and not estimate > 0:  # a start that fits exactly, or overshoots, says nothing of lam
            return CONTINUATION * self.norm.dual(self.layout.A.rmatvec(self.b))
        return min(max(estimate, CONTINUATION * largest), largest)

    def _aimed_step(self, problem: Any) -> bool:
        before = least = self.level
        if problem.level_name != "lam" or before > problem.lam:
            least = min(before, CONTINUATION * self._largest_pull())
        if problem.level_name == "lam":
            self.level = max(least, problem.lam)
        has_moved = self._step(aim_of(problem, self.r, max(least, before / STRIDE), before * STRIDE))
        if not has_moved and problem.level_name == "lam":
            self.level = problem.lam
        return has_moved or abs(self.level - before) > 1e-14 * before

    def _report(self, problem: Any) -> l1core.Iterate:
        shaped, r = self.layout.shaped, self.r
        x = shaped(self.x)
        multiple = 1.0 if problem.level_name == "lam" else best_multiple(problem, self.x, r, self.norm(x))
        if multiple == 1:
            return l1core.Iterate(x, residual=r, gradient=shaped(-self.v))
        image = shaped(self.v + self.ridge * self.x if self.ridge else self.v)
        return l1core.Iterate(multiple * x, residual=r + (1 - multiple) * (self.b - r), dual=r, dual_image=image)

    def _evaluate(self) -> None:
        self.r = self.b - self.layout.forward(self.x)
        self.v = self._pull(self.x)
        if not self.stiffness:  # no more than the curvature along the first step, whose line search corrects it
            metric = self.penalty.metric
            spread = np.repeat(metric, np.diff(self.layout.starts)) if len(self.layout.starts) else metric
            self.stiffness = (float(self.v @ (self.v / spread)) / (inner(self.r, self.r) or 1.0)) or 1.0

    def _pull(self, x: Array) -> Array:
        v = self.layout.adjoint(self.r)
        return v - self.ridge * x if self.ridge else v

    def _step(self, aim: Aim) -> bool:
        """False means that rounding leaves no step to take."""
        x, v, d, penalty = self.x, self.v, self._d, self.penalty
        count = choose(x, v, penalty, self.level, self._index, self._groups)
        index, groups = self._index[:count], self._groups[:count]
        self.level, slope = propose(
            x, v, penalty, self.level, aim, self.stiffness, index, groups, *self.pairs.on(index), d
        )
        if not slope < 0:
            d[index] = 0.0
            return False
        change = self.layout.forward(d)
        curvature = inner(change, change) + (self.ridge * float(d @ d) if self.ridge else 0.0)
        # The loss is quadratic and the norm convex, so the search takes no product.
        t = 1.0 if 0.5 * curvature <= -(1 - SUFFICIENT_DESCENT) * slope else -slope / curvature
        change *= -t
        change += self.r
        self.r = change
        self.v = self._pull(x + t * d if self.ridge else x)
        self.pairs.add(d, v, self.v, 1 / t)
        moved, bent = advance(x, d, t, v, self.v, penalty.metric, index, groups)
        if moved > 0 and curvature > 0:  # the geometric mean of Barzilai and Borwein's two estimates
            self.stiffness = max(math.sqrt(bent / moved), t * t * curvature / moved)
        self.steps += 1
        if self.steps % REFRESH_PERIOD == 0:
            self._evaluate()
        return moved > 0
