"""Duality for logistic regression.

With ω the normalised sample weights and θ the probability given to the wrong class, the dual point is
u = ω·y·θ, and the dual objective is the ω-weighted entropy of θ.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import inner, norm2
from l1core._engine.plugin import Iterate
from l1core._engine.search.judge import Bound, Judge, Point, ridge_conjugate
from l1core._operators import ColumnSubset, Operator, Ridged, Scaled, as_operator
from l1core._operators.fitting import LinearFit, can_factorise
from l1core._problems import Logistic

NEWTON_STEPS = 100


class LogisticJudge(Judge):
    problem: Logistic
    noise = EPS  # unpenalised variables that separate the classes leave an infimum of zero

    def __init__(self, problem: Logistic) -> None:
        super().__init__(problem)
        weights, m = problem.sample_weight, len(problem.y)
        self.shares = np.full(m, 1 / m) if weights is None else weights / weights.sum()
        self._signed_shares = self.shares * problem.y
        self.has_bound = problem.lam > 0 or problem.ridge > 0
        self._free: Operator | None = None
        if len(problem.norm.free) and problem.lam > 0:
            self._free = ColumnSubset(problem.A, problem.norm.free)
            if can_factorise(self._free):
                self._free = as_operator("A", self._free.to_matrix())

    def point(self, x: Array, intercept: Any = None) -> Point:
        scores = self.problem.A.matvec(x)
        if not self.problem.intercept:
            return self._assemble(x, 0.0, scores)
        if intercept is None:
            intercept = self._fit_unpenalised(scores, None)[1]
        return self._assemble(x, intercept, scores + intercept)

    def read(self, iterate: Iterate) -> Point:
        if iterate.scores is None:
            point = self.point(iterate.x, iterate.intercept)
        else:
            point = self._assemble(iterate.x, iterate.intercept, iterate.scores)
        point.image = self._image_from(iterate)
        return point

    def _assemble(self, x: Array, intercept: Any, scores: Array) -> Point:
        loss, u = self._loss(scores)
        size = self.problem.norm(x)
        value = loss + self.problem.lam * size
        if self.problem.ridge:
            value += 0.5 * self.problem.ridge * inner(x, x)
        return Point(x, intercept, value, size, u)

    def _loss(self, scores: Array) -> tuple[float, Array]:
        margins = self.problem.y * scores
        wrong_side = np.minimum(margins, 0.0)
        losses = np.log1p(np.exp(-np.abs(margins))) - wrong_side
        return inner(self.shares, losses), self._signed_shares * np.exp(-margins - losses)

    def image(self, point: Point) -> Array:
        if point.image is None:
            point.image = self.problem.A.rmatvec(point.residual)
        return point.image

    def _intercept_error(self, point: Point) -> float:
        return abs(float(point.residual.sum())) if self.problem.intercept else 0.0

    def _probabilities(self, u: Array) -> Array:
        if self.problem.sample_weight is None:
            return u / self._signed_shares
        return np.divide(u, self._signed_shares, out=np.zeros_like(u), where=self.shares > 0)

    def _newton_system(self, u: Array) -> tuple[Array, Array]:
        """The square root of the loss's curvature, and u divided by it."""
        theta = self._probabilities(u)
        root = np.sqrt(self.shares * np.maximum(theta, 0.0) * np.maximum(1 - theta, 1e-8))
        return root, np.divide(u, root, out=np.zeros_like(u), where=root > 0)

    def _fit_unpenalised(self, offset: Array, A: Operator | None) -> tuple[Array, float]:
        """Fit the intercept and the coefficients of A by damped, iteratively reweighted least squares."""
        problem = self.problem
        c, intercept = np.zeros(0 if A is None else A.shape[1]), 0.0
        if problem.intercept:
            odds = self.shares[problem.y > 0].sum() / self.shares[problem.y < 0].sum()
            intercept = math.log(odds) - float(self.shares @ offset)
            if A is None and not offset.any():
                return c, intercept

        def evaluate(c: Array, intercept: float) -> tuple[float, Array, Array]:
            fitted = np.full(len(offset), intercept) if A is None else A.matvec(c) + intercept
            loss, u = self._loss(offset + fitted)
            return loss + 0.5 * problem.ridge * inner(c, c), u, fitted

        value, u, fitted = evaluate(c, intercept)
        for _ in range(NEWTON_STEPS):
            root, scaled_u = self._newton_system(u)
            rows: Operator | None = None if A is None else Scaled(A, rows=root)
            target = root * fitted + scaled_u
            if rows is not None and problem.ridge:
                rows = Ridged(rows, problem.ridge)
                root, target = np.pad(root, (0, len(c))), np.pad(target, (0, len(c)))
            fit = LinearFit(rows, root if problem.intercept else None, problem.nonneg)(target)
            for step in 0.5 ** np.arange(50):
                trial_c = c if A is None else c + step * (fit.coefficients - c)
                trial_intercept = intercept + step * (float(fit.intercept) - intercept)
                trial = evaluate(trial_c, trial_intercept)
                if trial[0] <= value * (1 + 4 * EPS):
                    break
            else:
                break
            c, intercept, previous = trial_c, trial_intercept, value
            value, u, fitted = trial
            if previous - value <= EPS * value or value < 0.01 * self.noise:
                break
        return c, float(intercept)

    def _fit_null(self) -> Point:
        x = np.zeros(self.problem.n)
        if self._free is None and not self.problem.intercept:
            return Point(x, 0.0, math.log(2), 0.0, 0.5 * self._signed_shares)
        if self._free is None:
            return self.point(x)
        x[self.problem.norm.free], intercept = self._fit_unpenalised(np.zeros(len(self.shares)), self._free)
        return self.point(x, intercept)

    def null_may_be_optimal(self, tol: float) -> bool:
        return self.lam_max() <= 1.01 * self.problem.lam or (not self.has_bound and super().null_may_be_optimal(tol))

    def _corrected(self, u: Array, A: Operator | None, nonneg: bool, pressure: Array | None = None) -> Array | None:
        """u after a linearised Newton step that leaves it with just this pressure on the columns of A."""
        root, scaled_u = self._newton_system(u)
        fit = LinearFit(None if A is None else Scaled(A, rows=root), root if self.problem.intercept else None, nonneg)
        projection = fit(scaled_u)
        shift = 0.0 if pressure is None else fit.preimage(pressure)
        return root * (projection.residual + shift) if projection.exact and shift is not None else None

    def bound(self, point: Point, y: Array | None = None, image: Array | None = None) -> Bound:
        problem, own = self.problem, y is None
        u: Array = point.residual if y is None else y
        nothing = Bound(0.0, u, 0.0)
        constrained = None if problem.ridge else self._free
        if constrained is not None or problem.intercept:
            if self._probabilities(u).min() < 0:
                return nothing
            corrected = self._corrected(u, constrained, problem.nonneg)
            if corrected is None or norm2(corrected) <= 1e-11 * norm2(u):
                return nothing
            if norm2(corrected - u) > 1e-14 * norm2(u):
                u, image, own = corrected, None, False
        theta = self._probabilities(u)
        if problem.sample_weight is not None and not own and u[self.shares == 0].any():
            return nothing
        if not own and theta.min() < -1e-14:
            return nothing
        if image is None:
            image = self.image(point) if own else problem.A.rmatvec(u)
        largest = 1.0 if own else 1 / max(float(theta.max()), 1.0)
        slope = problem.norm.dual(image - problem.ridge * point.x if problem.ridge else image)
        s = min(largest, problem.lam / slope) if slope else largest
        if not problem.ridge:
            return Bound(self._entropy(s * theta), u, s)
        pressures = problem.norm.pressures(image)
        value, s = max(
            (self._entropy(s * theta) - ridge_conjugate(problem.norm, s * pressures, problem.lam, problem.ridge), s)
            for s in (largest, s)
        )
        return Bound(value, u, s)

    def _entropy(self, theta: Array) -> float:
        theta = np.minimum(np.maximum(theta, 1e-300), 1 - EPS)
        return -inner(self.shares, theta * np.log(theta) + (1 - theta) * np.log1p(-theta)) * (1 - 8 * EPS)

    def costly_bounds(self, point: Point, budget: int) -> Iterator[Bound]:
        problem = self.problem
        support = np.flatnonzero(point.x)
        columns = ColumnSubset(problem.A, support)
        if len(support) and can_factorise(columns):
            pressure = problem.lam * problem.norm.slope(point.x) + problem.ridge * point.x
            u = self._corrected(point.residual, columns, False, pressure[support])
            if u is not None:
                yield self.bound(point, u)
