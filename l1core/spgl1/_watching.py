"""The counts, timings and histories that go into `info`, and the package's extra stopping rules."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

import l1core


class TimedOperator(l1core.Operator):
    """A, applied to `width` right-hand sides that lie row by row in one vector."""

    def __init__(self, A: l1core.Operator, width: int) -> None:
        self._A, self._width = A, width
        self.shape, self.dtype, self.work = (A.shape[0] * width, A.shape[1] * width), A.dtype, A.work * width
        self.storage, self.matrix = (A.storage, A.matrix) if width == 1 else ("matrix-free", None)
        self.precision, self.is_complex_linear = A.precision, A.is_complex_linear
        self.products, self.adjoint_products, self.seconds = 0, 0, 0.0

    def _timed(self, product: Callable[[Any], Any], v: Any) -> Any:
        started = time.perf_counter()
        result = (
            product(v) if self._width == 1 else product(v.reshape(len(v) // self._width, -1)).reshape(-1, *v.shape[1:])
        )
        self.seconds += time.perf_counter() - started
        return result

    def matvec(self, x: Any) -> Any:
        self.products += 1
        return self._timed(self._A.matvec, x)

    def rmatvec(self, y: Any) -> Any:
        self.adjoint_products += 1
        return self._timed(self._A.rmatvec, y)

    def columns(self, index: Any) -> Any:
        return self._A.columns(index) if self._width == 1 else super().columns(index)

    def column_norms(self) -> Any:
        return np.repeat(self._A.column_norms(), self._width)

    def norms_of(self, index: Any, row_weights: Any, *, rough: bool = False) -> Any:
        return self._A.norms_of(index // self._width, row_weights, rough=rough)


class Watcher:
    """A callback. `reason` names the rule that stopped the solve, if one did."""

    def __init__(
        self,
        A: TimedOperator,
        log: Callable[[str], None] | None,
        max_matvec: float,
        small_residual: float,
        ls_tol: float,
        active_set_niters: float,
    ) -> None:
        self._A, self._log, self._max_matvec = A, log, max_matvec
        self._small_residual, self._ls_tol, self._patience = small_residual, ls_tol, active_set_niters
        self.rows: list[tuple[float, float, float]] = []
        self.reason: str | None = None
        self._support: Any = None
        self._unchanged = 0

    def __call__(self, progress: l1core.Progress) -> bool:
        self.rows.append((progress.norm, progress.misfit, progress.multiplier))
        if self._log is not None:
            self._log(f"{progress.iteration:6d} {progress.misfit:14.7e} {progress.gap:10.2e} {progress.norm:14.7e}")
        if self._patience < np.inf:
            support = progress.x != 0
            self._unchanged = self._unchanged + 1 if np.array_equal(support, self._support) else 0
            self._support = support
        rules = {
            "max_matvec": self._A.products + self._A.adjoint_products >= self._max_matvec,
            "bp_tol": progress.misfit < self._small_residual,
            "ls_tol": progress.multiplier < self._ls_tol * progress.misfit,
            "active_set_niters": self._unchanged >= self._patience,
        }
        self.reason = next((name for name, holds in rules.items() if holds), None)
        return self.reason is not None
