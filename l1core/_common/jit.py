"""All that is asked of Numba: to compile a kernel, and to save and load its code."""

import contextlib
import functools
import gc
import pickle
import threading
from collections.abc import Callable
from typing import Any

import numba
from numba.core import caching, compiler, event, serialize
from numba.core.ccallback import CFunc

from l1core._common import linking
from l1core._common.interpret import NotWorthCompiling
from l1core._common.kernel_cache import Shelf
from l1core._common.meter import clock
from l1core._common.notice import compiling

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
    if numba.config.DISABLE_JIT:
        return kernel.twin
    cache = compiled._cache = _Cache(kernel.shelf)
    compile_for = compiled._compile_for_args

    def on_new_types(*arguments: Any) -> Any:
        signature = tuple(map(compiled.typeof_pyval, arguments))
        is_cached = cache.has(signature, compiled.targetctx)
        if not is_cached and kernel.may_interpret(arguments):
            raise NotWorthCompiling
        with contextlib.nullcontext() if is_cached else compiling():
            function = compile_for(*arguments)
        kernel.is_compiled = True
        return function

    compiled._compile_for_args = on_new_types
    return compiled


def part_of(kernel: Any) -> Any:
    """For calls from compiled code, with which it is cached."""
    part = _jit(kernel, no_cpython_wrapper=True, pipeline_class=linking.PartCompiler)
    template_for = part.get_call_template
    part.get_call_template = lambda given, named: template_for([*map(linking.argument_type, given)], named)
    return part


def pointer_type(takes_arrays: bool) -> Any:
    real = numba.float64
    arguments = (real[:, ::1], real[:, ::1], real[::1], *[real[:, ::1]] * 4) if takes_arrays else (real,) * 3
    return numba.types.FunctionType(numba.types.UniTuple(real, 2 if takes_arrays else 3)(*arguments))


def function_pointer(function: Callable[..., Any], signature: Any) -> Any:
    options = {"error_model": "numpy", "_nrt": False}
    compiled: Any = CFunc(function, (signature.args, signature.return_type), locals={}, options=options)
    cache = compiled._cache = _Cache(Shelf(function))
    with contextlib.nullcontext() if cache.has(signature, compiled._targetdescr.target_context) else compiling():
        compiled.compile()
    return compiled


unsaved: list[str] = []  # the kernels that no folder would take


class _Cache(caching.NullCache):  # type: ignore[misc]
    """Gives Numba a shelf for its cache. Whatever goes wrong there only costs a compilation."""

    def __init__(self, shelf: Shelf) -> None:
        self._shelf = shelf

    def has(self, signature: Any, context: Any) -> bool:
        return self._shelf.read(_key(signature, context.codegen())) is not None

    def load_overload(self, signature: Any, context: Any) -> Any:
        with contextlib.suppress(Exception):
            if code := self._shelf.read(_key(signature, context.codegen())):
                context.refresh()
                return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not (compiled.library.has_dynamic_globals or compiled.lifted):  # these hold addresses of this process
            with contextlib.suppress(Exception):
                if not self._shelf.write(_key(signature, compiled.codegen), serialize.dumps(compiled._reduce())):
                    unsaved.append(compiled.fndesc.qualname)


@functools.cache
def _key(signature: Any, generator: Any) -> Any:
    arguments = [*map(_spelling, getattr(signature, "args", signature))]
    return arguments, generator.magic_tuple(), numba.__version__, numba.config.BOUNDSCHECK


def _spelling(kind: Any) -> Any:
    """Numba's name for a named tuple leaves out its fields."""
    if isinstance(kind, numba.types.BaseTuple):
        return str(kind), getattr(kind, "fields", None), [*map(_spelling, kind)]
    return str(kind)
