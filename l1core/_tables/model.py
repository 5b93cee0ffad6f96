"""A linear model over a table's columns, and its predictions for new rows."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.special

from l1core._common.types import Array
from l1core._tables.encoding import Column, LabelColumn, NumberColumn
from l1core._tables.kinds import LEAST_COUNTED, has_few_words
from l1core._tables.labels import GAP, is_gap, matched
from l1core._tables.losses import offset_of
from l1core._tables.messages import InputError, counted, listed, notice
from l1core._tables.naming import known_columns, named, positions, require_distinct_names
from l1core._tables.rows import require_numbers, role_vectors
from l1core._tables.table import Table
from l1core._tables.writing import inert

LARGEST_EXPONENT = 709.0


@dataclass(frozen=True, eq=False)
class Model:
    loss: str
    columns: tuple[Column, ...]
    x: Array  # with a row for each feature, and a column for each target or class
    intercept: Array
    classes: Sequence[Any] | None = None
    roles: dict[str, str] = field(default_factory=dict)  # the columns of the offset and the exposure
    fills_gaps: bool = False
    decimal: str | None = None  # the mark with which it was fitted

    def used(self) -> Iterator[tuple[Column, Array]]:
        """The columns that matter, each with its rows of x."""
        start = 0
        for column in self.columns:
            own, start = self.x[start:][: len(column.features)], start + len(column.features)
            if own.any():
                yield column, own

    @property
    def needed_names(self) -> tuple[str, ...]:
        """By which a table's header is known."""
        return (*(column.name for column, _ in self.used()), *self.roles.values(), *(c.name for c in self.columns))

    def scores(self, table: Table, also: Sequence[int] = ()) -> Array:
        """Ax + intercept + offset, with NaN for a row that cannot be scored. The columns `also` are loaded as text."""
        require_distinct_names(table)
        used = [(_needed(table, column.name), column, own) for column, own in self.used()]
        roles = {role: _needed(table, name) for role, name in self.roles.items()}
        numeric = [j for j, column, _ in used if isinstance(column, NumberColumn)] + list(roles.values())
        table.expect(self.decimal)
        table.load([*also, *(j for j, column, _ in used if isinstance(column, LabelColumn))], numeric)
        table.settle(numeric)
        scores = np.tile(self.intercept.astype(np.result_type(self.x, self.intercept, float)), (table.size, 1))
        is_empty = np.isin(np.arange(table.size), table.empty_rows)
        with np.errstate(over="ignore", invalid="ignore"):
            for j, column, own in used:
                if isinstance(column, NumberColumn):
                    scores += _from_numbers(table, j, column, own, is_empty)
                else:
                    scores += _from_labels(table, j, column, own, is_empty, self.fills_gaps)
            vectors = role_vectors(table, roles)
            for role, j in roles.items():
                _tell_of_gaps(table, j, np.isnan(vectors[role]) & ~is_empty, "such a row gets no prediction")
            scores += np.reshape(offset_of(vectors), (-1, 1))
        if is_empty.any():
            notice(f"{table.origin}: no prediction for {counted(len(table.empty_rows), 'empty row')}")
        scores[is_empty] = np.nan
        return scores

    def means(self, scores: Array) -> Array:
        """For classes, the probability of each."""
        if self.loss in ("logistic", "multinomial", "poisson", "tweedie", "cox") and (
            np.iscomplexobj(scores) or (self.loss == "multinomial") != (scores.shape[1] > 1)
        ):
            raise InputError(f"the saved coefficients are not those of a {self.loss} model")
        if self.loss in ("poisson", "tweedie", "cox"):
            return np.exp(np.minimum(scores, LARGEST_EXPONENT))
        if self.loss == "logistic":
            return scipy.special.expit(np.hstack([-scores, scores]))
        with np.errstate(invalid="ignore"):
            return scipy.special.softmax(scores, axis=1) if self.loss == "multinomial" else scores

    def table_of(self, scores: Array, keys: dict[str, list[str]], delimiter: str) -> str:
        """The predictions as text, after the columns that are carried along."""
        means = self.means(scores)
        titles = ["prediction"] if means.shape[1] == 1 else [f"prediction {k + 1}" for k in range(means.shape[1])]
        columns = means.T.tolist()
        if self.loss in ("logistic", "multinomial"):
            labels = [_as_typed(label) for label in self.classes or range(means.shape[1])]
            titles = ["prediction", *(f"probability of {label}" for label in labels)]
            columns.insert(0, [labels[k] for k in means.argmax(axis=1).tolist()])
        for i in np.flatnonzero(np.isnan(means).any(axis=1)).tolist():
            for column in columns:
                column[i] = ""
        text = io.StringIO()
        writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
        writer.writerow([*map(inert, keys), *titles])
        writer.writerows(zip(*keys.values(), *columns, strict=True))
        return text.getvalue()

    def predictions(self, table: Table, keys: Sequence[str], delimiter: str) -> str:
        carried = sorted(positions(table, "key", keys))
        scores = self.scores(table, carried)
        return self.table_of(scores, {table.names[j] or "row": _as_written(table, j) for j in carried}, delimiter)


