"""Labels as people mean them: which spellings are one label, and which must stay apart."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from l1core._common.types import Array
from l1core._tables.numbers import MISSING, TRUTHS, to_amount, to_number
from l1core._tables.table import Cells

GAP = "(missing)"
_WHOLE = re.compile(r"\+?(-?(?:0|[1-9]\d*))(?:[.,]0*)?", re.ASCII)
_SHORT_WORDS = {"yes", "no", "on", "off", "low", "mid", "bad", "new", "old", "red", "man", "men"}


class Labels(NamedTuple):
    """Each row's position among the sorted labels, or −1 for a gap."""

    codes: Array
    names: list[str]
    merged: tuple[str, str] | None  # two spellings that differ to the eye, and count as one

    def counts(self) -> Array:
        return np.bincount(self.codes + 1, minlength=len(self.names) + 1)[1:]


def is_gap(cell: str) -> bool:
    return cell.lower() in MISSING and cell.lower() != "none"  # that is a fair label


def labels_of(cells: Cells, rows: Array | None = None, ignores_case: bool = False) -> Labels:
    """Of these rows. Each label is called by its commonest spelling.

    1.0 is 1 among whole numbers only, since 250.1 and 250.10 can be distinct codes. So can AA, Aa and aa.
    """
    codes = cells.codes if rows is None else cells.codes[rows]
    counts = np.bincount(codes, minlength=len(cells.distinct)).tolist()
    used = [k for k, count in enumerate(counts) if count and not is_gap(cells.distinct[k])]
    spelt = {k: unicodedata.normalize("NFC", cells.distinct[k]) for k in sorted(used, key=lambda k: -counts[k])}
    if all(_WHOLE.fullmatch(text) for text in spelt.values()):
        keys = {k: _WHOLE.sub(r"\1", text) for k, text in spelt.items()}
    else:
        keys = {k: _as_word(text) if ignores_case else text for k, text in spelt.items()}
    called: dict[str, str] = {}
    for k, key in keys.items():
        called.setdefault(key, spelt[k])
    names = sorted(called.values())
    places, own = {name: place for place, name in enumerate(names)}, np.full(len(counts), -1, np.int32)
    own[list(keys)] = [places[called[key]] for key in keys.values()]
    merged = next(((called[key], spelt[k]) for k, key in keys.items() if spelt[k] != called[key]), None)
    return Labels(own[codes], names, merged)


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split()).removesuffix(".")


def _as_word(text: str) -> str:
    folded = _folded(text)
    is_word = (len(folded) > 3 and not any(map(str.isdigit, folded))) or folded in _SHORT_WORDS
    return folded if is_word else text


def matched(cells: Sequence[str], labels: Sequence[str], mark: str) -> list[int]:
    """Each cell's position among a model's labels, or −1. Another spelling serves if it fits only one of them."""
    exact = {unicodedata.normalize("NFC", label): k for k, label in enumerate(labels)}
    meanings = [_meaning(label, "," if to_number(label, ".") is None else ".") for label in labels]
    sharing = Counter(meanings)
    loose = {meaning: k for k, meaning in enumerate(meanings) if sharing[meaning] == 1}
    spelt = (GAP if is_gap(cell) else unicodedata.normalize("NFC", cell) for cell in cells)
    return [exact[text] if text in exact else loose.get(_meaning(text, mark), -1) for text in spelt]


def _meaning(text: str, mark: str) -> str | float:
    if whole := _WHOLE.fullmatch(text.lstrip("0") or "0"):  # a long code would be rounded as a float
        return whole[1]
    value = TRUTHS.get(text.lower(), to_amount(text, mark)[0])
    if np.isfinite(value):
        return str(int(value)) if value.is_integer() else value
    return _folded(text)


def class_values(names: list[str], mark: str) -> list[float] | None:
    """The classes as numbers, if they all are, and no two are the same number."""
    values = [value for name in names if (value := to_number(name, mark)) is not None]
    return values if len(set(values)) == len(names) else None


def in_class_order(labels: Labels, mark: str) -> Labels:
    """Numbers go by value, so that the last class of 2 and 10 is 10."""
    if (values := class_values(labels.names, mark)) is None:
        return labels
    order = np.argsort(values)
    codes = np.append(np.argsort(order), -1)[labels.codes]
    return Labels(codes, [labels.names[k] for k in order.tolist()], labels.merged)
