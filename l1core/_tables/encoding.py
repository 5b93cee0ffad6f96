"""The treatment of a column, and the matrix that treated columns make. Fitting and predicting both use them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from l1core._common.types import Array
from l1core._tables.labels import GAP, Labels
from l1core._tables.messages import InputError, refuse_absurd_size


@dataclass(frozen=True)
class NumberColumn:
    name: str
    fill: float | None = None  # for a gap. Without one, a row with a gap has no prediction
    has_indicator: bool = False  # a second feature, which is one in the gaps
    has_words: bool = False  # which count as gaps
    span: tuple[float, float] | None = None  # of the values that were fitted
    unit: str = ""  # a currency, or a percent sign

    @property
    def features(self) -> list[str]:
        return [self.name, f"{self.name}={GAP}"][: 1 + self.has_indicator]


@dataclass(frozen=True)
class LabelColumn:
    name: str
    labels: tuple[str, ...]  # each with a feature
    others: tuple[str, ...] = ()  # known, but without one

    @property
    def features(self) -> list[str]:
        return [f"{self.name}={label}" for label in self.labels]


Column = NumberColumn | LabelColumn


class Encoded(NamedTuple):
    A: Any
    spreads: Array  # each feature's standard deviation, before it was scaled
    scales: Array  # by which each was divided


def with_gap_label(labels: Labels) -> Labels:
    """Gaps become a label of their own, if there are any."""
    if labels.codes.min(initial=0) >= 0:
        return labels
    names = labels.names + [GAP] * (GAP not in labels.names)
    return Labels(np.where(labels.codes < 0, names.index(GAP), labels.codes), names, labels.merged)


def feature_names(origin: object, columns: Sequence[Column]) -> list[str]:
    names = [name for column in columns for name in column.features]
    if len(set(names)) < len(names):
        raise InputError(f"{origin}: a one-hot column would have the name of another column; rename one")
    return names


def encode(
    origin: Any, columns: Sequence[Column], data: list[Array], weights: Array | None = None, standardize: bool = False
) -> Encoded:
    """To `standardize`, numbers are divided by their standard deviations. Centring is left to an intercept.

    Labels and marks of gaps stay zero or one: scaling them would make the rarest, and least known, the cheapest.

    `data` has each column's numbers, or its positions among its labels with −1 for any other. It is emptied as the
    matrix fills, so that the table is not held twice.
    """
    m, n = len(data[0]), sum(len(column.features) for column in columns)
    entries = sum(_entries(column, values) for column, values in zip(columns, data, strict=True))
    is_dense = 3 * entries > m * n or n == len(columns)
    refuse_absurd_size(origin, (m, n), m * n if is_dense else 1.5 * entries)
    index = np.int32 if max(m, entries) < 2**31 else np.int64
    dense = np.zeros((m, n) if is_dense else (0, 0), order="F")
    stored, places = np.empty(entries * (not is_dense)), np.empty(entries * (not is_dense), index)
    shares = None if weights is None else weights / weights.sum()
    spreads, scales, ends = np.empty(n), np.ones(n), [0]
    for column in columns:
        for rows, values in _features(column, data.pop(0)):
            k = len(ends) - 1
            spreads[k] = _spread(rows, values, m, shares)
            scales[k] = spreads[k] if standardize and spreads[k] and isinstance(rows, slice) else 1.0
            if is_dense:
                dense[rows, k] = values / scales[k]
                ends.append(0)
                continue
            if isinstance(rows, slice):
                rows = np.flatnonzero(values)
                values = values[rows]
            ends.append(ends[k] + len(rows))
            stored[ends[k] : ends[-1]], places[ends[k] : ends[-1]] = values / scales[k], rows
    A = dense if is_dense else sp.csc_array((stored[: ends[-1]], places[: ends[-1]], np.array(ends, index)), (m, n))
    return Encoded(A, spreads, scales)


def _entries(column: Column, values: Array) -> int:
    """At least as many as are not zero."""
    if isinstance(column, LabelColumn):
        return int(np.count_nonzero(values >= 0))
    return int(np.count_nonzero(values)) + (int(np.isnan(values).sum()) if column.has_indicator else 0)


def _features(column: Column, values: Array) -> Iterator[tuple[Any, Any]]:
    """For each feature, all its rows and their values; or the rows where it is one."""
    if isinstance(column, LabelColumn):
        order = np.argsort(values.astype(np.int16) if len(column.labels) < 2**15 else values, kind="stable")
        ends = np.cumsum(np.bincount(values + 1, minlength=len(column.labels) + 1))
        yield from ((rows, 1.0) for rows in np.split(order, ends[:-1])[1:])
        return
    is_gap = np.isnan(values)
    yield slice(None), np.where(is_gap, column.fill or 0.0, values) if is_gap.any() else values
    if column.has_indicator:
        yield np.flatnonzero(is_gap), 1.0


def _spread(rows: Any, values: Any, m: int, shares: Array | None) -> float:
    """Zero for a feature that is constant, to within rounding."""
    if not isinstance(rows, slice):
        share = len(rows) / m if shares is None else shares[rows].sum()
        return float(np.sqrt(max(share * (1 - share), 0.0))) * (len(rows) < m)
    unit = np.ldexp(1.0, int(np.frexp(max(values.max(), -values.min()))[1]) - 1)  # so that no square overflows
    values = values / unit
    mean = np.average(values, weights=shares)
    spread = np.sqrt(np.average((values - mean) ** 2, weights=shares))
    return float(unit * spread) if spread > 1e-14 * abs(mean) else 0.0
