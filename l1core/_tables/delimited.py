"""CSV and TSV files, as people really save them. Their head is read here, and their body by Arrow."""

import csv
import functools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1core._tables.dialect import delimiter_of, split_rows
from l1core._tables.header import Row, padded, split_header
from l1core._tables.messages import InputError, notice
from l1core._tables.numbers import MISSING
from l1core._tables.request import Request
from l1core._tables.table import Cells, Piece, Table, cells_of, numbers_of
from l1core._tables.text import TextFile

HEAD, HEAD_LINES = 2**16, 8  # at least so many characters, and lines
_NULLS = sorted({spelt for word in MISSING for spelt in (word, word.upper())} | {"NaN", "None"})


class Delimited(Table):
    def __init__(self, request: Request, file: TextFile) -> None:
        self._request, self._file, self._has_told_of_blank_lines = request, file, False
        head = next(file.pieces(HEAD, HEAD_LINES), "")
        is_one_column = head.partition("\n")[0].strip().strip('"') in _columns_among(request.features or ())
        try:
            self._delimiter = "\t" if is_one_column else delimiter_of(head)
            rows = list(split_rows(head, self._delimiter))
        except csv.Error as error:
            raise self._malformed(error) from None
        names, data, line = split_header(request, [row for row in rows if any(row.cells)])
        self.names, self._width = names, max(len(names), len(data[-1].cells))
        self._head = self._kept([row for row in rows if row.number > line])
        samples = [[row.cells[j] for row in self._head] for j in range(len(names))]
        super().__init__(request.path, names, samples, request.decimal, "," if self._delimiter == ";" else ".")

    def _malformed(self, error: csv.Error) -> InputError:
        return InputError(f"{self._request.path} is not a well-formed table: {error}")

    def _kept(self, rows: list[Row]) -> list[Row]:
        """A row of empty cells is owed a prediction. A blank line is such a row only if there is one column."""
        if self._request.features is None:
            return padded(self._request, [row for row in rows if any(row.cells)], len(self.names))
        while rows and not rows[-1].cells:
            rows = rows[:-1]
        kept = [row for row in rows if len(self.names) == 1 or len(row.cells) > 1 or any(row.cells)]
        if len(kept) < len(rows) and not self._has_told_of_blank_lines:
            self._has_told_of_blank_lines = True
            notice(f"{self._request.path}: a blank line is no row, and gets no prediction")
        return padded(self._request, kept, len(self.names))

    def _pieces(self, wanted: list[int], plain: set[int]) -> Iterator[Piece]:
        texts = self._file.pieces(HEAD, HEAD_LINES)
        lines = next(texts).count("\n")
        yield _piece_of(self._head, wanted)
        for text in texts:
            rows = functools.partial(self._split, text, lines)
            piece = self._by_arrow(text, wanted, plain) or self._by_arrow(text, wanted, set())
            if piece is not None:
                yield piece._replace(row_number=functools.partial(_number_of, rows))
            elif found := rows():
                yield _piece_of(found, wanted)
            lines += text.count("\n")

    def _split(self, text: str, lines_before: int) -> list[Row]:
        try:
            return self._kept([Row(end + lines_before, cells) for end, cells in split_rows(text, self._delimiter)])
        except csv.Error as error:
            raise self._malformed(error) from None

    def _by_arrow(self, text: str, wanted: list[int], plain: set[int]) -> Piece | None:
        """None for rows that are ragged, empty or oddly quoted, or if a plain column holds anything but numbers."""
        import pyarrow as pa
        import pyarrow.csv as arrow

        is_quoted, delimiter = '"' in text, self._delimiter
        if not delimiter.isascii() or (is_quoted and (delimiter == " " or delimiter + ' "' in text)):
            return None
        if self._request.features is not None and (text.startswith("\n") or "\n\n" in text):
            return None
        if delimiter == " ":
            text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
        names, extra = [str(j) for j in range(self._width)], list(range(len(self.names), self._width))
        types = {str(j): pa.float64() if j in plain else pa.string() for j in [*wanted, *extra] or [0]}
        try:
            table = arrow.read_csv(
                pa.py_buffer(text.encode()),
                arrow.ReadOptions(column_names=names, block_size=max(len(text) // 2, 2**20)),
                arrow.ParseOptions(delimiter=delimiter, newlines_in_values=is_quoted),
                arrow.ConvertOptions(
                    column_types=types, include_columns=[*types], null_values=_NULLS, decimal_point=self.mark
                ),
            ).combine_chunks()
        except pa.ArrowException:
            return None
        if not table.num_rows:
            return None
        found = {int(j): (numbers_of if int(j) in plain else cells_of)(table[j].chunk(0)) for j in types}
        if any(column is None for column in found.values()) or any(any(found[j].distinct) for j in extra):
            return None
        is_empty = np.ones(table.num_rows, bool)
        for column in found.values():
            is_empty &= _is_empty(column)
            if not is_empty.any():
                return Piece(table.num_rows, found, int)
        has_empty_row = re.search(rf'\n(?:[{re.escape(delimiter)}"\u200b\ufeff]|[^\S\n])+(?:\n|\Z)', "\n" + text)
        return None if has_empty_row else Piece(table.num_rows, found, int)


def _columns_among(features: tuple[str, ...]) -> set[str]:
    """A feature may be a column's name and one of its labels."""
    return {*features, *(name.partition("=")[0] for name in features)}


def _is_empty(column: Any) -> Any:
    if isinstance(column, Cells):
        return np.array([not cell for cell in column.distinct])[column.codes]
    return np.isnan(column)


def _number_of(rows: Any, i: int) -> int:
    found = rows()
    return int(found[min(i, len(found) - 1)].number)


def _piece_of(rows: list[Row], wanted: list[int]) -> Piece:
    columns = {}
    for j in wanted:
        known: dict[str, int] = {}
        columns[j] = Cells(np.array([known.setdefault(row.cells[j], len(known)) for row in rows]), list(known))
    empty = [i for i, row in enumerate(rows) if not any(row.cells)]
    return Piece(len(rows), columns, [row.number for row in rows].__getitem__, empty)
