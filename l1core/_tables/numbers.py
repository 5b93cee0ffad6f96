"""Numbers and amounts as spreadsheets write them, with a point or a comma as the decimal mark."""

import math
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from l1core._tables.messages import InputError, option

TRUTHS = {"true": 1.0, "false": 0.0}
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "?", "."}
HABIT = 3  # cells such as 1,234 in one column, from which the comma is taken to group thousands

_GAPS = " \u00a0\u202f\u2009'\u2019"  # ways to group thousands that cannot be taken for a decimal mark
_MONEY = r"(?:[A-Z]{0,2}\$|[¢£¥\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD)"
_AMOUNT = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+\u2212]?)(?:(?P<before>{_MONEY})\s?)?(?P<inner>\()?(?P<digits>[-\u2212]?[\d.,]"
    rf"(?:[\d.,{_GAPS}]*\d)?)(?(inner)\))(?(before)|(?:\s?(?P<after>{_MONEY}|%))?)(?(open)\))"
)


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{grouping}{_GAPS}]\d{{3}})+)"
    return re.compile(rf"[-+\u2212]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+\u2212]?\d+)?", re.ASCII)


_NARROWED = {0xFEE0 + code: code for code in range(0x21, 0x7F)} | {0xFFE5: ord("¥")}  # from full-width forms
_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("\u2212", "-", "," + _GAPS),
    ",": str.maketrans("\u2212,", "-.", "." + _GAPS),
}


def is_bare_number(cell: str) -> bool:
    return cell.lower() in TRUTHS or any(pattern.fullmatch(cell) for pattern in _PATTERNS.values())


def is_number(cell: str) -> bool:
    """With either decimal mark. An amount counts."""
    return is_bare_number(cell) or is_bare_number(without_unit(cell)[0])


def without_unit(cell: str) -> tuple[str, str]:
    """An amount's number, and its currency or percent sign. Brackets make it negative, as accountants write."""
    if not (found := _AMOUNT.fullmatch(cell if cell.isascii() else cell.translate(_NARROWED))):
        return cell, ""
    sign = "-" * bool(found["open"] or found["inner"]) + found["sign"]
    return sign + found["digits"], found["before"] or found["after"] or ""


def to_number(cell: str, mark: str) -> float | None:
    if not _PATTERNS[mark].fullmatch(cell):
        return None
    value = float(cell.translate(_PLAIN[mark]))
    return value if math.isfinite(value) else None


def to_amount(cell: str, mark: str) -> tuple[float, str]:
    """A cell's value and unit. The value is NaN for a gap, and infinite for a word."""
    if (value := to_number(cell, mark)) is not None:
        return value, ""
    digits, unit = without_unit(cell)
    if (value := to_number(digits, mark)) is not None:
        return value / 100 if unit == "%" else value, unit
    return math.nan if cell.lower() in MISSING else TRUTHS.get(cell.lower(), math.inf), ""


class _Sighting(NamedTuple):
    row: int
    column: int
    cell: str


class MarkFinder:
    """The decimal mark that the cells prove to be in use. A cell such as 1,234 proves nothing, and may be refused."""

    def __init__(self, usual: str, is_backed: bool = False, is_contested: bool = False) -> None:
        """Other cells may back the `usual` mark, or a model that was fitted with the other may contest it."""
        self._usual, self._is_backed, self._is_contested, self._is_grouped = usual, is_backed, is_contested, False
        self._proof: dict[str, _Sighting] = {}
        self._doubts: list[tuple[str, _Sighting, bool, bool]] = []  # if it is a habit, and beside whole numbers

    def see(self, column: int, cells: Sequence[str], rows: Sequence[int]) -> None:
        """A column's distinct cells, each with the row where it first occurs."""
        doubts: dict[str, list[_Sighting]] = {".": [], ",": []}
        for cell, row in zip(cells, rows, strict=True):
            if "," not in cell and "." not in cell:
                continue
            digits, unit = without_unit(cell)
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(digits)]
            if len(marks) == 2 and unit and "," in cell and cell.index(unit) < cell.index(","):
                marks = ["."]  # $1,200
            if len(marks) == 2:
                doubts["," if "," in cell else "."].append(_Sighting(row, column, cell))
            elif marks:
                seen = _Sighting(row, column, cell)
                self._proof[marks[0]] = min(self._proof.get(marks[0], seen), seen)
                self._is_grouped |= _other(marks[0]) in cell
        has_whole = any(without_unit(cell)[0].isdecimal() for cell in cells)
        self._doubts += [(mark, min(seen), len(seen) >= HABIT, has_whole) for mark, seen in doubts.items() if seen]

    @property
    def is_proved(self) -> bool:
        return bool(self._proof) or self._is_backed

    @property
    def likeliest(self) -> str:
        return min(self._proof, key=self._proof.__getitem__, default=self._usual)

    def settled(self, place: Callable[[int, int], str]) -> str:
        """`place` names a cell by its row and column."""
        mark = self.likeliest
        if (other := _other(mark)) in self._proof:
            first, odd = self._proof[mark], self._proof[other]
            raise InputError(
                f"{place(*odd[:2])}: {odd.cell!r} has another decimal mark than {first.cell!r} at {place(*first[:2])}"
            )
        is_open = self._is_contested and not self.is_proved
        unexplained = [
            (seen, sign)
            for sign, seen, is_habit, has_whole in self._doubts
            if is_open or (sign == other and not (self._is_grouped or (is_habit and (has_whole or self.is_proved))))
        ]
        if unexplained:
            odd, sign = min(unexplained)
            raise InputError(
                f"{place(*odd[:2])}: {odd.cell!r} is ambiguous, since {sign!r} may group thousands or mark decimals; "
                f"say which is the decimal mark with {option('decimal')}"
            )
        return mark


def _other(mark: str) -> str:
    return "," if mark == "." else "."
