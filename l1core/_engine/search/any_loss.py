"""The search for a penalised problem with bounds or a loss that is not quadratic, written against `Loss` alone."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import along_rows, inner, norm2
from l1core._engine.plugin import Iterate
from l1core._engine.search.evaluator import NO_BOUND, Bound, Dual, Evaluator, Point
from l1core._operators import ColumnSubset, Operator, Scaled
from l1core._operators.fitting import FEW_COLUMNS, SMALLEST_USEFUL_BUDGET, LinearFit, can_factorise
from l1core._operators.matrices import nonzero_rows
from l1core._problems import Regression
from l1core._problems.losses import LossState
from l1core._problems.newton import LARGEST_EXPLICIT, NewtonSystem, projected_newton
from l1core._problems.norms import Bounds, OneNorm
from l1core._problems.unpenalised import reciprocal, some_columns
from l1core._proof.penalty import ridge_conjugate

CLIPPING_ROUNDS = 5
EXACT_FIT_STEPS = 50  # towards an infimum that is never reached, each divides the loss by about e
FACE_ROUNDS = 10
HARD_CONDITION = 1e3
LARGEST_FACE_WORK = 2e8  # of one factorisation, which is then a few hundredths of a second
NEARLY_ZERO = 1e-10  # of the null model's objective


def diagonal_decrement(problem: Regression, gradient: Array) -> float:
    """Newton's decrement if the columns were orthogonal."""
    every, curvature = np.arange(problem.n), problem.loss.largest_curvature
    units = problem._keep("units", lambda: reciprocal(problem.A.norms_of(every, curvature, rough=True)))
    return 0.5 * norm2(along_rows(units, gradient)) ** 2


def without_pull_on_intercept(problem: Any, pulls: Array, curvature: Array | None) -> Array:
    """After a linearised Newton step on the intercept. A separable loss may have a row of `pulls` per point."""
    if not problem.intercept:
        return pulls
    if not problem.loss.is_separable:
        assert curvature is not None
        v, masses = problem.loss.coupling(curvature), curvature.sum(axis=0)
        shift = np.linalg.solve(np.diag(masses + 1e-300) - v.T @ v + masses.mean(), pulls.sum(axis=0))
        return problem.loss.clip(pulls - (curvature * shift - v * (v @ shift)[:, None]))
    curvature = np.ones(pulls.shape[-1]) if curvature is None else curvature
    mass = np.maximum(curvature.sum(axis=-1, keepdims=True), 1e-300)
    return pulls - pulls.sum(axis=-1, keepdims=True) / mass * curvature


def _is_few(columns: Operator, width: int) -> bool:
    """Whether Newton's equations on these columns, for this many scores in each row, are cheap to factorise."""
    m, k = columns.shape
    unknowns = (k + 1) * width
    is_cheap = k <= FEW_COLUMNS or m * unknowns**2 <= LARGEST_FACE_WORK
    return is_cheap and unknowns <= LARGEST_EXPLICIT and can_factorise(columns)


