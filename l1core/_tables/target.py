"""The target of a fit: its loss, its classes, and the rows that have one."""

from typing import Any, NamedTuple

import numpy as np

from l1core._common.types import Array
from l1core._tables import kinds
from l1core._tables.labels import Labels, in_class_order, is_gap, labels_of
from l1core._tables.losses import has_classes
from l1core._tables.messages import InputError, listed, notice, option
from l1core._tables.numbers import TRUTHS, is_number
from l1core._tables.rows import target_numbers
from l1core._tables.table import FIRST_CELLS, Table
from l1core._tables.treatment import holds_numbers, leave_out

MOST_CLASSES = 100  # that are taken for classes unasked


class Target(NamedTuple):
    loss: str
    y: Array  # for classes, each row's position among them
    classes: list[Any] | None


def may_hold_classes(table: Table, j: int, loss: str | None, roles: dict[str, int]) -> bool:
    """By its first cells. If so it is read as text, which keeps the codes as they were typed."""
    return has_classes(loss, roles) or (loss is None and (len(set(table.samples[j])) <= 3 or _is_coded(table, j)))


def _is_coded(table: Table, j: int) -> bool:
    return table.is_categorical(j) or kinds.holds_codes("", table.samples[j][:FIRST_CELLS])


def may_be_numeric(table: Table, j: int, loss: str | None, roles: dict[str, int]) -> bool:
    if loss is not None:
        return not has_classes(loss, roles)
    return not _is_coded(table, j) and (holds_numbers(table, j) or _has_stray_words(table, j))


def _has_stray_words(table: Table, j: int) -> bool:
    """Such a word is then refused by its row, and does not turn every number into a class."""
    cells = table.cells(j)
    counts, is_numeral = np.bincount(cells.codes), np.array([is_number(cell) for cell in cells.distinct])
    is_word = ~is_numeral & np.array([not is_gap(cell) for cell in cells.distinct])
    return bool(is_numeral.sum() > 2 and counts[is_numeral].sum() > kinds.NUMBERS_PER_WORD * counts[is_word].sum())


def has_over_two_values(values: Array) -> bool:
    known = values[~np.isnan(values)]
    return bool(len(known) and ((known != known.min()) & (known != known.max())).any())


def numeric_target(table: Table, j: int, loss: str | None, is_kept: Array) -> Target:
    y = target_numbers(table, j)
    leave_out(is_kept, np.isnan(y), f"with no {table.names[j]}")
    if loss in ("poisson", "tweedie", "cox", "logistic"):
        for i in np.flatnonzero(is_kept & (y < 0))[:1].tolist():
            raise table.fault(i, j, f"{y[i]:g} is negative, which the target of the {loss} loss must not be")
    if not is_kept.any() or (loss != "logistic" and y[is_kept].min() == y[is_kept].max()):
        raise _nothing_to_fit(table, j)
    return Target(loss or "squares", y[is_kept], [0, 1] if loss == "logistic" else None)


def class_target(table: Table, j: int, loss: str | None, is_kept: Array) -> Target:
    cells, name = table.cells(j), table.names[j]
    labels = labels_of(cells, ignores_case=True)
    leave_out(is_kept, labels.codes < 0, f"with no {name}")
    counts = np.bincount(labels.codes[is_kept], minlength=len(labels.names))
    if loss is None and (len(counts) > MOST_CLASSES or 2 * len(counts) > max(counts.sum(), 4)):
        raise InputError(
            f"{table.origin}: the target {name!r} has {len(counts):,} labels, such as {labels.names[0][:40]!r}, in "
            f"{counts.sum():,} rows. If they are classes, say so with {option('loss', 'multinomial')}"
        )
    lone = listed((repr(labels.names[k]) for k in np.flatnonzero(counts == 1).tolist()), 5)
    leave_out(is_kept, np.append(counts, 0)[labels.codes] == 1, f"of a class that no other row has: {lone}")
    labels = in_class_order(labels_of(cells, is_kept, ignores_case=True), table.mark)
    if len(labels.names) < 2:
        raise _nothing_to_fit(table, j)
    if loss == "logistic" and len(labels.names) > 2:
        raise InputError(
            f"{table.origin}: the logistic loss needs two classes, but {name!r} has {len(labels.names):,}: "
            f"{listed(map(repr, labels.names), 5)}; {option('loss', 'multinomial')} takes more"
        )
    if labels.merged:
        notice(f"the spellings {labels.merged[0]!r} and {labels.merged[1]!r} of {name} are taken as one class")
    if loss is None and len(labels.names) > 2 and all(map(is_number, labels.names)):
        notice(f"the numbers in {name} are taken as codes of classes; {option('loss', 'squares')} fits them as numbers")
    loss = loss or ("logistic" if len(labels.names) == 2 else "multinomial")
    return Target(loss, labels.codes, _as_given(labels, table.declared_type(j)))


def _as_given(labels: Labels, kind: type | None) -> list[Any]:
    """A frame's classes keep their type. A file's stay text, unless they are plain whole numbers."""
    if kind is bool:
        return [bool(TRUTHS[name]) for name in labels.names]
    if kind in (int, float):
        return [kind(name) for name in labels.names]
    digits = [name.removeprefix("-") for name in labels.names]
    is_whole = all(each.isascii() and each.isdecimal() and len(each) < 19 for each in digits)
    if kind is None and is_whole and all(str(int(name)) == name for name in labels.names):
        return [int(name) for name in labels.names]
    return list(labels.names)


def _nothing_to_fit(table: Table, j: int) -> InputError:
    return InputError(f"{table.origin}: the target {table.names[j]!r} has fewer than two distinct values to fit")
