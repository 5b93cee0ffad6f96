"""Numbers as spreadsheets write them, with a point or a comma as the decimal mark."""

import math
import re
from collections.abc import Callable, Iterable

from l1core._cli.dataset import InputError

Where = Callable[[int, int], str]

_GAPS = " \u00a0\u202f\u2009'\u2019"  # ways to group thousands that cannot be taken for a decimal mark


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}{_GAPS}]\d{{3}})+)"
    return re.compile(rf"[-+\u2212]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+\u2212]?\d+)?", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("\u2212", "-", "," + _GAPS),
    ",": str.maketrans("\u2212,", "-.", "." + _GAPS),
}


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def to_number(cell: str, mark: str) -> float | None:
    if not _PATTERNS[mark].fullmatch(cell):
        return None
    value = float(cell.translate(_PLAIN[mark]))
    return value if math.isfinite(value) else None


def decimal_mark(cells: Iterable[tuple[int, int, str]], delimiter: str, where: Where) -> str:
    """The mark that the cells prove to be in use. A cell such as 1,234 proves nothing, and may be refused."""
    proof: dict[str, tuple[int, int, str]] = {}
    doubt: dict[str, tuple[int, int, str]] = {}
    is_grouped = False
    for row, column, cell in cells:
        has_point, has_comma = "." in cell, "," in cell
        if has_comma or (has_point and ("." not in proof or "." not in doubt)):
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
            if len(marks) == 2:
                doubt.setdefault("," if has_comma else ".", (row, column, cell))
            elif marks:
                proof.setdefault(marks[0], (row, column, cell))
                is_grouped |= ("," if marks[0] == "." else ".") in cell
    if len(proof) == 2:
        first, (row, column, cell) = sorted(proof.values())
        raise InputError(
            f"{where(row, column)}: {cell!r} has another decimal mark than {first[2]!r} at {where(*first[:2])}"
        )
    mark = next(iter(proof), "," if delimiter == ";" else ".")
    other = "," if mark == "." else "."
    if other in doubt and not is_grouped:
        row, column, cell = doubt[other]
        raise InputError(
            f"{where(row, column)}: {cell!r} is ambiguous, since {other!r} may group thousands or mark decimals; "
            "say which is the decimal mark with --decimal"
        )
    return mark
