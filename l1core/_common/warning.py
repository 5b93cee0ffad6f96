"""The warning of a solve that ended without a verdict."""

import contextlib
import warnings
from collections.abc import Iterator
from contextvars import ContextVar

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
