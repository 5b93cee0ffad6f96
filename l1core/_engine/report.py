"""What a solve shows of itself: its history, its counters, the progress bar and the user's callback."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from typing import Any

from l1core._common.meter import Meter
from l1core._engine.method_run import MethodRun
from l1core._engine.plugin import Iterate
from l1core._engine.result import Progress, Record
from l1core._engine.search import LeastSquaresEvaluator, Point
from l1core._problems import LeastSquares

LONGEST_HISTORY = 1024


class Reporter:
    def __init__(
        self,
        meter: Meter,
        started: float,
        callback: Callable[[Progress], Any] | None,
        show: Callable[[Record], None] | None,
    ) -> None:
        self.meter, self.started, self._callback, self._show = meter, started, callback, show
        self.iterations, self._stride = 0, 1
        self.stats: dict[str, Any] = {}
        self.history: list[Record] = []

    def report(self, running: MethodRun, point: Point, iterate: Iterate, gap: float) -> bool:
        """Record an iteration, and say whether the callback wants to stop."""
        self.iterations += 1
        if iterate.stats:
            self.stats.update(iterate.stats)
        seconds = time.perf_counter() - self.started
        record = Record(self.iterations, seconds, self.meter.products, point.objective, gap)
        self._remember(record)
        if self._show is not None:
            self._show(record)
        if self._callback is None:
            return False
        plan, x = running.plan, point.x.copy()
        sizes = point.size, math.nan, math.nan
        if isinstance(plan.evaluator, LeastSquaresEvaluator):
            sizes = point.size, point.misfit, math.nan if point.image is None else plan.evaluator.slope(point)
        elif isinstance(plan.problem, LeastSquares):
            sizes = point.size, point.misfit, math.nan
        progress = Progress(record, plan.solver.name, dict(self.stats), sizes, lambda: plan.lift(x, None)[0])
        try:
            return bool(self._callback(progress))
        except Exception as error:
            error.add_note(f"raised by the callback of l1core.solve, at iteration {self.iterations}")
            raise

    def _remember(self, record: Record) -> None:
        """Keep every stride-th record and the latest, so that a long run takes no more memory."""
        history = self.history
        if history and (history[-1].iteration - 1) % self._stride:
            history.pop()
        if len(history) == LONGEST_HISTORY:
            del history[1::2]
            self._stride *= 2
        history.append(record)


@contextlib.contextmanager
def progress_bar(tol: float) -> Iterator[Callable[[Record], None]]:
    """A bar that fills as the gap falls from one to `tol`, decade by decade."""
    from tqdm.auto import tqdm

    with tqdm(total=100, desc="l1core", bar_format="{l_bar}{bar}| {elapsed}{postfix}") as bar:

        def show(record: Record) -> None:
            done = math.log(min(max(record.gap, tol), 1.0)) / math.log(tol) if tol < 1 else 1.0
            bar.set_postfix_str(f"gap {record.gap:.1e}, iteration {record.iteration}", refresh=False)
            bar.update(max(int(100 * done) - bar.n, 0))

        yield show
