"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from l1core._types import Array

__all__ = ["Array", "kernel"]

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning, so that no loop hangs on them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "no_cfunc_wrapper": True}


def kernel(function: F) -> F:
    """Compile a function on first use, and cache it on disk wherever a folder can be written."""
    compiled = numba.njit(**_OPTIONS)(function)
    try:
        compiled.enable_caching()
    except RuntimeError:  # no writable folder: each process compiles for itself
        return cast(F, compiled)
    cache = getattr(compiled, "_cache", None)
    if cache is not None:
        cache.save_overload = _forgiving(cache.save_overload)
        cache.load_overload = _forgiving(cache.load_overload)
    return cast(F, compiled)


def _forgiving(access: Callable[..., Any]) -> Callable[..., Any]:
    """Numba lets a full disk or a damaged cache file raise, when all that they need cost is a compilation."""

    def attempt(*arguments: Any) -> Any:
        try:
            return access(*arguments)
        except Exception:
            return None

    return attempt