def _as_written(table: Table, j: int) -> list[str]:
    cells = table.cells(j)
    return np.array([inert(cell) for cell in cells.distinct], object)[cells.codes].tolist()


def _as_typed(label: Any) -> str:
    return inert(str(int(label) if isinstance(label, float) and label.is_integer() else label))


def _needed(table: Table, name: str) -> int:
    if (j := named(table, name)) is None:
        raise InputError(f"{table.origin} has no column {name!r}, which the model uses; {known_columns(table)}")
    return j


def _tell_of_gaps(table: Table, j: int, is_missing: Array, outcome: str) -> None:
    if is_missing.any():
        first = table.row_number(int(is_missing.argmax()))
        gaps = counted(int(is_missing.sum()), "gap")
        notice(f"{table.origin}: column {table.names[j]!r} has {gaps}, the first in row {first}; {outcome}")


def _from_numbers(table: Table, j: int, column: NumberColumn, x: Array, is_empty: Array) -> Array:
    values = table.numbers(j)
    if (is_word := np.isinf(values)).any():
        if column.fill is None or not (column.has_words or has_few_words(table.cells(j).distinct)):
            require_numbers(table, j)
        i, words = int(is_word.argmax()), counted(int(is_word.sum()), "cell")
        where = f"{table.origin}: {table.place(i, j)}"
        notice(f"{where}: {table.cell(i, j)[:40]!r} is no number, so it counts as a gap ({words} in all)")
    is_missing = ~np.isfinite(values)
    if not column.has_indicator:
        outcome = "such a row gets no prediction" if column.fill is None else f"each counts as {column.fill:g}"
        _tell_of_gaps(table, j, is_missing & ~is_word & ~is_empty, outcome)
    if column.span is not None and (unit := table.units.get(j, "")) and column.unit not in ("", unit):
        notice(f"{table.origin}: column {column.name!r} is in {unit!r}, but was fitted in {column.unit!r}")
    if column.span is not None and _is_out_of_scale(values[~is_missing], *column.span, column.fill or 0.0):
        notice(
            f"{table.origin}: column {column.name!r} lies far from the values that were fitted, {column.span[0]:g} to "
            f"{column.span[1]:g}; check its units"
        )
    filled = np.where(is_missing, np.nan if column.fill is None else column.fill, values)
    return np.column_stack([filled, is_missing][: len(x)]) @ x


def _is_out_of_scale(values: Array, low: float, high: float, median: float) -> bool:
    """Mostly far beyond the range; or all a tenth of its median, which a few rows within it may be by chance."""
    if 2 * np.count_nonzero(np.abs(values - (low / 2 + high / 2)) > 1.5 * (high - low)) > len(values):
        return True
    is_telling = len(values) >= LEAST_COUNTED or ((values < low) | (values > high)).all()
    return bool(values.any() and is_telling and 10 * np.abs(values).max() < abs(median))


def _from_labels(table: Table, j: int, column: LabelColumn, x: Array, is_empty: Array, fills_gaps: bool) -> Array:
    cells = table.cells(j)
    places = np.array(matched(cells.distinct, [*column.labels, *column.others], table.mark))
    effects = np.vstack([x, np.zeros((len(column.others) + 1, x.shape[1]))])[places]
    is_new_gap = (places < 0) & np.array([is_gap(cell) for cell in cells.distinct])
    effects[is_new_gap] = 0.0 if fills_gaps else np.nan
    outcome = f"the fit had no {GAP} label, so they count as zero" if fills_gaps else "such a row gets no prediction"
    _tell_of_gaps(table, j, is_new_gap[cells.codes] & ~is_empty, outcome)
    if (is_new := (places < 0) & ~is_new_gap).any():
        unseen = listed((repr(f"{column.name}={cells.distinct[k]}") for k in np.flatnonzero(is_new).tolist()), 3)
        rows = counted(int(is_new[cells.codes].sum()), "row")
        notice(f"{table.origin}: the model has no coefficient for {unseen}; in {rows} the label counts as zero")
    return effects[cells.codes]
