"""All that is asked of Numba: how a kernel is compiled, and when its cached code may be used."""

import contextlib
import gc
import hashlib
import threading
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core import caching, event
from numba.core.ccallback import CFunc

from l1core._common import linking
from l1core._common.meter import clock

# Reordering sums lets loops vectorise. NaN and infinity keep their meaning, so that no loop hangs on them.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}, "no_cfunc_wrapper": True}


class _StopsTheClock(threading.local, event.Listener):  # type: ignore[misc]
    """Keeps compilation, of any plugin's kernels, from counting against `time_limit`."""

    def on_start(self, event: Any) -> None:
        clock.pause()
        if clock.pauses == 1:  # the compiler makes millions of objects, and frees few
            self.was_collecting = gc.isenabled()
            gc.disable()

    def on_end(self, event: Any) -> None:
        clock.resume()
        if clock.pauses == 0 and self.was_collecting:
            gc.enable()


event.register("numba:compiler_lock", _StopsTheClock())


def _jit(kernel: Any, **options: Any) -> Any:
    inline = "always" if kernel.inline else "never"
    return numba.njit(**_OPTIONS, **options, inline=inline, _nrt=kernel.allocates)(kernel.py_func)


def dispatcher_of(kernel: Any) -> Any:
    """For calls from Python."""
    compiled = _jit(kernel)
    if not numba.config.DISABLE_JIT:
        _enable_caching(compiled, kernel.py_func)
    return compiled


def part_of(kernel: Any) -> Any:
    """For calls from compiled code, with which it is cached."""
    part = _jit(kernel, no_cpython_wrapper=True, pipeline_class=linking.PartCompiler)
    template_for = part.get_call_template
    part.get_call_template = lambda given, named: template_for([*map(linking.argument_type, given)], named)
    return part


def function_pointer(function: Callable[..., Any], takes_arrays: bool) -> Any:
    if numba.config.DISABLE_JIT:
        return function
    real = numba.float64
    arguments = (real[:, ::1], real[:, ::1], real[::1], *[real[:, ::1]] * 4) if takes_arrays else (real,) * 3
    signature = arguments, numba.types.UniTuple(real, 2 if takes_arrays else 3)
    compiled: Any = CFunc(function, signature, locals={}, options={"error_model": "numpy", "_nrt": False})
    _enable_caching(compiled, function)
    compiled.compile()
    compiled._numba_type_ = numba.typeof(compiled)  # or each call would work it out again
    return compiled


def _enable_caching(compiled: Any, function: Any) -> None:
    with contextlib.suppress(RuntimeError):  # no writable folder: each process compiles for itself
        compiled._cache = _Cache(function)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    """Numba's own looks only at the kernel's file, and lets a full disk or a damaged file raise."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        digest = hashlib.sha256(repr(list(_ingredients(function, set()))).encode())
        self._cache_file._source_stamp = digest.hexdigest()

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:
            with contextlib.suppress(OSError):
                self.flush()  # so that what is compiled now can be saved
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


def _ingredients(value: Any, seen: set[Any], names: tuple[str, ...] = ()) -> Iterator[Any]:
    """All that compiled code freezes: a function's instructions, and the functions and constants that it names."""
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] not in ("math", "numba", "numpy") and (id(value), names) not in seen:
            seen.add((id(value), names))
            for name in (name for name in names if name in vars(value)):
                yield from _ingredients(vars(value)[name], seen, names)
    elif isinstance(function := getattr(value, "py_func", value), FunctionType):
        if id(function) not in seen:
            seen.add(id(function))
            yield [vars(value).get(option) for option in ("inline", "allocates")]
            cells = [cell.cell_contents for cell in function.__closure__ or ()]
            for part in (function.__defaults__, *cells):
                yield from _ingredients(part, seen)
            yield from _instructions(function.__code__, function.__globals__, seen)
    elif isinstance(value, tuple):
        for part in value:
            yield from _ingredients(part, seen)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, type):
        yield value.__qualname__, getattr(value, "_fields", None), [*getattr(value, "__members__", {}).values()]
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype | None):
        yield value


def _instructions(code: CodeType, namespace: dict[str, Any], seen: set[Any]) -> Iterator[Any]:
    yield code.co_code, code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant, namespace, seen)
        else:
            yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
    for name in (name for name in code.co_names if name in namespace):
        yield from _ingredients(namespace[name], seen, code.co_names)
