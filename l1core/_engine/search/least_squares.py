"""What the searches of LSTau, BPSigma and QPLambda share.

Sample weights are folded into the rows. A dual point y is first projected so that it puts no pressure on
the intercept or an unpenalised variable, and then scaled to give the best bound along its ray.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import along_rows, inner, norm2
from l1core._engine.plugin import Iterate
from l1core._engine.search.evaluator import NO_BOUND, Bound, Dual, Evaluator, Point, Ray
from l1core._operators import ColumnSubset, Operator, Scaled, as_operator
from l1core._operators.base import dense
from l1core._operators.fitting import SMALLEST_USEFUL_BUDGET, LinearFit, LinearSolution, can_factorise
from l1core._operators.matrices import nonzero_rows
from l1core._problems import LeastSquares
from l1core._problems.norms import OneNorm
from l1core._problems.unpenalised import padded, ridged_fit

NEARLY_EXACT = 1e-5  # of the null model's misfit
FLAT_SLOPE = 1e-4  # of the Pareto curve's slope at zero; flatter suggests its end at the least-squares solution


class LeastSquaresEvaluator(Evaluator):
    problem: LeastSquares

    def __init__(self, problem: LeastSquares) -> None:
        super().__init__(problem)
        self.A: Operator = problem.A
        self.b, self.root_weights, self.ones, self.precision = problem.b, None, problem._ones, problem.A.precision
        if problem.sample_weight is not None:
            self.root_weights = np.sqrt(problem.sample_weight)
            self.A, self.b = Scaled(self.A, rows=self.root_weights), along_rows(self.root_weights, self.b)
            self.ones = None if self.ones is None else self.root_weights
        self.free: Array = getattr(problem.norm, "free", np.empty(0, np.intp))
        self.intercept_fit = LinearFit(None, self.ones)
        self._free_fit: LinearFit | None = None
        self._range_fit: LinearSolution | None = None
        self._dual_data: tuple[LinearFit | None, Any, Array, float] | None = None
        self.rounding = 16 * EPS * norm2(self.b)  # of a residual's norm

    def point(self, x: Array, intercept: Any = None) -> Point:
        problem, scores = self.problem, self.problem.A.matvec(x)
        if self.ones is None:
            intercept = 0.0
        elif intercept is None and problem._intercept_column is None:
            intercept = problem.loss.best_intercept(scores)
        elif intercept is None:
            intercept = self.intercept_fit(self.b - scores).intercept
        return self.point_at(x, intercept, problem._state(scores, intercept))

    def point_at(self, x: Array, intercept: Any, state: Any) -> Point:
        return self.assemble(x, intercept, self.to_user(state.position))

    def read(self, iterate: Iterate) -> Point:
        if iterate.residual is None:
            point = self.point(iterate.x, iterate.intercept)
        elif self.root_weights is None:
            point = self.assemble(iterate.x, iterate.intercept, iterate.residual)
        else:
            point = self.assemble(iterate.x, iterate.intercept, along_rows(self.root_weights, iterate.residual))
        point.image = self.image_from(iterate)
        if point.image is not None and self.problem.linear is not None:
            point.image += self.problem.linear
        return point

    def assemble(self, x: Array, intercept: Any, residual: Array, image: Array | None = None) -> Point:
        size, misfit = self.problem.norm(x), norm2(residual)
        return Point(x, intercept, self.objective(x, size, misfit), size, residual, image, misfit)

    def objective(self, x: Array, size: float, misfit: float) -> float:
        return self.problem._total(0.5 * misfit * misfit, x, size)

    def blur(self, point: Point) -> float:
        """About the rounding of a point's misfit. That of the intercept is at right angles to the residual."""
        problem, support, misfit = self.problem, nonzero_rows(point.x), point.misfit
        norms = problem.A.norms_of(support, problem.sample_weight, rough=True) if len(support) else np.empty(0)
        drift = 0.0 if self.ones is None else EPS * norm2(self.ones) * norm2(np.asarray(point.intercept))
        bulk = norm2(along_rows(norms, point.x[support]))
        return self.precision * bulk + EPS * misfit + (math.hypot(misfit, drift) - misfit)

    def floor(self, point: Point, bound: Bound) -> float:
        return self.precision * (1 + point.misfit * self.null.misfit / (abs(point.objective) or math.inf))

    def nears_exact_fit(self, point: Point) -> bool:
        plain = self.problem.linear is None and not self.problem.ridge
        return plain and point.misfit <= max(NEARLY_EXACT, 100 * self.precision) * self.null.misfit + self.rounding

    def error(self, point: Point, bound: Bound) -> float:
        error = super().error(point, bound)
        if bound.value <= 0 and self.nears_exact_fit(point):  # no relative gap will close if the optimum is zero
            return min(error, max(point.misfit - self.rounding, 0.0) / (self.null.misfit or 1.0) + EPS)
        return error

    def image(self, point: Point) -> Array:
        if point.image is None:
            point.image = self.A.rmatvec(point.residual)
        return point.image

    def gradient(self, point: Point) -> Array:
        gradient = super().gradient(point)
        return gradient if self.problem.linear is None else gradient + self.problem.linear

    def stationarity(self, point: Point) -> float:
        # Where the intercept alone fits b, the gradient at zero is rounding and measures nothing.
        plain = self.problem.linear is None and not self.problem.ridge
        if plain and point.misfit <= self.rounding and point.size * self.multiplier(point) <= self.rounding**2:
            return 0.0
        return super().stationarity(point)

    def _intercept_error(self, point: Point) -> float:
        if self.ones is None:
            return 0.0
        offset = norm2(point.residual - self.intercept_fit.project(point.residual))
        return 0.0 if offset <= self.rounding else offset / max(norm2(self.intercept_fit.project(self.b)), offset)

    def multiplier(self, point: Point) -> float:
        """The lam at which the point comes nearest to solving the penalised form."""
        return max(0.0, -inner(self.gradient(point), point.x) / point.size) if point.size else self.slope(point)

    def slope(self, point: Point) -> float:
        """The dual norm of the gradient, which is the multiplier at a solution."""
        plain = not self.problem.ridge and self.problem.linear is None
        return self.problem.norm.dual(self.image(point) if plain else -self.gradient(point))

    def _subgradient_size(self, point: Point) -> float:
        norm, gradient = self.problem.norm, self.gradient(point)
        if isinstance(norm, OneNorm):
            return norm2(norm.least_subgradient(point.x, gradient, self.multiplier(point)))
        if not point.size or not gradient.any():
            return 0.0
        step = 1e-3 * norm2(point.x) / norm2(gradient)
        return norm2(norm.project(point.x - step * gradient, point.size) - point.x) / step

    def to_user(self, y: Array) -> Array:
        return y if self.root_weights is None else along_rows(self.root_weights, y)

    def from_user(self, dual: Array) -> Array:
        root = self.root_weights
        return dual if root is None else along_rows(np.divide(1, root, out=np.zeros_like(root), where=root > 0), dual)

    # The unpenalised variables

    def free_fit(self) -> LinearFit:
        """The fit by the intercept and the unpenalised variables, with the ridge as extra rows."""
        if self._free_fit is None:
            problem, self._free_fit = self.problem, self.intercept_fit
            if len(self.free):
                self._free_fit = ridged_fit(ColumnSubset(self.A, self.free), self.ones, problem.nonneg, problem.ridge)
        return self._free_fit

    def _linear_shift(self) -> Any:
        """An h whose pressure on the free variables equals the linear term; None if there is none."""
        linear = self.problem.linear
        if linear is None or not linear[self.free].any():
            return 0.0
        return self.free_fit().preimage(linear[self.free])

    def _nearest_admissible(self, y: Array) -> Array | None:
        """Under x ≥ 0 the pressure on free variables need only stay below the linear term, which dependent columns
        can meet where they cannot equal it. This is Lawson and Hanson's least-distance problem, for each column of y.
        """
        free, linear = ColumnSubset(self.A, self.free), self.problem.linear
        if not self.problem.nonneg or linear is None or not can_factorise(free):
            return None
        columns, y = self.intercept_fit.project(dense(free.to_matrix())), self.intercept_fit.project(y)
        moves = []
        for excess in (columns.T @ y - linear[self.free]).reshape(len(self.free), -1).T:
            unit = np.abs(excess).max() / (np.abs(columns).max() or 1.0) or 1.0
            system = as_operator("A", np.vstack([columns, excess / unit]))
            fit = LinearFit(system, None, nonneg=True)(np.eye(1, len(y) + 1, len(y))[0])
            if not (fit.exact and fit.residual[-1] > 1e-10):
                return None
            moves.append(unit * fit.residual[:-1] / fit.residual[-1])
        return y + np.transpose(moves).reshape(y.shape)

    def _fit_null(self) -> Point:
        x = np.zeros(self.problem.x_shape, self.problem.dtype)
        if len(self.free):
            shift = self._linear_shift()
            target = padded(self.b, len(self.free), self.problem.ridge) - (0.0 if shift is None else shift)
            x[self.free] = self.free_fit()(target).coefficients
        return self.point(x)

    def share_null_with(self, other: "LeastSquaresEvaluator") -> None:
        """Reuse the work of an evaluator of another form on the same data."""
        if len(self.free) == len(other.free):
            null = other.null
            self._null = self.assemble(null.x, null.intercept, null.residual, other.image(null))
            self._free_fit, self._dual_data = other._free_fit, other._dual_set()

    def _dual_set(self) -> tuple[LinearFit | None, Any, Array, float]:
        """The fit whose residuals, plus a shift, are the admissible y; and b less what such y cannot see."""
        if self._dual_data is None:
            # A ridge keeps the dual finite whatever the pressure on a free variable.
            constrained = len(self.free) > 0 and not self.problem.ridge
            fit = self.free_fit() if constrained else self.intercept_fit if self.ones is not None else None
            shift = self._linear_shift() if constrained else 0.0
            subspace = constrained and not self.problem.nonneg and self.problem.linear is None
            b = self.null.residual if subspace else self.intercept_fit.project(self.b)
            self._dual_data = fit, shift, b, 4 * EPS * norm2(b)
        return self._dual_data

    def bound(self, point: Point, y: Array | None = None, image: Array | None = None) -> Bound:
        fit, shift, b, rounding = self._dual_set()
        own = y is None
        if y is None:
            y, image = point.residual, point.image
        if fit is not None:
            if shift is None:
                shift = self._nearest_admissible(y)
            if shift is None:
                return NO_BOUND
            projection, before = fit(y - shift), norm2(y)
            projected = projection.residual + shift
            if (
                norm2(projected) <= 100 * self.precision * before
            ):  # only rounding is left, whose direction means nothing
                y, image, own = np.zeros_like(y), np.zeros_like(point.x), False
            else:  # so slight a move leaves the image good enough for an estimate
                is_slight = norm2(projected - y) <= 1e-14 * before
                y, image, own = projected, image if is_slight else None, own and is_slight
        if image is None:
            image = self.A.rmatvec(y)
            point.image = image if own else point.image
        length = norm2(y)
        ray = Ray(image, inner(y, b) - rounding * length, length, self.problem.norm.dual(image))
        return self._bound_along(point, y, ray)

    def rebound(self, point: Point, other: Bound) -> Bound:
        """This form's bound from the dual point of another form on the same data."""
        assert other.ray is not None
        return self._bound_along(point, other.y, other.ray)

    def _bound_along(self, point: Point, y: Array, ray: Ray) -> Bound:
        """The form's own dual objective, at the best multiple of an admissible y."""
        raise NotImplementedError

    # Dual points that take a factorisation

    def costly_duals(self, point: Point, budget: int) -> Iterator[Dual]:
        norm = self.problem.norm
        if isinstance(norm, OneNorm) and not self.problem.ridge:
            for y, multiplier in self._duals_on_support(point, norm, budget):
                yield Dual(self.to_user(y), multiplier)

    def _duals_on_support(self, point: Point, norm: OneNorm, budget: int) -> Iterator[tuple[Array, float]]:
        """Correct the residual so that the optimality conditions hold exactly on the support."""
        active = norm.per_variable(norm.magnitudes(point.x) > 0)
        if not norm.nonneg:
            active[self.free] = True
        elif point.x.ndim == 1:
            active = point.x > 0
        target = norm.slope(point.x)
        for _ in range(8):
            support = np.flatnonzero(active)
            if not 0 < len(support) <= 2 * len(self.b) + 10:
                return
            columns = ColumnSubset(self.A, support)
            direct = can_factorise(columns, optional=True)
            if not direct and budget < SMALLEST_USEFUL_BUDGET:
                return
            fit = LinearFit(columns, self.ones, budget=budget, optional=True)
            tilt, rest = fit.preimage(target[support]), fit.project(point.residual)
            offset = 0.0 if self.problem.linear is None else fit.preimage(self.problem.linear[support])
            if tilt is None or offset is None:
                return
            lam = self._multiplier_on_support(point, rest + offset, tilt)
            y, level = (tilt, 1.0) if lam is None else (rest + offset + lam * tilt, lam)
            yield y, level
            if lam is None and rest.any() and tilt.any():  # b may lie just outside the range of A
                yield tilt + 100 * norm2(tilt) / norm2(rest) * rest, 1.0
            # With no residual to lean on, the shortest y may break constraints off the support: pin those too.
            image = self.A.rmatvec(y)
            broken = norm.per_variable(norm.pressures(image) > norm.thresholds(level * (1 + 1e-9))) & ~active
            if lam is not None or not broken.any() or not direct:
                return
            active |= broken
            target += 0.9 * norm.slope(along_rows(broken, image))

    def _multiplier_on_support(self, point: Point, rest: Array, tilt: Array) -> float | None:
        """The lam at which the residual rest + lam·tilt meets the level; None for the limit lam → 0."""
        raise NotImplementedError

    def range_fit(self, budget: int) -> LinearSolution:
        """The fit by all of A, whose residual is the least possible."""
        if self._range_fit is None or not self._range_fit.exact:
            is_known = len(self.free) == self.problem.n and not self.problem.ridge and can_factorise(self.A)
            fit = self.free_fit() if is_known else LinearFit(self.A, self.ones, self.problem.nonneg, budget)
            self._range_fit = fit(self.b)
        return self._range_fit

    def _flatness(self, point: Point) -> float:
        if point.image is None or not point.misfit or not self.null.misfit:
            return 0.0
        initial = self.slope(self.null) / self.null.misfit
        return FLAT_SLOPE * initial / max(self.slope(point) / point.misfit, 1e-300)
