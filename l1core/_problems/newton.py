"""Newton's equations on a few columns of A, for any loss and any chosen entries of x.

Least squares on scaled rows, in `unpenalised.py`, is more accurate, but knows neither coupled scores nor bounds.
"""

from typing import Any

import numpy as np

from l1core._common.meter import check_deadline
from l1core._common.types import EPS, Array
from l1core._common.vectors import inner
from l1core._operators import Operator, WithOnes
from l1core._operators.base import dense
from l1core._operators.fitting import can_factorise
from l1core._problems.losses import Loss
from l1core._problems.norms import Bounds

LARGEST_EXPLICIT = 1500  # unknowns, beyond which conjugate gradients take over
MOST_ITERATIONS = 500
NEWTON_STEPS = 200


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

    def solve(self, curvature: Any, moving: Array, pull: Array, budget: int | None = None) -> Array:
        d = np.zeros(pull.shape)
        if self._columns is not None and 0 < np.count_nonzero(moving) <= LARGEST_EXPLICIT:
            d[moving] = _least_solution(self._hessian(self._columns, curvature, moving), pull[moving])
        elif moving.any():
            d[moving] = self._iterate(curvature, moving, pull[moving], budget)
        return d

    def _hessian(self, columns: Array, curvature: Any, moving: Array) -> Array:
        index, scores = np.nonzero(moving.reshape(len(moving), -1))
        block = columns[:, index]
        if self.loss.is_separable:
            H = block.T @ self.loss.curved(curvature, block)
        else:
            coupled = block * self.loss.coupling(curvature)[:, scores]
            H = (block.T @ (block * curvature[:, scores])) * (scores[:, None] == scores) - coupled.T @ coupled
        return H + np.diag(self.ridges[index])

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


def _least_solution(H: Array, pull: Array) -> Array:
    """Directions without curvature, such as a common shift of coupled scores, are left alone."""
    scale = 1 / np.sqrt(np.where(H.diagonal() > 0, H.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(scale[:, None] * H * scale)
    kept = values > 16 * EPS * np.sqrt(len(H)) * values[-1]
    return scale * (vectors[:, kept] @ ((scale * pull) @ vectors[:, kept] / values[kept]))


def projected_newton(
    A: Operator, loss: Loss, has_intercept: bool, ridge: float, bounds: Bounds, zero: Array
) -> tuple[Array, Any]:
    """The best allowed coefficients of A, and the intercept, starting from the coefficients `zero`."""
    system, k = NewtonSystem(A, has_intercept, loss, ridge), len(zero)
    ridges = system.ridges.reshape(-1, *[1] * (zero.ndim - 1))
    lower, upper = (
        np.concatenate([side, np.full((int(has_intercept), *zero.shape[1:]), end)])
        for side, end in zip(bounds, (-np.inf, np.inf), strict=True)
    )

    def evaluate(c: Array) -> tuple[float, Any]:
        state = loss.evaluate(A.matvec(c[:k]), c[k] if has_intercept else 0.0)
        return state.value + 0.5 * inner(ridges * c, c), state

    c = np.concatenate([zero, [loss.first_intercept(A.matvec(zero))]]) if has_intercept else zero
    value, state = evaluate(c)
    for _ in range(NEWTON_STEPS):
        pull = system.pull_of(state.pull) - ridges * c
        moving = np.where(pull > 0, upper, lower) != c
        while (
            blocked := (np.where((d := system.solve(state.curvature, moving, pull)) > 0, upper, lower) == c) & (d != 0)
        ).any():
            moving &= ~blocked
        room = np.where(d != 0, (np.where(d > 0, upper, lower) - c) / np.where(d != 0, d, 1.0), np.inf)
        for step in sorted({*0.5 ** np.arange(80), min(room.min(), 1.0)}, reverse=True):
            moved = np.where(room <= step, np.where(d > 0, upper, lower), c + step * d)
            if (trial := evaluate(moved))[0] <= value * (1 + 4 * EPS):
                break
        else:
            break
        c, previous, (value, state) = moved, value, trial
        if (previous - value <= EPS * value and room.min() > step) or value < 0.01 * loss._resolution:
            break
    return c[:k], c[k] if has_intercept else 0.0
