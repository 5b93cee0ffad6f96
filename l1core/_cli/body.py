"""Turns the columns of a table, piece by piece, into a matrix and a target."""

import functools
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from l1core._cli.columns import Choice, is_missing
from l1core._cli.dataset import Dataset, InputError, Request, notice, refuse_absurd_size
from l1core._cli.dialect import cleaned
from l1core._cli.numbers import MISSING, TRUTHS, MarkFinder, to_number

MOST_LABELS = 100_000  # in a one-hot column


class Cells(NamedTuple):
    """A column of text: each row's position among the distinct cells."""

    codes: Any
    distinct: list[str]


class Piece(NamedTuple):
    """Some rows. A column is `Cells`, or an array of finite numbers with NaN where one is missing."""

    size: int
    columns: dict[int, Any]
    row_number: Callable[[int], int]


class BadCell(InputError):
    pass


def cells_of(column: Any) -> Cells:
    """From an Arrow column of text."""
    encoded = column.fill_null("").dictionary_encode()
    return Cells(_as_numpy(encoded.indices, np.int32), [cleaned(cell) for cell in encoded.dictionary.to_pylist()])


def numbers_of(column: Any) -> Any:
    """From an Arrow column of doubles; None if one is infinite."""
    values = _as_numpy(column.fill_null(np.nan) if column.null_count else column, np.float64)
    return None if np.isinf(values).any() else values


def _as_numpy(array: Any, dtype: type) -> Any:
    """Arrow's own conversion would import pandas, which takes longer than reading most tables."""
    return np.frombuffer(array.buffers()[1] or b"", dtype)[array.offset :][: len(array)]


