"""Algorithms 1 to 3, for F(x) = f(x) + lam·N(x).

The paper's unit step lengths assume scaled data. Here every length is measured in a diagonal metric
taken from the data, which gives the paper's algorithm on the problem with its columns scaled.
"""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, backtrack, step_to_boundary
from l1core_farsa.functions import Trial, function_of
from l1core_farsa.subproblem import LARGEST_EXPLICIT, newton_direction

BALANCE = 1.0  # γ
SUFFICIENT_DECREASE = 1e-2  # η
DIVERGENCE = 1e4  # growth of a step, after which it is offered as a direction of unboundedness


class Farsa:
    def __init__(self, problem: Any, x0: Array, subsolver: str, max_subspace: int | None) -> None:
        self.f = function_of(problem, x0)
        extra = len(self.f.x) - problem.n  # an intercept
        self.penalties = np.pad(problem.lam * problem.weights, (0, extra))
        self.bounded = np.pad(np.full(problem.n, problem.nonneg), (0, extra))
        self.has_kink = (self.penalties > 0) | self.bounded
        scale = self.f.scale()
        self.scale = np.where(scale > 0, scale, scale.max() or 1.0)
        self.subsolver = subsolver
        self.cap = min(max_subspace or np.inf, LARGEST_EXPLICIT if subsolver == "cd" else np.inf)
        self.counts = Counter(phi_steps=0, beta_steps=0, hessian_products=0, function_values=0)
        self._last_phi_length = self._last_beta_length = 0.0

    def iterates(self) -> Iterator[l1core.Iterate]:
        shortest = np.inf
        while True:
            beta, phi = self.optimality_measures()
            before = self.f.x
            # Rounding can defeat the kind of step that is due while the other still makes progress.
            steps = [(self.phi_step, phi), (self.beta_step, beta)]
            if beta @ (beta / self.scale) > BALANCE**2 * phi @ (phi / self.scale):
                steps.reverse()
            if not any(measure.any() and step(measure) for step, measure in steps):
                yield self.f.iterate(stats=self.counts)
                return
            change = self.f.x - before
            length = self._length(change)
            diverging = length > DIVERGENCE * shortest and length > 0.5 * self._length(before)
            shortest = length if diverging else min(shortest, length)
            yield self.f.iterate(stats=self.counts, ray=change if diverging else None)

    def _length(self, d: Array) -> float:
        return float(np.sqrt(d @ (self.scale * d)))

    def optimality_measures(self) -> tuple[Array, Array]:
        """β for the zero variables, and φ for the others."""
        x, g, lam = self.f.x, self.f.g, self.penalties
        above, below = g + lam, np.where(self.bounded, -np.inf, g - lam)
        # The step of Lemma A.1, written without the cancellation of shrink(x − g) − x.
        step = np.minimum(above, np.maximum(self.scale * x, below))
        zero = (x == 0) & self.has_kink
        return np.where(zero, step, 0.0), np.where(zero, 0.0, step)

    def _subspace(self, candidates: Array, measure: Array) -> Array:
        """Lines 7 and 14: all the candidates or, under a cap, those furthest from optimal."""
        index = np.flatnonzero(candidates)
        if len(index) > self.cap:
            urgency = measure[index] ** 2 / self.scale[index]
            index = np.sort(index[np.argpartition(urgency, -int(self.cap))[-int(self.cap) :]])
        return index

    def _attempt(self, x: Array, allowance: float) -> Trial | None:
        """The trial at x, if F there exceeds F here by no more than `allowance`."""
        self.counts["function_values"] += 1
        trial = self.f.attempt(x)
        return trial if trial.rise + self.penalties @ (np.abs(x) - np.abs(self.f.x)) <= allowance else None

    def _accept(self, trial: Trial | None, kind: str) -> float:
        """Move, and return the step's length: zero if there was none."""
        length = 0.0 if trial is None else self._length(trial.x - self.f.x)
        if trial is not None and length:
            self.f.move(trial)
            self.counts[kind] += 1
        return length

    def phi_step(self, phi: Array) -> bool:
        """Lines 7 to 12: a Newton step in the nonzero variables."""
        x = self.f.x
        signs = np.sign(x) * self.has_kink
        index = self._subspace((x != 0) | ~self.has_kink, phi)
        g = (self.f.g + self.penalties * signs)[index]
        radius = (
            max(10 * self._last_phi_length, 1e-3 * self._length(x))
            if self._last_phi_length
            else 10 * self._length(x) or np.inf
        )
        d = np.zeros(len(x))
        d[index] = newton_direction(
            self.f.hessian(index),
            g,
            x[index],
            signs[index],
            self.scale[index],
            radius,
            self.subsolver,
            self.counts,
        )
        self._last_phi_length = self._accept(self.phi_line_search(d, signs, g @ d[index]), "phi_steps")
        return self._last_phi_length > 0

    def phi_line_search(self, d: Array, signs: Array, slope: float) -> Trial | None:
        """Algorithm 2: projected steps while they leave the orthant, then its boundary, then Armijo's rule."""
        if not slope < 0:
            return None
        x = self.f.x
        longest, boundary = step_to_boundary(x, d, signs)
        step = 1.0
        while step >= longest and step > 1e-18:
            y = x + step * d
            if trial := self._attempt(np.where(signs * y < 0, 0.0, y), 0.0):
                return trial
            step *= 0.5
        if step < 1 and (trial := self._attempt(boundary, SUFFICIENT_DECREASE * longest * slope)):
            return trial
        found = backtrack(lambda t: self._attempt(x + t * d, SUFFICIENT_DECREASE * t * slope), min(step, longest))
        return None if found is None else found[1]

    def beta_step(self, beta: Array) -> bool:
        """Lines 14 to 16 and Algorithm 3: free some zero variables."""
        x = self.f.x
        index = self._subspace(beta != 0, beta)
        d = np.zeros(len(x))
        d[index] = -beta[index] / self.scale[index]
        # Equation 25 reuses the last length. The first has no natural one, and is doubled for as long as that pays.
        first = not self._last_beta_length
        if not first:
            d *= max(min(self._last_beta_length / self._length(d), 1e3), 1e-3)
        slope = float(beta @ d)

        def attempt(t: float) -> Trial | None:
            return self._attempt(x + t * d, SUFFICIENT_DECREASE * t * slope)

        found = backtrack(attempt, most=200)
        if found is None:
            return False
        step, trial = found
        while first and 1 <= step < 1e30 and (longer := self._attempt(x + 4 * step * d, 2 * step * slope)):
            step, trial = 4 * step, longer
        self._last_beta_length = self._accept(trial, "beta_steps")
        return self._last_beta_length > 0
