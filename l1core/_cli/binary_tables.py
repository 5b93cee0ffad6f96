"""Parquet and xlsx files, through their libraries."""

import csv
import dataclasses
import io
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

from l1core._cli.body import BadCell, Body, Piece, cells_of, numbers_of
from l1core._cli.columns import choose_columns
from l1core._cli.dataset import Dataset, InputError, Request, reading, refuse_absurd_size
from l1core._cli.tables import TABLE_FLAGS, read_table
from l1core._cli.text import TextFile

LARGEST_WORKBOOK = 2**30  # bytes, unpacked
MOST_CELLS = 10**8
BATCH_CELLS = 2**19


def read_parquet(request: Request) -> Dataset:
    request.refuse_unused("a Parquet file", *TABLE_FLAGS)
    with reading(request.path, "Parquet"), request.path.open("rb") as stream:
        import pyarrow.parquet as parquet

        file = parquet.ParquetFile(stream)
        count, stored = file.metadata.num_rows, file.schema_arrow.names
        refuse_absurd_size(request.path, (count, len(stored)), count * len(stored))
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", ())
        kept = [name for name in stored if name not in index]  # pandas' index is no feature
        first = next(file.iter_batches(100, columns=kept), None)
        if first is None:
            raise InputError(f"{request.path} has no rows")
        samples = [[cell or "" for cell in _as_text(column).to_pylist()] for column in first.columns]
        body = Body(request, kept, choose_columns(request, kept, samples), ".", None)
        try:
            return body.read(_pieces(file, kept, body))
        except BadCell as error:
            raise InputError(f"{request.path}: {error}") from None


def _as_text(column: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_nested(column.type):
        return pa.repeat("a nested value", len(column))
    return column.cast(pa.string(), safe=False)


def _pieces(file: Any, names: list[str], body: Body) -> Iterator[Piece]:
    import pyarrow as pa

    done, kinds = 1, (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)
    for batch in file.iter_batches(max(BATCH_CELLS // len(names), 100), columns=names):
        columns = {j: cells_of(_as_text(batch[j])) for j in [*body.labelled, *body.choice.blank]}
        for j in body.numeric:
            is_number = any(test(batch[j].type) for test in kinds)
            numbers = numbers_of(batch[j].cast(pa.float64(), safe=False)) if is_number else None
            columns[j] = cells_of(_as_text(batch[j])) if numbers is None else numbers
        yield Piece(len(batch), columns, done.__add__)
        done += len(batch)


def read_xlsx(request: Request) -> Dataset:
    """A sheet may have all that a saved table has, such as a title, so it is read as one. No formula is evaluated."""
    request.refuse_unused("an xlsx file", *TABLE_FLAGS, "header", "sheet")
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
            raise InputError(f"--sheet: {path} has no sheet {request.sheet!r}; it has {', '.join(map(repr, sheets))}")
        sheet, writer, cells = sheets[request.sheet or next(iter(sheets))], csv.writer(text, delimiter="\t"), 0
        sheet.reset_dimensions()  # the declared ones are often wrong
        for row in sheet.iter_rows(values_only=True):
            if (cells := cells + max(len(row), 90)) > MOST_CELLS:
                raise InputError(
                    f"{path} is too large: it has over {MOST_CELLS:,} cells, or more rows than a sheet can"
                )
            writer.writerow([_cell_text(cell) for cell in row])
    return read_table(dataclasses.replace(request, sheet=None), TextFile(path, "utf-8", text.getvalue().encode()))


def _cell_text(cell: Any) -> str:
    return "" if cell is None else " ".join(str(cell).split())
