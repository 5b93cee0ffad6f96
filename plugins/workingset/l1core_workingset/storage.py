"""Puts a problem into the driver's arrays, and makes room in them as the working set grows."""

from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, Factor, kernel, unsigned_parts
from l1core_workingset.groups import LARGEST_EXACT
from l1core_workingset.state import DEPTH, ENTRY, SHORT_COLUMN, Columns, Entries, Model, Rows, Variables

CACHED = 2**19  # entries of a matrix that is cheaper to copy and read than to ask Python about


def _read_only(array: Array) -> Array:
    """So that the driver is compiled for one type, whoever owns the array."""
    view = array.view()
    view.flags.writeable = False
    return view


_NO_ROWS = _read_only(np.empty(0, np.uint32))


def columns_of(matrix: Any, shares: Array) -> Columns:
    if isinstance(matrix, np.ndarray):
        (m, n), values = matrix.shape, np.asfortranarray(matrix, float).reshape(-1, order="F")
        ends = np.arange(0, m * n + 1, m)
        return Columns(_read_only(values), _NO_ROWS, ends[:-1], ends[1:], np.array(shares))
    matrix = matrix.tocsc()
    values, rows, ends = unsigned_parts(matrix if matrix.has_sorted_indices else matrix.sorted_indices())
    return Columns(
        values, rows if len(rows) else _NO_ROWS, ends[:-1].view(np.intp), ends[1:].view(np.intp), np.array(shares)
    )


def _lies_well(matrix: Any) -> bool:
    if isinstance(matrix, np.ndarray):
        return bool(matrix.flags.f_contiguous and matrix.dtype == float)
    return bool(matrix.format == "csc" and matrix.nnz >= SHORT_COLUMN * matrix.shape[1])


class Fetcher:
    """Uses a column-major matrix where it lies. From any other it copies the columns that are asked for."""

    def __init__(self, A: Any, shares: Array, takes_all: bool) -> None:
        self.A, matrix, n = A, A.matrix, A.shape[1]
        self.has_all = matrix is not None and (_lies_well(matrix) or A.work <= CACHED)
        self.has_all |= bool(takes_all)
        if self.has_all:
            self.columns = columns_of(A.columns(np.arange(n)) if matrix is None else matrix, shares)
        else:
            self._values, self._rows, self._used = np.empty(0), np.empty(0, np.uint32), 0
            self.columns = Columns(_read_only(self._values), _NO_ROWS, np.full(n, -1), np.full(n, -1), np.array(shares))

    def fetch(self, index: Array) -> None:
        if self.has_all or not len(index := np.unique(index[self.columns.firsts[index] < 0])):
            return
        used, m, matrix = self._used, self.A.shape[0], self.A.matrix
        is_row_major = isinstance(matrix, np.ndarray) and matrix.flags.c_contiguous and matrix.dtype == float
        if is_row_major:
            fresh = Columns(matrix, _NO_ROWS, m * np.arange(len(index)), m * np.arange(1, len(index) + 1), matrix)
        else:
            fresh = columns_of(self.A.columns(index), np.empty(0))
        self._used += int(fresh.lasts[-1])
        self._values = grown(self._values, self._used, used, self.A.work)
        if is_row_major:
            _gather_from_rows(matrix, index, self._values[used : self._used].reshape(-1, m))
        else:
            self._values[used : self._used] = fresh.values[: self._used - used]
        if len(fresh.rows):
            self._rows = grown(self._rows, self._used, used, self.A.work)
            self._rows[used : self._used] = fresh.rows[: self._used - used]
        self.columns.firsts[index], self.columns.lasts[index] = used + fresh.firsts, used + fresh.lasts
        self.columns = self.columns._replace(values=_read_only(self._values), rows=_read_only(self._rows))


@kernel(allocates=False)
def _gather_from_rows(matrix: Array, index: Array, out: Array) -> None:
    for first in range(0, len(matrix), 16):  # so many rows fill whole cache lines of each gathered column
        block = matrix[first : first + 16]
        for k in range(len(index)):
            column, j = out[k, first:], np.uint64(index[k])
            for i in range(len(block)):
                column[i] = block[i, j]


