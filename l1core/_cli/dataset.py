"""What every reader returns, and the checks that they share."""

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import l1core

VECTORS_HELD = 40  # of each length, by a solve


class InputError(l1core.L1CoreError):
    """A file or flag cannot be used. The message says where and why."""


@dataclass(frozen=True)
class Request:
    """How to read a file."""

    path: Path
    format: str | None = None
    target: str | None = None
    drop: tuple[str, ...] = ()
    rhs: Path | None = None
    encoding: str | None = None
    decimal: str | None = None
    header: bool | None = None
    labels: bool = False  # the target holds class labels, which may be text
    sheet: str | None = None
    one_hot: tuple[str, ...] | None = None  # these columns become groups, and so does any that holds only text
    drop_missing: bool = False
    features: tuple[str, ...] | None = None  # to predict from: only these are read, and no target

    def refuse_unused(self, kind: str, *used: str) -> None:
        for name in ("target", "drop", "rhs", "encoding", "decimal", "header", "sheet", "one_hot", "drop_missing"):
            if getattr(self, name) != getattr(Request, name) and name not in used:
                raise InputError(f"{self.path}: --{name.replace('_', '-')} does not apply to {kind}")


@dataclass(frozen=True)
class Dataset:
    A: Any
    b: Any
    names: Sequence[str] | None = None
    first_number: int = 1  # of a column, where there are no names
    groups: Any = None  # the file's column that each came from, if some are one-hot
    is_one_hot: Any = None
    is_open_ended: bool = False  # any column beyond the last is zero

    def name(self, column: int) -> str:
        return str(column + self.first_number) if self.names is None else self.names[column]


def refuse_absurd_size(path: Path, shape: Sequence[int], entries: float) -> None:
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


def notice(text: str) -> None:
    print(printable(f"l1core: {text}"), file=sys.stderr)


def printable(text: str) -> str:
    """Users' text cannot move the cursor or recolour the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else repr(c)[1:-1] for c in text)


@contextlib.contextmanager
def reading(path: Path, kind: str, extra: str | None = None) -> Iterator[None]:
    """A damaged file can make a library's parser raise nearly anything."""
    try:
        yield
    except (InputError, FileNotFoundError, PermissionError, IsADirectoryError):
        raise
    except Exception as error:
        if isinstance(error, ImportError) and extra is not None:
            raise InputError(f'{path}: {kind} files need an extra: pip install "l1core[{extra}]" ({error})') from None
        raise InputError(f"{path} is not a readable {kind} file: {error}") from None


def without_dropped(request: Request, data: Dataset) -> Dataset:
    """Apply --drop to columns that are known by number."""
    if not request.drop:
        return data
    kept = np.ones(data.A.shape[1], bool)
    for part in ",".join(request.drop).split(","):
        if not (part.strip().isdecimal() and 0 <= int(part) - data.first_number < len(kept)):
            last = data.first_number + len(kept) - 1
            raise InputError(f"--drop: {request.path} has columns {data.first_number} to {last}, and no {part!r}")
        kept[int(part) - data.first_number] = False
    index = np.flatnonzero(kept)
    A = sp.csc_array(data.A) if sp.issparse(data.A) else data.A
    return Dataset(A[:, index], data.b, [data.name(j) for j in index.tolist()], data.first_number)
