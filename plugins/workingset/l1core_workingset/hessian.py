"""The model's Gram matrix: by products of columns if it is small, and else by BLAS or from the rows of a sparse A."""

import math
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, Factor, dot, kernel
from l1core_workingset.columns import add_column, correlation, fill, product_cost
from l1core_workingset.model import curve
from l1core_workingset.state import BLAS_COST, DENSE_COST, SPARSE_COST, Columns, Entries, Model, Rows, fields_of

CHUNK = 2**22  # entries, or sparse products, between looks at the clock
ROUNDED_SHIFT = 2e-6  # of the diagonal, which keeps a matrix that was summed in single precision definite


@kernel(allocates=False)
def forming_cost(s: Any, columns: Columns, size: float, is_in_python: bool) -> float:
    """Of the rows that the matrix lacks, where the entries' columns hold `size` numbers."""
    k, fresh = s.count, s.count - s.known
    share = fresh * (k + s.known) / max(k * k, 1)
    if not is_in_python or not fresh:
        return share * k / 2 * product_cost(columns, size, k) + fresh * s.width * s.rows * 4 * DENSE_COST
    if len(columns.rows):  # scattered sums miss the cache, once the matrix outgrows it
        return SPARSE_COST * (4 * size + share * size * size / s.rows * (0.4 + k / 1000)) + 2 * share * k * k
    return BLAS_COST * share * size * k * (0.5 if s.may_round else 1.0) + DENSE_COST * size + 2 * share * k * k


@kernel(allocates=False)
def small_gram(s: Any, columns: Columns, entries: Entries, rows: Rows, model: Model) -> None:
    records, G = entries.records, model.G
    for e in range(s.known, s.count):
        for c in range(0 if s.is_gram else s.width):
            fill(rows.change[c], 0.0)
        if not s.is_gram:
            add_column(columns, records[e], 1.0, rows.change)
            curve(model, rows.change, rows.trial)
        for f in range(e):
            first, other = records[e].first, records[f]
            G[e, f] = columns.values[first + other.variable] if s.is_gram else correlation(columns, other, rows.trial)
    complete(s, entries, G, 0.0)


@kernel(allocates=False)
def complete(s: Any, entries: Entries, G: Array, shift: float) -> None:
    """From the new rows' lower triangle: eliminate the intercepts, and fill in the rest."""
    records, means = entries.records, entries.means
    for first in range(s.known, s.count, 8):  # eight rows fill a cache line of their mirror image
        for f in range(min(first + 8, s.count)):
            for e in range(max(first, f + 1), min(first + 8, s.count)):
                is_real = records[e].root > 0 and records[f].root > 0
                G[e, f] = G[f, e] = G[e, f] - dot(means[e], means[f], s.width * s.has_intercept) if is_real else 0.0
    for e in range(s.known, s.count):
        G[e, e] = records[e].curvature + shift * records[e].root ** 2
    s.known = s.count


class LargeGram:
    """Turns a sparse working set into rows, a band at a time. A single band is kept while the set stays the same."""

    def __init__(self) -> None:
        self._variables, self._by_rows = np.empty(0), (np.empty(0),) * 3

    def extend(self, status: Array, columns: Columns, entries: Entries, model: Model, factor: Factor) -> None:
        s = fields_of(status)
        known, k = s.known, s.count
        records, fresh = entries.records[:k], model.G[known:k, :k]
        # With more columns than rows the matrix is singular, and the shift that rounding needs would act as a ridge.
        is_rounded = s.may_round and not (len(columns.rows) or s.is_gram) and k <= s.rows * s.width
        if s.is_rounded and known and not is_rounded:
            s.known = factor.progress[0].held = 0
            return self.extend(status, columns, entries, model, factor)
        if s.is_gram:
            n, index = len(columns.firsts), records["variable"]
            fresh[:] = columns.values.reshape(n, n)[np.ix_(index[known:], index)]
        elif len(columns.rows):
            fresh[:] = 0.0
            self._sum_rows(status[0], columns, records, model)
        else:
            _sum_dense(s, columns, records, model, is_rounded)
        s.is_rounded = is_rounded or (s.is_rounded and known > 0)
        return complete(status[0], entries, model.G, ROUNDED_SHIFT * is_rounded)

    def _sum_rows(self, s: Any, columns: Columns, records: Array, model: Model) -> None:
        places, classes = records["first"].astype(np.intp), np.array(records["score"], np.uint32)
        height = math.ceil(s.rows / max(math.ceil((records["last"] - places).sum() / CHUNK), 1))
        for top in range(0, s.rows, height):
            if height < s.rows or not np.array_equal(self._variables, records["variable"]):
                starts = np.zeros(min(height, s.rows - top) + 2, np.uint64)
                size = _count_rows(columns, records, places, top, starts)
                self._by_rows = np.empty(size), np.empty(size, np.uint32), starts
                _transpose(columns, records, places, top, *self._by_rows)
                self._variables = records["variable"].copy()
            row = top
            while row < min(top + height, s.rows):
                l1core.check_deadline()
                row = _sum_outer_products(s, *self._by_rows, classes, model, top, row)


