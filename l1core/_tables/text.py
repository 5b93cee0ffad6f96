"""Decodes a text file, whole or in pieces that end with a line."""

import codecs
import functools
import io
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from l1core._tables.messages import InputError, notice, option

PIECE = 2**21  # characters
LONGEST_LINE = 2**26
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


class TextFile:
    """A code page can only be guessed, so the guess is announced."""

    def __init__(self, path: Path, encoding: str | None = None, content: bytes | None = None) -> None:
        self.path, self._given = path, encoding
        self._content = content if content is not None or path.is_file() else path.read_bytes()  # a pipe is read once

    def _open(self) -> IO[bytes]:
        return self.path.open("rb") if self._content is None else io.BytesIO(self._content)

    @functools.cached_property
    def _decoding(self) -> tuple[str, str]:
        """The encoding, and what to do about a byte that it lacks."""
        with self._open() as stream:
            start = stream.read(400)
            if chosen := self._given or next((name for mark, name in _MARKS if start.startswith(mark)), None):
                return chosen, "strict"
            if start.count(0) > len(start) // 4:
                return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be", "strict"
            decoder = codecs.getincrementaldecoder("utf-8")()
            try:
                while start:
                    if not start.isascii() or decoder.getstate()[0]:
                        decoder.decode(start)
                    start = stream.read(PIECE)
                decoder.decode(b"", final=True)
            except UnicodeError:
                notice(f"{self.path} is not UTF-8, so its names are read as Windows-1252; see {option('encoding')}")
                return "cp1252", "replace"
        return "utf-8", "strict"

    def pieces(self, first: int = PIECE, least_lines: int = 1) -> Iterator[str]:
        """With plain line ends. The first has about `first` characters, and at least so many lines."""
        encoding, errors = self._decoding
        try:
            with io.TextIOWrapper(self._open(), encoding, errors) as stream:
                text = stream.read(first).lstrip("\ufeff")
                while text:
                    yield self._finished(text, stream, least_lines)
                    text, least_lines = stream.read(PIECE), 1
        except LookupError:
            raise InputError(f"{option('encoding')}: {encoding!r} is not a known encoding") from None
        except UnicodeError as error:
            raise InputError(f"{self.path} is not valid {encoding} text: {error}") from None

    def _finished(self, text: str, stream: IO[str], least_lines: int) -> str:
        """To the end of a line that is outside quotes, unless a stray quote never closes."""
        parts, quotes = [text], text.count('"') if '"' in text else 0
        missing, added = least_lines - text.count("\n") if least_lines > 1 else 0, 0
        while "\0" not in parts[-1] and (not parts[-1].endswith("\n") or missing > 0 or (quotes % 2 and added < PIECE)):
            if not (line := stream.readline(LONGEST_LINE)):
                break
            if len(line) == LONGEST_LINE:
                raise InputError(f"{self.path} has a line of over {LONGEST_LINE:,} characters")
            parts.append(line)
            quotes, missing, added = quotes + line.count('"'), missing - 1, added + len(line)
        if "\0" in parts[-1]:
            raise InputError(f"{self.path} is not a text file")
        return "".join(parts).rstrip("\x1a")

    def whole(self) -> str:
        return "".join(self.pieces())
