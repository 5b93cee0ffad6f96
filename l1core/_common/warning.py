"""Gives the warning of a solve that ended without a verdict, and silences others, one thread at a time."""

import contextlib
import sys
import threading
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from l1core._common.errors import ConvergenceWarning

_warning: ContextVar[tuple[type[Warning], str]] = ContextVar("warning", default=(ConvergenceWarning, ""))


@contextlib.contextmanager
def warning_as(category: type[Warning], prefix: str) -> Iterator[None]:
    """For a front end whose users filter another library's warning. Unlike a filter, this holds for one thread."""
    token = _warning.set((category, prefix))
    try:
        yield
    finally:
        _warning.reset(token)


def warn_of_no_convergence(message: str, stacklevel: int) -> None:
    category, prefix = _warning.get()
    warnings.warn(prefix + message, category, stacklevel=stacklevel + 1)


def level_of_caller() -> int:
    """The `stacklevel` at which a warning that is raised by our caller points at the user's own line."""
    level, frame = 1, sys._getframe(1)
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("l1core."):
        level, frame = level + 1, frame.f_back
    return level


class _InOneThread:
    """Stands for the pattern of a filter. A copy of the filters that outlives its block matches nothing."""

    pattern = "(?!)"

    def __init__(self) -> None:
        self.thread: int | None = threading.get_ident()

    def match(self, text: str) -> bool:
        return self.thread == threading.get_ident()


@contextlib.contextmanager
def ignoring_warnings(category: type[Warning] = Warning) -> Iterator[None]:
    """In this thread alone. `warnings.catch_warnings` in two threads can leave every later warning silenced."""
    filters: Any = warnings.filters
    filters.insert(0, rule := ("ignore", _InOneThread(), category, None, 0))
    try:
        yield
    finally:
        rule[1].thread = None
        with contextlib.suppress(ValueError):
            filters.remove(rule)
