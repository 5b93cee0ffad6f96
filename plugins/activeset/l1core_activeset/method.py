"""Algorithms 1 to 3, for F(x) = ½xᵀQx − cᵀx + lam·N(x). Every step takes one product with Q.

Changes of F are computed from the step itself, and so stay accurate when F agrees to rounding.
"""

from collections import Counter
from collections.abc import Generator, Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, backtrack, conjugate_gradient, step_to_boundary

HISTORY = 5  # M
SUFFICIENT_DECREASE = 0.005  # ξ
POWER_STEPS = 12
REFRESH_PERIOD = 1000  # products between recomputations of the gradient, which is otherwise updated
FLAT = 1e-14  # curvature below this share of L is rounding
LONG_DETOUR, BATCH = 100, 20  # after so many steps above the lowest F, so many make one iteration

Steps = Generator[l1core.Iterate, None, None]


class ActiveSet:
    def __init__(self, problem: Any, x0: Array, variant: int) -> None:
        self.problem, self.variant, self.norm, self.lam = problem, variant, problem.norm, problem.lam
        self.counts: Counter[str] = Counter()
        self.least_squares = isinstance(problem, l1core.QPLambda)
        self.penalties = problem.lam * problem.weights
        self.has_kink = (self.penalties > 0) | problem.nonneg  # elsewhere F is smooth across zero
        self.x = x0
        self.r: Any = None  # b − Ax
        self._Ad: Any = None  # from the last product with Q
        self._refresh()
        self.L = 0.0  # the largest curvature met so far: a free estimate of Q's largest eigenvalue
        self._spectral_length = 0.0
        self._heights = [0.0]  # recent values of F, less the current one
        self._above_lowest = 0.0  # F, less the lowest so far
        self._moves = 0

    def iterates(self) -> Iterator[l1core.Iterate]:
        """A spectral step may raise F by orders of magnitude, and the way down again may take hundreds of steps.

        Such detours speed the method up. Reported step by step, they would pass for a stall.
        """
        detour = 0
        for iterate in self._steps():
            detour = detour + 1 if self._above_lowest > 0 and iterate.ray is None else 0
            if detour <= LONG_DETOUR:
                yield iterate
            elif (detour - LONG_DETOUR) % BATCH == 0:
                iterate.effort = BATCH
                yield iterate
        yield self._report()

    def _steps(self) -> Steps:
        if self.variant == 1:
            self._estimate_largest_eigenvalue()
        refreshed_at = 0
        while True:
            moves = self._moves
            if self.variant == 1:
                yield from self.constant_shrinkage_step()
            elif self.variant == 2:
                yield from self.spectral_shrinkage_step(self.g)
            else:
                if self.is_balanced():
                    yield from self.spectral_shrinkage_step(np.where(self.x != 0, self.g, 0.0))
                if not self.is_balanced():
                    yield from self.relaxation_step()
            yield from self.subspace_phase()
            if self._moves == moves:
                return
            if self.counts["products"] > refreshed_at + REFRESH_PERIOD:
                refreshed_at = self.counts["products"]
                self._refresh()

    # The quadratic

    def _refresh(self) -> None:
        problem = self.problem
        self.counts["products"] += bool(self.x.any())
        if self.least_squares:
            self.r = problem.b - problem.A.matvec(self.x)
            self.g = problem.ridge * self.x - problem.A.rmatvec(self.r)
        else:
            self.g = problem.Q.matvec(self.x) - problem.c

    def multiply(self, d: Array) -> Array:
        """Q·d. For least squares Q is AᵀA + ridge·I, which is never formed."""
        problem = self.problem
        self.counts["products"] += 1
        if self.least_squares:
            self._Ad = problem.A.matvec(d)
            Qd = problem.A.rmatvec(self._Ad) + problem.ridge * d
        else:
            Qd = problem.Q.matvec(d)
        self.L = max(self.L, float(np.linalg.norm(Qd) / np.linalg.norm(d)))
        return Qd

    def _estimate_largest_eigenvalue(self) -> None:
        v = self.g + 1e-3 * np.abs(self.g).max() * np.random.default_rng(0).standard_normal(len(self.g))
        for _ in range(POWER_STEPS):
            before = self.L
            if v.any():
                v = self.multiply(v / np.linalg.norm(v))
            if 1.01 * before >= self.L:
                return

    def change_in_objective(self, x: Array, step: Array, Q_step: Array) -> float:
        """F(x) − F(self.x), where x = self.x + step."""
        signs = np.sign(self.x)
        growth = np.where(np.sign(x) == signs, signs * step, np.abs(x) - np.abs(self.x))
        return float(step @ (self.g + 0.5 * Q_step) + self.penalties @ growth)

    def _move(self, x: Array, d: Array, Qd: Array, length: float, kind: str) -> l1core.Iterate:
        """Go to x = self.x + length·d, where d was the last vector multiplied by Q."""
        rise = self.change_in_objective(x, length * d, length * Qd)
        self._heights = [height - rise for height in self._heights]
        self._above_lowest = max(self._above_lowest + rise, 0.0)
        self._moves += not np.array_equal(x, self.x)
        self.x, self.g = x, self.g + length * Qd
        if self.least_squares:
            self.r = self.r - length * self._Ad
        curvature = d @ Qd
        self._spectral_length = (d @ d) / max(curvature, FLAT * self.L * (d @ d)) if self.L else 0.0
        self.counts[kind] += 1
        return self._report()

    def _report(self, ray: Array | None = None) -> l1core.Iterate:
        return l1core.Iterate(self.x, residual=self.r, gradient=self.g, ray=ray, stats=self.counts)

    def _is_flat(self, d: Array, Qd: Array) -> bool:
        return not d @ Qd > FLAT * self.L * (d @ d)

    # The gradient balance

    def split_subgradient(self) -> tuple[Array, Array]:
        """ω and φ of equation 2.2: the least subgradient on the zero variables, and on the others."""
        v = self.norm.least_subgradient(self.x, self.g, self.lam)
        omega = np.where(self.x == 0, v, 0.0)
        return omega, v - omega

    def is_balanced(self) -> bool:
        """Condition 2.5, or 4.4 for Algorithm 3: true while the nonzero variables have more to give."""
        omega, phi = self.split_subgradient()
        if self.variant < 3 or not self.L:
            return bool(omega @ omega <= phi @ phi)
        # φ̃ differs from −φ only where a step of length 1/L would reach zero.
        reach = self.x - phi / self.L
        blocked = self.has_kink & (reach * self.x < 0)
        truncated = np.where(
            blocked, self.L * (self.norm.shrink(self.x - self.g / self.L, self.lam / self.L) - self.x), -phi
        )
        return bool(omega @ omega <= -(phi @ truncated))

    # The steps

    def _shrunk(self, gradient: Array, alpha: float) -> Array:
        return self.norm.shrink(self.x - alpha * gradient, alpha * self.lam)

    def constant_shrinkage_step(self) -> Steps:
        """Equation 2.6 with ᾱ = 1/L. It is taken again if it shows the estimate of L to be too low."""
        for _ in range(50):
            L = self.L
            x = self._shrunk(self.g, 1 / L if L else 1.0)
            d = x - self.x
            if not d.any():
                return
            Qd = self.multiply(d)
            if self.L <= 1.5 * L or not self.L:
                yield self._move(x, d, Qd, 1.0, "shrinkage_steps")
                return

    def spectral_shrinkage_step(self, gradient: Array) -> Steps:
        """The ISTA-BB-LS step of section 4.1; given the gradient on the support only, the reduced step 4.2."""
        if not self._spectral_length:  # there is no earlier step to take a length from
            v = self.norm.least_subgradient(self.x, gradient, self.lam)
            if not v.any():
                return
            Qv = self.multiply(v)
            self._spectral_length = (v @ v) / (v @ Qv) if not self._is_flat(v, Qv) else 1 / (self.L or 1.0)

        def attempt(alpha: float) -> tuple[Array, Array, Array] | None:
            x = self._shrunk(gradient, alpha)
            d = x - self.x
            if not d.any():
                return x, d, d
            Qd = self.multiply(d)
            # The paper multiplies by α; dividing gives the test the units of F, whatever the scale of Q.
            enough = max(self._heights) - SUFFICIENT_DECREASE * (d @ d) / (2 * alpha)
            return (x, d, Qd) if self.change_in_objective(x, d, Qd) <= enough else None

        found = backtrack(attempt, self._spectral_length)
        if found is not None and found[1][1].any():
            iterate = self._move(*found[1], 1.0, "shrinkage_steps")
            self._heights = [*self._heights, 0.0][-HISTORY:]
            yield iterate

    def relaxation_step(self) -> Steps:
        """Equation 4.3: release zero variables, by the exact minimiser along −ω."""
        d = -self.split_subgradient()[0]
        if not d.any():
            return
        Qd = self.multiply(d)
        if self._is_flat(d, Qd):
            yield self._report(ray=d)
            return
        length = (d @ d) / (d @ Qd)
        yield self._move(self.x + length * d, d, Qd, length, "relaxation_steps")

    def subspace_phase(self) -> Steps:
        """Projected conjugate gradients on the model of the current orthant, while the balance holds."""
        if not self.is_balanced():
            return
        support, orthant = self.x != 0, np.sign(self.x) * self.has_kink
        rhs = -(self.g + self.penalties * orthant)
        relaxed = self.variant > 1 and not self.problem.nonneg
        for _, _, d, Qd, length in conjugate_gradient(self.multiply, rhs, lambda r: r * support):
            inside, flat = not (orthant * self.x < 0).any(), self._is_flat(d, Qd)
            x = self.x + length * d
            stays = inside and not (orthant * x < 0).any()
            # The relaxed test 4.1, with c = 0, lets a step leave the orthant if it lowers F.
            if not flat and (stays or (relaxed and self.change_in_objective(x, length * d, length * Qd) <= 0)):
                moves = self._moves
                yield self._move(x, d, Qd, length, "cg_steps")
                if self._moves != moves and self.is_balanced():
                    continue
            elif relaxed and not flat:
                length, x = self._line_minimum(d, Qd)
                if length > 0:
                    yield self._move(x, d, Qd, length, "cut_backs")
            elif inside:
                length, x = step_to_boundary(self.x, d, orthant)
                yield self._move(x, d, Qd, length, "cut_backs") if np.isfinite(length) else self._report(ray=d)
            return

    def _line_minimum(self, d: Array, Qd: Array) -> tuple[float, Array]:
        """The exact minimiser of F along d. F is convex and piecewise quadratic there, so this takes no product."""
        x, curvature = self.x, d @ Qd
        slope = self.g @ d + self.penalties @ np.where(x != 0, np.sign(x) * d, np.abs(d))
        crossing = np.flatnonzero(x * d < 0)
        crossing = crossing[np.argsort(-x[crossing] / d[crossing])]
        kinks = -x[crossing] / d[crossing]
        slopes = slope + np.cumsum(np.append(0.0, 2 * self.penalties[crossing] * np.abs(d[crossing])))
        passed = int(np.count_nonzero(slopes[1:] + curvature * kinks < 0))
        length = -slopes[passed] / curvature
        if passed == len(kinks) or length < kinks[passed]:
            return length, x + length * d
        point = x + kinks[passed] * d
        point[crossing[passed]] = 0.0
        return kinks[passed], point
