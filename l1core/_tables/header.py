"""Finds a table's header below any title, and refuses to guess where it could as well be data."""

import unicodedata
from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from l1core._tables.messages import InputError, option
from l1core._tables.numbers import is_bare_number, is_number
from l1core._tables.request import Request

USUAL_TARGETS = ("target", "y", "label")
LONGEST_TITLE = 50  # rows


class Row(NamedTuple):
    number: int  # the line on which it ends
    cells: list[str]


def split_header(request: Request, rows: list[Row]) -> tuple[list[str], list[Row], int]:
    """The columns' names, with "" for an unnamed one; the rows of data; and the line after which they begin."""
    path, least = request.path, 2 if request.features is None else 1
    full = [row for row in rows if sum(map(bool, row.cells)) >= least]
    widths = Counter(len(row.cells) for row in full if any(map(is_number, row.cells)))
    if request.one_hot is not None or request.features is not None:  # rows of words will do
        widths = widths or Counter(len(row.cells) for row in full)
    if not widths:
        raise InputError(f"{path} has no rows of numbers in two or more columns")
    width = max(widths, key=lambda width: (widths[width], width))
    used = [j for j in range(width) if any(len(row.cells) == width and row.cells[j] for row in rows)]
    start, names_target = _first_row(request, rows, used)
    for row in rows[:start]:
        if is_number(next(cell for cell in row.cells if cell)) and len(row.cells) > 1:
            raise InputError(f"{path}: row {row.number} looks like data, but is incomplete or comes before the header")
    data = rows[start + 1 :]
    if request.header or (request.header is None and (names_target or _is_header(request, rows[start], data))):
        names, line = _names(request, rows[start], data, width), rows[start].number
    else:
        names, data = [str(j + 1) if j in used else "" for j in range(width)], rows[start:]
        line = rows[start - 1].number if start else 0
    if not data:
        raise InputError(f"{path} has a header but no data")
    return names, padded(request, data, len(names)), line


def padded(request: Request, rows: list[Row], width: int) -> list[Row]:
    for row in rows:
        if any(row.cells[width:]):
            raise InputError(f"{request.path}: row {row.number} has {len(row.cells)} cells, but the header has {width}")
        row.cells.extend([""] * (width - len(row.cells)))
    return rows


def _first_row(request: Request, rows: list[Row], used: list[int]) -> tuple[int, bool]:
    """The row that names the target, if there is one; or else the first that is full enough not to be a title."""
    wanted: tuple[str, ...]
    target = request.target
    wanted = USUAL_TARGETS if target is None else () if is_bare_number(target) else (_key(target),)
    if request.features is not None:
        names = dict.fromkeys(_key(name.rpartition("=")[0] or name) for name in request.features)
        wanted = tuple(name for name in names if not is_number(name))[:LONGEST_TITLE]
    full = []
    for i, row in enumerate(rows[:LONGEST_TITLE]):
        if len(row.cells) >= used[-1] and sum(map(bool, row.cells)) > max(len(used) > 1, len(used) / 2):
            if any(_key(cell) in wanted for cell in row.cells):
                return i, True
            full.append(i)
            if all(is_number(cell) for cell in row.cells[1:-1] if cell) and sum(map(is_number, row.cells)) > 1:
                break  # the data has begun, and may hold any word as a label
    return (full[0] if full else 0), False


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name.strip()).casefold()


def _is_header(request: Request, first: Row, rest: list[Row]) -> bool:
    numeric = [is_number(cell) for cell in first.cells]
    if not any(numeric):
        return True
    whole = [int(cell) for cell in first.cells if cell.isdecimal() and len(cell) < 19]
    steps = {b - a for a, b in pairwise(whole)}
    counts_up = len(whole) == sum(numeric) and (steps == {1} or (len(whole) > 3 and len(steps) == 1 and min(steps) > 0))
    like_the_rest = not rest or numeric == [is_number(cell) for cell in rest[0].cells]
    if not like_the_rest and not any(map(is_bare_number, first.cells)):  # such as 5% and 95%
        return True
    if like_the_rest and not counts_up:
        return False
    odd = next((f"column {j + 1} holds {cell!r}" for j, cell in enumerate(first.cells) if not numeric[j]), None)
    cause = "its numbers count upwards" if counts_up else odd or "its length differs from the next row's"
    raise InputError(
        f"{request.path}: row {first.number} is ambiguous, since {cause}: it may be a header or data. "
        f"Say which with {option('header', True)} or {option('header', False)}"
    )


def _names(request: Request, header: Row, data: list[Row], width: int) -> list[str]:
    names = [unicodedata.normalize("NFC", name) for name in header.cells]
    if len(names) == width - 1 and any(len(row.cells) == width and row.cells[-1] for row in data):
        firsts = [row.cells[0] for row in data]
        # R leaves its row names without a heading, but so does a header that has lost a name.
        if not (counts_rows(firsts) or not any(map(is_number, firsts)) or "1" in request.drop):
            raise InputError(
                f"{request.path}: row {data[0].number} has {width} cells, but the header has {width - 1}; "
                f"if column 1 holds row names, pass {option('drop', 1)}"
            )
        names.insert(0, "")
    if names[0] == "Unnamed: 0":  # what pandas calls an unnamed index when it saves the table again
        names[0] = ""
    return names


def counts_rows(cells: list[str]) -> bool:
    return cells in ([str(i + start) for i in range(len(cells))] for start in (0, 1))
