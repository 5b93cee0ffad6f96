"""A statistician's defaults for a table: which rows and columns are used, and how. Each decision is noted."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from l1core._common.types import Array
from l1core._tables import kinds
from l1core._tables.encoding import Column, LabelColumn, NumberColumn, with_gap_label
from l1core._tables.labels import Labels, is_gap, labels_of, matched
from l1core._tables.messages import InputError, counted, listed, notice, option
from l1core._tables.naming import Parts, require_blank
from l1core._tables.rows import TEXT_ROLES
from l1core._tables.table import FIRST_CELLS, Table

MOST_LABELS, LEAST_ROWS = 1000, 5  # in a column of many labels, those that get a coefficient
MOST_NAMED = 25

_NOTES = {
    "numbers": "numbers",
    "labels": "labels, one-hot",
    "filled": "gaps filled with the median, and marked",
    "labelled": "gaps made a label",
    "words": "words among numbers, taken as gaps",
    "merged": "spellings taken as one label",
    "rare": "rare labels, which get no coefficient",
    "identifiers": "left out, as identifiers or free text",
    "measures": "left out, as numbers mixed with units or signs",
    "dates": "left out, as dates",
    "constant": "left out, as empty or constant",
}


class Treated(NamedTuple):
    columns: list[Column]
    data: list[Array]


class Treatment:
    """`kept` columns are used even if they look like identifiers or dates."""

    def __init__(self, table: Table, parts: Parts, kept: set[int], has_text_target: bool) -> None:
        self._table, self._kept, self._notes = table, kept | parts.one_hot, defaultdict[str, list[str]](list)
        first = {j: table.samples[j][:FIRST_CELLS] for j in parts.features}
        dates = {j for j in first if j not in self._kept and kinds.holds_dates(first[j])}
        self._notes["dates"] = [table.names[j] for j in sorted(dates)]
        self.features = [j for j in parts.features if j not in dates]
        coded = {j for j in self.features if j not in kept and kinds.holds_codes(table.names[j], first[j])}
        self._labelled = coded | parts.one_hot | {j for j in self.features if table.is_categorical(j)}
        text = [j for role, j in parts.roles.items() if role in TEXT_ROLES] + [parts.target] * has_text_target
        others = [j for j in (*self.features, *parts.roles.values(), parts.target) if j not in self._labelled]
        table.load([*self._labelled, *text, *parts.blank], others)
        require_blank(table, parts.blank)
        self._labelled |= {j for j in self.features if not holds_numbers(table, j)}
        self.numeric = [j for j in self.features if j not in self._labelled]

    def gaps(self, j: int) -> Array:
        if j not in self._labelled:
            return ~np.isfinite(self._table.numbers(j))
        cells = self._table.cells(j)
        return np.array([is_gap(cell) for cell in cells.distinct])[cells.codes]

    def leave_out_useless(self) -> None:
        """Before any row is lost to their gaps."""
        self.features = [j for j in self.features if self._treated(j, None, is_trial=True)]

    def treated(self, rows: Array | None) -> Treated:
        """The table lets go of each column as it is treated."""
        found = Treated([], [])
        for j in self.features:
            if pair := self._treated(j, rows):
                found.columns.append(pair[0])
                found.data.append(pair[1])
            self._table.release(j)
        if not found.columns:
            why = "; ".join(self.notes())
            raise InputError(f"{self._table.origin} has no column to fit with ({why}); {option('keep')} uses one")
        return found

    def notes(self, is_standardised: bool = False) -> list[str]:
        titles = _NOTES | ({"numbers": "numbers, standardised"} if is_standardised else {})
        return [f"{words}: {listed(self._notes[key], MOST_NAMED)}" for key, words in titles.items() if self._notes[key]]

    def _treated(self, j: int, rows: Array | None, is_trial: bool = False) -> tuple[Column, Array] | None:
        table, name = self._table, self._table.names[j]
        if j in self._labelled:
            labels = labels_of(table.cells(j), rows, ignores_case=True)
            is_constant = len(labels.names) + (labels.codes.min() < 0 and not is_trial) < 2
            flaw = "constant" if is_constant else self._flaw_of_labels(j, labels)
        else:
            values = table.numbers(j) if rows is None else table.numbers(j)[rows]
            known = values if (is_known := np.isfinite(values)).all() else values[is_known]
            is_constant = not len(known) or ((is_trial or len(known) == len(values)) and known.min() == known.max())
            is_serial = j not in self._kept and len(self.features) > 1 and kinds.are_serial_numbers(name, known)
            flaw = "constant" if is_constant else "identifiers" if is_serial else None
        if flaw:
            self._notes[flaw].append(name)
            return None
        if is_trial:
            return NumberColumn(name), np.empty(0)
        return self._as_labels(j, labels) if j in self._labelled else self._as_numbers(j, values, known)

    def _flaw_of_labels(self, j: int, labels: Labels) -> str | None:
        if j in self._kept:
            return None
        if kinds.holds_dates(labels.names[:: 1 + len(labels.names) // FIRST_CELLS]):  # it began with gaps
            return "dates"
        is_all_rare = len(labels.names) > kinds.FEW_LABELS and labels.counts().max() < LEAST_ROWS
        if not (is_all_rare or kinds.are_identifiers(self._table.names[j], labels)):
            return None
        return "measures" if kinds.are_measures(labels.names[:FIRST_CELLS]) else "identifiers"

    def _as_numbers(self, j: int, values: Array, known: Array) -> tuple[Column, Array]:
        table, name, gaps = self._table, self._table.names[j], len(values) - len(known)
        has_words = bool(gaps and np.isinf(values).any())
        self._notes["numbers"].append(name)
        self._notes["filled"] += [f"{name} ({gaps:,})"] * bool(gaps)
        if has_words:
            is_word = np.isinf(table.numbers(j))
            example = table.cell(int(is_word.argmax()), j)[:20]
            self._notes["words"].append(f"{name} ({is_word.sum():,}, such as {example!r})")
            values = np.where(np.isinf(values), np.nan, values)
        span = float(known.min()), float(known.max())
        return NumberColumn(
            name, 2 * float(np.median(known / 2)), bool(gaps), has_words, span, table.units.get(j, "")
        ), values

    def _as_labels(self, j: int, labels: Labels) -> tuple[Column, Array]:
        name, gaps = self._table.names[j], int(np.count_nonzero(labels.codes < 0))
        labels = with_gap_label(labels)
        counts = labels.counts()
        commonest = np.argsort(-counts, kind="stable")
        self._notes["labels"].append(f"{name} ({len(counts):,})")
        self._notes["labelled"] += [f"{name} ({gaps:,})"] * bool(gaps)
        self._notes["merged"] += [f"{name} ({labels.merged[0]!r} and {labels.merged[1]!r})"] if labels.merged else []
        own, others = np.arange(len(counts)), tuple[str, ...]()
        if len(counts) == 2:  # a second feature would say nothing new
            own, others = commonest[1:], (labels.names[commonest[0]],)
        elif len(counts) > kinds.FEW_LABELS and j not in self._kept:
            own = np.sort(commonest[: min(MOST_LABELS, np.count_nonzero(counts >= LEAST_ROWS))])
            self._notes["rare"] += [f"{name} ({len(counts) - len(own):,})"] * (len(own) < len(counts))
            rare = [labels.names[k] for k in commonest[len(own) :].tolist()]
            mistaken = matched(rare, [labels.names[k] for k in own.tolist()], self._table.mark)
            others = tuple(label for label, place in zip(rare, mistaken, strict=True) if place >= 0)
        places = np.full(len(counts), -1, np.int32)
        places[own] = np.arange(len(own))
        return LabelColumn(name, tuple(labels.names[k] for k in own.tolist()), others), places[labels.codes]


def holds_numbers(table: Table, j: int) -> bool:
    return not table.is_text(j) or kinds.has_few_words(table.cells(j).distinct)


def leave_out(is_kept: Array, is_unfit: Array, why: str) -> None:
    """Clears these rows in `is_kept`, and says so."""
    if count := int(np.count_nonzero(is_kept & is_unfit)):
        notice(f"left out {counted(count, 'row')} {why}")
        is_kept &= ~is_unfit
