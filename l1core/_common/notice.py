"""Tells a person who is waiting for the compiler why, once."""

import contextlib
import sys
import threading
import time
from collections.abc import Iterator

PATIENCE = 1.0  # seconds
NOTICE = "l1core is compiling, for up to a minute. It keeps the result, and `l1core compile` does it ahead of time."


class _Wait:
    seconds, is_told = 0.0, False


def _is_watched() -> bool:
    stream = sys.stderr
    with contextlib.suppress(AttributeError, ValueError):
        return type(stream).__module__.startswith("ipykernel") or stream.isatty()
    return False


def silence() -> None:
    _Wait.is_told = True


def _tell() -> None:
    if not _Wait.is_told and _is_watched():
        _Wait.is_told = True
        print(NOTICE, file=sys.stderr, flush=True)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    started, timer = time.perf_counter(), threading.Timer(max(PATIENCE - _Wait.seconds, 0.0), _tell)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        timer.join()
        _Wait.seconds += time.perf_counter() - started
