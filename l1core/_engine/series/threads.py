"""Spreads levels, folds or targets over threads, with BLAS held to one thread so that the two do not fight."""

import contextlib
import functools
import math
import numbers
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from l1core._common.errors import InvalidOptionError
from l1core._common.meter import Meter, cancellation
from l1core._common.types import Array
from l1core._engine.series.run import LARGEST_SHARED_GRAM
from l1core._engine.settings import Settings
from l1core._problems import LeastSquares, QPLambda, Regression

T = TypeVar("T")
R = TypeVar("R")

WORTH_THREADS = 1e7  # multiply-adds in all; less is mostly Python, which threads only slow down
COLD_PASSES = 20  # about the products that a solve from zero is worth; each further level is worth one
FEW_LEVELS = 8  # too few to pay for a copy of A, or for a second cold start
TALL = 10  # rows for each column
SPARSE_GRAM_WORK = 200  # passes over a sparse A that its Gram matrix may cost
GRAM_PASSES = 0.05  # over A, for each level that is solved from a Gram matrix: the held-out rows' share


_limiting = threading.Lock()


def _blas() -> Any:
    import scipy.linalg  # noqa: F401  (whose BLAS a worker would otherwise load after the limit was set)

    return _blas_among(len(sys.modules))


@functools.lru_cache(maxsize=1)
def _blas_among(module_count: int) -> Any:
    """The search takes milliseconds, and only an import can change its result."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def _single_threaded_blas() -> Iterator[None]:
    """The limit holds for the whole process, and only the thread that set it can lift it. Others leave it alone."""
    with contextlib.ExitStack() as stack:
        if _limiting.acquire(blocking=False):
            stack.callback(_limiting.release)
            stack.enter_context(_blas().limit(limits=1))
        yield


def suits_gram(problem: Any) -> bool:
    """Whether it is least squares whose Gram matrix is small, and cheap beside a path."""
    if not isinstance(problem, QPLambda) or problem.A.matrix is None:
        return False
    A, (m, n) = problem.A, problem.A.shape
    is_cheap = n <= min(m // 2, LARGEST_SHARED_GRAM) and (A.storage == "dense" or A.work <= SPARSE_GRAM_WORK * m)
    return (
        is_cheap
        and problem.features.isdisjoint({"complex", "analysis", "sparse_groups", "norm"})
        and problem.groups is None
    )


def shareable_work(problem: Any, paths: int, levels: int) -> float:
    """The multiply-adds of `paths` folds or targets, of `levels` each, unless BLAS's own threads serve them better."""
    if not isinstance(problem, Regression) or problem.A.storage not in ("dense", "sparse"):
        return 0.0  # an operator is the user's code, which need not be safe in threads
    (m, n), one_pass = problem.A.shape, problem.A.work
    is_dense, is_tall, has_gram = problem.A.storage == "dense", m >= TALL * n, suits_gram(problem)
    if paths == 1:  # its levels would be shared, which pays only where the products are single-threaded
        is_left_to_blas = has_gram or (is_dense and (not is_tall or isinstance(problem, LeastSquares)))
        if is_left_to_blas or levels <= FEW_LEVELS:
            return 0.0
    elif has_gram and levels > 1:
        one_pass = n * n + GRAM_PASSES * one_pass
    elif has_gram and is_dense and is_tall:  # the time goes on one product with all the targets
        return 0.0
    return paths * (COLD_PASSES + levels - 1) * one_pass * math.prod(problem.x_shape[1:])


def worker_count(workers: Any, problem: Any, settings: Settings, paths: int = 1, levels: int = 1) -> int:
    """By default as many as BLAS may use, unless the job is small or would call the user's code from many threads."""
    if workers is not None:
        if not isinstance(workers, numbers.Integral) or workers < 1:
            raise InvalidOptionError(f"workers must be a positive integer or None, not {workers!r}")
        return int(workers)
    if settings.callback is not None or shareable_work(problem, paths, levels) < WORTH_THREADS:
        return 1
    return min((library.num_threads for library in _blas().lib_controllers), default=1)


def shares_of(levels: Array, workers: int, problem: Any) -> list[Array]:
    """Neighbours are the cheapest to follow. But on wide data the last levels cost the most, and so are dealt out."""
    if workers > 1 and isinstance(problem, Regression) and problem.A.shape[0] >= TALL * problem.n:
        return np.array_split(levels, workers)
    return [levels[k::workers] for k in range(workers)]


def spread(
    task: Callable[[T, Callable[[int], Any]], R], items: Sequence[T], workers: int, advance: Callable[[int], Any]
) -> list[R]:
    """`task(item, advance)` for each item. After an error or Ctrl-C, the others stop at their next product."""
    if min(workers, len(items)) <= 1:
        return [task(item, advance) for item in items]
    from concurrent.futures import ThreadPoolExecutor, as_completed

    is_over, lock = threading.Event(), threading.Lock()

    def step(count: int) -> None:
        with lock:
            advance(count)

    def run(item: T) -> R:
        cancellation.set(is_over)
        with Meter(None) as meter:
            meter.check_deadline()
            return task(item, step)

    with _single_threaded_blas(), ThreadPoolExecutor(workers) as pool:
        try:
            futures = [pool.submit(run, item) for item in items]
            for future in as_completed(futures):
                future.result()  # the first error, whichever thread meets it
            return [future.result() for future in futures]
        finally:
            is_over.set()


@contextlib.contextmanager
def counter(is_shown: bool, name: str, unit: str, total: int) -> Iterator[Callable[[int], Any]]:
    """A progress bar on standard error, as a function that advances it."""
    if not is_shown:
        yield lambda count: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=f"l1core {name}", unit=unit) as bar:
        yield bar.update