def grown(array: Array, needed: int, used: int | None = None, most: float = np.inf) -> Array:
    if needed <= len(array):
        return array
    larger = np.empty((max(needed, int(min(3 * needed, most))), *array.shape[1:]), array.dtype)
    larger[: len(array) if used is None else used] = array[:used]
    return larger


def blocks_of(problem: Any) -> tuple[l1core.OneNorm, Array]:
    """The norm of the blocks of a flat x, and the variables' mixes."""
    if not isinstance(problem.norm, l1core.NormSum):
        return problem.norm.flat(problem.x_shape), np.zeros(1)
    assert problem.norm.sparse_groups is not None
    own, of_groups, labels = problem.norm.sparse_groups
    shared, is_alone = of_groups[labels], ((of_groups == 0) | (np.bincount(labels) == 1))[labels]
    apart = np.where(is_alone, len(of_groups) + np.arange(len(labels)), labels)
    _, firsts, labels = np.unique(apart, return_index=True, return_inverse=True)
    norm = l1core.OneNorm((shared + own * is_alone)[firsts], labels, problem.nonneg)
    return norm, own / np.where(is_alone, np.inf, shared)


def variables_of(norm: l1core.OneNorm, mixes: Array, size: int) -> Variables:
    members = starts = np.empty(0, np.intp)
    if norm.labels is not None:
        members, starts = np.argsort(norm.labels, kind="stable"), np.append(0, np.cumsum(np.bincount(norm.labels)))
    count = len(starts) - 1 if len(starts) else size
    weights, (lower, upper) = np.ones(1) if norm.weights is None else np.array(norm.weights), norm.limits(1)
    return Variables(
        members,
        starts,
        weights,
        mixes,
        np.array(lower),
        np.array(upper),
        x0=np.zeros(1),
        correlations=np.empty(size),
        urgencies=np.zeros(count),
        visits=np.zeros(count, np.uint8),
        chosen=np.empty(count, np.intp),
    )


def entries_with_room(room: int, width: int, old: Entries | None = None) -> Entries:
    vectors = np.zeros((DEPTH + 7, room))
    records, means, scratch = np.zeros(room, ENTRY), np.empty((room, width)), np.empty(2 * room)
    entries = Entries(records, *vectors[:5], scratch, means, np.empty(room, np.intp), vectors[5:])  # type: ignore[call-arg]
    for name in ("records", "x", "previous", "means") if old else ():
        getattr(entries, name)[: len(old.x)] = getattr(old, name)  # type: ignore[union-attr]
    return entries


def rows_of(numbers: Array, width: int, m: int) -> Rows:
    arrays = np.zeros((7, width, m))
    parts = [numbers, np.zeros(width), np.zeros((2, width)), *arrays, np.empty((width, m * (width > 1)))]
    return Rows(*parts)


def model_of(width: int, m: int, copies: int, order: int, dtype: type) -> Model:
    coupled, side = m * (width > 1), max(width, LARGEST_EXACT)
    return Model(
        roots=np.empty((width, m)),
        coupling=np.empty((width, coupled)),
        tilts=np.empty((width, coupled), dtype),
        copies=np.empty(copies, dtype),
        images=np.zeros((DEPTH + 2, width * m + coupled + width), dtype),
        bases=np.empty(0),
        intercept_factor=np.ones((width, width)),
        small=np.empty((side, side)),
        members=np.empty(side, np.intp),
        G=np.empty((order, order | 1)),
    )


def with_larger_gram(model: Model, factor: Factor, order: int, known: int) -> tuple[Model, Factor]:
    G, larger, size = np.empty((order, order | 1)), Factor.with_room(order), factor.progress[0].held
    G[:known, :known], larger.L[:size, :size] = model.G[:known, :known], factor.L[:size, :size]
    larger.members[:size], larger.progress[:] = factor.members[:size], factor.progress
    return model._replace(G=G), larger
