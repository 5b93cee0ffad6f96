"""Counts the products of one solve, and stops it at its deadline.

The meter lives in a context variable because problems are immutable and shared between threads.
Every product checks the deadline, so a time limit holds inside any plugin's inner loops.
"""

import contextlib
import math
import threading
import time
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any


class OutOfTime(BaseException):
    """Unwinds a solve at its deadline. Not an Exception, so that a plugin cannot swallow it."""


class Cancelled(BaseException):
    """Unwinds a thread whose work is no longer wanted, after an error or Ctrl-C in another."""


cancellation: ContextVar[threading.Event | None] = ContextVar("l1core_cancellation", default=None)


class _Clock(threading.local):
    """Seconds, less those that this thread has spent on compiling or on waiting for another to compile."""

    paused_for = paused_at = 0.0
    pauses = 0

    def __call__(self) -> float:
        return time.perf_counter() - self.paused_for

    def pause(self) -> None:
        self.pauses += 1
        if self.pauses == 1:
            self.paused_at = time.perf_counter()

    def resume(self) -> None:
        if self.pauses == 1:
            self.paused_for += time.perf_counter() - self.paused_at
        self.pauses = max(self.pauses - 1, 0)


clock = _Clock()


class Meter:
    __slots__ = ("_cancellation", "_token", "deadline", "last_adjoint", "products")

    def __init__(self, deadline: float | None) -> None:
        self.products, self._cancellation = 0, cancellation.get()
        self.deadline = deadline
        self.last_adjoint: Any = None

    def __enter__(self) -> "Meter":
        self._token = active_meter.set(self)
        return self

    def __exit__(self, *exception: object) -> None:
        active_meter.reset(self._token)

    def check_deadline(self) -> None:
        if self.deadline is not None and clock() > self.deadline:
            raise OutOfTime
        if self._cancellation is not None and self._cancellation.is_set():
            raise Cancelled


active_meter: ContextVar[Meter | None] = ContextVar("l1core_meter", default=None)


@contextlib.contextmanager
def unmetered() -> Iterator[None]:
    """For work that is done once and kept, so that a solve's count does not depend on which came first."""
    token = active_meter.set(None)
    try:
        yield
    finally:
        active_meter.reset(token)


def count_product() -> None:
    meter = active_meter.get()
    if meter is not None:
        meter.check_deadline()
        meter.products += 1


def check_deadline() -> float:
    """End the running solve if its `time_limit` has passed, and otherwise return the seconds left.

    Every product does this already. A method calls it between batches of work that make no products.
    """
    meter = active_meter.get()
    if meter is None:
        return math.inf
    meter.check_deadline()
    return math.inf if meter.deadline is None else max(meter.deadline - clock(), 0.0)
