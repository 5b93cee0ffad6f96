"""The smooth part f of each problem, as FaRSA sees it: changes of value, gradients and reduced Hessians."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import l1core
from l1core.numerics import Array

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
    return LinearModel(problem, x0)


class SmoothFunction(Function):
    def __init__(self, problem: l1core.Smooth, x0: Array) -> None:
        self.problem = problem
        self.x, self.value, self.g = x0, problem.fun(x0), problem.grad(x0)
        self._diagonal = problem.scales**2

    def scale(self) -> Array:
        return self._diagonal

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
            h = 1e-7 * reach / np.sqrt(v @ (diagonal * v))
            return (self.problem.grad(self.x + h * whole) - self.g)[index] / h

        diagonal, root = self._diagonal[index], np.sqrt(self._diagonal)
        reach = np.linalg.norm(root * self.x) + np.linalg.norm(self.g / root)
        # The function may have flattened since zero, by about the factor that it has in a random direction.
        probe = np.random.default_rng(0).choice([-1.0, 1.0], len(index)) / root[index]
        flattening = probe @ multiply(probe) / len(index)
        return ReducedHessian(multiply, diagonal * (flattening if 0 < flattening < np.inf else 1.0))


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

    def __init__(self, problem: Any, x0: Array) -> None:
        self.problem, self.A, self.n, self.loss = problem, problem.A, problem.n, problem.loss
        scores, offset, m = problem.A.matvec(x0), 0.0, problem.A.shape[0]
        self.ridge = np.full(self.n, problem.ridge)
        self._squares = problem.A.column_norms() ** 2 / m
        if problem.intercept:
            self._means, offset = problem.A.rmatvec(self.loss.shares), self.loss.first_intercept(scores)
            x0, self.ridge = np.append(x0, offset + self._means @ x0), np.append(self.ridge, 0.0)
            centred = np.maximum(self._squares - self._means**2, 1e-3 * self._squares)
            if problem.A.storage == "dense" and problem.A.work <= LARGEST_GATHERED:
                centred = np.mean((problem.A.to_matrix() - self._means) ** 2, axis=0)
            self._squares = np.append(np.where(centred > 1e-26 * self._squares, centred, 0.0), 1.0)
        self.move(Trial(x0, 0.0, self.loss.evaluate(scores, offset)))

    def scale(self) -> Array:
        rows = self.loss.largest_curvature
        return self._squares * (self.A.shape[0] if rows is None else rows.sum()) + self.ridge

    def _scores_of(self, v: Array) -> Array:
        if not self.problem.intercept:
            return self.A.matvec(v)
        return self.A.matvec(v[:-1]) + (v[-1] - self._means @ v[:-1])

    def _pressure_of(self, u: Array) -> Array:
        if not self.problem.intercept:
            return self.A.rmatvec(u)
        return np.append(self.A.rmatvec(u) - self._means * u.sum(), u.sum())

    def attempt(self, x: Array) -> Trial:
        d = x - self.x
        change = self._scores_of(d)
        state = self.loss.moved(self.state, change)
        rise = self.loss.bend(self.state, state, change) - self.state.pull @ change
        return Trial(x, float(rise + (self.ridge * d) @ (self.x + 0.5 * d)), state)

    def move(self, trial: Trial) -> None:
        self.x, self.state = trial.x, trial.state
        self.g = self.ridge * self.x - self._pressure_of(self.state.pull)

    def iterate(self, **extras: Any) -> l1core.Iterate:
        extras[self.loss.carried_as] = self.state.position
        if not self.problem.intercept:
            return super().iterate(**extras)
        extras.pop("ray", None)
        x, gradient = self.x[:-1], self.g[:-1] + self._means * self.g[-1]
        return l1core.Iterate(x, intercept=self.x[-1] - self._means @ x, gradient=gradient, **extras)

    def hessian(self, index: Array) -> ReducedHessian:
        h = np.ones(self.A.shape[0]) if self.state.curvature is None else self.state.curvature
        ridge = self.ridge[index]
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
