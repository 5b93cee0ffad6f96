"""Minimises the loss's quadratic model on the working set, by whichever solver costs less."""

from typing import Any, NamedTuple

import numpy as np

from l1core.numerics import Array, GatheredColumns
from l1core_workingset.gram import GramSolver
from l1core_workingset.losses import Loss

LARGEST_GRAM = 6000  # columns
EXPECTED_EPOCHS = 25
EPOCHS_PER_CALL = 200
GRAM_SPEED = 16.0  # BLAS's multiply-adds in the time that an epoch spends on one entry
SINGLE_PRECISION_WORK = 1e8  # rows times columns squared, from which single precision pays
SINGLE_PRECISION_SHIFT = 2e-6  # keeps a rounded Gram matrix definite


class Penalty(NamedTuple):
    """The penalty on the working set."""

    levels: Array  # lam times each column's weight
    scales: Array  # what a column's violation is measured against
    nonneg: bool
    starts: Array | None  # of the groups

    def __call__(self, x: Array) -> float:
        if self.starts is None:
            return float(self.levels @ np.abs(x))
        return float(self.levels[self.starts[:-1]] @ np.sqrt(np.add.reduceat(x * x, self.starts[:-1])))


class Model:
    def __init__(self, columns: GatheredColumns, loss: Loss, ridge: float, intercept: bool, options: Any) -> None:
        self.columns, self.loss, self.ridge, self.intercept = columns, loss, ridge, intercept
        self.updates, self.may_round = options.updates, options.single_precision
        self.gram = GramSolver()
        self.is_rounded = False  # whether the Gram matrix holds single-precision entries
        self.is_exact = False  # whether the last minimiser came from the true Hessian
        self.epochs = 0
        self._credit = 0.0  # time spent on the residual, which a Gram matrix might have saved
        self._residual: Any = None
        self._means: Array | None = None
        self._curvature_of_last = 0.0

    def columns_changed(self, kept: Array | None = None) -> None:
        self._residual = self._means = None
        if kept is not None:
            self.gram.renumber(kept)

    def forget_hessian(self) -> None:
        self._residual = self._means = None
        self.columns.gram_size, self.is_rounded = 0, False
        self.gram.forget_factor()

    def minimise(self, x: Array, g: Array, penalty: Penalty, target: float) -> tuple[Array, float]:
        """The model's minimiser from x, where the gradient is g, and the intercept's change that goes with it."""
        h, pull, new = self.loss.curvature, self.loss.pull, x.copy()
        if self.intercept:
            mass = float(len(pull) if h is None else h.sum())
            if self._means is None:
                self._means = self.columns.rmatvec(np.ones(len(pull)) if h is None else h) / mass
            g = g + self._means * pull.sum()
        else:
            mass = 0.0
        epochs = self._affordable_epochs(penalty)
        self.is_exact, self._curvature_of_last = False, 0.0
        if epochs > 0:
            self._on_residual(new, penalty, target, epochs)
        else:
            self._on_gram(x, new, g.copy(), g, mass, penalty, target)
        return new, (pull.sum() / mass - self._means @ (new - x)) if self.intercept else 0.0

    def _affordable_epochs(self, penalty: Penalty) -> float:
        """How long to go on with the residual before the Gram matrix is the better buy; zero if it is now."""
        columns = self.columns
        (m, k), known = columns.block.shape, columns.gram_size
        if penalty.starts is not None or k > LARGEST_GRAM or self.updates == "residual":
            return EPOCHS_PER_CALL
        if self.updates == "gram" or k <= 64:
            return 0.0
        if columns.is_sparse:
            epoch = 3.0 * columns.block.nnz + 20 * k
            # Rows are seldom evenly filled, and a sweep over the Gram matrix is not free either.
            build = (1.5 if k < 400 else 6) * columns.block.nnz**2 / m * (1 - (known / k) ** 2) + 30.0 * k * k
        else:
            epoch = float(m * k)
            build = m * (k * k - known * known) / GRAM_SPEED + (20.0 * k * k if k > 2 * m else 0.0)
        self._epoch_cost = epoch
        shortfall = (build - self._credit) / epoch - EXPECTED_EPOCHS
        return min(shortfall + 5, EPOCHS_PER_CALL) if shortfall > 0 else 0.0

    def _on_residual(self, new: Array, penalty: Penalty, target: float, epochs: float) -> None:
        from l1core_workingset.residual import ResidualSolver

        if self._residual is None:
            self._residual = ResidualSolver(self.columns, self.loss.curvature, self._means, self.ridge, penalty.starts)
        before = self._residual.epochs
        self.is_exact = self._residual.minimise(
            new, self.loss.pull.copy(), penalty.levels, penalty.scales, penalty, target, epochs
        )
        spent = self._residual.epochs - before
        self.epochs += spent
        if self.loss.is_quadratic or not self.is_exact:  # a changing Hessian must be paid for at every step
            self._credit += spent * getattr(self, "_epoch_cost", 0.0)

    def _on_gram(
        self, x: Array, new: Array, moved: Array, g: Array, mass: float, penalty: Penalty, target: float
    ) -> None:
        columns = self.columns
        (m, k), known = columns.block.shape, columns.gram_size
        single = self.may_round and not columns.is_sparse and m * (k * k - known * known) >= SINGLE_PRECISION_WORK
        G = columns.gram(self.loss.curvature, single=single)
        if known < k and (single or self.ridge or mass):
            diagonal = np.einsum("ii->i", G)[known:k]
            raw = diagonal.copy()
            if mass:
                assert self._means is not None
                G[known:k, :k] -= mass * np.outer(self._means[known:], self._means)
                G[:known, known:k] = G[known:k, :known].T
                constant = known + np.flatnonzero(diagonal <= 1e-14 * raw)
                G[constant, :k], G[:k, constant] = 0.0, 0.0
            diagonal += self.ridge + (SINGLE_PRECISION_SHIFT * raw if single else 0.0)
            self.is_rounded |= single
        self.gram.minimise(G, new, moved, penalty.levels, penalty.scales, penalty.nonneg, target)
        self.is_exact = not self.is_rounded
        if self.is_rounded:
            self._curvature_of_last = float((new - x) @ (moved - g))

    def check_rounding(self, d: Array, z: Array) -> None:
        """Go back to double precision if the rounded matrix misjudged the curvature along the step d."""
        if self._curvature_of_last:
            h = self.loss.curvature
            z = z - (self.loss.pull.sum() / (len(z) if h is None else h.sum()) if self.intercept else 0.0)
            actual = z @ (z if h is None else h * z) + self.ridge * (d @ d)
            if abs(actual - self._curvature_of_last) > 0.05 * actual:
                self.may_round = False
                self.forget_hessian()
