"""Kernels: plain functions that Numba compiles, once that is worth the wait. Numba is loaded only then."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, overload

from l1core._common import interpret
from l1core._common.kernel_cache import Shelf
from l1core._common.types import Array

__all__ = ["Array", "Kernel", "by_reference", "compiled_rows", "kernel", "slowdown_of"]

F = TypeVar("F", bound=Callable[..., Any])


def by_reference(bundle: F) -> F:
    """Mark a named tuple of arrays that kernels only read by name, so that they hand it on as one pointer."""
    bundle._is_by_reference = True  # type: ignore[attr-defined]
    return bundle


class Kernel(interpret.Interpretable):
    """Stands for a Numba dispatcher, in Python and in other compiled code."""

    def __init__(self, function: Callable[..., Any], inline: bool, allocates: bool) -> None:
        functools.update_wrapper(self, function)
        self.py_func, self.inline, self.allocates = function, inline, allocates
        self.is_compiled = False  # for some types of argument

    @functools.cached_property
    def shelf(self) -> Shelf:
        return Shelf(self)

    @functools.cached_property
    def dispatcher(self) -> Any:
        from l1core._common import jit

        return jit.dispatcher_of(self)

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from l1core._common import jit

        self._part = jit.part_of(self)  # its type holds it only weakly
        return self._part._numba_type_

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self.is_compiled or not self.shelf.was_empty or not self.may_interpret(arguments):
            try:
                return self.dispatcher(*arguments, **keywords)
            except interpret.NotWorthCompiling:
                pass
        try:
            return self.interpret(arguments, keywords)
        except interpret.WorthCompiling:
            return self.dispatcher(*arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or hasattr(Kernel, name):
            raise AttributeError(name)
        return getattr(self.dispatcher, name)

    def __reduce__(self) -> Any:
        name = self.py_func.__qualname__
        return (Kernel, (self.py_func, self.inline, self.allocates)) if "<locals>" in name else name


@overload
def kernel(function: F, /) -> F: ...
@overload
def kernel(*, inline: bool = False, allocates: bool = True, internal: bool = False) -> Callable[[F], F]: ...
def kernel(function: Any = None, /, *, inline: bool = False, allocates: bool = True, internal: bool = False) -> Any:
    """Compile a function with Numba, and cache it on disk wherever a folder can be written.

    During a solve, a kernel that is not in the cache is interpreted on small arrays, until that has taken about as
    long as compiling would. It must change nothing but the arrays that it is given.

    Args:
        inline: paste it into the kernels that call it, which saves passing its arrays.
        allocates: False promises that it makes no array, which spares it reference counting.
        internal: has no effect, since a kernel is compiled for Python only if Python calls it.
    """
    if function is None:
        return functools.partial(kernel, inline=inline, allocates=allocates)
    return Kernel(function, inline, allocates)


def slowdown_of(function: Any) -> float:
    """How many times slower than compiled code this kernel's next call may be, for those that ration their work."""
    is_interpreted = isinstance(function, Kernel) and not function.is_compiled and function.shelf.was_empty
    return interpret.SLOWDOWN if is_interpreted else 1.0


class RowFunction(interpret.Interpretable):
    """Numba takes it for a function pointer, and asks for its address only when it is about to run a caller."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.py_func, self.takes_arrays = function, len(inspect.signature(function).parameters) > 3

    @functools.cached_property
    def _numba_type_(self) -> Any:
        from l1core._common import jit

        return jit.pointer_type(self.takes_arrays)

    @functools.cached_property
    def address(self) -> int:
        from l1core._common import jit

        self._code = jit.function_pointer(self.py_func, self.signature())
        return self._code.address

    def signature(self) -> Any:
        return self._numba_type_.signature

    def __wrapper_address__(self) -> int:
        return self.address

    def __call__(self, *arguments: Any) -> Any:
        return self.twin(*arguments)


@functools.cache
def compiled_rows(row: Callable[..., tuple[float, ...]]) -> Any:
    """A function from a loss's `by_rows` or `by_arrays`, as a value that any kernel can take and call.

    The kernel is then compiled once for all losses.
    """
    return RowFunction(row)
