"""CSV and TSV files, as people really save them. Their head is read here, and their body by Arrow."""

import csv
import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from l1core._cli.body import BadCell, Body, Cells, Piece, cells_of, numbers_of
from l1core._cli.columns import choose_columns
from l1core._cli.dataset import Dataset, InputError, Request
from l1core._cli.dialect import delimiter_of, split_rows
from l1core._cli.header import Row, padded, split_header
from l1core._cli.numbers import MISSING, MarkFinder, to_number
from l1core._cli.text import TextFile

HEAD, HEAD_LINES = 2**16, 8  # at least so many characters, and lines
TABLE_FLAGS = ("target", "drop", "one_hot", "drop_missing")


def read_table(request: Request, file: TextFile | None = None) -> Dataset:
    request.refuse_unused("a table", *TABLE_FLAGS, "encoding", "decimal", "header")
    try:
        return _Table(request, file or TextFile(request.path, request.encoding)).read()
    except csv.Error as error:
        raise InputError(f"{request.path} is not a well-formed table: {error}") from None


class _Table:
    def __init__(self, request: Request, file: TextFile) -> None:
        self.request, self.file = request, file
        head = next(file.pieces(HEAD, HEAD_LINES), "")
        is_one_column = head.partition("\n")[0].strip() in (request.features or ())
        self.delimiter = "\t" if is_one_column else delimiter_of(head)
        self.names, self.rows = split_header(request, split_rows(head, self.delimiter))
        self.samples = [[row.cells[j] for row in self.rows] for j in range(len(self.names))]
        self.choice = choose_columns(request, self.names, self.samples)

    def read(self) -> Dataset:
        """With the decimal mark that the head suggests, and once more if the rest then proves the other."""
        request, finder = self.request, MarkFinder(self.delimiter)
        body = Body(request, self.names, self.choice, request.decimal or ".", None if request.decimal else finder)
        if not request.decimal:
            for (i, row), j in itertools.product(enumerate(self.rows), body.numeric):
                finder.see(
                    row.cells[j], i, functools.partial("row {}, column {!r}".format, row.number, self.names[j] or j + 1)
                )
            body.mark = finder.likeliest
        try:
            try:
                data = body.read(self._pieces(body))
            except BadCell:
                if request.decimal or finder.settled() == body.mark:
                    raise
                body = Body(request, self.names, self.choice, finder.likeliest, finder)
                data = body.read(self._pieces(body))
            finder.settled()
        except InputError as error:
            raise InputError(
                str(error) if str(error).startswith(str(request.path)) else f"{request.path}: {error}"
            ) from None
        return data

    def _pieces(self, body: Body) -> Iterator[Piece]:
        texts, wanted = self.file.pieces(HEAD, HEAD_LINES), [*body.numeric, *body.labelled, *self.choice.blank]
        lines = next(texts).count("\n")
        yield _piece_of(self.rows, wanted)
        plain = {j for j in body.numeric if all(self._is_plain(cell, body.mark) for cell in self.samples[j][:100])}
        for text in texts:
            rows = functools.partial(self._split, text, lines)
            piece = self._by_arrow(text, wanted, plain, body.mark) or self._by_arrow(text, wanted, set(), body.mark)
            if piece is not None:
                yield piece._replace(row_number=functools.partial(_number_of, rows))
            elif found := rows():
                yield _piece_of(found, wanted)
            lines += text.count("\n")

    def _is_plain(self, cell: str, mark: str) -> bool:
        return cell.lower() in MISSING or (
            to_number(cell, mark) is not None and not cell.strip("0123456789-+eE" + mark)
        )

    def _split(self, text: str, lines_before: int) -> list[Row]:
        rows = [Row(number + lines_before, cells) for number, cells in split_rows(text, self.delimiter)]
        return padded(self.request, rows, len(self.names))

    def _by_arrow(self, text: str, wanted: list[int], plain: set[int], mark: str) -> Piece | None:
        """None for rows that are ragged, blank or oddly quoted, or if a plain column holds anything but numbers."""
        import pyarrow as pa
        import pyarrow.csv as arrow

        is_quoted, delimiter = '"' in text, self.delimiter
        if not delimiter.isascii() or (is_quoted and (delimiter == " " or delimiter + ' "' in text)):
            return None
        if delimiter == " ":
            text = "\n".join(" ".join(line.split()) for line in text.split("\n"))
        width = max(len(self.names), len(self.rows[-1].cells))
        names, extra = [str(j) for j in range(width)], list(range(len(self.names), width))
        types = {str(j): pa.float64() if j in plain else pa.string() for j in [*wanted, *extra] or [0]}
        nulls = sorted({spelt for word in MISSING for spelt in (word, word.upper())} | {"NaN", "None"})
        try:
            table = arrow.read_csv(
                pa.py_buffer(text.encode()),
                arrow.ReadOptions(column_names=names, block_size=max(len(text) // 2, 2**20)),
                arrow.ParseOptions(delimiter=delimiter, newlines_in_values=is_quoted),
                arrow.ConvertOptions(
                    column_types=types, include_columns=[*types], null_values=nulls, decimal_point=mark
                ),
            ).combine_chunks()
        except pa.ArrowException:
            return None
        if not table.num_rows:
            return None
        found = {int(j): (numbers_of if int(j) in plain else cells_of)(table[j].chunk(0)) for j in types}
        if any(column is None for column in found.values()) or any(any(found[j].distinct) for j in extra):
            return None
        is_blank = np.ones(table.num_rows, bool)
        for column in found.values():
            is_blank &= _is_empty(column)
            if not is_blank.any():
                return Piece(table.num_rows, found, int)
        return None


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
    return Piece(len(rows), columns, [row.number for row in rows].__getitem__)
