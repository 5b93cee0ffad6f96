"""How every kernel is compiled."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, overload

import numba
from numba.core import event

from l1core._common.meter import clock
from l1core._common.types import Array

__all__ = ["Array", "compiled_rows", "kernel"]

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning, so that no loop hangs on them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "no_cfunc_wrapper": True}


class _StopsTheClock(event.Listener):  # type: ignore[misc]
    """Keeps compilation, of any plugin's kernels, from counting against `time_limit`."""

    def on_start(self, event: Any) -> None:
        clock.pause()

    def on_end(self, event: Any) -> None:
        clock.resume()


event.register("numba:compiler_lock", _StopsTheClock())


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, inline: bool = False, allocates: bool = True, internal: bool = False) -> Callable[[F], F]: ...


def kernel(function: Any = None, /, *, inline: bool = False, allocates: bool = True, internal: bool = False) -> Any:
    """Compile a function on first use, and cache it on disk wherever a folder can be written.

    Args:
        inline: paste it into the kernels that call it, which saves passing its arrays.
        allocates: False promises that it makes no array, which spares it reference counting.
        internal: promises that only kernels call it, which shortens its compilation.
    """
    if function is None:
        return functools.partial(kernel, inline=inline, allocates=allocates, internal=internal)
    choices = {"inline": "always" if inline else "never", "_nrt": allocates, "no_cpython_wrapper": internal}
    compiled = numba.njit(**_OPTIONS, **choices)(function)
    if internal or numba.config.DISABLE_JIT:  # an internal kernel is cached as part of its callers
        return compiled
    try:
        compiled.enable_caching()
    except RuntimeError:  # no writable folder: each process compiles for itself
        return compiled
    cache = getattr(compiled, "_cache", None)
    if cache is not None:
        cache.save_overload = _forgiving(cache.save_overload)
        cache.load_overload = _forgiving(cache.load_overload)
    return compiled


@functools.cache
def compiled_rows(row: Callable[[float, float, float], tuple[float, float, float]]) -> Any:
    """A loss's function of one row, as a value that any kernel can take and call without being compiled again."""
    if numba.config.DISABLE_JIT:
        return row
    signature = "UniTuple(float64, 3)(float64, float64, float64)"
    try:
        compiled = numba.cfunc(signature, cache=True, error_model="numpy")(row)
    except Exception:  # no folder to cache in, or a damaged file
        compiled = numba.cfunc(signature, error_model="numpy")(row)
    compiled._numba_type_ = numba.typeof(compiled)  # or each call would work it out again
    return compiled


def _forgiving(access: Callable[..., Any]) -> Callable[..., Any]:
    """Numba lets a full disk or a damaged cache file raise, when all that they need cost is a compilation."""

    def attempt(*arguments: Any) -> Any:
        try:
            return access(*arguments)
        except Exception:
            return None

    return attempt
