"""What a column holds, judged by its cells and its name: numbers, labels, dates or identifiers."""

import re
from collections.abc import Sequence

import numpy as np

from l1core._common.types import Array
from l1core._tables.labels import Labels, is_gap
from l1core._tables.numbers import MISSING, is_number

NUMBERS_PER_WORD = 10  # distinct ones, from which a column's words are stray and not its labels
FEW_LABELS = 50
LEAST_COUNTED = 30  # rows, below which distinct whole numbers are no sign of anything

_MONTH = (
    r"(?:(?:jan|febr?)(?:uary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|oct(?:ober)?"
    r"|(?:sept?|nov|dec)(?:ember)?)\.?"
)
_DATE = re.compile(
    rf"(?:[a-z]{{3,9}},? )?(?:[12]\d{{3}}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2(?:\d\d|[12]\d{{3}})"
    rf"|[12]\d{{3}}[-/](?:0[1-9]|1[0-2])|[12]\d{{7}}(?=t)|\d\d?\.?[- ]?{_MONTH}[-, ]*\d\d(?:\d\d)?"
    rf"|{_MONTH}[- ](?:\d\d?,? )?\d\d(?:\d\d)?)(?:[t, ]+\d[\d:.]* ?(?:[a-z]{{1,4}})? ?(?:[-+][\d:]+)?)?",
    re.IGNORECASE,
)
_KEYS = {"id", "uid", "uuid", "guid", "key", "identifier"}  # the last word of a name
_SERIALS = {"no", "nr", "num", "number", "record", "row", "rownames", "index", "serial", "code", "pid", "case", "obs"}
_SERIALS |= {"ssn", "unnamed"}
_MEASURE = re.compile(r"[<>~≤≥]? ?[-+]?[\d.,]+ ?(?:[^\W\d]{1,6}(?:/\w+|[²³])?)?")
_PLACES = {"zip", "zipcode", "postcode", "postal", "postalcode"}


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()) or [""]


def holds_dates(cells: Sequence[str]) -> bool:
    """Nearly all of them, since a real column has its odd cells."""
    filled = [cell for cell in cells if not is_gap(cell)]
    return sum(bool(_DATE.fullmatch(cell)) for cell in filled) > 0.9 * len(filled)


def holds_codes(name: str, cells: Sequence[str]) -> bool:
    """Whole numbers that stand for things, as their name or their leading zeros show."""
    filled, words = [cell.removesuffix(".0") for cell in cells if not is_gap(cell)], words_of(name)
    is_padded = any(len(cell) > 1 and cell.startswith("0") for cell in filled)
    is_place = words[-1] in _PLACES or (words[-1] == "code" and not _PLACES.isdisjoint(words))
    return all(map(str.isdecimal, filled)) and (is_padded or is_key(name) or is_place)


def is_key(name: str) -> bool:
    return words_of(name)[-1] in _KEYS


def has_few_words(distinct: Sequence[str]) -> bool:
    """Whether these cells are numbers, but for a few words such as "unknown" or "<0.5"."""
    filled = [cell for cell in distinct if cell.lower() not in MISSING]
    words = sum(not is_number(cell) for cell in filled)
    return words * NUMBERS_PER_WORD <= len(filled) - words and (bool(filled) or all(map(is_gap, distinct)))


def are_serial_numbers(name: str, values: Array) -> bool:
    """Distinct whole numbers that count the rows, or whose name says that they are a record's."""
    head = values[:1000]
    if len(values) < LEAST_COUNTED or (head % 1 != 0).any() or len(np.unique(head)) < len(head):
        return False
    if (last := words_of(name)[-1]) in _SERIALS or (last.endswith("id") and not last.endswith(("aid", "cid", "pid"))):
        return True
    return bool((np.diff(values) > 0).all() and 0 <= values[0] <= 10 and values[-1] < 2 * len(values))


def are_measures(labels: Sequence[str]) -> bool:
    """Such as "2.35 kg" or "<1.3", which a person could turn into numbers."""
    measures = [label for label in labels if _MEASURE.fullmatch(label)]
    return len(measures) > 0.9 * len(labels) and not all(map(is_number, measures))


def are_identifiers(name: str, labels: Labels) -> bool:
    """Labels that seldom recur can say nothing of new rows."""
    count, filled = len(labels.names), int(np.count_nonzero(labels.codes >= 0))
    if count == len(labels.codes) > 2 or (count > FEW_LABELS and is_key(name)):
        return True
    return count > NUMBERS_PER_WORD and 2 * count > filled
