"""Kernels: plain functions that Numba compiles. It is loaded only when one of them is first needed."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, overload

from l1core._common.types import Array

__all__ = ["Array", "Kernel", "by_reference", "compiled_rows", "kernel"]

F = TypeVar("F", bound=Callable[..., Any])

BY_REFERENCE: set[type] = set()


def by_reference(bundle: F) -> F:
    """Mark a named tuple of arrays that kernels only read by name, so that they hand it on as one pointer."""
    BY_REFERENCE.add(bundle)  # type: ignore[arg-type]
    return bundle


class Kernel:
    """Stands for a Numba dispatcher, in Python and in other compiled code."""

    def __init__(self, function: Callable[..., Any], inline: bool, allocates: bool, internal: bool) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.inline, self.allocates, self.internal = function, inline, allocates, internal

    @functools.cached_property
    def dispatcher(self) -> Any:
        from l1core._common import jit

        return jit.dispatcher_of(self)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from l1core._common import jit

        return jit.part_of(self)._numba_type_

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.dispatcher(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "dispatcher":
            raise AttributeError(name)
        return getattr(self.dispatcher, name)

    def __reduce__(self) -> Any:
        name = self.py_func.__qualname__
        return (Kernel, (self.py_func, self.inline, self.allocates, self.internal)) if "<locals>" in name else name


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, inline: bool = False, allocates: bool = True, internal: bool = False) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, *, inline: bool = False, allocates: bool = True, internal: bool = False) -> Any:
    """Compile a function on first use, and cache it on disk wherever a folder can be written.

    Args:
        inline: paste it into the kernels that call it, which saves passing its arrays.
        allocates: False promises that it makes no array, which spares it reference counting.
        internal: has no effect, since a kernel is compiled for Python only if Python calls it.
    """
    if function is None:
        return functools.partial(kernel, inline=inline, allocates=allocates, internal=internal)
    return Kernel(function, inline, allocates, internal)


@functools.cache
def compiled_rows(row: Callable[..., tuple[float, ...]]) -> Any:
    """A function from a loss's `by_rows` or `by_arrays`, as a value that any kernel can take and call.

    The kernel is then compiled once for all losses.
    """
    from l1core._common import jit

    return jit.function_pointer(row, len(inspect.signature(row).parameters) > 3)
