"""Minimises the loss's quadratic model on the working set, by whichever solver costs less."""

import math
from typing import Any

import numpy as np

from l1core.numerics import Array, GatheredColumns
from l1core_workingset.fit import Fit
from l1core_workingset.gram import GramSolver
from l1core_workingset.optimality import Penalty

LARGEST_GRAM = 6000  # columns
SMALL_GRAM_WORK = 4e6  # rows times columns squared; this takes no longer than setting up the alternative
EPOCHS_PER_CALL = 200
FIRST_SPEED = 0.4  # the logarithm of the violation's fall in an epoch, until one is measured
FORESIGHT = 3.0  # a poor rate is trusted for at most this many times the epochs so far
GRAM_SPEED = 20  # rows times columns squared, in the time that an epoch spends on one entry
SINGLE_PRECISION_WORK = 5e7  # rows times columns squared, from which single precision pays
SINGLE_PRECISION_SHIFT = 2e-6  # keeps a rounded Gram matrix definite
SINGLE_PRECISION_REACH = 1e-5  # the share of the violation that epochs on rounded columns can be trusted to leave
CACHED_ENTRIES = 2**17
ROUNDED_EPOCH = 0.4  # of the time of one in double precision
USUAL_SWEEPS = 30  # of a new Gram matrix, before Newton's steps take over
GROUP_STEPS = 3  # that Newton's method on the groups' norms usually takes
CALL = 1e5  # entries of an epoch, in the time of a few calls to NumPy
LARGEST_DRIFT = 0.3  # of the scores, in root mean square, over which a costly Hessian is kept


