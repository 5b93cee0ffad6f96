"""Newton's equations on a few columns of A, for any loss and any chosen entries of x.

Least squares on scaled rows, in `unpenalised.py`, is more accurate, but knows neither coupled scores nor bounds.
"""

import contextlib
from typing import Any

import numpy as np

from l1core._common.meter import check_deadline
from l1core._common.types import EPS, Array
from l1core._common.vectors import along_rows, inner, norm2
from l1core._operators import Operator, WithOnes
from l1core._operators.base import dense
from l1core._operators.fitting import WELL_CONDITIONED, can_factorise
from l1core._problems.losses import Loss
from l1core._problems.norms import Bounds
from l1core._problems.unpenalised import reciprocal

LARGEST_EXPLICIT = 1500  # unknowns, beyond which conjugate gradients take over
MOST_ITERATIONS = 500
NEWTON_STEPS = 200
FIRST_REACH = 100.0  # the root mean square of a step's change to the scores


class NewtonSystem:
    """Solves (BᵀHB + ridge)·d = pull on the entries `moving`, where H is the loss's Hessian.

    B is A, or A and then a column of ones for the intercept, or just that column if A is None.
    """

    def __init__(self, A: Operator | None, has_intercept: bool, loss: Loss, ridge: float = 0.0) -> None:
        self.loss, self._B = loss, WithOnes(A) if has_intercept and A is not None else A
        self.ridges = np.append(np.full(0 if A is None else A.shape[1], ridge), [0.0] * has_intercept)
        self._columns: Any = None
        if self._B is None or (can_factorise(self._B) and len(self.ridges) <= LARGEST_EXPLICIT):
            self._columns = np.ones((len(loss.shares), 1)) if self._B is None else dense(self._B.to_matrix())
            self.norms = np.linalg.norm(self._columns, axis=0)
        else:
            self.norms = self._B.column_norms()

    def scores(self, d: Array) -> Array:
        return self._B.matvec(d) if self._columns is None and self._B else self._columns @ d

    def pull_of(self, u: Array) -> Array:
        return self._B.rmatvec(u) if self._columns is None and self._B else (u.T @ self._columns).T

    def condition(self, curvature: Any) -> float:
        """About the condition number of the explicit columns, scaled alike, with each row weighted by its curvature."""
        rows = self._own_curvatures(curvature).sum(axis=1)
        lengths = np.sqrt(rows @ self._columns**2 + self.ridges)
        return float(np.abs(lengths[:, None] * _whitening(self._columns, rows, self.ridges)).max(initial=1.0))

    def _own_curvatures(self, curvature: Array) -> Array:
        """The diagonal of each row's Hessian, or a bound on it."""
        if self.loss.couples_rows:
            return curvature[:, None]
        if self.loss.is_separable:
            return self.loss.curved(curvature, np.ones((len(self.loss.shares), 1)))
        v = self.loss.coupling(curvature)
        return v * (v @ (1 - np.eye(v.shape[1])))  # curvature − v² would cancel where one class is certain

    def solve(
        self, curvature: Any, moving: Array, pull: Array, budget: int | None = None, damping: float = 0.0
    ) -> Array:
        """`damping` times its share is added to the curvature of every score, if the system is factorised."""
        d = np.zeros(pull.shape)
        if self._columns is not None and 0 < np.count_nonzero(moving) <= LARGEST_EXPLICIT:
            by_score = moving.reshape(len(d), -1), pull.reshape(len(d), -1)
            d[:] = self._factorise(curvature, *by_score, damping).reshape(d.shape)
        elif moving.any():
            d[moving] = self._iterate(curvature, moving, pull[moving], budget)
        return d

    def _factorise(self, curvature: Any, moving: Array, pull: Array, damping: float) -> Array:
        """In a basis in which each score's own block of the Hessian is the identity.

        The Hessian of the columns as they are would square their condition number, and lose the difference of two that
        are nearly equal.
        """
        d, columns = np.zeros(pull.shape), self._columns
        own = self._own_curvatures(curvature) + damping * self.loss.shares[:, None]
        if self.loss.is_separable:
            index = np.flatnonzero(moving)
            basis = _whitening(columns[:, index], own[:, 0], self.ridges[index])
            step = basis.T @ pull[index]
            if self.loss.couples_rows:  # the basis whitens only the bound
                white = columns[:, index] @ basis
                surplus = white.T @ (curvature[:, None] * white - self.loss.curved(curvature, white))
                step = _least_solution(np.eye(len(step)) - surplus, step[:, 0])[:, None]
            d[index] = basis @ step
            return d
        # A common shift of coupled scores changes nothing, so the one with the most curvature is held.
        is_shiftable, v = (moving.all(axis=1) & (self.ridges == 0))[:, None], self.loss.coupling(curvature)
        moving = moving & ~(is_shiftable & (np.arange(v.shape[1]) == own.sum(axis=0).argmax()))
        bases = [_whitening(columns[:, rows], own[:, k], self.ridges[rows]) for k, rows in enumerate(moving.T)]
        coupled = np.hstack([v[:, [k]] * (columns[:, rows] @ bases[k]) for k, rows in enumerate(moving.T)])
        scores = np.repeat(np.arange(len(bases)), [basis.shape[1] for basis in bases])
        H = np.eye(len(scores)) - (coupled.T @ coupled) * (scores[:, None] != scores)
        step = _least_solution(H, np.concatenate([pull[rows, k] @ bases[k] for k, rows in enumerate(moving.T)]))
        for k, rows in enumerate(moving.T):
            d[rows, k] = bases[k] @ step[scores == k]
        return d

    def _iterate(self, curvature: Any, moving: Array, pull: Array, budget: int | None) -> Array:
        from scipy.sparse.linalg import LinearOperator, cg

        rows, d = np.nonzero(moving)[0], np.zeros(moving.shape)
        norms = self.norms[rows]
        scale = 1 / np.where(norms > 0, norms, 1.0)

        def multiply(v: Array) -> Array:
            check_deadline()
            d[moving] = scale * v
            bend = self.pull_of(self.loss.curved(curvature, self.scores(d)))[moving]
            return scale * (bend + self.ridges[rows] * d[moving])

        H = LinearOperator((len(pull),) * 2, multiply, dtype=float)
        return scale * cg(H, scale * pull, rtol=1e-8, maxiter=budget or MOST_ITERATIONS)[0]