class LossEvaluator(Evaluator):
    problem: Regression

    def __init__(self, problem: Regression) -> None:
        super().__init__(problem)
        assert isinstance(problem.norm, OneNorm)
        self.loss, self.precision = problem.loss, problem.A.precision
        self.norm, self._free_rows = problem.norm.flat(problem.x_shape), problem.norm.free  # the norm is of x.ravel()
        self.has_bound = self.lam > 0 or problem.ridge > 0
        self.takes_states = self.has_bound and not len(self.norm.free)
        self._free: Operator | None = None
        if len(self.norm.free) and self.lam > 0 and not problem.ridge:  # a ridge admits any pull
            self._free = some_columns(problem.A, self._free_rows)

    @property
    def lam(self) -> float:
        return self.problem.level

    def point(self, x: Array, intercept: Any = None) -> Point:
        scores = self.problem.A.matvec(x)
        if intercept is None or not self.problem.intercept:
            intercept = self.loss.best_intercept(scores) if self.problem.intercept else 0.0
        return self.point_at(x, intercept, self.loss.evaluate(scores, intercept))

    def read(self, iterate: Iterate) -> Point:
        if (position := getattr(iterate, self.loss.carried_as)) is None:
            point = self.point(iterate.x, iterate.intercept)
        else:
            point = self.point_at(iterate.x, iterate.intercept, self.loss.at(position))
        point.image = self.image_from(iterate)
        return point

    def point_at(self, x: Array, intercept: Any, state: LossState) -> Point:
        size = self.norm(x.ravel())
        return Point(x, intercept, self.problem._total(state.value, x, size), size, state.pull, state=state)

    def image(self, point: Point) -> Array:
        if point.image is None:
            point.image = self.problem.A.rmatvec(point.residual)
        return point.image

    def _intercept_error(self, point: Point) -> float:
        return norm2(np.asarray(point.residual.sum(axis=0))) if self.problem.intercept else 0.0

    def _unpenalised_error(self, point: Point, gradient: Array) -> float:
        return (diagonal_decrement(self.problem, gradient) + self._intercept_error(point) ** 2) / (point.objective or 1)

    def gap(self, point: Point, bound: Bound) -> float:
        return EPS if point.objective < self.loss._resolution else super().gap(point, bound)

    def _fit_null(self) -> Point:
        if not self.lam:
            return super()._fit_null()
        return self.point(*self.problem._null_model())

    def null_may_be_optimal(self, tol: float) -> bool:
        if not self.has_bound:
            return super().null_may_be_optimal(tol)
        return self.lam_max() <= 1.01 * self.lam or self.null.objective < self.loss._resolution

    def _corrected(
        self, u: Array, A: Operator | None, moving: Any = None, pull: Any = None, budget: Any = None
    ) -> Array:
        """u after a linearised Newton step that leaves it with just this pull on the columns of A, or with none.

        Only the entries `moving` count. Where the step leaves the conjugate's domain, as on classes that are partly
        separable, the other rows make up.
        """
        is_separable = self.loss.is_separable and not self.loss.couples_rows
        if A is not None and is_separable and not moving.all():
            A = ColumnSubset(A, np.flatnonzero(moving)) if moving.any() else None
            moving, pull = moving[moving], None if pull is None else pull[moving]
        for _ in range(CLIPPING_ROUNDS):
            curvature = self.loss._curvature_for(wanted := u)
            if is_separable:
                wanted = self._by_least_squares(u, curvature, A, pull, budget)
            if not is_separable or (A is not None and can_factorise(A) and (not np.any(pull) or _is_few(A, 1))):
                wanted = self._by_newton(wanted, curvature, A, moving, pull, budget)
            u = self.loss.clip(wanted)
            if norm2(u - wanted) <= 2 * EPS * norm2(u):
                break
        return u

    def _by_least_squares(self, u: Array, curvature: Any, A: Operator | None, pull: Any, budget: int | None) -> Array:
        root = np.ones(len(u)) if curvature is None else np.sqrt(curvature)
        fit = LinearFit(
            None if A is None else Scaled(A, rows=root), root if self.problem.intercept else None, False, budget
        )
        shift = None if pull is None or A is None else fit.preimage(pull)
        return root * (fit.project(reciprocal(root) * u) + (0.0 if shift is None else shift))

    def _by_newton(self, u: Array, curvature: Any, A: Operator | None, moving: Any, pull: Any, budget: Any) -> Array:
        """This also mends the digits that least squares loses, to nearly equal columns or rows of little curvature."""
        system = NewtonSystem(A, self.problem.intercept, self.loss)
        every = np.ones((len(system.ridges), *u.shape[1:]), bool)
        wanted = np.zeros(every.shape)
        if A is not None:
            every[: A.shape[1]], wanted[: A.shape[1]] = moving, 0.0 if pull is None else pull
        for _ in range(3):  # the normal equations lose digits too, which each round wins back
            miss = every * (system.pull_of(u) - wanted)
            if (np.abs(miss.T) <= self.precision * system.norms * norm2(u) / 4).all():
                break
            change = system.scores(system.solve(curvature, every, miss, budget))
            if not self.loss.is_separable:  # a certain class may change by a great deal, which would cancel
                change = change - np.take_along_axis(change, curvature.argmax(axis=1)[:, None], axis=1)
            u = u - self.loss.curved(curvature, change)
        return u

    def _snapped(self, x: Array) -> Array:
        """An interior-point method leaves a variable beside its bound, which can bear a pull all the same."""
        for side in self.norm.bounds or ():
            x = np.where(np.abs(x - side) <= 1e-7 * np.abs(x), side, x)
        return x

    def _admissible(self, u: Array, x: Array) -> Array:
        """Without a pull on the intercept, or on an unpenalised variable that is free to follow it."""
        if self._free is None:
            return self._corrected(u, None)
        rows = self._free_rows
        lower, upper = (side.reshape(x.shape)[rows] for side in self.norm.limits(x.size))
        x = self._snapped(x.ravel()).reshape(x.shape)
        moving = (lower < x[rows]) & (x[rows] < upper)
        while True:
            corrected = self._corrected(u, self._free, moving) if moving.any() or self.problem.intercept else u
            if moving.all():
                return corrected
            leaving = ~moving & (np.where(self._free.rmatvec(corrected) > 0, upper, lower) != x[rows])
            if not leaving.any():
                return corrected
            moving |= leaving

    def bound(self, point: Point, y: Array | None = None, image: Array | None = None) -> Bound:
        """The objective less the gap, as the proof sums it."""
        if not self.has_bound or not point.objective < np.inf:
            return NO_BOUND
        if point.state is None:
            point = self.point(point.x, point.intercept)
        problem, u = self.problem, point.residual if y is None else self.loss.clip(y)
        if self._free is not None or problem.intercept:
            before, u = u, self._admissible(u, point.x)
            is_slight = norm2(u - before) <= 1e-14 * norm2(u)
            image = None if not is_slight else point.image if y is None else image
        elif y is None:
            image = self.image(point)
        x, pull, ridge = point.x.ravel(), (problem.A.rmatvec(u) if image is None else image).ravel(), problem.ridge
        if self.norm.bounds is not None:
            borne, bounds = self.norm._borne_by_bounds(x, pull, self.lam, ridge)
            pull, gain = pull - borne, inner(pull, x) - inner(borne, bounds)
        else:
            gain = inner(pull, x)
        slope = self.norm.dual(pull - ridge * x if ridge else pull)

        def value(s: float) -> float:
            lowest = point.state.value - self.loss.divergence(point.state, s * u) + s * gain
            return lowest - (ridge_conjugate(self.norm, s * self.norm.pressures(pull), self.lam, ridge) if ridge else 0)

        s = min(1.0, self.lam / slope) if slope else 1.0
        best, s = max((value(s), s) for s in ({1.0, s} if ridge else {s}))
        return Bound(best, u, s)

    def suspicion(self, point: Point) -> float:
        return 0.0 if self.has_bound else NEARLY_ZERO * self.null.objective / max(point.objective, 1e-300)

    def candidates(self, point: Point, tol: float, budget: int) -> Iterator[Point]:
        yield point
        if not budget or not point.objective < np.inf:
            return
        if not self.has_bound and point.objective < tol * self.null.objective:
            yield from self._exact_fits(point)
        elif point is not self._null and self.norm.labels is None:
            yield from self._on_hard_faces(point)

    def _on_hard_faces(self, point: Point) -> Iterator[Point]:
        """Newton's method with the signs held, where the columns are so nearly dependent that a method may not move.

        Each round lets in the variables that are pulled harder than their penalty.
        """
        problem, norm, shape = self.problem, self.norm, point.x.shape
        lower, upper = (side.reshape(shape) for side in norm.limits(point.x.size))
        limits = np.broadcast_to(norm.thresholds(self.lam), point.x.size).reshape(shape)
        start = point = self.point(point.x, point.intercept)
        for _ in range(FACE_ROUNDS):
            x, pull = point.x, self.image(point)
            is_pulled = (x == 0) & (norm.pressures(pull.ravel()).reshape(shape) > limits)
            signs, is_free = np.sign(np.where(is_pulled, pull, x)), limits == 0
            rows = nonzero_rows((signs != 0) | is_free)
            if not len(rows) or not _is_few(ColumnSubset(problem.A, rows), x.size // len(x)):
                break
            if point is not start and not is_pulled[~is_free].any():
                break
            columns = some_columns(problem.A, rows)
            system = NewtonSystem(columns, problem.intercept, self.loss, problem.ridge)
            if point is start and system.condition(point.state.curvature) < HARD_CONDITION:
                break
            face = Bounds(*(np.where(is_free | (signs == s), side, 0.0)[rows] for s, side in ((-1, lower), (1, upper))))
            x, slopes = np.zeros(shape), (limits * signs)[rows]
            x[rows], intercept = projected_newton(
                columns, self.loss, problem.intercept, problem.ridge, face, point.x[rows], point.intercept, slopes
            )
            if not (moved := self.point(self.repair(x), intercept)).objective < point.objective:
                break
            point = moved
        if point is not start:
            yield point

    def _exact_fits(self, point: Point) -> Iterator[Point]:
        """An exact fit is proved only at rounding, which Newton's steps reach and a method's own test may not."""
        problem = self.problem
        if self.loss._resolution:  # once classes are separated, the loss falls without end as x grows
            yield self.point(self.repair(4 * point.x), 4 * point.intercept)
        if can_factorise(problem.A):
            system = NewtonSystem(problem.A, problem.intercept, self.loss)
            start = point = self.point(point.x, point.intercept)
            for _ in range(EXACT_FIT_STEPS):
                pull = system.pull_of(point.state.pull)
                step = system.solve(point.state.curvature, np.ones(pull.shape, bool), pull)
                moved, before = self.point(self.repair(point.x + step[: problem.n])), point.objective
                point = moved if moved.objective < before else point
                if not 0.01 * self.loss._resolution < point.objective < 0.7 * before:
                    break
            if point is not start:
                yield point

    def costly_duals(self, point: Point, budget: int) -> Iterator[Dual]:
        if not point.objective < np.inf:
            return
        problem, norm, x = self.problem, self.norm, self._snapped(point.x.ravel())
        moving = norm.per_variable((norm.magnitudes(x) > 0) | (norm.thresholds(self.lam) == 0))
        pull = (self.lam * norm.slope(x) + problem.ridge * x).reshape(point.x.shape)
        lower, upper = norm.limits(x.size)
        moving = (moving & (lower < x) & (x < upper)).reshape(point.x.shape)
        support = nonzero_rows(moving)
        if not len(support):
            yield Dual(self._corrected(point.residual, None) if problem.intercept else point.residual)
            return
        if np.count_nonzero(moving) > point.residual.size and problem.ridge:  # no dual point has just that pull
            return
        is_small = self.loss.is_separable or np.count_nonzero(moving) <= LARGEST_EXPLICIT
        columns = some_columns(problem.A, support) if is_small else ColumnSubset(problem.A, support)
        if (is_small and can_factorise(columns)) or budget >= SMALLEST_USEFUL_BUDGET:
            budget = budget if is_small else budget // CLIPPING_ROUNDS
            yield Dual(self._corrected(point.residual, columns, moving[support], pull[support], budget))
