"""Errors and notices about a user's file, worded for the command or for Python, and text that stays text."""

import contextlib
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from pathlib import Path

import l1core
from l1core._common.warning import level_of_caller

VECTORS_HELD = 40  # of each length, by a solve
MOST_LISTED = 12


class InputError(l1core.InvalidProblemError):
    """A file or flag cannot be used. The message says where and why."""


def _warn(text: str) -> None:
    warnings.warn(printable(text), UserWarning, stacklevel=level_of_caller())


_listener: ContextVar[Callable[[str], None]] = ContextVar("listener", default=_warn)
_has_flags = ContextVar("has_flags", default=False)


def notice(text: str) -> None:
    _listener.get()(text)


@contextlib.contextmanager
def notices_to(listener: Callable[[str], None], has_flags: bool = False) -> Iterator[None]:
    """With `has_flags`, advice names the command's flags and not Python's arguments."""
    tokens = _listener.set(listener), _has_flags.set(has_flags or _has_flags.get())
    try:
        yield
    finally:
        _listener.reset(tokens[0])
        _has_flags.reset(tokens[1])


def option(name: str, value: object = None) -> str:
    """How the user would give this option."""
    if not _has_flags.get():
        return f"{name}={'' if value is None else repr(value)}"
    flag = "--" + "no-" * (value is False) + name.replace("_", "-")
    return flag if value is None or isinstance(value, bool) else f"{flag} {value!r}"


def listed(items: Iterable[str], most: int = MOST_LISTED) -> str:
    items = list(items)
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def printable(text: str) -> str:
    """Users' text cannot move the cursor or recolour the terminal."""
    if text.replace("\n", "").isprintable():
        return text
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


def refuse_absurd_size(path: Path | str, shape: Sequence[int], entries: float) -> None:
    """A few bytes can declare any size, so check that it could fit before believing it."""
    needed = 8.0 * (VECTORS_HELD * sum(shape) + entries)
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        memory = 2**36
    if needed > memory or min(shape, default=0) < 0:
        size = " x ".join(map(str, shape))
        raise InputError(
            f"{path} declares a size of {size}, which is too large: it would take {needed / 1e9:.3g} GB, "
            f"and this computer has {memory / 1e9:.3g} GB"
        )


@contextlib.contextmanager
def reading(path: Path | str, kind: str, extra: str | None = None) -> Iterator[None]:
    """A damaged file can make a library's parser raise nearly anything."""
    try:
        yield
    except (InputError, FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:
        if isinstance(error, ImportError) and extra is not None:
            raise InputError(f'{path}: {kind} files need an extra: pip install "l1core[{extra}]" ({error})') from None
        raise InputError(f"{path} is not a readable {kind} file: {error}") from None