def _whitening(columns: Array, curvature: Array, ridges: Array) -> Array:
    """T with Tᵀ(columnsᵀ·curvature·columns + ridges)T = I. It leaves out directions that are lost in rounding."""
    check_deadline()
    root = np.sqrt(curvature)[:, None] * columns
    if ridges.any():
        root = np.vstack([root, np.diag(np.sqrt(ridges))])
    scale = reciprocal(np.linalg.norm(root, axis=0))
    if not (scale.any() and np.isfinite(root).all()):
        return np.zeros((len(scale), 0))
    root *= scale
    if len(root) >= len(scale):
        with contextlib.suppress(np.linalg.LinAlgError):  # far quicker, where it loses few digits
            inverse = np.linalg.inv(np.linalg.cholesky(root.T @ root).T)
            if np.abs(inverse).max() < WELL_CONDITIONED:
                return scale[:, None] * inverse
        root = np.asarray(np.linalg.qr(root, mode="r"))
    _, values, vectors = np.linalg.svd(root, full_matrices=False)
    kept = values > 16 * EPS * values[0]
    return scale[:, None] * vectors[kept].T / values[kept]


def _least_solution(H: Array, pull: Array) -> Array:
    """For H with a diagonal of at most one. Directions without curvature are left alone."""
    if not np.isfinite(H).all():  # a wild dual point has overflowed, and the proof will refuse it
        return np.zeros(len(H))
    values, vectors = np.linalg.eigh(H)
    kept = values > 16 * EPS * np.sqrt(len(H)) * values.max(initial=1.0)
    return vectors[:, kept] @ (pull @ vectors[:, kept] / values[kept])