class Model:
    """Its Hessian is Aᵀ·diag(h)·A + ridge·I, where h is the loss's curvature at this or a recent point."""

    def __init__(self, columns: GatheredColumns, fit: Fit, ridge: float, intercept: bool, options: Any) -> None:
        self.columns, self.fit, self.ridge, self.intercept = columns, fit, ridge, intercept
        self.updates, self.may_round = options.updates, options.single_precision
        self.gram = GramSolver()
        self.is_exact = False  # whether the last minimiser met its target on the true Hessian
        self.epochs = self.work = 0.0  # the work is in entries of an epoch
        self.group_steps, self.is_saturated, self.is_slow = 0, False, False
        self._speed, self._credit, self._drift = FIRST_SPEED, 0.0, 0.0
        self.renew_hessian()

    def renew_hessian(self, keeps_metrics: bool = False) -> None:
        """The groups' metrics only scale their steps, and so may be older than the Hessian."""
        self.h, self._drift = self.fit.curvature, self._drift if keeps_metrics else 0.0
        self._residual: Any = None
        self._means: Array | None = None
        self._metrics: dict[int, Any] = self._metrics if keeps_metrics else {}
        self._is_rounded, self._rounded_curvature = False, 0.0
        self.columns.gram_size = self.gram.size = 0

    def stop_rounding(self) -> None:
        """After a poor step, for which single precision may be to blame."""
        if self._is_rounded or (self._residual is not None and self._residual.is_single):
            self.may_round = False
            self.renew_hessian()

    def set_ridge(self, ridge: float) -> None:
        known = self.columns.gram_size
        if known:
            np.einsum("ii->i", self.columns.known_gram())[:] += ridge - self.ridge
        self.ridge, self._residual, self.gram.size = ridge, None, 0

    def columns_changed(self, kept: Array | None = None) -> None:
        self._residual = self._means = None
        if kept is not None:
            self.gram.renumber(kept)

    def after_step(self, d: Array, z: Array, went_well: bool) -> None:
        """Keep the Hessian or give it up, now that x has moved by d and the scores by z."""
        h = self.h
        if self._rounded_curvature:
            weighted = z if h is None else h * z
            actual = z @ weighted + self.ridge * (d @ d)
            if self.intercept:
                actual -= weighted.sum() ** 2 / self._mass()
            if abs(actual - self._rounded_curvature) > 0.05 * actual or (self.fit.is_quadratic and not went_well):
                self.stop_rounding()
        self.after_move(z, went_well)

    def after_move(self, z: Array, went_well: bool = True) -> None:
        h = self.h
        if h is not None and not self.fit.is_quadratic:
            costly = self.columns.gram_size > 0 and self._gram_cost(0) > 2 * self._epoch_cost() > 1e5
            if went_well and (costly or self._metrics):
                self._drift += math.sqrt(z @ (h * z) / h.sum())
            if not (costly & (is_near := went_well and self._drift < LARGEST_DRIFT)):
                self.renew_hessian(is_near and bool(self._metrics))

    def _mass(self) -> float:
        return float(len(self.fit.pull) if self.h is None else self.h.sum())

    def minimise(self, x: Array, g: Array, penalty: Penalty, violation: float, target: float) -> tuple[Array, float]:
        """The model's minimiser from x, where the gradient is g, and the intercept's change that goes with it."""
        pull, new = self.fit.pull, x.copy()
        if self.intercept:
            if self._means is None:
                self._means = self.columns.rmatvec(np.ones(len(pull)) if self.h is None else self.h) / self._mass()
            g = g + self._means * pull.sum()
        self.is_exact, self._rounded_curvature = False, 0.0
        budget = self._epochs_worth_a_gram_matrix(penalty)
        needed = math.log(max(violation / max(target, 1e-16), 2.0)) / self._speed
        if min(needed, max(FORESIGHT * self.epochs, EPOCHS_PER_CALL)) < budget:
            self._on_residual(new, g, penalty, target, budget, violation)
        else:
            self._on_gram(x, new, g, penalty, target)
        return new, (pull.sum() / self._mass() - self._means @ (new - x)) if self.intercept else 0.0

    def _epoch_cost(self) -> float:
        m, k = self.columns.block.shape
        if self.columns.is_sparse:
            return 4.0 * self.columns.block.nnz + 60 * k
        return m * k * (ROUNDED_EPOCH if self.may_round and m * k >= CACHED_ENTRIES else 1.0)

    def _gram_cost(self, known: int) -> float:
        """In the same units as an epoch's: forming the rest of the matrix, and then working on it."""
        block = self.columns.block
        m, k = block.shape
        share = 1 - (known / k) ** 2
        if self.columns.is_sparse:  # scattered updates miss the cache, and a dense sweep is far dearer than an epoch
            return share * ((1.5 if k < 400 else 3) * block.nnz**2 / m + 10.0 * k * k + k**3 / 6)
        single = self.may_round and m * k * k * share >= SINGLE_PRECISION_WORK
        return share * (m * k * k / (GRAM_SPEED * (1 + single)) + min(m, k) ** 3 / 60 + USUAL_SWEEPS * k * k)

    def _epochs_worth_a_gram_matrix(self, penalty: Penalty) -> float:
        m, k = self.columns.block.shape
        if (penalty.starts is not None and penalty.nonneg) or k > LARGEST_GRAM or self.updates == "residual":
            return math.inf
        if self.updates == "gram" or (m * k * k <= SMALL_GRAM_WORK and penalty.starts is None):
            return 0.0
        if self.is_saturated and not self.columns.is_sparse:
            return 0.0
        # Newton's method on the groups' norms keeps no factor from step to step.
        newton = 0.0 if penalty.starts is None else GROUP_STEPS * (k**3 / GRAM_SPEED + 20.0 * k * k + 10 * CALL)
        return (self._gram_cost(self.columns.gram_size) + newton - self._credit) / (
            self._epoch_cost() + CALL * bool(newton)
        )

    def _suits_single_precision(self) -> bool:
        """Whether the block outgrows the cache, and its products stay well within the range."""
        columns, pull = self.columns, self.fit.pull
        if not self.may_round or columns.block.size < CACHED_ENTRIES:
            return False
        norms, mass = columns.norms(), self._mass()
        sizes = norms.max(), norms[norms > 0].min(initial=1.0), math.sqrt(pull @ pull), mass
        return min(sizes) > 1e-7 and max(sizes) < 1e9

    def _on_residual(self, new: Array, g: Array, penalty: Penalty, target: float, budget: float, start: float) -> None:
        from l1core_workingset.group_residual import GroupSolver
        from l1core_workingset.residual import ResidualSolver

        if self._residual is None:
            shared = self.columns, self.h, self._means, self.ridge, self._suits_single_precision()
            self._residual = (
                ResidualSolver(*shared) if penalty.starts is None else GroupSolver(*shared, penalty, self._metrics)
            )
        solver = self._residual
        solver.needs_momentum = self.is_slow
        reach = max(target, SINGLE_PRECISION_REACH * start * solver.is_single)
        is_reached, spent, speed = solver.minimise(
            new,
            solver.start(self.ridge * new - g),
            penalty,
            reach,
            min(budget, EPOCHS_PER_CALL),
            budget < EPOCHS_PER_CALL,
        )
        self.is_exact = is_reached and reach == target
        self.epochs, self.work = self.epochs + spent, self.work + spent * self._epoch_cost()
        self._speed, self.is_slow = speed or self._speed, solver.needs_momentum
        if not is_reached:  # so that a run of failures cannot cost more than the matrix would have
            self._credit += spent * self._epoch_cost()

    def _on_gram(self, x: Array, new: Array, g: Array, penalty: Penalty, target: float) -> None:
        columns, self.is_slow = self.columns, False
        (m, k), known = columns.block.shape, columns.gram_size
        # With more columns than rows the matrix is singular, and the shift that rounding needs would act as a ridge.
        single = (
            self.may_round and (self._is_rounded or m * (k * k - known * known) >= SINGLE_PRECISION_WORK) and k <= m
        )
        single = single and not columns.is_sparse and penalty.starts is None
        if self._is_rounded and k > m:
            self.columns.gram_size = self.gram.size = known = 0
            self._is_rounded = False
        self.work += self._gram_cost(known) - self.gram.work
        G = columns.gram(self.h, single=single)
        self._is_rounded |= single
        if known < k and (self._is_rounded or self.ridge or self.intercept):
            diagonal = np.einsum("ii->i", G)[known:k]
            uncentred = diagonal.copy()
            if self._means is not None:
                G[known:k, :k] -= self._mass() * np.outer(self._means[known:], self._means)
                G[:known, known:k] = G[known:k, :known].T
                constant = known + np.flatnonzero(diagonal <= 1e-14 * uncentred)
                G[constant, :k], G[:k, constant] = 0.0, 0.0
            diagonal += self.ridge + (SINGLE_PRECISION_SHIFT * uncentred if self._is_rounded else 0.0)
        model_gradient = g.copy()
        is_finished = self._minimise_on(G, new, model_gradient, penalty, target)
        self.is_exact, self._credit, self.work = is_finished and not self._is_rounded, 0.0, self.work + self.gram.work
        if self._is_rounded:
            self._rounded_curvature = float((new - x) @ (model_gradient - g))

    def _minimise_on(self, G: Array, x: Array, g: Array, penalty: Penalty, target: float) -> bool:
        if penalty.starts is None:
            return self.gram.minimise(G, x, g, penalty, target)
        from l1core_workingset.norms_newton import NormsNewton

        G, firsts = G[: len(x), : len(x)], penalty.starts[:-1]
        newton = NormsNewton(G, G @ x - g, penalty.starts, penalty.levels[firsts], penalty.scales[firsts])
        x[:], reached = newton.minimise(x, target, 10 * GROUP_STEPS)
        self.group_steps += newton.steps
        return reached <= target
