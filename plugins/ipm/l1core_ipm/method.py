"""The truncated Newton method of section IV, for f(x) = ½‖Ax − b‖² + ½·ridge·‖x‖²."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, backtrack, conjugate_gradient, inner
from l1core_ipm.barriers import Barrier, Cones, Orthant

SUFFICIENT_DECREASE = 0.01  # α
LONG_STEP = 0.5  # s_min
GROWTH = 2.0  # μ
LOOSEST_PCG_TOLERANCE = 0.1
PCG_STEPS = 200  # N_pcg
IDLE_STEPS = 40  # Newton steps without a smaller gap, after which rounding has won


class InteriorPoint:
    def __init__(self, problem: l1core.QPLambda, x0: Array, options: Any) -> None:
        self.problem, self.A, self.options = problem, problem.A, options
        self.norm: Any = problem.norm
        self.counts = Counter(newton_steps=0, pcg_steps=0)
        self.pcg_limit = options.max_pcg or PCG_STEPS
        if options.diagonal is None:
            options.diagonal = self._hessian_diagonal()
        self.diagonal = options.diagonal
        self._evaluate(x0)
        # A barrier needs some penalty to push against; with lam = 0 this one vanishes with the gap.
        self.lam = problem.lam or 1e-3 * self.norm.dual(-self.g)
        self.best_dual = -np.inf
        # Starting t from the gap, and not at 1/lam, frees it from the data's scale and serves a warm start.
        eta = self.duality_gap(x0)
        self.t = (problem.n if problem.nonneg else 2 * len(problem.weights)) / eta
        self.barrier = self._barrier(x0)

    def _barrier(self, x: Array) -> Barrier:
        penalties = self.lam * self.problem.weights
        if not self.problem.nonneg:
            return Cones(x, self.norm, np.maximum(penalties, 1e-12 * penalties.max()), self.t)
        pressure = np.maximum(penalties + self.g, 0.1 * penalties)
        return Orthant(x, penalties, 1 / (self.t * pressure + np.sqrt(self.t * self.diagonal)))

    def _hessian_diagonal(self) -> Any:
        """diag(AᴴA) + ridge for each group, or one typical value for the preconditioner of equation 16."""
        A, kind = self.A, self.options.preconditioner
        if kind == "identity" or (kind == "auto" and A.storage == "matrix-free"):
            probe = np.random.default_rng(0).standard_normal(A.shape[1])
            image = A.matvec(probe)
            return (inner(image, image) / inner(probe, probe) + self.problem.ridge) or 1.0
        squares = A.column_norms() ** 2 + self.problem.ridge
        if self.norm.labels is not None:
            squares = np.bincount(self.norm.labels, squares) / np.bincount(self.norm.labels)
        return np.maximum(squares, 1e-20 * (squares.max() or 1.0))

    def _evaluate(self, x: Array) -> None:
        self.r = self.problem.b - self.A.matvec(x)
        self.g = self.problem.ridge * x - self.A.rmatvec(self.r)

    def duality_gap(self, x: Array) -> float:
        """Equations 11 and 12, from the best dual value so far."""
        slope, loss = self.norm.dual(-self.g), inner(self.r, self.r) + self.problem.ridge * inner(x, x)
        s = min(1.0, self.lam / slope) if slope else 1.0
        primal = 0.5 * loss + self.lam * self.norm(x)
        dual = s * inner(self.r, self.problem.b) - 0.5 * s * s * loss
        free = self.norm.free
        if len(free):  # the scaling cannot mend a free variable's constraint, so this is an estimate only
            excess = np.maximum(-self.g[free], 0.0)
            scale = np.broadcast_to(self.diagonal, self.problem.weights.shape)[self.problem.weights == 0].mean()
            self.best_dual = dual - excess @ (x[free] + excess / scale)
        else:
            self.best_dual = max(self.best_dual, dual)
        return max(primal - self.best_dual, 1e-16 * primal, 1e-300)

    def iterates(self) -> Iterator[l1core.Iterate]:
        barrier = self.barrier
        self._evaluate(barrier.x)
        eta = least_eta = self.duality_gap(barrier.x)
        idle = 0
        while idle < IDLE_STEPS:
            length = self.line_search(self.newton_direction(eta))
            if length:
                barrier.advance(length)
                self._evaluate(barrier.x)
            self.counts["newton_steps"] += 1
            eta = self.duality_gap(barrier.x)
            yield self.sparse_iterate()
            least_eta, idle = (eta, 0) if eta < 0.99 * least_eta else (least_eta, idle + (1 if length else 10))
            if length >= LONG_STEP:
                self.t = max(GROWTH * min(barrier.degree / eta, self.t), self.t)
            if not self.problem.lam and eta < 0.1 * self.lam * self.norm(barrier.x):
                self.lam, self.best_dual = 0.01 * self.lam, -np.inf
                eta = least_eta = self.duality_gap(barrier.x)
                self.t = barrier.degree / eta
                barrier = self.barrier = self._barrier(barrier.x)
                self._evaluate(barrier.x)

    def newton_direction(self, eta: float) -> Array:
        """Section IV-B: PCG, more exactly as the gap closes."""
        t, A, ridge = self.t, self.A, self.problem.ridge
        terms = self.barrier.terms(t)
        rhs, precondition = -(t * self.g + terms.gradient), terms.preconditioner(t * self.diagonal)

        def multiply(p: Array) -> Array:
            product = A.rmatvec(A.matvec(p))
            if ridge:
                product += ridge * p
            product *= t
            product += terms.hessian(p)
            return product

        # The paper's ξ·η/‖g‖ has units. This rule uses the relative gap and the preconditioner's norm.
        primal = eta + max(self.best_dual, 0.0)
        tolerance = LOOSEST_PCG_TOLERANCE * (eta / primal) ** 0.25
        goal = tolerance**2 * inner(rhs, precondition(rhs))
        dx = np.zeros_like(rhs)
        for taken, step in enumerate(conjugate_gradient(multiply, rhs, precondition), 1):
            dx = step.x
            self.counts["pcg_steps"] += 1
            if inner(step.residual, precondition(step.residual)) <= goal:
                break
            if taken >= self.pcg_limit:
                self.pcg_limit = self.options.max_pcg or min(2 * self.pcg_limit, 50 * PCG_STEPS)
                break
        return dx

    def line_search(self, dx: Array) -> float:
        Adx, t = self.A.matvec(dx), self.t
        slope, curvature = t * inner(self.g, dx), t * (inner(Adx, Adx) + self.problem.ridge * inner(dx, dx))
        barrier_slope, barrier_change = self.barrier.line(dx)

        def attempt(s: float) -> bool | None:
            change = s * slope + 0.5 * s * s * curvature + barrier_change(s)
            return True if change <= SUFFICIENT_DECREASE * s * (slope + barrier_slope) < 0 else None

        found = backtrack(attempt)
        return 0.0 if found is None else found[0]

    def sparse_iterate(self) -> l1core.Iterate:
        """The interior point with exact zeros, and its own residual as the dual point.

        A group is set to zero if that would be its best value with the others held. What this costs
        is of second order in the discarded entries, so it vanishes faster than the gap does.
        """
        x, norm = self.barrier.x, self.norm
        curvature = norm.per_variable(self.diagonal) if np.ndim(self.diagonal) else self.diagonal
        pull = norm.pressures(curvature * x - self.g)
        sparse = np.where(norm.per_variable(pull > norm.thresholds(self.problem.lam)), x, 0)
        image = self.problem.ridge * x - self.g
        return l1core.Iterate(sparse, dual=self.r, dual_image=image, stats=self.counts)
