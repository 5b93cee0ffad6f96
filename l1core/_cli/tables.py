"""CSV and TSV files, as people really save them."""

import csv
import difflib
import io
import re
import unicodedata
from collections import Counter
from itertools import islice

import numpy as np

from l1core._cli.dataset import Dataset, InputError, Request, read_text
from l1core._cli.header import USUAL_TARGETS, Row, counts_rows, split_header
from l1core._cli.numbers import decimal_mark, is_number, to_number

DELIMITERS = ("\t", ";", ",", "|")
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "?", "."}


def read_table(request: Request) -> Dataset:
    request.refuse_unused("a table", "target", "drop", "encoding", "decimal", "header")
    path = request.path
    text = read_text(path, request.encoding)
    try:
        delimiter = _delimiter(text)
        rows = _rows(text, delimiter)
    except csv.Error as error:
        raise InputError(f"{path} is not a well-formed table: {error}") from None
    names, rows = split_header(request, rows)

    def where(row: int, column: int) -> str:
        return f"row {row}, column {names[column] or column + 1!r}"

    target, features = _choose_columns(request, names, rows)
    numeric = features if request.labels else [*features, target]
    try:
        cells = ((row.number, j, row.cells[j]) for row in rows for j in numeric)
        mark = request.decimal or decimal_mark(cells, delimiter, where)
        values = np.empty((len(rows), len(numeric)))
        for i, (number, row) in enumerate(rows):
            if request.labels and row[target].lower() in MISSING - {"none"}:
                raise InputError(f"{where(number, target)}: the label is missing")
            for k, j in enumerate(numeric):
                value = to_number(row[j], mark)
                if value is None:
                    raise InputError(f"{where(number, j)}: {_complaint(row[j], j != target)}")
                values[i, k] = value
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    b = _labels([row.cells[target] for row in rows], mark) if request.labels else values[:, -1]
    return Dataset(values[:, : len(features)], b, [names[j] for j in features])


def _complaint(cell: str, is_feature: bool) -> str:
    if cell.lower() in MISSING:
        return "the value is missing" + (f" ({cell!r})" if cell else "")
    advice = "leave the column out with --drop" if is_feature else "class labels need --logistic"
    return f"{cell[:40]!r} is not a finite number; correct it, or {advice}"


def _labels(cells: list[str], mark: str) -> list[float | None] | list[str]:
    numbers = [to_number(cell, mark) for cell in cells]
    return cells if None in numbers else numbers


def _rows(text: str, delimiter: str, most: int | None = None) -> list[Row]:
    """The rows that hold anything, without blanks round their cells."""
    text = re.sub(r"(?m)^# +(?=[^\W\d])", "", text)  # NumPy writes its header as a comment
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.replace("\t", " ").split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = (Row(reader.line_num, [cell.strip().strip("\u200b\ufeff") for cell in cells]) for cells in reader)
    return list(islice((row for row in rows if any(row.cells) and not row.cells[0].startswith("sep=")), most))


def _delimiter(text: str) -> str:
    """The one that Excel's first line names; or that splits the most rows into equally many numbers."""
    if declared := re.match(r'"?sep=(.)"?\n', text):
        return declared[1]

    def merit(delimiter: str) -> tuple[int, float]:
        rows = [row.cells for row in _rows(text[:2_000_000], delimiter, 50) if len(row.cells) > 1]
        width, count = Counter(map(len, rows)).most_common(1)[0] if rows else (0, 0)
        even = [cell for row in rows if len(row) == width for cell in row[:200] if cell]
        share = sum(map(is_number, even)) / max(len(even), 1)
        return count * (share > 0), share

    best = max(DELIMITERS, key=merit)
    return best if 2 * merit(best)[0] > merit(" ")[0] else " "  # blanks also occur within cells, so they come last


def _choose_columns(request: Request, names: list[str], rows: list[Row]) -> tuple[int, list[int]]:
    path, named = request.path, [name for name in names if name]
    for name, count in Counter(named).items():
        if count > 1:
            columns = " and ".join(str(j + 1) for j, other in enumerate(names) if other == name)
            raise InputError(f"{path}: columns {columns} of the header row are both called {name!r}")
    unnamed = [j for j, name in enumerate(names) if not name and any(row.cells[j] for row in rows)]
    for j in unnamed:
        if (
            not _is_index([row.cells[j] for row in rows], is_first=not any(names[:j]))
            and str(j + 1) not in request.drop
        ):
            raise InputError(f"{path}: column {j + 1} has no name in the header row; name it, or pass --drop {j + 1}")

    def find(flag: str, name: str) -> int:
        name = unicodedata.normalize("NFC", name.strip())
        alike = [other for other in named if other.casefold() == name.casefold()]
        if name in named or len(alike) == 1:
            return names.index(name if name in named else alike[0])
        if name.isdecimal() and 1 <= int(name) <= len(names):
            return int(name) - 1
        nearest = difflib.get_close_matches(name, named, n=1)
        raise InputError(
            f"{flag}: {path} has no column {name!r}; "
            + (f"did you mean {nearest[0]!r}?" if nearest else _listed(named))
        )

    usual = [name for name in named if name.lower() in USUAL_TARGETS]
    if request.target is None and len(usual) != 1:
        raise InputError(f"{path}: say which column to fit with --target; {_listed(named)}")
    target = find("--target", usual[0] if request.target is None else request.target)
    dropped = {find("--drop", part) for name in request.drop for part in ([name] if name in named else name.split(","))}
    features = [j for j, name in enumerate(names) if name and j != target and j not in dropped]
    if target in dropped or not features:
        raise InputError(f"{path}: " + ("the target is also dropped" if features else "no feature columns are left"))
    return target, features


def _is_index(cells: list[str], is_first: bool) -> bool:
    """Row numbers in order, anywhere; or in the first column, all whole numbers or all names."""
    return counts_rows(cells) or (is_first and (all(map(str.isdecimal, cells)) or not any(map(is_number, cells))))


def _listed(names: list[str]) -> str:
    return (
        "the columns are "
        + ", ".join(map(repr, names[:12]))
        + (f" and {len(names) - 12} more" if len(names) > 12 else "")
    )
