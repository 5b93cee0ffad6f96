"""For a sum of norms: Mehrotra's predictor and corrector on the cones ‖Dx‖ ≤ t, with any loss.

As in the paper, Newton's equations are solved by preconditioned conjugate gradients. The preconditioner now holds D
whole, and so takes a factor. Where it also holds the loss's whole Hessian, the first step is exact.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, inner
from l1core_ipm.cones import Balls, Sides, corrector_goal
from l1core_ipm.factors import Factoriser, Solve
from l1core_ipm.flat import Flat, as_real

TO_BOUNDARY = 0.99
SHIFT = 1e-13  # of the Hessian's usual diagonal, so that what neither A nor D sees leaves the factor regular
PIN = 1e30  # likewise, on a variable whose bounds are equal
PCG_STEPS, PCG_TOLERANCE = 500, 1e-6
REFINEMENTS = 4
IDLE_STEPS = 12  # that gain little, after which rounding has won


class PrimalDual:
    def __init__(self, problem: Any, x0: Array, options: Any) -> None:
        options.flat = options.flat or Flat(problem)
        self.problem, self.loss, self.flat, self.options = problem, problem.loss, options.flat, options
        self.counts, self.x = Counter(newton_steps=0, pcg_steps=0), as_real(x0).copy()
        self.damping = 0.0  # the share of the largest curvature that is added, after steps that had to be cut
        self._evaluate()
        self.H = self.flat.hessian(self.loss.largest_curvature)
        self.stiffness = float(self.H.diagonal().mean()) + problem.ridge or 1.0
        # Without a penalty there are no cones.
        groups = len(self.flat.weights) * bool(problem.lam)
        self.D = self.flat.D if groups else self.flat.D[:0]
        centring = (self.state.value + problem.lam * problem.norm(x0)) / (groups + len(self.x)) or 1.0
        lower, upper = (np.ravel(side) for side in problem.norm.limits(len(self.x)))
        self.sides = Sides(self.x, lower, upper, math.sqrt(centring / self.stiffness), centring)
        radii, labels = problem.lam * self.flat.weights[:groups], self.flat.labels if groups else None
        self.balls = Balls(self.D @ self.x, radii, labels, centring)
        self.factorise = Factoriser(self.D, self.flat.pattern(), self.balls, self.stiffness)
        self._evaluate()

    def _state_at(self, scores: Array) -> tuple[Any, Any]:
        intercept = self.loss.best_intercept(scores) if self.problem.intercept else 0.0
        return self.loss.evaluate(scores, intercept), intercept

    def _evaluate(self) -> None:
        self.scores = self.problem.A.matvec(self.flat.shaped(self.x))
        self.state, self.intercept = self._state_at(self.scores)
        self.image = self.problem.A.rmatvec(self.state.pull)

    def iterates(self) -> Iterator[l1core.Iterate]:
        least, lowest, idle = math.inf, math.inf, 0
        while idle < IDLE_STEPS:
            l1core.check_deadline()
            try:
                self._step()
            except np.linalg.LinAlgError:
                return
            self._evaluate()
            self.counts["newton_steps"] += 1
            yield self._iterate()
            gap = self.balls.gap() + self.sides.gap() or self.state.value
            value = (
                self.state.value
                + inner(self.balls.t, self.balls.radii)
                + 0.5 * self.problem.ridge * inner(self.x, self.x)
            )
            is_gain = 1e-16 * value < gap < 0.9 * least or value < (1 - 1e-9) * lowest
            least, lowest, idle = min(least, gap), min(lowest, value), 0 if is_gain else idle + 1

    def _step(self) -> None:
        balls, sides, problem = self.balls, self.sides, self.problem
        balls.scale()
        self.curvature = self.state.curvature
        if not self.loss.is_quadratic:
            if self.loss.is_separable:
                self.curvature = self.curvature + self.damping * self.loss.largest_curvature
            self.H = self.flat.hessian(self.curvature)
        diagonal = sides.diagonal() + problem.ridge + self.stiffness * np.where(sides.is_fixed, PIN, SHIFT)
        solve = self.factorise(self.H, diagonal)
        pull, drift = as_real(self.image) - problem.ridge * self.x - self.D.T @ balls.u, balls.z - self.D @ self.x
        centring, trust = None, 1.0
        for is_corrector in (False, True):
            own = self._refined(solve, diagonal) if is_corrector or not self.flat.is_hessian_exact else solve
            dx, du = self._newton(
                own, (pull - sides.aim(centring, trust)) * ~sides.is_fixed, balls.aim(centring, trust) + drift
            )
            longest = min(balls.complete(du), sides.complete(dx))
            if not is_corrector:
                centring, trust = corrector_goal((balls, sides), longest)
        length = self._faithful_length(dx, min(TO_BOUNDARY * longest, 1.0), balls.gap() + sides.gap())
        sides.advance(length)
        if not (np.isfinite(dx).all() and balls.advance(length)):
            raise np.linalg.LinAlgError
        self.x = self.x + length * dx * ~sides.is_fixed

    def _refined(self, solve: Solve, diagonal: Array) -> Solve:
        def refined(top: Array, bottom: Array) -> tuple[Array, Array]:
            (dx, du), before = solve(top, bottom), math.inf
            for _ in range(REFINEMENTS):
                miss = top - self.H @ dx - diagonal * dx - self.D.T @ du
                more = solve(miss, bottom - self.D @ dx + self.balls.response(du))
                if not (size := inner(more[0], more[0])) < before:
                    break
                dx, du, before = dx + more[0], du + more[1], size
                if size <= 1e-8 * inner(dx, dx):
                    break
            return dx, du

        return refined

    def _newton(self, solve: Solve, top: Array, bottom: Array) -> tuple[Array, Array]:
        """Conjugate gradients that never apply the cones' block, whose entries would swamp the rest.

        The true matrix is the factorised one plus `missing`, and the factorised one's products follow from its solves.
        """
        dx, du = solve(top, bottom)
        if self.flat.is_hessian_exact:
            return dx, du
        missing, zero = self._missing(), np.zeros_like(bottom)
        residual, energy = -missing(dx), math.inf
        goal = PCG_TOLERANCE**2 * abs(inner(dx, self.H @ dx - residual))
        direction, of_u, known = np.zeros_like(dx), zero, np.zeros_like(dx)
        for _ in range(self.options.max_pcg or PCG_STEPS):
            step, step_of_u = solve(residual, zero)
            energy, before = inner(residual, step), energy
            if not energy > goal:
                break
            keep = energy / before
            direction, of_u, known = step + keep * direction, step_of_u + keep * of_u, residual + keep * known
            product = known + missing(direction)
            if not (curvature := inner(direction, product)) > 0:
                break
            length = energy / curvature
            dx, du, residual = dx + length * direction, du + length * of_u, residual - length * product
            self.counts["pcg_steps"] += 1
        return dx, du

    def _missing(self) -> Callable[[Array], Array]:
        A, curvature, H = self.problem.A, self.curvature, self.H.tocsr()
        bend = self.loss.curved_without_intercept if self.problem.intercept else self.loss.curved
        return lambda v: as_real(A.rmatvec(bend(curvature, A.matvec(self.flat.shaped(v))))) - H @ v

    def _faithful_length(self, dx: Array, length: float, gap: float) -> float:
        """Cut back until the loss has risen little above its quadratic model."""
        if self.loss.is_quadratic:
            return length
        change = self.problem.A.matvec(self.flat.shaped(dx))
        bend = self.loss.curved_without_intercept if self.problem.intercept else self.loss.curved
        slope, curvature = -inner(self.state.pull, change), inner(change, bend(self.curvature, change))
        self.damping *= 0.2
        for _ in range(60):
            rise = self._state_at(self.scores + length * change)[0].value - self.state.value - length * slope
            if rise <= 0.75 * length**2 * curvature + 0.1 * length * gap + 1e-14 * self.state.value:
                break
            length, self.damping = 0.5 * length, min(max(4 * self.damping, 1e-3), 1.0)
        return length

    def _iterate(self) -> l1core.Iterate:
        """With exact zeros under a one-norm, and exactly at a bound, wherever the multiplier outweighs the distance."""
        flat, balls, sides, x = self.flat, self.balls, self.sides, self.x.copy()
        terms, u = self.problem.norm.terms, balls.u if balls.count else np.zeros(flat.ends[-1])
        for term, end in zip(terms, flat.ends, strict=True):
            if term.is_diagonal and balls.count:
                own, weights = slice(end - len(x), end), np.repeat(term.D.column_norms(), flat.planes)
                room = balls.spread(balls.radii - balls.lengths(u))[own]
                x[self.stiffness * balls.spread(balls.lengths(balls.z))[own] < room * weights**2] = 0.0
        is_held = self.stiffness * sides.slacks < sides.multipliers
        x[sides.index[is_held]] = sides.limits[is_held]
        iterate = l1core.Iterate(self.problem.norm.nearest_allowed(flat.shaped(x)), stats=self.counts, effort=10.0)
        iterate.dual, iterate.dual_image = self.state.pull, self.image
        iterate.norm_duals = [flat.shaped(part) for part in np.split(u, flat.ends[:-1])]
        return iterate
