"""Opens a table, whatever holds it."""

import csv
import dataclasses
import io
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

from l1core._tables.delimited import Delimited
from l1core._tables.messages import InputError, option, reading
from l1core._tables.request import COLUMN_OPTIONS, Request
from l1core._tables.table import Table
from l1core._tables.text import TextFile

FORMATS = ("table", "parquet", "arrow", "xlsx")
SUFFIXES = {".csv": "table", ".tsv": "table", ".pq": "parquet", ".feather": "arrow", ".xlsm": "xlsx"}
SUFFIXES |= {f".{name}": name for name in FORMATS[1:]}
LARGEST_WORKBOOK = 2**30  # bytes, unpacked
MOST_CELLS = 10**8


def open_source(source: Any, **fields: Any) -> tuple[Table, Request]:
    """A file by its name, or a frame. `fields` are those of a `Request`."""
    if fields.get("decimal") not in (None, ".", ","):
        raise InputError(f"{option('decimal')} must be '.' or ',', not {fields['decimal']!r}")
    if isinstance(source, str | os.PathLike):
        request = Request(Path(source), **fields)
        return open_file(request), request
    from l1core._tables.typed import open_frame

    request = Request(Path("the table"), **fields)
    request.refuse_unused("a data frame", *COLUMN_OPTIONS, "decimal")
    return open_frame(request.path, source, request.decimal), request


def open_file(request: Request, file: TextFile | None = None) -> Table:
    kind = request.format or SUFFIXES.get(request.path.suffix.lower(), "table")
    if kind not in FORMATS:
        raise InputError(f"{option('format')} must be one of {', '.join(FORMATS)}, not {kind!r}")
    if kind == "table":
        request.refuse_unused("a table", *COLUMN_OPTIONS, "encoding", "decimal", "header")
        return Delimited(request, file or TextFile(request.path, request.encoding))
    if kind == "xlsx":
        request.refuse_unused("an xlsx file", *COLUMN_OPTIONS, "header", "sheet", "decimal")
        return Delimited(dataclasses.replace(request, sheet=None), _sheet_as_text(request))
    from l1core._tables.typed import open_arrow, open_parquet

    request.refuse_unused("a Parquet or Arrow file", *COLUMN_OPTIONS, "decimal")
    return (open_parquet if kind == "parquet" else open_arrow)(request.path, request.decimal)


def _sheet_as_text(request: Request) -> TextFile:
    """A sheet may have all that a saved table has, such as a title, so it is read as one. No formula is evaluated."""
    path, text = request.path, io.StringIO()
    with reading(path, "xlsx", "xlsx"), warnings.catch_warnings(), path.open("rb") as stream:
        import openpyxl

        warnings.simplefilter("ignore")  # of styles and extensions that it skips
        if sum(member.file_size for member in zipfile.ZipFile(stream).infolist()) > LARGEST_WORKBOOK:
            raise InputError(f"{path} is too large: unpacked, it would take over {LARGEST_WORKBOOK:,} bytes")
        sheets = {
            each.title: each for each in openpyxl.load_workbook(stream, read_only=True, data_only=True).worksheets
        }
        if request.sheet not in (None, *sheets):
            known = ", ".join(map(repr, sheets))
            raise InputError(f"{option('sheet')}: {path} has no sheet {request.sheet!r}; it has {known}")
        sheet, writer, cells = sheets[request.sheet or next(iter(sheets))], csv.writer(text, delimiter="\t"), 0
        sheet.reset_dimensions()  # the declared ones are often wrong
        skipped = 0
        for row in sheet.iter_rows(values_only=True):
            if (cells := cells + max(len(row), 90)) > MOST_CELLS:
                raise InputError(
                    f"{path} is too large: it has over {MOST_CELLS:,} cells, or more rows than a sheet can"
                )
            if all(cell is None for cell in row):  # it counts only if a full row follows
                skipped += 1
                continue
            writer.writerows(
                [["", ""]] * skipped + [["" if cell is None else " ".join(str(cell).split()) for cell in row]]
            )
            skipped = 0
    return TextFile(path, "utf-8", text.getvalue().encode())