def _sum_dense(s: Any, columns: Columns, records: Array, model: Model, is_rounded: bool) -> None:
    """Within a class the coupling comes off row by row, since the two sums would cancel."""
    known, k, m, classes = s.known, len(records), s.rows, records["score"]
    fresh, height = model.G[known:k, :k], min(max(CHUNK // k, 256), m)
    dtype, roots = np.float32 if is_rounded else np.float64, records["root"]
    if s.width == 1:
        parts = [(np.arange(k), model.roots, 1.0)]
    else:
        own = np.sqrt(np.maximum(model.roots**2 - model.coupling**2, 0.0))
        parts = [
            (np.arange(k), model.coupling, -1.0),
            *((np.flatnonzero(classes == c), own, 1.0) for c in range(s.width)),
        ]
    for index, factors, sign in parts:
        old, total = int(np.searchsorted(index, known)), 0.0
        for first in range(0, m if old < len(index) else 0, height):
            l1core.check_deadline()
            if is_rounded and s.width == 1:
                block = model.copies[: k * m].reshape(k, m)[:, first : first + height]
            else:
                block = np.empty((len(index), min(height, m - first)), dtype)
                _weighted_columns(columns, records, index, factors, first, block)
            total = total + (block[old:] @ block.T if old else block @ block.T)
        where = np.s_[:, :] if len(index) == k else np.ix_(index[old:] - known, index)
        fresh[where] = total * (sign * roots[index[old:], None]) * roots[index]


@kernel(allocates=False)
def _weighted_columns(columns: Columns, records: Array, index: Array, factors: Array, first: int, out: Array) -> None:
    for a in range(len(index)):
        entry, row = records[index[a]], out[a]
        values, own = columns.values[entry.first + first :], factors[entry.score, first:]
        shift, inverse = entry.shift, 1 / entry.root if entry.root > 0 else 0.0
        for i in range(len(row)):
            row[i] = (values[i] - shift) * own[i] * inverse


@kernel(allocates=False)
def _count_rows(columns: Columns, records: Array, places: Array, top: int, starts: Array) -> int:
    bottom = top + len(starts) - 2
    for e in range(len(records)):
        for i in columns.rows[places[e] : records[e].last]:
            if i >= bottom:
                break
            starts[np.uint64(np.intp(i) + 2 - top)] += np.uint64(1)
    for i in range(1, len(starts)):
        starts[i] += starts[i - 1]
    return int(starts[-1])


@kernel(allocates=False)
def _transpose(
    columns: Columns, records: Array, places: Array, top: int, values: Array, entries: Array, starts: Array
) -> None:
    """It moves each column's place on, to the next band."""
    ends, bottom = starts[1:], top + len(starts) - 2
    for e in range(len(records)):
        own, rows, p = columns.values[places[e] : records[e].last], columns.rows[places[e] :], 0
        while p < len(own) and rows[p] < bottom:
            i = np.uint64(np.intp(rows[p]) - top)
            place = ends[i]
            values[place], entries[place], ends[i], p = own[p], e, place + np.uint64(1), p + 1
        places[e] += p


@kernel(allocates=False)
def _sum_outer_products(
    s: Any, values: Array, entries: Array, starts: Array, classes: Array, model: Model, top: int, first: int
) -> int:
    """Of a band's rows from `first` on. Returns the row at which it was time to look up."""
    work, known, is_coupled, bottom = 0, s.known, s.width > 1, top + len(starts) - 2
    for i in range(first, bottom):
        start, end = starts[i - top], starts[i - top + 1]
        own, names = values[start:end], entries[start:end]
        for p in range(len(own)):
            if names[p] < known:
                continue
            row, c = model.G[names[p]], classes[names[p]]
            weighted, coupled = own[p] * model.roots[c, i] ** 2, own[p] * model.coupling[c, i] if is_coupled else 0.0
            if is_coupled:
                for q in range(p):
                    other = classes[names[q]]
                    row[names[q]] += own[q] * (weighted * (other == c) - coupled * model.coupling[other, i])
            else:
                for q in range(p):
                    row[names[q]] += weighted * own[q]
        work += len(own) ** 2
        if work > 10 * CHUNK:
            return i + 1
    return bottom
