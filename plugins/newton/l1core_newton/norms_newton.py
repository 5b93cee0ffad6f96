"""Newton's method on the groups' norms, for ½⟨X, GX⟩ − Re⟨C, X⟩ + Σ λ·‖X_g‖, real or complex, with any columns of X.

Since λ‖x‖ is the least of ½(‖x‖²/t + λ²t) over t ≥ 0, X can be eliminated: it solves (G + diag(1/t))·X = C. What is
left is a smooth convex function of one t for each group, whose gradient is ½(λ² − ‖V_g‖²) for the pull V = C − GX.
"""

from typing import NamedTuple

import numpy as np

import l1core
from l1core.numerics import TERM, Array, Factor, kernel, minimise_on_gram

RESOLUTION = 1e-6  # of a column's norm times the pull's, which leaves ten digits to measure a violation in
SHIFT = 1e-13  # of the diagonal, where dependent columns are unpenalised
SUFFICIENT_DECREASE = 1e-3
ALLOWANCE = 1e8  # multiply-adds between looks at the clock
FEWEST_ENTERING = 10  # groups that may come in at one step, or as many as the support has


class _Point(NamedTuple):
    t: Array
    X: Array
    V: Array
    support: Array  # the columns whose t is positive
    system: Array  # G + diag(1/t) on them, scaled to a unit diagonal
    units: Array


