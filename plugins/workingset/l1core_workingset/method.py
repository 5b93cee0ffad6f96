"""The outer loop: one pass over A to choose columns, then proximal Newton steps on those alone."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import l1core
from l1core.numerics import Array, GatheredColumns, inner
from l1core_workingset.banded import Band
from l1core_workingset.fit import SHORTEST_STEP, Fit
from l1core_workingset.model import Model
from l1core_workingset.optimality import TIE, Penalty, model_accuracy, penalty_on
from l1core_workingset.selection import NEAR, Selector

ROUND_ACCURACY = 0.2  # the share of the outside columns' violation to which a round solves
SATURATED_ACCURACY = 0.01
REVEALING, STAGE = 3e-3, 0.05  # missing columns show only below this violation, so slow epochs go there in stages
NEWTON_STEPS = 30  # in one round
EPOCHS_PER_ROUND = 400  # after which the core is shown where a slow solve has got to
EPOCHS_PER_GRADIENT_STEP = 8  # in rough cost, since an epoch touches few of the columns
STRETCH, LEAST_STRETCH = 1.5, 0.15  # of Newton's step along x, and of x
IDLE_ROUNDS = 4
ROUNDS_PER_REPORT = 4
LEVEL_ROUNDS = 30  # along a path, after which the core will mend the point
PREDICTED = 0.03  # along a path the scores move so little that the model is this much more faithful
LEVELS_PER_BATCH = 25  # so that progress shows
CHEAP_PASS = 50_000  # multiply-adds


class _Solved(NamedTuple):
    lam: float
    x: Array
    intercept: float
    position: Array  # of the loss
    slope: Array  # the loss's gradient


class WorkingSet:
    """Serves every value of lam for one A and b, keeping its columns and factor between them."""

    gradient: Array
    intercept: Any
    _is_stale = False  # whether x has moved since the gradient was taken
    _jumped_to: float | None = None
    _held_penalty: tuple[float, Array, float, Penalty] | None = None

    def __init__(self, problem: Any, options: Any) -> None:
        self.A, self.norm, self.ridge, self.has_intercept = problem.A, problem.norm, problem.ridge, problem.intercept
        self.fit = Fit(problem.loss)
        self.columns = GatheredColumns(problem.A, problem.loss.shares if problem.intercept else None)
        self.model = Model(self.columns, self.fit, problem.ridge, problem.intercept, options)
        self.selector = Selector(self.columns, self.model, problem.norm)
        self.tol, self.x = options.tol, np.empty(0)
        self._closeness, self._band, self.band_solves = 1.0, None, 0
        if (
            self.fit.is_quadratic
            and problem.groups is problem.bounds is None
            and self.A.storage == "sparse"
            and self.A.matrix is not None
            and options.updates == "auto"
        ):
            self._band = Band(problem)

    def iterates(self, lam: float, x0: Array) -> Iterator[l1core.Iterate]:
        if len(self.x) != len(x0) or not np.array_equal(x0, self.x):
            self._start_from(x0)
        del x0
        model, gram = self.model, self.model.gram
        model.epochs = 0.0
        self.selector.screened = gram.sweeps = gram.newton_steps = model.group_steps = self.band_solves = 0
        steps = rounds = idle = 0
        self.gap_goal, least = 0.5 * self.tol, np.inf
        while idle < IDLE_ROUNDS:
            epochs_before = model.epochs + model.gram.work / self.A.work
            self._jump_if_banded(lam)
            self._note_saturation()
            level, outside = self.selector.update(self.x, self.gradient, lam)
            started_at, taken = self._solve_on_columns(level, max(outside / level - 1, 0.0) if level else 0.0)
            steps, rounds = steps + taken, rounds + 1
            stats = {
                "rounds": rounds,
                "proximal_newton_steps": steps,
                "screened": self.selector.screened,
                "residual_epochs": round(model.epochs),
                "gram_sweeps": gram.sweeps,
                "support_newton_steps": gram.newton_steps + model.group_steps,
                "band_solves": self.band_solves,
            }
            iterate = self.fit.iterate(self.x, self.intercept, self.gradient, stats)
            iterate.is_converged = is_converged = outside <= lam and self._is_accurate and self._is_complete(lam)
            iterate.effort += (model.epochs + model.gram.work / self.A.work - epochs_before) / EPOCHS_PER_GRADIENT_STEP
            # Root finding, which only least squares has, learns from rough points. Elsewhere measuring them is waste.
            if outside <= lam or (self.fit.is_quadratic and level == lam) or rounds % ROUNDS_PER_REPORT == 0:
                yield iterate
            del iterate  # its gradient is a long vector, which the next round replaces
            if is_converged:  # and still the core wants more
                self.gap_goal *= 0.03
            idle = 0 if started_at < 0.9 * least or started_at > 1e-7 else idle + 1
            least = min(least, started_at)

    def along(self, series: l1core.Series) -> Iterator[l1core.Batch]:
        """Each level is predicted from the last two, screened by the strong rule, and checked on all the columns."""
        self._start_from(np.zeros(self.A.shape[1]) if series.x0 is None else np.array(series.x0))
        self.gap_goal, self._closeness, rows, intercepts = 0.7 * self.tol, PREDICTED, [], []
        past: list[_Solved] = []
        for k, (lam, ridge) in enumerate(zip(series.levels.tolist(), series.ridges.tolist(), strict=True)):
            lam *= 1 + TIE * self.tol
            self._set_ridge(ridge)
            near = min(max(2 - past[-1].lam / lam, 0.5), NEAR) if past and lam else NEAR
            level, outside = self.selector.update(self.x, self.gradient, lam, near)
            if len(past) == 2 and level == lam:
                self._predict(lam, *past)
            self.model.work *= 0.5  # a level is likely to be as hard as the last
            for _ in range(LEVEL_ROUNDS):
                if self._jump_if_banded(lam):
                    level, outside = self.selector.update(self.x, self.gradient, lam)
                self._solve_on_columns(level, max(outside / level - 1, 0.0) if level > lam else 0.0)
                if level == lam and self._is_accurate and self._is_complete(lam) and self._is_settled(lam):
                    break
                level, outside = self.selector.update(self.x, self.gradient, lam)
            slope = self.gradient - self.ridge * self.x
            past = [*past[-1:], _Solved(lam, self.x.copy(), self.intercept, self.fit.state.position, slope)]
            rows.append(past[-1].x)
            intercepts.append(self.intercept)
            if len(rows) == min(series.batch_size, LEVELS_PER_BATCH) or k == len(series) - 1:
                yield l1core.Batch(
                    np.array(rows), intercepts=np.array(intercepts), stats={"residual_epochs": round(self.model.epochs)}
                )
                rows, intercepts = [], []

    def _is_complete(self, lam: float) -> bool:
        return self.selector.most_urgent_outside(self.gradient) <= lam * (1 + self.gap_goal)

    def _is_settled(self, lam: float) -> bool:
        """Epochs measure each violation on the way, and may end with a larger one. To mend that later costs more."""
        if not (self.model.epochs and len(index := self.columns.index)) or not self.fit.is_quadratic:
            return True
        x, penalty = self.x[index], self._penalty(lam)
        return penalty.violation(x, self.gradient[index]) <= max(1.4 * self._goal(x, penalty), 1e-9)

    def _goal(self, x: Array, penalty: Penalty) -> float:
        """The relative gap is about the violation times the penalty's share of the objective."""
        paid = penalty(x)
        return self.gap_goal * (min(1 + self.fit.value / paid, 20.0) if paid else 1.0)

    def _note_saturation(self) -> None:
        """Some solution has no more nonzeros than A has rows. With more, the rough rounds have lost their way."""
        if (
            not self.ridge
            and self.norm.labels is self.norm.bounds is None
            and np.count_nonzero(self.x) > self.A.shape[0]
        ):
            self.model.is_saturated = True

    def _jump_if_banded(self, lam: float) -> bool:
        """To the solution, once the work so far has been as much as a banded factorisation's would be."""
        if self._band is None or self._jumped_to == lam or not self._band.is_worthwhile(self.model.work):
            return False
        self._start_from(self._band.solve(lam, self.ridge))
        self._jumped_to, self.band_solves = lam, self.band_solves + 1
        return True

    def _set_ridge(self, ridge: float) -> None:
        if ridge != self.ridge:
            self.gradient += (ridge - self.ridge) * self.x
            self.model.set_ridge(ridge)
            self.ridge = ridge

    def _predict(self, lam: float, older: _Solved, newer: _Solved) -> None:
        """Extend the line through the last two solutions, if that lowers the objective."""
        if not older.lam > newer.lam > lam > 0:
            return
        columns, fit, index = self.columns, self.fit, self.columns.index
        scale = (lambda level: level) if fit.is_quadratic else math.log
        share = min((scale(newer.lam) - scale(lam)) / (scale(older.lam) - scale(newer.lam)), 1.5)
        x = self.x[index]
        new = (straight := x + share * (x - older.x[index])).copy()
        new[new * x <= 0 if self.norm.labels is None or self.norm.nonneg else x == 0] = 0.0
        if self.norm.bounds is not None:
            new = np.clip(new, *(side[index] for side in self.norm.bounds))
        d, shift = new - x, share * (newer.intercept - older.intercept)
        # Along the line itself the scores take no product, and nor does a quadratic's gradient.
        is_straight = np.array_equal(new, straight) and np.count_nonzero(older.x) == np.count_nonzero(older.x[index])
        if is_straight:
            change = (-share if fit.loss.carried_as == "residual" else share) * (newer.position - older.position)
        else:
            change = columns.matvec(d) + columns.means @ d
            shift = -float(fit.loss.shares @ change) if self.has_intercept and fit.is_quadratic else shift
            change += shift
        promised = self._penalty(lam).first_order_change(x, new, self.gradient[index]) - shift * fit.pull.sum()
        if not (promised < 0 and fit.try_step(change, 0.5 * self.ridge * (d @ d), promised)):
            return
        self.x[index], self.intercept = new, self.intercept + shift
        self.model.after_move(change)
        self._is_stale = not (is_straight and fit.is_quadratic)
        if not self._is_stale:
            self.gradient = self.ridge * self.x + newer.slope + share * (newer.slope - older.slope)

    def _start_from(self, x0: Array) -> None:
        self.x = x0
        self.intercept = self.fit.reset(self.A.matvec(x0), self.has_intercept)
        if not self.fit.is_quadratic:
            if x0.any() and self.fit.is_worse_than_nothing(self.has_intercept):
                # So far out, the loss is too flat for Newton's method.
                self._start_from(np.zeros(len(x0)))
                return
            self.model.renew_hessian()
        self.gradient, self._is_stale = self._gradient(self.A, x0), False

    def _gradient(self, columns: Any, x: Array) -> Array:
        gradient = columns.rmatvec(self.fit.pull)
        np.negative(gradient, out=gradient)
        if self.ridge:
            gradient += self.ridge * x
        return gradient

    def _penalty(self, level: float) -> Penalty:
        """It is kept for as long as a positive level and the columns stay, and the pull is of about the same size."""
        pull, index, held = math.sqrt(inner(self.fit.pull, self.fit.pull)), self.columns.index, self._held_penalty
        if (
            held is None
            or not 0 < held[0] == level
            or held[1] is not index
            or not 0.5 < pull / (held[2] or math.inf) < 2
        ):
            penalty = penalty_on(self.norm, index, level, self.columns.norms(), pull)
            held = self._held_penalty = level, index, pull, penalty
        return held[3]

    def _solve_on_columns(self, level: float, outside_violation: float) -> tuple[float, int]:
        """Proximal Newton steps. Returns the violation at the start, and the number of steps."""
        columns, fit = self.columns, self.fit
        self._is_accurate, is_stale, self._is_stale = True, self._is_stale, False
        if not len(columns):
            return 0.0, 0
        x, penalty = self.x[columns.index], self._penalty(level)
        g = self._gradient(columns, x) if is_stale else self.gradient[columns.index]
        if self.has_intercept and not is_stale:
            g += columns.means * fit.pull.sum()
        started_at = penalty.violation(x, g)
        share = SATURATED_ACCURACY if self.model.is_saturated else ROUND_ACCURACY
        target = max(self._goal(x, penalty), share * outside_violation)
        if self.model.is_slow and not outside_violation and started_at > max(REVEALING, target / STAGE**2):
            target, self._is_accurate = STAGE * started_at, False
        if started_at <= target and not is_stale:
            return started_at, 0
        x, g, steps = self._steps(x, g, penalty, started_at, target)
        self.x[columns.index] = x  # the support is always among the columns
        self.gradient = g if g is not None and columns.is_whole else self._gradient(self.A, self.x)
        return started_at, steps

    def _steps(self, x: Array, g: Array, penalty: Penalty, remaining: float, target: float) -> tuple[Array, Any, int]:
        """Returns x, its gradient if that is at hand, and the number of steps."""
        columns, fit, model = self.columns, self.fit, self.model
        fresh, previous, work_before = False, np.inf, model.work
        for steps in range(1, NEWTON_STEPS + 1):  # noqa: B007
            accuracy = target if fit.is_quadratic else model_accuracy(remaining, target, self._closeness)
            moved, fresh = self._newton_step(x, g, penalty, remaining, accuracy, remaining < 0.3 * previous), False
            if moved is None:
                break
            x = self._stretched(moved, penalty) if remaining > 1 else moved
            if fit.is_quadratic and (model.is_exact or target > 1e-3):
                break
            g, fresh = self._gradient(columns, x), True
            previous, remaining = remaining, penalty.violation(x, g)
            if remaining <= target or (remaining > 0.5 * previous and remaining < 1e-9):
                break
            if model.work > work_before + EPOCHS_PER_ROUND * (columns.block.size + CHEAP_PASS):
                self._is_accurate = False
                break
        return x, g if fresh else None, steps

    def _stretched(self, x: Array, penalty: Penalty) -> Array:
        """Where a loss flattens out, Newton's steps fall short along x itself. Scaling x up takes no product."""
        fit = self.fit
        if fit.loss.carried_as != "scores" or self.norm.bounds is not None:
            return x
        scores, ridge_bend = fit.state.position, self.ridge * (x @ x)
        slope = penalty(x) + ridge_bend - inner(fit.pull, scores)
        growth = -STRETCH * slope / (inner(fit.curvature * scores, scores) + ridge_bend or math.inf)
        if growth < LEAST_STRETCH or not fit.try_step(growth * scores, 0.5 * growth**2 * ridge_bend, growth * slope):
            return x
        self.intercept *= 1 + growth
        self.model.after_move(growth * scores)
        return (1 + growth) * x

    def _newton_step(
        self, x: Array, g: Array, penalty: Penalty, violation: float, accuracy: float, went_well: bool
    ) -> Array | None:
        """Minimise the model, and search along the way there. Returns the new x, or None if there is no descent."""
        new, shift = self.model.minimise(x, g, penalty, violation, accuracy)
        d = new - x
        z = self.columns.matvec(d)
        promised = penalty.first_order_change(x, new, g)
        if self.has_intercept:
            z += shift
            promised -= shift * self.fit.pull.sum()
        step, change = 1.0, z
        while step > SHORTEST_STEP:
            if self.fit.try_step(change, 0.5 * self.ridge * step**2 * (d @ d) if self.ridge else 0.0, step * promised):
                if self.has_intercept:
                    self.intercept += step * (shift - self.columns.means @ d)
                self.model.after_step(d, z, went_well and step == 1)
                return new
            if self.fit.is_quadratic:  # whose model is exact
                self.model.stop_rounding()
            step *= 0.5
            new, change = x + step * d, step * z
        self.model.stop_rounding()
        self.model.after_step(d, z, False)
        return None
