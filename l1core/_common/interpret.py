"""Runs a kernel's own source in Python, until that has cost what compiling it would."""

import functools
import math
import operator
import os
import threading
from collections.abc import Callable, Iterator
from time import perf_counter
from types import FunctionType, SimpleNamespace
from typing import Any

import numpy as np

from l1core._common.kernel_cache import code_size
from l1core._common.meter import active_meter, check_deadline, clock

LARGEST = 2**18  # entries in the arguments. A path on more would outlast the longest compilation
FIXED_COST, COST_PER_BYTE = 0.5, 4e-4  # seconds to compile: any kernel, and its bytecode
SLOWDOWN = 500  # of interpreted loops


class NotWorthCompiling(Exception):
    """Raised in place of a compilation."""


class WorthCompiling(Exception):
    """Raised by the interpreter, which has put the arguments back as they were."""


class _Budget(threading.local):
    ends, next_look = math.inf, 0.0


_budget = _Budget()


class Interpretable:
    py_func: Any
    spent = 0.0  # seconds

    @functools.cached_property
    def compiling_cost(self) -> float:
        return FIXED_COST + COST_PER_BYTE * code_size(self.py_func)

    @functools.cached_property
    def twin(self) -> Callable[..., Any]:
        """The same code, among the twins of the kernels that it calls."""
        source, names = self.py_func, {"range": _watched_range}
        twin = FunctionType(source.__code__, names, source.__name__, source.__defaults__, source.__closure__)
        twin.__kwdefaults__ = source.__kwdefaults__
        names |= {name: _MATH if value is math else value for name, value in source.__globals__.items()}
        for name in source.__code__.co_names:
            if isinstance(callee := names.get(name), Interpretable):
                names[name] = twin if callee is self else callee.twin  # type: ignore[assignment]
        return twin

    def may_interpret(self, arguments: tuple[Any, ...]) -> bool:
        if active_meter.get() is None or os.environ.get("L1CORE_INTERPRET") == "0":
            return False
        return self.spent < self.compiling_cost and sum(array.size for array in _arrays(arguments)) <= LARGEST

    def interpret(self, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        started, outer_end = clock(), _budget.ends
        saved = [(array, array.copy()) for array in _arrays((*arguments, *keywords.values())) if array.flags.writeable]
        _budget.ends = started + self.compiling_cost - self.spent
        try:
            with np.errstate(all="ignore"):
                return self.twin(*map(_with_quick_records, arguments), **keywords)
        except Exception as error:  # too slow, or what only compiled code can do, such as dividing by zero
            for array, copy in saved:
                array[...] = copy
            self.spent = math.inf
            raise WorthCompiling from error
        finally:
            self.spent, _budget.ends = self.spent + clock() - started, outer_end


def _arrays(values: tuple[Any, ...] | list[Any]) -> Iterator[Any]:
    for value in values:
        if isinstance(value, tuple | list):
            yield from _arrays(value)
        elif isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, np.void) and value.base is not None:  # a record, which lies in an array
            yield value.base


def _with_quick_records(value: Any) -> Any:
    if isinstance(value, tuple) and hasattr(value, "_make"):
        return value._make(map(_with_quick_records, value))
    return value.view(_quick(value.dtype)) if isinstance(value, np.ndarray) and value.dtype.names else value


@functools.cache
def _quick(dtype: Any) -> Any:
    """Records whose fields are attributes, at a tenth of the cost of NumPy's own."""

    def field(name: str) -> property:
        return property(operator.itemgetter(name), lambda record, value: record.__setitem__(name, value))

    return np.dtype((type("Record", (np.void,), {name: field(name) for name in dtype.names}), dtype))


def _watched_range(*limits: Any) -> range:
    """Every loop looks at the clock, so that no interpreted call runs unbounded."""
    if perf_counter() > _budget.next_look:
        _budget.next_look = perf_counter() + 0.01
        check_deadline()
        if clock() > _budget.ends:
            raise TimeoutError
    return range(*limits)


# As compiled, these give infinity or NaN where Python's raise.
_QUIET = {name: getattr(np, name) for name in ("exp", "expm1", "log", "log1p", "sqrt")}
_MATH: Any = SimpleNamespace(**vars(math) | _QUIET)