class NormsNewton:
    """`starts` marks off the groups, whose rows of X are adjacent. `levels` and `scales` have an entry for each."""

    def __init__(self, G: Array, C: Array, starts: Array, levels: Array, scales: Array) -> None:
        self.G, self.C, self.levels, self.scales = G, C.reshape(len(C), -1), levels, scales
        self._firsts, self._sizes, self._diagonal = starts[:-1], np.diff(starts), G.diagonal().real
        self._is_plain = len(levels) == len(G)
        self.steps = 0

    def _sums(self, values: Array, sizes: Array | None = None, axis: int = 0) -> Array:
        if self._is_plain:
            return values
        return np.add.reduceat(values, self._firsts if sizes is None else np.cumsum(sizes) - sizes, axis=axis)

    def _inner(self, U: Array, V: Array) -> Array:
        return self._sums(np.einsum("ij,ij->i", U.conj(), V).real)

    def _spread(self, per_group: Array) -> Array:
        return per_group if self._is_plain else np.repeat(per_group, self._sizes)

    def _at(self, t: Array) -> _Point:
        """An unpenalised group has an infinite t."""
        l1core.check_deadline()
        support = np.flatnonzero((self._spread(t) > 0) & (self._diagonal > 0))
        stiffness, rows = 1 / self._spread(t)[support], self.G.take(support, axis=0)
        units = 1 / np.sqrt(self._diagonal[support] + stiffness)
        system = rows.take(support, axis=1) * np.outer(units, units)
        np.einsum("ii->i", system)[:] = 1 + SHIFT * (stiffness * units**2 < SHIFT)
        X = np.zeros_like(self.C)
        X[support] = solved = units[:, None] * np.linalg.solve(system, units[:, None] * self.C[support])
        V = self.C - (solved.conj().T @ rows).conj().T
        V[support] = stiffness[:, None] * solved  # the same, without the cancellation
        return _Point(t, X, V, support, system, units)

    def _hessian(self, point: _Point, moving: Array) -> Array:
        """Re⟨V_g, P·V_h⟩, where P = G − G·(G + diag(1/t))⁻¹·G is what the support leaves of G."""
        l1core.check_deadline()
        chosen = np.zeros(len(point.t), bool)
        chosen[moving] = True
        columns, support, sizes = np.flatnonzero(self._spread(chosen)), point.support, self._sizes[moving]
        V, P, collapses = point.V[columns], self.G.take(columns, axis=1), point.V.shape[1] == 1
        if collapses:  # P is then needed on one vector for each group
            P = self._sums(P * V[:, 0], sizes, axis=1)
        solved = point.units[:, None] * np.linalg.solve(point.system, point.units[:, None] * P[support])
        t = self._spread(point.t)
        entering = columns[t[columns] == 0]
        P[entering] -= self.G[entering].take(support, axis=1) @ solved
        P[support] = solved / t[support, None]
        terms = (P[columns] * (V.conj() if collapses else V.conj() @ V.T)).real
        H = self._sums(terms if collapses else self._sums(terms, sizes, axis=1), sizes)
        return (H + H.T) / 2

    def minimise(self, X: Array, target: float, most: int) -> tuple[Array, float]:
        """From X, until the violation is within `target` or after `most` steps. Returns X and its violation."""
        shape, X, levels = X.shape, X.reshape(len(X), -1), self.levels
        is_free, least = levels == 0, np.inf
        point = self._at(np.where(is_free, np.inf, np.sqrt(self._inner(X, X)) / np.maximum(levels, 1e-300)))
        for step in range(most + 1):
            pulls = np.sqrt(self._inner(point.V, point.V))
            excess = np.where(is_free, 0.0, (pulls - levels) / self.scales)
            violations = np.where(point.t > 0, np.abs(excess), excess)
            worst = float(violations.max())
            if not worst > target or step == most or 0.5 * least < worst < 1e-10:
                break
            l1core.check_deadline()
            moved, least = self._step(point, pulls, violations, worst), min(least, worst)
            if moved is None:
                break
            point, self.steps = moved, self.steps + 1
        return point.X.reshape(shape), worst

    def _step(self, point: _Point, pulls: Array, violations: Array, worst: float) -> _Point | None:
        held = (point.t > 0) & (self.levels > 0)
        entering = np.flatnonzero((point.t == 0) & (violations > 0))
        room = max(FEWEST_ENTERING, int(held.sum()))
        held[entering[np.argsort(-violations[entering])[:room]]] = True
        moving = np.flatnonzero(held)
        levels, pulls, t = self.levels[moving], pulls[moving], point.t[moving]
        # 1/‖V‖ is nearly linear in t where ‖V‖² is not, so a step for the former is much the longer from far away.
        reach = np.sqrt(np.maximum(2 * pulls**2 / (levels * (levels + pulls)), 1.0))
        H, gradient = self._hessian(point, moving) / np.outer(reach, reach), 0.5 * (levels - pulls) * (levels + pulls)
        np.einsum("ii->i", H)[:] = np.maximum(H.diagonal(), 0.0)
        goal = _minimum_over_orthant(H, t, gradient, levels * self.scales[moving], 1e-2 * worst * min(worst, 1.0))
        length, promised = 1.0, float(gradient @ (goal - t))
        while promised < 0 and length > 1e-9:
            trial = point.t.copy()
            trial[moving] = goal if length == 1 else t + length * (goal - t)
            moved = self._at(trial)
            # The change of the function, in a form that does not cancel.
            change = 0.5 * (trial[moving] - t) @ (levels**2 - self._inner(point.V, moved.V)[moving])
            if change <= SUFFICIENT_DECREASE * length * promised:
                return moved
            length *= 0.4
        return None


def _minimum_over_orthant(H: Array, t: Array, gradient: Array, scales: Array, target: float) -> Array:
    terms, factor, goal, slope = np.zeros(len(t), TERM), Factor.with_room(len(t)), t.copy(), gradient.copy()
    terms["span"], terms["scale"], terms["upper"] = 1, scales, np.inf
    for _ in range(3 + int(len(t) ** 3 / ALLOWANCE)):  # enough for a few factorisations
        if _descend(H, goal, slope, terms, target, factor):
            break
        l1core.check_deadline()
    return goal


@kernel(allocates=False)
def _descend(H: Array, t: Array, slope: Array, terms: Array, target: float, factor: Factor) -> bool:
    return minimise_on_gram(H, t, slope, terms, t[:0], 0.0, target, factor, ALLOWANCE)[1]


def scales_for(levels: Array, norms: Array, pull: float) -> Array:
    """What each group's violation is measured against: its level, or if it has none the least level for its size."""
    scales = np.maximum(levels, RESOLUTION * pull * norms)
    unit = (scales / norms)[(levels > 0) & (norms > 0)].min(initial=0.1 * pull)
    return np.where(levels > 0, scales, unit * norms) + 1e-300
