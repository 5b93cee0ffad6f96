"""A table as `solve`, `path` and `cv` take it: every column as it is, with a warning where that may be unwise."""

import numpy as np

from l1core._cli.dataset import Dataset
from l1core._common.types import Array
from l1core._tables import kinds
from l1core._tables.encoding import Column, LabelColumn, NumberColumn, encode, feature_names, with_gap_label
from l1core._tables.labels import GAP, Labels, class_values, in_class_order, is_gap, labels_of
from l1core._tables.messages import InputError, counted, notice
from l1core._tables.naming import Parts, parts_of, require_blank
from l1core._tables.numbers import is_number
from l1core._tables.request import Request
from l1core._tables.rows import TEXT_ROLES, blamed, ends_in_totals, require_numbers, role_vectors, target_numbers
from l1core._tables.table import Table

MOST_LABELS = 100_000  # in a one-hot column
SWAMPING = 100  # times the spread of another column


def dataset_of(table: Table, request: Request, standardize: bool) -> Dataset:
    parts = parts_of(table, request)
    target, labelled = parts.target, _loaded(table, request, parts)
    numeric = [j for j in parts.features if j not in labelled]
    roles = [j for role, j in parts.roles.items() if role not in TEXT_ROLES]
    table.settle([*numeric, *roles, *[target] * (not request.labels)])
    advice = ", or make it a group with --one-hot {!r}, or leave the column out with --drop"
    numbers = {j: require_numbers(table, j, advice.format(table.names[j])) for j in numeric}
    numbers |= {} if request.labels else {target: target_numbers(table, target)}
    vectors = role_vectors(table, parts.roles)
    gaps = {j: is_gap for j, values in numbers.items() if (is_gap := np.isnan(values)).any()}
    gaps |= {j: np.isnan(vectors[role]) for role, j in parts.roles.items()}
    for j in [*sorted(labelled)] * request.drop_missing + [target] * request.labels:
        gaps[j] = labels_of(table.cells(j)).codes < 0
    rows = _complete_rows(table, gaps, request.drop_missing)
    if "exposure" in vectors:
        for i in np.flatnonzero(vectors["exposure"] == 0)[:1].tolist():
            raise table.fault(i, parts.roles["exposure"], "the exposure is zero; leave out the row")
    if ends_in_totals(numbers.values()):
        notice(f"{table.origin}: the last row looks like the total of the others, but is used as data")

    def kept(values: Array) -> Array:
        return values if rows is None else values[rows]

    b, class_labels = _classes(table, target, rows) if request.labels else (kept(numbers[target]), None)
    columns, data = list[Column](), list[Array]()
    for j in parts.features:
        labels = _labels(table, j, rows) if j in labelled else None
        columns.append(
            NumberColumn(table.names[j]) if labels is None else LabelColumn(table.names[j], (*labels.names,))
        )
        data.append(kept(numbers.pop(j)) if labels is None else labels.codes)
        table.release(j)
    names = feature_names(table.origin, columns)
    A, spreads, scales = encode(table.origin, columns, data, standardize=standardize)
    return Dataset(
        A,
        b,
        names,
        scales=scales if standardize else None,
        spreads=np.where([isinstance(c, NumberColumn) for c in columns for _ in c.features], spreads, 0.5),
        groups=np.repeat(parts.features, [len(column.features) for column in columns]) if labelled else None,
        class_labels=class_labels,
        roles={role: table.names[j] for role, j in parts.roles.items()},
        vectors={role: kept(values) for role, values in vectors.items()},
    )


def _loaded(table: Table, request: Request, parts: Parts) -> set[int]:
    """Returns the one-hot columns: those that were named, and with the flag, any that begins with words."""
    unnumbered = [
        j for j in parts.features if request.one_hot is not None and not any(map(is_number, table.samples[j]))
    ]
    labelled = parts.one_hot | {j for j in unnumbered if not all(map(is_gap, table.samples[j]))}
    text = [*labelled, *parts.blank, *(j for role, j in parts.roles.items() if role in TEXT_ROLES)]
    others = [j for j in (*parts.features, *parts.roles.values(), parts.target) if j not in labelled]
    table.load(text + [parts.target] * request.labels, others)
    require_blank(table, parts.blank)
    return labelled | {j for j in unnumbered if table.is_text(j) and not any(map(is_number, table.cells(j).distinct))}


def _complete_rows(table: Table, gaps: dict[int, Array], may_drop: bool) -> Array | None:
    """None for all of them."""
    if not (gaps := {j: is_gap for j, is_gap in gaps.items() if is_gap.any()}):
        return None
    if not may_drop:
        i, j = min((int(is_gap.argmax()), j) for j, is_gap in gaps.items())
        spelt = f" ({cell!r})" if (cell := table.cell(i, j)) else ""
        advice = "--drop-missing leaves out such rows, and 'l1core fit' fills the gaps"
        raise table.fault(i, j, f"the value is missing{spelt}; {advice}")
    is_whole = ~np.any([*gaps.values()], axis=0)
    if not is_whole.any():
        raise InputError(f"{table.origin} has no complete row of data, for gaps in {blamed(table, gaps)}")
    notice(f"{table.origin}: left out {(~is_whole).sum():,} of {table.size:,} rows, for gaps in {blamed(table, gaps)}")
    return is_whole


def _classes(table: Table, j: int, rows: Array | None) -> tuple[Array, list[str]]:
    labels = in_class_order(_spelt(table, j, rows), table.mark)
    return np.array(class_values(labels.names, table.mark) or labels.names)[labels.codes], labels.names


def _spelt(table: Table, j: int, rows: Array | None) -> Labels:
    labels = labels_of(table.cells(j), rows)
    if alike := labels_of(table.cells(j), rows, ignores_case=True).merged:
        outcome = "one label" if alike == labels.merged else "distinct labels"
        notice(f"{table.origin}: in column {table.names[j]!r}, {alike[0]!r} and {alike[1]!r} are taken as {outcome}")
    return labels


def _labels(table: Table, j: int, rows: Array | None) -> Labels:
    labels, column = _spelt(table, j, rows), f"{table.origin}: column {table.names[j]!r}"
    if len(labels.names) > MOST_LABELS:
        raise InputError(f"{column} has over {MOST_LABELS:,} labels; leave it out with --drop")
    is_dated = kinds.holds_dates(labels.names[:100])
    if is_dated or kinds.are_identifiers(table.names[j], labels):
        size = f"{counted(len(labels.names), 'label')} in {counted(len(labels.codes), 'row')}"
        kind = "dates" if is_dated else "identifiers or free text"
        notice(f"{column} has {size}, which look like {kind} and say little of new rows; --drop leaves it out")
    if count := int(np.count_nonzero(labels.codes < 0)):
        notice(f"{column} has {counted(count, 'gap')}, taken as the label {GAP}; --drop-missing leaves out such rows")
    return with_gap_label(labels)


def warn_of_swamping(data: Dataset) -> None:
    """The penalty charges the same for each unit of a coefficient, so a column of small numbers pays far more."""
    spreads = np.where(data.spreads > 0, data.spreads, np.nan)
    if np.isnan(spreads).all() or not (ratio := np.nanmax(spreads) / np.nanmin(spreads)) > SWAMPING:
        return
    wide, narrow = data.name(int(np.nanargmax(spreads))), data.name(int(np.nanargmin(spreads)))
    notice(
        f"the numbers in {wide!r} vary {ratio:.3g} times as widely as those in {narrow!r}, so the penalty favours "
        "the first and may shut out the second; --standardize treats all columns alike"
    )
