"""Writes files whole or not at all, and keeps users' text from running in a spreadsheet."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from l1core._tables.numbers import to_number


def inert(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running text as a formula. A signed number is no formula."""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) and to_number(text, ".") is None
    return "'" + text if is_formula or text.startswith(("\t", "\r")) else text


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[IO[bytes]]:
    """Write beside the file and then rename, so that it is never seen half written."""
    path = path.resolve()
    if path.exists() and not path.is_file():  # a device or pipe cannot be replaced
        with path.open("wb") as stream:
            yield stream
        return
    temporary = path.with_name(f".{path.name[:100]}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if path.exists():
            shutil.copymode(path, temporary)
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)
