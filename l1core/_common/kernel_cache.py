"""Where compiled kernels are kept, and when one may be used.

Numba's own cache looks only at the kernel's file, is spoilt by a damaged index, and is ignored in a folder that cannot
be written. Here a file's name is a digest of all that went into its code, and its first bytes are a checksum.
"""

import contextlib
import hashlib
import os
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

FORMAT = 1  # of the files, and of the options that kernels are compiled with


def _digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:20]


class Shelf:
    """The files of one kernel."""

    def __init__(self, kernel: Any) -> None:
        function = getattr(kernel, "py_func", kernel)
        source = Path(function.__code__.co_filename).absolute()
        own = f"l1core/{_digest(str(source.parent))}"
        if chosen := os.environ.get("NUMBA_CACHE_DIR"):
            self.folders = [Path(chosen, own)]
        else:
            home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
            self.folders = [source.parent / "__pycache__"] * os.path.isfile(source) + [Path(home, own)]
        name = "".join(filter(lambda c: c.isalnum() or c in "._", f"{source.stem}.{function.__qualname__}"))
        self._any_version = f"{name}-{sys.implementation.cache_tag}-"
        self._prefix = f"{self._any_version}{_digest([FORMAT, *_ingredients(kernel, set())])}-"
        self.was_empty = not any(file.name.startswith(self._prefix) for file in self._files())

    def _files(self) -> Iterator[Path]:
        for folder in self.folders:
            with contextlib.suppress(OSError):
                yield from (folder / name for name in os.listdir(folder) if name.startswith(self._any_version))

    def read(self, key: Any) -> bytes | None:
        for folder in self.folders:
            with contextlib.suppress(OSError):
                stored = (folder / f"{self._prefix}{_digest(key)}.nbc").read_bytes()
                if hashlib.sha256(stored[32:]).digest() == stored[:32]:
                    return stored[32:]
        return None

    def write(self, key: Any, code: bytes) -> bool:
        """Into the first folder that takes it. Says whether one did."""
        for file in self._files():
            if not file.name.startswith(self._prefix):
                with contextlib.suppress(OSError):
                    file.unlink()
        for folder in self.folders:
            draft = folder / f"{uuid.uuid4().hex}.tmp"
            with contextlib.suppress(OSError):
                folder.mkdir(parents=True, exist_ok=True)
                draft.write_bytes(hashlib.sha256(code).digest() + code)
                draft.replace(folder / f"{self._prefix}{_digest(key)}.nbc")
                return True
            with contextlib.suppress(OSError):
                draft.unlink()
        return False


def code_size(function: Any) -> int:
    """The bytes of its instructions, and of those of the functions that it calls."""
    return sum(len(part) for part in _ingredients(function, set()) if isinstance(part, bytes))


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
            yield [vars(value).get(option) for option in ("inline", "allocates", "targetoptions")]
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
    else:
        yield repr(value)


def _instructions(code: CodeType, namespace: dict[str, Any], seen: set[Any]) -> Iterator[Any]:
    yield from (code.co_code, code.co_names, code.co_argcount, getattr(code, "co_exceptiontable", b""))
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant, namespace, seen)
        else:
            yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant
    for name in (name for name in code.co_names if name in namespace):
        yield from _ingredients(namespace[name], seen, code.co_names)
