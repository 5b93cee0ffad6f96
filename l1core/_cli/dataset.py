"""What every reader returns, and the checks that they share."""

import codecs
import os
import sys
from collections.abc import Sequence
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

    def refuse_unused(self, kind: str, *used: str) -> None:
        for name in ("target", "drop", "rhs", "encoding", "decimal", "header"):
            if getattr(self, name) not in (None, ()) and name not in used:
                raise InputError(f"{self.path}: --{name} does not apply to {kind}")


@dataclass(frozen=True)
class Dataset:
    A: Any
    b: Any
    names: Sequence[str] | None = None
    first_number: int = 1  # of a column, where there are no names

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


_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_text(path: Path, encoding: str | None = None, announce: bool = True) -> str:
    """A file's text with plain line ends. A code page can only be guessed, so the guess is announced."""
    raw = path.read_bytes()
    chosen = encoding or next((name for mark, name in _MARKS if raw.startswith(mark)), None)
    if chosen is None and raw[:400].count(0) > len(raw[:400]) // 4:
        chosen = "utf-16-le" if raw[1:400:2].count(0) > raw[:400:2].count(0) else "utf-16-be"
    try:
        text = raw.decode(chosen or "utf-8")
    except LookupError:
        raise InputError(f"--encoding: {encoding!r} is not a known encoding") from None
    except UnicodeError as error:
        if chosen is not None:
            raise InputError(f"{path} is not valid {chosen} text: {error}") from None
        text = raw.decode("cp1252", errors="replace")
        if announce:
            print(
                f"l1core: {path} is not UTF-8, so its names are read as Windows-1252; see --encoding", file=sys.stderr
            )
    if "\0" in text:
        raise InputError(f"{path} is not a text file")
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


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
    return Dataset(A[:, index], data.b, [data.name(j) for j in index.tolist()])