class Body:
    def __init__(
        self, request: Request, names: list[str], choice: Choice, mark: str, finder: MarkFinder | None
    ) -> None:
        self.request, self.names, self.choice, self.mark, self.finder = request, names, choice, mark, finder
        target = [] if choice.target is None else [choice.target]
        self.labelled = sorted(choice.one_hot) + target * request.labels
        self.numeric = [j for j in choice.features if j not in choice.one_hot] + target * (not request.labels)
        self._labels: dict[int, dict[str, int]] = {j: {} for j in self.labelled}
        self._seen = 0

    def read(self, pieces: Iterable[Piece]) -> Dataset:
        blocks = [self._converted(piece) for piece in pieces]
        count = sum(values.shape[1] for values, _ in blocks)
        if self._seen > count:
            notice(f"{self.request.path}: left out {self._seen - count:,} of {self._seen:,} rows, for missing cells")
        if not count:
            raise InputError(f"{self.request.path} has no complete row of data")
        codes, values, end = np.hstack([codes for _, codes in blocks]), np.empty((len(self.numeric), count)), count
        while blocks:  # each is let go once it is copied
            block = blocks.pop()[0]
            values[:, end - block.shape[1] : end], end = block, end - block.shape[1]
        self._notice_totals(values)
        return self._dataset(values, codes)

    def _place(self, piece: Piece, i: int, j: int) -> str:
        return f"row {piece.row_number(i)}, column {self.names[j] or j + 1!r}"

    def _converted(self, piece: Piece) -> tuple[Any, Any]:
        """A row of numbers for each numeric column, and of codes for each labelled one."""
        values, faults = np.empty((len(self.numeric), piece.size)), []
        for k, j in enumerate(self.numeric):
            column = piece.columns[j]
            values[k] = self._numbers(piece, j) if isinstance(column, Cells) else column
        codes = np.array([self._codes(piece.columns[j], j) for j in self.labelled], np.int32).reshape(-1, piece.size)
        is_bad = np.isinf(values) if self.request.drop_missing else ~np.isfinite(values)
        for k in np.flatnonzero(is_bad.any(axis=1)).tolist():
            faults.append((i := int(is_bad[k].argmax()), self.numeric[k], self._complaint(piece, i, self.numeric[k])))
        for k in () if self.request.drop_missing else np.flatnonzero((codes < 0).any(axis=1)).tolist():
            faults.append(
                (int(codes[k].argmin()), self.labelled[k], "the label is missing" + self._advice_on_missing())
            )
        for j in self.choice.blank:
            filled = np.flatnonzero(
                np.array([bool(cell) for cell in piece.columns[j].distinct])[piece.columns[j].codes]
            )
            faults += [
                (int(i), j, f"it has no name in the header row; name it, or pass --drop {j + 1}") for i in filled[:1]
            ]
        if faults:
            i, j, complaint = min(faults)
            raise BadCell(f"{self._place(piece, i, j)}: {complaint}")
        self._seen += piece.size
        is_whole = ~(np.isnan(values).any(axis=0) | (codes < 0).any(axis=0))
        return (values, codes) if is_whole.all() else (values[:, is_whole], codes[:, is_whole])

    def _numbers(self, piece: Piece, j: int) -> Any:
        """Infinity marks a cell that is no number."""
        codes, distinct = piece.columns[j]
        numbers, firsts = np.empty(len(distinct)), np.unique(codes, return_index=True)[1].tolist()
        for k, (cell, i) in enumerate(zip(distinct, firsts, strict=True)):
            if self.finder is not None:
                self.finder.see(cell, self._seen + i, functools.partial(self._place, piece._replace(columns={}), i, j))
            number = to_number(cell, self.mark)
            other = np.nan if cell.lower() in MISSING else TRUTHS.get(cell.lower(), np.inf)
            numbers[k] = other if number is None else number
        return numbers[codes]

    def _codes(self, cells: Cells, j: int) -> Any:
        known = self._labels[j]
        own = [-1 if is_missing(cell) else known.setdefault(cell, len(known)) for cell in cells.distinct]
        if len(known) > MOST_LABELS and j != self.choice.target:
            raise BadCell(f"column {self.names[j]!r} has over {MOST_LABELS:,} labels; leave it out with --drop")
        return np.array(own, np.int32)[cells.codes]

    def _advice_on_missing(self) -> str:
        return "; --drop-missing leaves out such rows" * (self.request.features is None)

    def _complaint(self, piece: Piece, i: int, j: int) -> str:
        column = piece.columns[j]
        cell = column.distinct[column.codes[i]] if isinstance(column, Cells) else ""
        if cell.lower() in MISSING:
            return "the value is missing" + (f" ({cell!r})" if cell else "") + self._advice_on_missing()
        advice = f", or make it a group with --one-hot {self.names[j]!r}, or leave the column out with --drop"
        if j == self.choice.target:
            advice = ", or for class labels pass --logistic or --loss multinomial"
        return f"{cell[:40]!r} is not a finite number; correct it" + advice * (self.request.features is None)

    def _notice_totals(self, values: Any) -> None:
        """The cells may have been rounded after they were summed."""
        with np.errstate(all="ignore"):
            last, sums = values[:, -1], values[:, :-1].sum(axis=1)
            is_total = np.abs(last - sums) <= 2e-3 * np.abs(sums)
        is_telling = np.array([np.count_nonzero(column[:-1]) > 1 for column in values], bool) & (sums != 0)
        if is_telling.any() and 2 * (is_total & is_telling).sum() > is_telling.sum():
            notice(f"{self.request.path}: the last row looks like the total of the others, but is used as data")

    def _dataset(self, values: Any, codes: Any) -> Dataset:
        choice, b = self.choice, None
        if choice.target is not None and self.request.labels:
            cells = list(self._labels[choice.target])
            numbers = [to_number(cell, self.mark) for cell in cells]
            b = np.array(cells if None in numbers else numbers)[codes[-1]]
        elif choice.target is not None:
            values, b = values[:-1], values[-1]
        if not choice.one_hot:
            return Dataset(values.T, b, [self.names[j] for j in choice.features])
        names, origins = [self.names[j] for j in self.numeric[: len(values)]], self.numeric[: len(values)]
        parts, rows = [sp.csc_array(values.T)], np.arange(values.shape[1])
        for j, own in zip(sorted(choice.one_hot), codes, strict=False):
            cells = list(self._labels[j])
            used = sorted(np.unique(own).tolist(), key=cells.__getitem__)
            labels, own = [cells[k] for k in used], np.argsort(used)[np.searchsorted(np.sort(used), own)]
            parts.append(sp.csc_array((np.ones(len(rows)), (rows, own)), (len(rows), len(labels))))
            names, origins = names + [f"{self.names[j]}={label}" for label in labels], origins + [j] * len(labels)
        if len(set(names)) < len(names):
            raise BadCell("a one-hot column would have the name of another column; rename one")
        order = np.argsort(origins, kind="stable")
        A, groups = sp.hstack(parts, format="csc")[:, order], np.array(origins)[order]
        if is_dense := 3 * A.nnz > len(rows) * len(names):
            refuse_absurd_size(self.request.path, A.shape, len(rows) * len(names))
        A, is_one_hot = A.toarray(order="F") if is_dense else A, np.isin(groups, list(choice.one_hot))
        return Dataset(A, b, [names[k] for k in order], groups=groups, is_one_hot=is_one_hot)
