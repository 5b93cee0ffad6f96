"""The smooth part f of each problem, as FaRSA sees it: changes of value, gradients and reduced Hessians."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import l1core
from l1core.numerics import Array, logistic_loss

EPS = float(np.finfo(float).eps)
LARGEST_GATHERED = 2**25  # entries


class Trial(NamedTuple):
    """A candidate point, f there less f at the current point, and whatever was computed on the way."""

    x: Array
    rise: float
    state: Any = None


class ReducedHessian(NamedTuple):
    multiply: Callable[[Array], Array]
    diagonal: Array
    explicit: Callable[[], Array] | None = None  # where that is quicker than a product for each column


class Function(ABC):
    """f at a current point x, where its gradient is g."""

    x: Array
    g: Array

    @abstractmethod
    def attempt(self, x: Array) -> Trial: ...

    @abstractmethod
    def move(self, trial: Trial) -> None: ...

    @abstractmethod
    def hessian(self, index: Array) -> ReducedHessian: ...

    @abstractmethod
    def scale(self) -> Array:
        """The typical curvature in each variable, which makes step lengths independent of units."""

    def iterate(self, **extras: Any) -> l1core.Iterate:
        return l1core.Iterate(self.x, gradient=self.g, **extras)

    def _embedded(self, index: Array, v: Array) -> Array:
        whole = np.zeros(len(self.x))
        whole[index] = v
        return whole


def function_of(problem: Any, x0: Array) -> Function:
    if isinstance(problem, l1core.Smooth):
        return SmoothFunction(problem, x0)
    if isinstance(problem, l1core.Quadratic):
        return QuadraticFunction(problem, x0)
    return (LogisticFunction if isinstance(problem, l1core.Logistic) else LeastSquaresFunction)(problem, x0)


class SmoothFunction(Function):
    def __init__(self, problem: l1core.Smooth, x0: Array) -> None:
        self.problem = problem
        self.x, self.value, self.g = x0, problem.fun(x0), problem.grad(x0)
        self._curvature = self._curvature_at_zero()

    def _curvature_at_zero(self) -> float:
        """From a step along the gradient that is just long enough to change it by about a hundredth."""
        g, length = self.problem.grad(np.zeros(len(self.x))), 1.0
        size = np.linalg.norm(g)
        for _ in range(12):
            change = np.linalg.norm(self.problem.grad(-length * g / size) - g) / size
            if 1e-3 < change < 0.1:
                return float(change * size / length)
            length *= np.clip(0.01 / change, 1e-4, 1e4) if np.isfinite(change) else 1e-4
        return 1.0

    def scale(self) -> Array:
        return np.full(len(self.x), self._curvature)

    def attempt(self, x: Array) -> Trial:
        value = self.problem.fun(x)
        rise = value - self.value
        if abs(rise) > 1e-10 * abs(self.value) or not np.isfinite(rise):
            return Trial(x, rise, (value, None))
        g = self.problem.grad(x)  # the values cancel, so integrate the gradient instead
        return Trial(x, 0.5 * (self.g + g) @ (x - self.x), (value, g))

    def move(self, trial: Trial) -> None:
        self.x, (self.value, g) = trial.x, trial.state
        self.g = self.problem.grad(self.x) if g is None else g

    def hessian(self, index: Array) -> ReducedHessian:
        def multiply(v: Array) -> Array:
            whole = self._embedded(index, v)
            if self.problem.hessp is not None:
                return self.problem.hessp(self.x, whole)[index]
            h = 1e-7 * (np.linalg.norm(self.x) + np.linalg.norm(self.g) / self._curvature) / np.linalg.norm(v)
            return (self.problem.grad(self.x + h * whole) - self.g)[index] / h

        return ReducedHessian(multiply, np.full(len(index), self._curvature))


class QuadraticFunction(Function):
    def __init__(self, problem: l1core.Quadratic, x0: Array) -> None:
        self.Q = problem.Q
        self.x, self.g = x0, problem.Q.matvec(x0) - problem.c
        stored = self.Q.matrix
        self._diagonal = self.Q.column_norms() if stored is None else np.asarray(stored.diagonal(), float)

    def scale(self) -> Array:
        return self._diagonal

    def attempt(self, x: Array) -> Trial:
        d = x - self.x
        Qd = self.Q.matvec(d)
        return Trial(x, d @ (self.g + 0.5 * Qd), Qd)

    def move(self, trial: Trial) -> None:
        self.x, self.g = trial.x, self.g + trial.state

    def hessian(self, index: Array) -> ReducedHessian:
        return ReducedHessian(lambda v: self.Q.matvec(self._embedded(index, v))[index], self._diagonal[index])


class LinearModel(Function):
    """A loss of the scores Ax + intercept, plus a ridge. An intercept is a last variable, added to centred scores."""

    pull: Array  # minus the loss's gradient in the scores
    curvature: Array  # its second derivatives

    def __init__(self, problem: Any, x0: Array, shares: Array, intercept: Callable[[Array], float]) -> None:
        self.problem, self.A, self.n, self.shares = problem, problem.A, problem.n, shares
        self.scores, self.x = problem.A.matvec(x0), x0
        self.ridge = np.full(self.n, problem.ridge)
        self._squares = problem.A.column_norms() ** 2 / len(shares)
        if problem.intercept:
            self._means = problem.A.rmatvec(shares / shares.sum())
            offset = intercept(self.scores)
            self.scores, self.x = self.scores + offset, np.append(x0, offset + self._means @ x0)
            self.ridge = np.append(self.ridge, 0.0)
            centred = np.maximum(self._squares - self._means**2, 1e-3 * self._squares)
            if problem.A.storage == "dense" and problem.A.work <= LARGEST_GATHERED:
                centred = np.mean((problem.A.to_matrix() - self._means) ** 2, axis=0)
            self._squares = np.append(np.where(centred > 1e-26 * self._squares, centred, 0.0), 1.0)

    def scale(self) -> Array:
        return self._squares * self.shares.sum() + self.ridge

    def _scores_of(self, v: Array) -> Array:
        if not self.problem.intercept:
            return self.A.matvec(v)
        return self.A.matvec(v[:-1]) + (v[-1] - self._means @ v[:-1])

    def _pressure_of(self, u: Array) -> Array:
        if not self.problem.intercept:
            return self.A.rmatvec(u)
        return np.append(self.A.rmatvec(u) - self._means * u.sum(), u.sum())

    def _set_gradient(self) -> None:
        self.g = self.ridge * self.x - self._pressure_of(self.pull)

    def _ridge_rise(self, d: Array) -> float:
        return float((self.ridge * d) @ (self.x + 0.5 * d))

    def _report(self, **extras: Any) -> l1core.Iterate:
        if not self.problem.intercept:
            return super().iterate(**extras)
        extras.pop("ray", None)
        x, gradient = self.x[:-1], self.g[:-1] + self._means * self.g[-1]
        return l1core.Iterate(x, intercept=self.x[-1] - self._means @ x, gradient=gradient, **extras)

    def hessian(self, index: Array) -> ReducedHessian:
        h, ridge = self.curvature, self.ridge[index]
        has_intercept = index[-1] == self.n
        real = index[: len(index) - has_intercept]
        stays_sparse = self.A.storage == "sparse" and self.A.matrix is not None
        if not (stays_sparse or (self.A.storage == "dense" and len(h) * len(real) <= LARGEST_GATHERED)):
            return ReducedHessian(
                lambda v: self._pressure_of(h * self._scores_of(self._embedded(index, v)))[index] + ridge * v,
                self._squares[index] * h.sum() + ridge,
            )
        columns, k = self.A.columns(real), len(real)
        means = self._means[real] if self.problem.intercept else np.zeros(k)
        if not sp.issparse(columns):
            columns, means = columns - means, np.zeros(k)
        transposed = columns.T
        squares = transposed**2 @ h
        diagonal = np.maximum(squares - 2 * means * (transposed @ h) + means**2 * h.sum(), 1e-12 * squares)

        def multiply(v: Array) -> Array:
            l1core.check_deadline()
            u = h * (columns @ v[:k] + (v[k:].sum() - means @ v[:k]))
            return np.append(transposed @ u - means * u.sum(), [u.sum()] * int(has_intercept)) + ridge * v

        def explicit() -> Array:
            if not sp.issparse(columns):
                bordered = np.column_stack([columns, np.ones(len(h))]) if has_intercept else columns
                return (bordered.T * h) @ bordered + np.diag(ridge)
            return np.array([multiply(unit) for unit in np.eye(len(index))])

        return ReducedHessian(multiply, np.append(diagonal, [h.sum()] * int(has_intercept)) + ridge, explicit)


class LeastSquaresFunction(LinearModel):
    def __init__(self, problem: l1core.QPLambda, x0: Array) -> None:
        h = np.ones(len(problem.b)) if problem.sample_weight is None else problem.sample_weight
        super().__init__(problem, x0, h, lambda scores: h @ (problem.b - scores) / h.sum())
        self.curvature, self.residual = h, problem.b - self.scores
        self.move(Trial(self.x, 0.0, 0.0))

    def attempt(self, x: Array) -> Trial:
        d = x - self.x
        Ad = self._scores_of(d)
        return Trial(x, float(Ad @ (0.5 * self.curvature * Ad - self.pull)) + self._ridge_rise(d), Ad)

    def move(self, trial: Trial) -> None:
        self.x, self.residual = trial.x, self.residual - trial.state
        self.pull = self.curvature * self.residual
        self._set_gradient()

    def iterate(self, **extras: Any) -> l1core.Iterate:
        return self._report(residual=self.residual, **extras)


class LogisticFunction(LinearModel):
    def __init__(self, problem: l1core.Logistic, x0: Array) -> None:
        y = problem.y
        shares = np.ones(len(y)) if problem.sample_weight is None else problem.sample_weight
        shares = shares / shares.sum()
        odds = shares[y > 0].sum() / shares[y < 0].sum()
        super().__init__(problem, x0, shares, lambda scores: np.log(odds) - shares @ scores)
        self.move(Trial(self.x, 0.0, self._evaluate(self.scores)))

    def _evaluate(self, scores: Array) -> tuple[float, Array, Array, Array]:
        pull, curvature = np.empty_like(scores), np.empty_like(scores)
        return logistic_loss(scores, self.problem.y, self.shares, pull, curvature), scores, pull, curvature

    def attempt(self, x: Array) -> Trial:
        d = x - self.x
        Ad = self._scores_of(d)
        state = self._evaluate(self.scores + Ad)
        rise = state[0] - self.loss
        if abs(rise) <= 1e-10 * self.loss:  # the values cancel, so integrate the gradient instead
            rise = -0.5 * (self.pull + state[2]) @ Ad
        return Trial(x, rise + self._ridge_rise(d), state)

    def move(self, trial: Trial) -> None:
        self.x = trial.x
        self.loss, self.scores, self.pull, self.curvature = trial.state
        self._set_gradient()

    def iterate(self, **extras: Any) -> l1core.Iterate:
        return self._report(scores=self.scores, **extras)
