"""Spreads folds or targets over threads, with BLAS held to one thread meanwhile so that the two do not fight."""

import contextlib
import functools
import numbers
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

from l1core._common.errors import InvalidOptionError
from l1core._engine.settings import Settings

T = TypeVar("T")
R = TypeVar("R")

WORTH_THREADS = 1e7  # multiply-adds in all; less is mostly Python, which threads only slow down


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


class _SingleThreadedBlas:
    """The limit holds for the whole process, so the first to need it sets it and the last lifts it."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            self._users += 1
            if self._users == 1:
                self._limit = _blas().limit(limits=1)

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.restore_original_limits()


_single_threaded_blas = _SingleThreadedBlas()


def worker_count(workers: Any, problem: Any, settings: Settings, work: float) -> int:
    """By default as many as BLAS may use, unless the job is small or would call the user's code from many threads."""
    if workers is not None:
        if not isinstance(workers, numbers.Integral) or workers < 1:
            raise InvalidOptionError(f"workers must be a positive integer or None, not {workers!r}")
        return int(workers)
    if work < WORTH_THREADS or settings.callback is not None or problem.A.storage not in ("dense", "sparse"):
        return 1
    return min((library.num_threads for library in _blas().lib_controllers), default=1)


class _Cancelled(Exception):
    pass


def spread(
    task: Callable[[T, Callable[[int], None]], R], items: Sequence[T], workers: int, advance: Callable[[int], Any]
) -> list[R]:
    """`task(item, advance)` for each item. After an error or Ctrl-C, the others stop when they next advance."""
    failed, lock = threading.Event(), threading.Lock()

    def step(count: int) -> None:
        if failed.is_set():
            raise _Cancelled
        with lock:
            advance(count)

    if min(workers, len(items)) <= 1:
        return [task(item, step) for item in items]
    from concurrent.futures import ThreadPoolExecutor

    with _single_threaded_blas, ThreadPoolExecutor(workers) as pool:
        try:
            return list(pool.map(lambda item: task(item, step), items))
        finally:
            failed.set()


@contextlib.contextmanager
def counter(is_shown: bool, name: str, unit: str, total: int) -> Iterator[Callable[[int], Any]]:
    """A progress bar on standard error, as a function that advances it."""
    if not is_shown:
        yield lambda count: None
        return
    from tqdm.auto import tqdm

    with tqdm(total=total, desc=f"l1core {name}", unit=unit) as bar:
        yield bar.update
