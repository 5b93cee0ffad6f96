"""Numbers as spreadsheets write them, with a point or a comma as the decimal mark."""

import math
import re
from collections.abc import Callable

from l1core._cli.dataset import InputError

Place = Callable[[], str]  # names a cell, which may take a while

TRUTHS = {"true": 1.0, "false": 0.0}
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "?", "."}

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
    return cell.lower() in TRUTHS or any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def to_number(cell: str, mark: str) -> float | None:
    if not _PATTERNS[mark].fullmatch(cell):
        return None
    value = float(cell.translate(_PLAIN[mark]))
    return value if math.isfinite(value) else None


class MarkFinder:
    """The decimal mark that the cells prove to be in use. A cell such as 1,234 proves nothing, and may be refused."""

    def __init__(self, delimiter: str) -> None:
        self._usual, self._is_grouped = "," if delimiter == ";" else ".", False
        self._proof: dict[str, tuple[int, Place, str]] = {}
        self._doubt: dict[str, tuple[int, Place, str]] = {}

    def see(self, cell: str, row: int, place: Place) -> None:
        has_comma = "," in cell
        if has_comma or ("." in cell and ("." not in self._proof or "." not in self._doubt)):
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(cell)]
            kept, key = (self._doubt, "," if has_comma else ".") if len(marks) == 2 else (self._proof, "".join(marks))
            if marks and (key not in kept or row < kept[key][0]):
                kept[key] = row, place, cell
            self._is_grouped |= len(marks) == 1 and ("," if key == "." else ".") in cell

    @property
    def likeliest(self) -> str:
        return min(self._proof, key=lambda mark: self._proof[mark][0], default=self._usual)

    def settled(self) -> str:
        mark = self.likeliest
        if (other := "," if mark == "." else ".") in self._proof:
            (_, first_place, first), (_, place, cell) = self._proof[mark], self._proof[other]
            raise InputError(f"{place()}: {cell!r} has another decimal mark than {first!r} at {first_place()}")
        if other in self._doubt and not self._is_grouped:
            _, place, cell = self._doubt[other]
            raise InputError(
                f"{place()}: {cell!r} is ambiguous, since {other!r} may group thousands or mark decimals; "
                "say which is the decimal mark with --decimal"
            )
        return mark
