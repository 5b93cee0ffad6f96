"""Coordinate descent on the residual for groups, finished by a Newton step in the groups' lengths alone.

A pull that is off in its direction costs the duality gap only the square of that error, but one that is off in its
length costs the error itself. One small linear system mends all the lengths, and so spares half of the epochs.
"""

import math
from typing import Any

import numpy as np

from l1core.numerics import Array, GatheredColumns
from l1core_workingset.groups import block_epoch, block_metrics, group_images
from l1core_workingset.optimality import Penalty
from l1core_workingset.residual import ResidualSolver

LENGTHS_SPEED = 100  # rows times groups squared, for each entry of an epoch, up to which the system pays


class GroupSolver(ResidualSolver):
    def __init__(
        self,
        columns: GatheredColumns,
        h: Array | None,
        means: Array | None,
        ridge: float,
        penalty: Penalty,
        known: dict[int, Any],
    ) -> None:
        super().__init__(columns, h, means, ridge)
        assert penalty.starts is not None
        self._starts, names = penalty.starts, columns.index[penalty.starts[:-1]].tolist()
        self._metrics = block_metrics(self._arrays, self._starts, names, known, penalty.nonneg, columns.block.shape[0])
        self._units = np.arange(len(names))

    def _sweep(self, x: Array, u: Array, penalty: Penalty, visited: Array, violations: Array) -> float:
        eigenvalues, bases, offsets = self._metrics
        return block_epoch(
            *self._arrays,
            eigenvalues,
            self.ridge,
            x,
            u,
            *penalty[:2],
            penalty.nonneg,
            visited,
            violations,
            self._starts,
            bases,
            offsets,
        )

    def minimise(
        self, x: Array, u: Array, penalty: Penalty, target: float, budget: float, may_quit: bool
    ) -> tuple[bool, float, float]:
        groups, m = len(self._units), len(u)
        if penalty.nonneg or target > 1e-3 or groups > m or m * groups**2 > LENGTHS_SPEED * self.columns.block.size:
            return super().minimise(x, u, penalty, target, budget, may_quit)
        is_near, spent, speed = super().minimise(x, u, penalty, 2 * math.sqrt(target), budget, may_quit)
        if is_near and not self._mend_lengths(x, u, penalty):
            return super().minimise(x, u, penalty, target, budget, may_quit)
        return False, spent + 1, speed

    def _mend_lengths(self, x: Array, u: Array, penalty: Penalty) -> bool:
        """Scale each group of the support, so that the model is least. False if that would take one through zero."""
        firsts, (data, rows, ends, *_) = self._starts[:-1], self._arrays
        squares = np.add.reduceat(x * x, firsts)
        support = np.flatnonzero(squares)
        images = np.zeros((len(support), len(u)))
        group_images(data, rows, ends, self._starts, support, -x, images)
        if self._mass and self.means is not None:
            images -= np.add.reduceat(self.means * x, firsts)[support, None]
        scaled, lengths = images if self.h is None else images * np.sqrt(self.h), np.sqrt(squares[support])
        H = scaled @ scaled.T
        np.einsum("ii->i", H)[:] += self.ridge * squares[support] + 1e-13 * H.diagonal() + 1e-300
        growth = np.zeros(len(firsts))
        growth[support] = np.linalg.solve(
            H, images @ u - lengths * (penalty.levels[firsts[support]] + self.ridge * lengths)
        )
        if not growth.min() > -1:
            return False
        x += np.repeat(growth, np.diff(self._starts)) * x
        return True
