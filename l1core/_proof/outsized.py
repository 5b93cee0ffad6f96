"""Finds rows that dwarf the others, such as fill values. Their size must not set what passes for rounding."""

import functools
from typing import Any

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import along_rows, norm2
from l1core._problems import Isotonic, Problem, Regression

JUMP = 1e6  # between one row's size and the next. Below it, an allowance is still under 1e-8 of the ordinary rows


class Outsized:
    """A problem's rows, told apart.

    Attributes:
        ordinary: one for each ordinary row, and zero for the others.
        remark: names the largest row.
    """

    def __init__(self, problem: Regression, is_outsized: Array, remark: str) -> None:
        self._problem, self.ordinary, self.remark = problem, 1.0 - is_outsized, remark

    @functools.cached_property
    def rest(self) -> tuple[Regression, float]:
        """The problem on the ordinary rows, and the factor that brings its loss to the scale of the whole."""
        loss = self._problem.loss
        share = float(loss.shares @ self.ordinary) if loss.is_mean else 1.0
        return self._problem._with_row_weights(self.ordinary), share

    @functools.cached_property
    def column_norms(self) -> Array:
        """Over the outsized rows."""
        return self._problem.A.norms_of(np.arange(self._problem.n), 1 - self.ordinary)

    def noise_of(self, y: Array) -> float:
        """The rounding that the outsized rows add to a unit column's product with y."""
        return self._problem.A.precision * norm2(along_rows(1 - self.ordinary, y))


def outsized_in(problem: Problem) -> Outsized | None:
    if isinstance(problem, Isotonic):
        problem = problem._increments()
    if not isinstance(problem, Regression):
        return None
    # A few large targets are only a sparse signal, unless fitting them leaves an optimum that is small but not zero.
    is_bounded_away = (problem.level_name == "lam" and problem.level > 0) or "zero_weights" in problem.features
    has_targets = not problem.loss.is_quadratic or (is_bounded_away and problem.A.storage != "matrix-free")
    return problem._keep(f"outsized {has_targets}", lambda: _find(problem._centred()[0], has_targets))


def _find(problem: Regression, has_targets: bool) -> Outsized | None:
    roots = None if problem.sample_weight is None else np.sqrt(problem.sample_weight)
    found: Any = False
    remark = ""
    for name, sizes in (
        ("A", problem.A._row_sizes),
        ("the target", problem.loss._target_sizes() if has_targets else None),
        ("sample_weight", None if roots is None else np.ones(len(roots))),  # other columns' units may hide its row
    ):
        if sizes is None or (rows := _above_jump(weighted := sizes if roots is None else sizes * roots)) is None:
            continue
        row, found = int(weighted.argmax()), found | rows
        is_by_weight = roots is not None and roots[row] / roots[~rows].max() > sizes[row] / sizes[~rows].max()
        others = f", with {np.count_nonzero(rows) - 1} more," if np.count_nonzero(rows) > 1 else ""
        remark = remark or (
            f"row {row} of {'sample_weight' if is_by_weight else name}{others} is so much larger than the rest that "
            "its rounding may forbid a proof; drop it if it holds a fill value"
        )
    return Outsized(problem, found, remark) if remark else None


def _above_jump(sizes: Array) -> Array | None:
    """The rows above the lowest jump that leaves at least half of the nonzero ones below it."""
    least = sizes.max() / JUMP
    if sizes.min() > least or 2 * np.count_nonzero(sizes > least) > (count := np.count_nonzero(sizes)) or not count:
        return None
    upper = np.sort(sizes)[len(sizes) - count // 2 - 1 :]
    jumps = np.flatnonzero(upper[1:] / JUMP > upper[:-1])
    return sizes > upper[jumps[0]] if len(jumps) else None