def projected_newton(
    A: Operator,
    loss: Loss,
    has_intercept: bool,
    ridge: float,
    bounds: Bounds,
    start: Array,
    intercept: Any = None,
    slopes: Any = 0.0,
) -> tuple[Array, Any]:
    """The best allowed coefficients of A, and the intercept, from a start. Each coefficient also costs its slope."""
    system, k = NewtonSystem(A, has_intercept, loss, ridge), len(start)
    ridges = system.ridges.reshape(-1, *[1] * (start.ndim - 1))
    lower, upper = (
        np.concatenate([side, np.full((int(has_intercept), *start.shape[1:]), end)])
        for side, end in zip(bounds, (-np.inf, np.inf), strict=True)
    )

    def evaluate(c: Array) -> tuple[float, Any]:
        state = loss.evaluate(A.matvec(c[:k]), c[k] if has_intercept else 0.0)
        return state.value + inner(0.5 * ridges * c + costs, c), state

    c = start
    if has_intercept:
        c = np.concatenate([start, [loss.first_intercept(A.matvec(start)) if intercept is None else intercept]])
    costs = np.zeros(c.shape)
    costs[:k] = slopes
    value, state = evaluate(c)
    # Rows that are certain have no curvature, and would let a step run off. So it is damped to about `reach`.
    is_damped = loss._resolution > 0  # the scores of such a loss are logarithms, and so have no units
    reach, decrement, fruitless = FIRST_REACH, value, 0
    for _ in range(NEWTON_STEPS):
        pull = system.pull_of(state.pull) - ridges * c - costs
        moving = np.where(pull > 0, upper, lower) != c
        if not loss.is_separable and not ridge and costs.any():
            _shift_to_bounds(c := c.copy(), moving, costs, lower, upper)
            value = evaluate(c)[0]
        while True:
            d = system.solve(state.curvature, moving, pull, damping=is_damped * decrement / reach**2)
            if not (blocked := (np.where(d > 0, upper, lower) == c) & (d != 0)).any():
                break
            moving &= ~blocked
        room = np.where(d != 0, (np.where(d > 0, upper, lower) - c) / np.where(d != 0, d, 1.0), np.inf)
        for step in sorted({*0.5 ** np.arange(80), min(room.min(), 1.0)}, reverse=True):
            moved = np.where(room <= step, np.where(d > 0, upper, lower), c + step * d)
            if (trial := evaluate(moved))[0] <= value * (1 + 4 * EPS):
                break
        else:
            break
        c, previous, (value, state), decrement = moved, value, trial, abs(inner(pull, d))
        if value < 0.01 * loss._resolution:
            break
        if room.min() <= step:
            continue
        fruitless = 0 if previous - value > EPS * value else fruitless + 1
        if fruitless and (step == 1 or fruitless > 2):
            break
        length = step * norm2(along_rows(np.sqrt(loss.shares), system.scores(d)))
        reach = max(reach, 4 * length) if step == 1 else max(length, 1.0)
    if (
        not loss.is_separable
    ):  # a common shift is free where nothing bounds or costs it, so they are made to sum to zero
        is_loose = (np.isinf(lower) & np.isinf(upper) & (costs == 0) & (ridges == 0)).all(axis=1, keepdims=True)
        c = c - is_loose * c.mean(axis=1, keepdims=True)
    return c[:k], c[k] if has_intercept else 0.0


def _shift_to_bounds(c: Array, moving: Array, costs: Array, lower: Array, upper: Array) -> None:
    """In place. Where a common shift of a variable's coupled scores lowers its cost, it goes as far as it may."""
    for row in np.flatnonzero(moving.all(axis=1) & (costs.sum(axis=1) != 0)):
        ends = (lower if costs[row].sum() > 0 else upper)[row]
        first = np.abs(ends - c[row]).argmin()
        c[row] = np.clip(c[row] + (ends - c[row])[first], lower[row], upper[row])
        c[row, first], moving[row, first] = ends[first], False
