"""Least squares whose Gram matrix can be ordered into a narrow band, as that of a deconvolution can.

Such columns are so alike that coordinate descent crawls, and the support may be too large for a dense factor. An
interior-point iteration needs some twenty banded factorisations, whatever the conditioning.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

import l1core
from l1core.numerics import Array

USUAL_STEPS, MOST_STEPS = 20, 80
FACTOR_SPEED = 8.0  # LAPACK's multiply-adds, in the time that an epoch spends on one entry
LARGEST_BAND = 2**27  # entries
ORDERING = 100.0  # for each product in the Gram matrix, in the same units
TO_BOUNDARY = 0.995


def _band_cost(n: int, width: int) -> float:
    if n * width > LARGEST_BAND or 4 * width > n:
        return math.inf
    return USUAL_STEPS * n * (width**2 / FACTOR_SPEED + 20.0 * width + 200)


class Band:
    """Finds out whether it applies only as the work that it would spare mounts up."""

    def __init__(self, problem: Any) -> None:
        self.problem, self.A = problem, problem.A.matrix
        self._G: Any = None
        self._solved_at: float | None = None
        self._cost, self._is_counted = ORDERING * self.A.nnz**2 / self.A.shape[0], False  # were all rows alike

    @classmethod
    def of(cls, problem: Any) -> "Band | None":
        is_plain = problem.loss.is_quadratic and problem.features.isdisjoint({"groups", "sparse_groups", "bounds"})
        return cls(problem) if is_plain and problem.A.storage == "sparse" and problem.A.matrix is not None else None

    def is_due(self, lam: float, spent: float) -> bool:
        """Once for each lam, when the work on it has been as much as the factorisations would be."""
        if not self._is_counted and 2 * spent > self._cost:
            self._count()
        if self._G is None and 2 * spent > self._cost:
            self._order()
        return self._G is not None and 2 * spent > self._cost and lam != self._solved_at

    def _count(self) -> None:
        counts = np.diff(self.A.indptr) if self.A.format == "csr" else np.bincount(self.A.indices)
        entries = float(counts @ counts.astype(float))  # of the Gram matrix, if no two rows overlap
        # A row's columns all meet in the Gram matrix, so no order has a narrower band than the longest row.
        self._cost = ORDERING * entries + _band_cost(self.problem.n, int(counts.max(initial=1)) - 1)
        self._is_counted = True

    def _order(self) -> None:
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        weights, n = self.problem.sample_weight, self.problem.n
        G = sp.csr_array(self.A.T @ (self.A if weights is None else sp.diags_array(weights) @ self.A))
        rows, width = np.repeat(np.arange(n), np.diff(G.indptr)), n
        for order in (np.arange(n), reverse_cuthill_mckee(G, symmetric_mode=True)):
            places = np.argsort(order)
            if (own := int(np.abs(places[rows] - places[G.indices]).max(initial=0))) < width:
                width, self._order_of, self._places = own, order, places
        self._cost = _band_cost(n, width)
        if self._cost == math.inf:
            return
        rows, columns = self._places[rows], self._places[G.indices]
        below, self._band, self._G = rows >= columns, np.zeros((width + 1, n), order="F"), G
        self._band[(rows - columns)[below], columns[below]] = G.data[below]

    def _solver(self, diagonal: Array, means: Array) -> Callable[[Array], Array]:
        """Solves with G + diag(diagonal) − means·meansᵀ."""
        from scipy.linalg import cho_solve_banded, cholesky_banded

        l1core.check_deadline()
        band = self._band.copy(order="F")
        band[0] += diagonal[self._order_of] + 1e-13 * band[0] + 1e-300
        factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)

        def plain(v: Array) -> Array:
            return cho_solve_banded((factor, True), v[self._order_of], check_finite=False)[self._places]

        if not means.any():
            return plain
        spread = plain(means)
        return lambda v: plain(v) + spread * ((spread @ v) / (1 - spread @ means))

    def solve(self, lam: float, ridge: float) -> Array:
        """Mehrotra's predictor and corrector on x = Σ signs·parts, where the parts and their slacks are positive."""
        problem, G, self._solved_at = self.problem, self._G, lam
        assert G is not None
        rows = np.ones(len(problem.b)) if problem.sample_weight is None else problem.sample_weight
        b = problem.b - problem.intercept * (rows @ problem.b) / rows.sum()
        c, means = self.A.T @ (rows * b), problem.intercept * (self.A.T @ rows) / math.sqrt(rows.sum())
        norms = np.sqrt(np.maximum(G.diagonal() + ridge, 1e-300))
        size, signs = float(np.abs(c / norms).max()), np.array([[1.0]] if problem.nonneg else [[1.0], [-1.0]])
        limits = np.maximum(lam * problem.weights, 1e-12 * size * norms)
        parts, slacks = (
            np.tile(0.01 * size / norms, (len(signs), 1)),
            np.tile(limits + 0.1 * size * norms, (len(signs), 1)),
        )

        def longest(values: Array, change: Array) -> float:
            return 1 / max(1.0, float((-change / values).max()) / TO_BOUNDARY)

        for _ in range(MOST_STEPS):
            x = (signs * parts).sum(axis=0)
            shortfall = limits + signs * (G @ x + ridge * x - means * (means @ x) - c) - slacks
            gap, ratios = float((parts * slacks).sum()), parts / slacks
            if not gap > 1e-11 * float(limits @ np.abs(x)):
                break
            try:
                solve = self._solver(1 / ratios.sum(axis=0) + ridge, means)
            except np.linalg.LinAlgError:
                break
            aim = -parts * slacks
            for is_corrector in (False, True):
                drift = (aim - parts * shortfall) / slacks
                total = (signs * drift).sum(axis=0)
                response = (total - solve(total / ratios.sum(axis=0))) / ratios.sum(axis=0)  # the gradient's change
                d_parts, d_slacks = drift - ratios * signs * response, shortfall + signs * response
                step = min(longest(parts, d_parts), longest(slacks, d_slacks))
                if not is_corrector:
                    centring = (float(((parts + step * d_parts) * (slacks + step * d_slacks)).sum()) / gap) ** 3
                    aim = aim + centring * gap / parts.size - d_parts * d_slacks
            parts, slacks = parts + step * d_parts, slacks + step * d_slacks
        is_kept = (parts * norms**2 > slacks).any(axis=0)
        x = (signs * parts).sum(axis=0) * is_kept
        try:  # one Newton step on the support makes up for the entries that were set to zero
            pull = c - (G @ x + ridge * x - means * (means @ x)) - lam * problem.weights * np.sign(x)
            moved = x + is_kept * self._solver(np.where(is_kept, ridge, 1e20 * norms**2), means)(pull * is_kept)
        except np.linalg.LinAlgError:
            return x
        return moved if ((moved * x >= 0) | ((lam * problem.weights == 0) & (not problem.nonneg))).all() else x
