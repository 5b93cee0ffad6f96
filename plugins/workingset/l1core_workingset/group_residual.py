"""Coordinate descent on the residual for groups, finished by a Newton step in the groups' lengths alone."""

import math
from typing import Any

import numpy as np

from l1core.numerics import Array, GatheredColumns
from l1core_workingset.columns import column_arrays
from l1core_workingset.groups import block_epoch, block_metrics
from l1core_workingset.lengths import mend_lengths
from l1core_workingset.optimality import Penalty
from l1core_workingset.residual import ResidualSolver

IMAGES_ROOM = 10  # rows times groups, for each entry of the block, up to which the system pays


class GroupSolver(ResidualSolver):
    def __init__(
        self,
        columns: GatheredColumns,
        h: Array | None,
        means: Array | None,
        ridge: float,
        single: bool,
        penalty: Penalty,
        known: dict[int, Any],
    ) -> None:
        super().__init__(columns, h, means, ridge, single)
        assert penalty.starts is not None
        self._starts, names = penalty.starts, columns.index[penalty.starts[:-1]].tolist()
        exact = *column_arrays(columns.block), np.empty(0) if h is None else h, *self._arrays[4:]
        self._metrics = block_metrics(exact, self._starts, names, known, penalty.nonneg, columns.block.shape[0])
        self._units = np.arange(len(names))

    def _sweep(self, x: Array, u: Array, penalty: Penalty, visited: Array, violations: Array) -> float:
        eigenvalues, bases, offsets = self._metrics
        return block_epoch(
            *self._arrays,
            self._first_pull,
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
        if penalty.nonneg or len(u) * len(self._units) > IMAGES_ROOM * self.block.size:
            return super().minimise(x, u, penalty, target, budget, may_quit)
        is_near, spent, speed = super().minimise(x, u, penalty, max(1.5 * math.sqrt(target), target), budget, may_quit)
        shared = *self._arrays, self._first_pull, self.ridge, self._starts
        if is_near and not mend_lengths(*shared, x, u, *penalty[:2], 0.1 * target):
            return super().minimise(x, u, penalty, target, budget, may_quit)
        return False, spent + 1, speed  # no epoch has seen the mended point, so the caller must check it
