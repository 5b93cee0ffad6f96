"""For `Quantile`: Mehrotra's predictor and corrector, with a cone for each row's |r| as well as for the penalty.

It is the Frisch–Newton method of S. Portnoy and R. Koenker, "The Gaussian hare and the Laplacian tortoise",
Statistical Science 12(4), 1997, with a penalty. It never visits a vertex, so ties do not slow it.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

import l1core
from l1core.numerics import Array
from l1core_ipm.cones import Balls, Sides, corrector_goal, total_gap
from l1core_ipm.flat import Flat
from l1core_ipm.normal import NormalEquations

TO_BOUNDARY = 0.995
IDLE_STEPS = 8  # that gain little, after which rounding has won


class FrischNewton:
    """The unknowns are the variables that may move, each in the unit of its column, and then any intercept."""

    def __init__(self, problem: Any) -> None:
        self.problem, loss, norm = problem, problem.loss, problem.norm
        self.rows, self.is_sum = np.flatnonzero(loss.shares), isinstance(norm, l1core.NormSum)
        lower, upper = (np.ravel(side) for side in norm.limits(problem.n))
        is_held = (lower == upper) | (False if self.is_sum else np.isinf(norm.per_variable(problem.weights)))
        self.fixed, self.moving = np.where(lower == upper, lower, 0.0), np.flatnonzero(~is_held)
        self.shares, self.b = loss.shares[self.rows], (loss.b - problem.A.matvec(self.fixed))[self.rows]
        self._set_columns()
        radii, labels = self._set_penalty()
        count, extra = len(self.moving), int(problem.intercept)
        self.ridges = np.append(problem.ridge * self.units**2, [0.0] * extra)
        self.x = np.append(np.zeros(count), [loss.best_intercept(problem.A.matvec(self.fixed))] * extra)
        self.size = float(self.shares @ np.abs(self.b - self.B @ self.x)) or 1.0
        low, high = (
            np.append(side[self.moving] / self.units, [s * np.inf] * extra) for side, s in ((lower, -1), (upper, 1))
        )
        centring = self.size / len(self.rows)
        self.sides = Sides(self.x, low, high, self.size / math.sqrt(len(self.x) or 1), centring)
        self.misfit = Balls(self.B @ self.x - self.b, 0.5 * self.shares, None, centring)
        self.tilt = (problem.quantile - 0.5) * self.shares  # the dual point is this less the rows' u
        self.misfit.u = self.tilt.copy()
        self.penalty = Balls(self.D @ self.x + self.shift, radii, labels, centring)
        self.equations = NormalEquations(self.B, self.D, self.misfit, self.penalty, not self.is_sum)

    def _set_columns(self) -> None:
        matrix = self.problem.A.to_matrix()
        matrix = (sp.csr_array(matrix) if sp.issparse(matrix) else matrix)[self.rows][:, self.moving]
        if self.problem.intercept and not sp.issparse(matrix):
            matrix = matrix - self.shares @ matrix
        lengths = np.sqrt(self.shares @ (matrix * matrix))
        if self.is_sum or self.problem.groups is not None:  # a cone is round only if its entries share a unit
            labels = 0 * self.moving if self.is_sum else self.problem.groups[self.moving]
            lengths = np.sqrt(np.bincount(labels, lengths**2) / np.maximum(np.bincount(labels), 1))[labels]
        self.units, ones = (
            1 / np.where(lengths > 0, lengths, 1.0),
            np.ones((len(self.rows), int(self.problem.intercept))),
        )
        if sp.issparse(matrix):
            self.B: Any = sp.hstack([matrix @ sp.diags_array(self.units), ones], format="csr")
        else:
            self.B = np.hstack([matrix * self.units, ones])

    def _set_penalty(self) -> tuple[Array, Array | None]:
        """Sets D and its shift, and returns the cones' radii and labels."""
        problem, width = self.problem, self.B.shape[1]
        if self.is_sum:
            self.flat = flat = Flat(problem)
            D = flat.D if problem.lam else flat.D[:0]
            self.D, self.shift = sp.csr_array(D[:, self.moving] @ sp.diags_array(self.units)), D @ self.fixed
            self.D.resize(D.shape[0], width)
            return (problem.lam * flat.weights, flat.labels) if problem.lam else (np.empty(0), None)
        radii = problem.lam * problem.norm.per_variable(problem.weights)[self.moving] * self.units
        self.paid = np.flatnonzero(radii)
        self.D, self.shift = sp.eye_array(width, format="csr")[self.paid], np.zeros(len(self.paid))
        if problem.groups is None or not len(self.paid):
            return radii[self.paid], None
        _, firsts, labels = np.unique(problem.groups[self.moving][self.paid], return_index=True, return_inverse=True)
        return radii[self.paid][firsts], labels

    def iterates(self) -> Iterator[l1core.Iterate]:
        least, idle, steps = math.inf, 0, 0
        while idle < IDLE_STEPS:
            l1core.check_deadline()
            try:
                self._step()
            except np.linalg.LinAlgError:
                return
            steps, gap = steps + 1, total_gap((self.misfit, self.penalty, self.sides))
            yield self._iterate(steps)
            least, idle = min(least, gap), 0 if 1e-18 * self.size < gap < 0.99 * least else idle + 1

    def _step(self) -> None:
        misfit, penalty, sides, x = self.misfit, self.penalty, self.sides, self.x
        misfit.scale()
        penalty.scale()
        solve = self.equations.factorised(sides.diagonal() + self.ridges)
        pull = (self.tilt - misfit.u) @ self.B - self.ridges * x - self.D.T @ penalty.u
        drifts = misfit.z - (self.B @ x - self.b), penalty.z - (self.D @ x + self.shift)
        centring, trust = None, 1.0
        for is_corrector in (False, True):
            aims = misfit.aim(centring, trust) + drifts[0], penalty.aim(centring, trust) + drifts[1]
            dx, of_rows, of_penalty = solve(pull - sides.aim(centring, trust), *aims, is_corrector)
            longest = min(misfit.complete(of_rows), penalty.complete(of_penalty), sides.complete(dx))
            if not is_corrector:
                centring, trust = corrector_goal((misfit, penalty, sides), longest)
        length = min(TO_BOUNDARY * longest, 1.0)
        sides.advance(length)
        if not (np.isfinite(dx).all() and misfit.advance(length) and penalty.advance(length)):
            raise np.linalg.LinAlgError
        self.x = x + length * dx

    def _iterate(self, steps: int) -> l1core.Iterate:
        """With exact zeros, and exactly at a bound, wherever the multiplier outweighs the distance."""
        problem, penalty, sides, own = self.problem, self.penalty, self.sides, self.x.copy()
        is_flat = penalty.spread(
            penalty.lengths(penalty.z) / self.size < 1 - penalty.lengths(penalty.u) / penalty.radii
        )
        if not self.is_sum:
            own[self.paid[is_flat]] = 0.0
        x, dual = self.fixed.copy(), np.zeros(problem.A.shape[0])
        x[self.moving], dual[self.rows] = own[: len(self.moving)] * self.units, self.tilt - self.misfit.u
        is_held = sides.slacks < self.size * sides.multipliers
        held, (lower, upper) = self.moving[sides.index[is_held]], problem.norm.limits(problem.n)
        x[held] = np.where(sides.signs[is_held] > 0, upper[held], lower[held])
        iterate = l1core.Iterate(x, stats={"newton_steps": steps}, effort=10.0)
        if self.is_sum:
            iterate.norm_duals = np.split(
                penalty.u if penalty.count else np.zeros(self.flat.ends[-1]), self.flat.ends[:-1]
            )
            for term, end in zip(problem.norm.terms, self.flat.ends, strict=True):
                if term.is_diagonal and penalty.count:
                    x[is_flat[end - len(x) : end] & (term.D.column_norms() > 0)] = 0.0
        iterate.x, iterate.dual = problem.norm.nearest_allowed(x), dual
        return iterate
