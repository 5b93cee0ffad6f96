"""Tables whose columns have types: data frames, and Parquet and Arrow files."""

import contextlib
import unicodedata
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import compute

from l1core._tables.messages import InputError, reading, refuse_absurd_size
from l1core._tables.table import FIRST_CELLS, Piece, Table, cells_of, cleaned, numbers_of

BATCH_CELLS = 2**19
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
Batches = Callable[[list[int], int], Iterable[Any]]  # from some columns and a count of rows, to record batches


class Typed(Table):
    def __init__(self, origin: Path | str, fields: list[Any], batches: Batches, decimal: str | None) -> None:
        self._types, self._batches = [field.type for field in fields], batches
        samples: list[list[str]] = [[] for _ in fields]
        for batch in batches(list(range(len(fields))), FIRST_CELLS) if fields else ():
            for cells, column in zip(samples, batch.columns, strict=True):
                cells += [cleaned(cell or "") for cell in _as_text(_decoded(column)).to_pylist()]
            if len(samples[0]) >= FIRST_CELLS:
                break
        if not (samples and samples[0]):
            raise InputError(f"{origin} has no rows")
        super().__init__(origin, [unicodedata.normalize("NFC", field.name) for field in fields], samples, decimal)

    def declared_type(self, j: int) -> type:
        kind = self._types[j].value_type if self.is_categorical(j) else self._types[j]
        if pa.types.is_floating(kind) or pa.types.is_decimal(kind) or pa.types.is_duration(kind):
            return float
        return bool if pa.types.is_boolean(kind) else int if pa.types.is_integer(kind) else str

    def is_categorical(self, j: int) -> bool:
        return bool(pa.types.is_dictionary(self._types[j]))

    def _holds_plain_numbers(self, j: int) -> bool:
        return self.declared_type(j) is not str

    def _finder(self, columns: Iterable[int]) -> Any:
        return super()._finder(j for j in columns if self.declared_type(j) is str)

    def _mark_of(self, j: int) -> str:
        return self.mark if self.declared_type(j) is str else "."

    def _pieces(self, wanted: list[int], plain: set[int]) -> Iterator[Piece]:
        done = 1
        for batch in self._batches(wanted or [0], max(BATCH_CELLS // max(len(wanted), 1), FIRST_CELLS)):
            columns = {}
            for j, column in zip(wanted, batch.columns, strict=False) if len(batch) else ():
                column = _decoded(column)
                numbers = numbers_of(column.cast(pa.float64(), safe=False)) if j in plain else None
                columns[j] = cells_of(_as_text(column)) if numbers is None else numbers
            if len(batch):
                yield Piece(len(batch), columns, done.__add__)
            done += len(batch)


def _decoded(column: Any) -> Any:
    """Categories become their values, and a duration its seconds, in whatever unit it was stored."""
    column = column.dictionary_decode() if pa.types.is_dictionary(column.type) else column
    if pa.types.is_duration(column.type):
        return compute.divide(column.cast(pa.int64()).cast(pa.float64(), safe=False), _PER_SECOND[column.type.unit])
    return column


def _as_text(column: Any) -> Any:
    """As pandas would write it to a CSV file, so that a model serves both."""
    if isinstance(column.type, pa.BaseExtensionType) and column.type.extension_name.startswith("pandas."):
        values = column.type.to_pandas_dtype().__from_arrow__(column)  # periods or intervals
        return _spelt(None if is_gap else value for value, is_gap in zip(values, values.isna(), strict=True))
    if pa.types.is_nested(column.type):
        return pa.repeat("a nested value", len(column))
    if pa.types.is_floating(column.type):
        with contextlib.suppress(pa.ArrowException):  # a long code would get an exponent
            column = column.cast(pa.int64())
    try:
        text = column.cast(pa.string())
    except pa.ArrowException:  # bytes, or a type that Arrow cannot spell
        return _spelt(column.to_pylist())
    return compute.replace_substring_regex(text, r"\.0+$", "") if pa.types.is_temporal(column.type) else text


def _spelt(values: Iterable[Any]) -> Any:
    return pa.array([None if value is None else str(value) for value in values], pa.string())


def _kept(schema: Any) -> list[int]:
    """pandas' index is no feature."""
    index = (schema.pandas_metadata or {}).get("index_columns", ())
    return [j for j, name in enumerate(schema.names) if name not in index]


def open_parquet(path: Path, decimal: str | None) -> Table:
    import pyarrow.parquet as parquet

    with reading(path, "Parquet"), path.open("rb") as stream:
        file = parquet.ParquetFile(stream)
        count, fields = file.metadata.num_rows, [file.schema_arrow.field(j) for j in _kept(file.schema_arrow)]
    refuse_absurd_size(path, (count, len(fields)), count * len(fields))

    def batches(wanted: list[int], size: int) -> Iterator[Any]:
        names = [fields[j].name for j in wanted]
        with reading(path, "Parquet"), path.open("rb") as stream:
            yield from (batch.select(names) for batch in parquet.ParquetFile(stream).iter_batches(size, columns=names))

    return Typed(path, fields, batches, decimal)


def open_arrow(path: Path, decimal: str | None) -> Table:
    import pyarrow.feather as feather

    with reading(path, "Arrow"), path.open("rb") as stream:
        table = feather.read_table(stream)
        table.validate(full=True)
        refuse_absurd_size(path, table.shape, table.num_rows * table.num_columns)
        return _in_memory(path, table, decimal)


def open_frame(origin: Path, frame: Any, decimal: str | None) -> Table:
    """Neither pandas nor Polars is imported: each is known by what it offers."""
    if hasattr(frame, "compute") or hasattr(frame, "collect"):
        raise InputError("the table is lazy; pass what its compute() or collect() returns")
    try:
        if hasattr(frame, "items"):
            indexes = [column.index for _, column in frame.items() if hasattr(column, "iloc")]
            if not all(index.equals(indexes[0]) for index in indexes):
                raise ValueError("its series have different indexes; put them in a data frame, which aligns them")
            pairs = [(str(name), _as_arrow(column)) for name, column in frame.items()]
            table = pa.table([column for _, column in pairs], names=[name for name, _ in pairs])
        elif hasattr(frame, "to_arrow") or hasattr(frame, "__arrow_c_stream__"):
            table = pa.table(frame.to_arrow() if hasattr(frame, "to_arrow") else frame)
        else:
            raise TypeError(f"it is a {type(frame).__name__}")
    except (TypeError, ValueError, pa.ArrowException) as error:
        kinds = "a file's name, a pandas, Polars or Arrow table, or a dict of columns"
        raise InputError(f"the table must be {kinds}, but {error}") from None
    return _in_memory(origin, table, decimal)


def _as_arrow(column: Any) -> Any:
    if isinstance(column, str | bytes) or not hasattr(column, "__len__"):
        raise TypeError(f"it holds {column!r:.40} in place of a column")
    if isinstance(column, pa.Array | pa.ChunkedArray):
        return column
    try:
        return pa.array(np.asarray(column) if hasattr(column, "sparse") else column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # values of several types
        return _spelt(column.astype(object).where(column.notna(), None) if hasattr(column, "notna") else column)


def _in_memory(origin: Path, table: Any, decimal: str | None) -> Table:
    table = table.select(_kept(table.schema))
    return Typed(origin, list(table.schema), lambda wanted, size: table.select(wanted).to_batches(size), decimal)
