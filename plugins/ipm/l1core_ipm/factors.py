"""Solves [[H, Dᵀ], [D, −W]]·(dx, du) = (top, bottom), for a sparse H and the cones' W.

Eliminating du squares the condition of D, which for a trend with long pieces leaves no digit. So a system that can be
ordered into a narrow band is factorised whole, with pivoting. Any other is reduced, and factorised as a sparse matrix.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack

from l1core.numerics import Array, narrow_order, symmetric_solver
from l1core_ipm.cones import Balls

Solve = Callable[[Array, Array], tuple[Array, Array]]

NARROW = 40  # diagonals on each side, for which a band is the quicker at any size
SMALL_BAND_WORK = 4e9  # multiply-adds, which are worth spending for the digits
FAVOUR = 1e-3  # of H against D, so that pivoting eliminates with D where it can
LEAST_SOFTNESS = 1e-13  # of W, in the units of D and H: what a reduced system can resolve


class Factoriser:
    """`stiffness` is the usual size of the entries of H."""

    def __init__(self, D: Any, pattern: Any, balls: Balls, stiffness: float) -> None:
        self.D, self.balls, self.stiffness, (rows, n) = D, balls, stiffness, D.shape
        self.unit = float(np.abs(D.data).max()) if D.nnz else 1.0
        blocks = sp.coo_array((np.ones(len(balls.rows)), (balls.rows, balls.columns)), (rows, rows))
        order, self.width = narrow_order(sp.block_array([[abs(pattern), abs(D.T)], [abs(D), blocks]]))
        self.is_banded = self.width <= NARROW or 2 * (rows + n) * self.width**2 <= SMALL_BAND_WORK
        if self.is_banded:
            self.order, self.places, entries = order, np.argsort(order), sp.coo_array(D)
            self._of_D = (
                np.r_[n + entries.row, entries.col],
                np.r_[entries.col, n + entries.row],
                np.tile(entries.data, 2),
            )
            self._where_D, self._where_W = self._where(*self._of_D[:2]), self._where(n + balls.rows, n + balls.columns)

    def _where(self, rows: Array, columns: Array) -> Array:
        """In LAPACK's storage, which has room for the fill of pivoting."""
        rows, columns = self.places[rows], self.places[columns]
        return columns * (3 * self.width + 1) + 2 * self.width + rows - columns

    def __call__(self, H: Any, diagonal: Array) -> Solve:
        """H is a COO array without duplicates, to which `diagonal` is added. Raises LinAlgError if it is singular."""
        return self._banded(H, diagonal) if self.is_banded else self._reduced(H, diagonal)

    def _banded(self, H: Any, diagonal: Array) -> Solve:
        (rows, n), balls, width, W = self.D.shape, self.balls, self.width, self.balls.block()
        of_u = self.stiffness / (FAVOUR * self.unit)  # du's own unit
        own = np.r_[H.diagonal() + diagonal, of_u * W[balls.rows == balls.columns]]
        scales = 1 / np.maximum(own, np.repeat([of_u * self.unit, self.unit], [n, rows]))
        band = np.zeros((3 * width + 1) * (rows + n))
        band[self._where(H.row, H.col)] = H.data * scales[H.row]
        band[self._where_W] = -of_u * W * scales[n + balls.rows]
        band[self.places[:n] * (3 * width + 1) + 2 * width] = own[:n] * scales[:n]
        band[self._where_D] = self._of_D[2] * scales[self._of_D[0]] * np.where(self._of_D[0] < n, of_u, 1.0)
        band, pivots, failure = lapack.dgbtrf(band.reshape(rows + n, -1).T, width, width, overwrite_ab=True)
        if failure:
            raise np.linalg.LinAlgError

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            ordered = (scales * np.concatenate([top, bottom]))[self.order]
            found = lapack.dgbtrs(band, width, width, ordered, pivots, overwrite_b=True)[0][self.places]
            return found[:n], of_u * found[n:]

        return solve

    def _reduced(self, H: Any, diagonal: Array) -> Solve:
        D, balls = self.D, self.balls
        entries = balls.block(is_inverse=True, least=LEAST_SOFTNESS * self.unit**2 / self.stiffness)
        inverse = sp.csr_array((entries, (balls.rows, balls.columns)), (D.shape[0],) * 2)
        try:
            reduced = symmetric_solver(D.T @ (inverse @ D) + H + sp.diags_array(diagonal))
        except RuntimeError as error:
            raise np.linalg.LinAlgError from error

        def solve(top: Array, bottom: Array) -> tuple[Array, Array]:
            dx = reduced(top + D.T @ (inverse @ bottom))
            return dx, inverse @ (D @ dx - bottom)

        return solve
