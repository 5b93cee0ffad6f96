"""A table of any origin, as named columns of numbers or of text."""

import abc
import math
from array import array
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from l1core._common.types import Array
from l1core._tables.messages import InputError
from l1core._tables.numbers import MISSING, MarkFinder, is_number, to_amount, to_number

FIRST_CELLS = 200  # of a column, by which its kind is first judged


class Cells(NamedTuple):
    """A column of text: each row's position among the distinct cells."""

    codes: Array
    distinct: list[str]

    def first_rows(self) -> list[int]:
        rows = np.zeros(len(self.distinct), np.intp)
        rows[self.codes[::-1]] = np.arange(len(self.codes))[::-1]
        return rows.tolist()


class Piece(NamedTuple):
    """Some rows. A column is `Cells`, or an array of finite numbers with NaN where one is missing."""

    size: int
    columns: dict[int, Any]
    row_number: Callable[[int], int]
    empty_rows: Sequence[int] = ()


def cleaned(cell: str) -> str:
    return cell.strip().strip("\u200b\ufeff")


def cells_of(column: Any) -> Cells:
    """From an Arrow column of text."""
    encoded = column.fill_null("").dictionary_encode()
    return Cells(_as_numpy(encoded.indices, np.int32), [cleaned(cell) for cell in encoded.dictionary.to_pylist()])


def numbers_of(column: Any) -> Any:
    """From an Arrow column of doubles; None if one is infinite."""
    values = _as_numpy(column.fill_null(np.nan) if column.null_count else column, np.float64)
    return None if np.isinf(values).any() else values


def _as_numpy(column: Any, dtype: type) -> Array:
    """Arrow's own conversion would import pandas, which takes longer than reading most tables."""
    return np.frombuffer(column.buffers()[1] or b"", dtype)[column.offset :][: len(column)]


def is_plain(cell: str, mark: str) -> bool:
    """Whether Arrow can read it as a number, or as a gap."""
    return cell.lower() in MISSING or (to_number(cell, mark) is not None and not cell.strip("0123456789-+eE" + mark))


class Table(abc.ABC):
    """Opening one reads its names and first cells. `load` reads columns whole, and `settle` readies their numbers."""

    def __init__(
        self, origin: Path | str, names: list[str], samples: list[list[str]], decimal: str | None, usual: str = "."
    ) -> None:
        self.origin, self.names, self.samples = origin, names, samples
        self.size, self.mark = 0, decimal or usual
        self.empty_rows: list[int] = []
        self.units: dict[int, str] = {}  # of the columns of amounts
        self._decimal, self._usual, self._is_backed, self._is_contested = decimal, usual, False, False
        self._numbers: dict[int, Array] = {}
        self._cells: dict[int, Cells] = {}

    @abc.abstractmethod
    def _pieces(self, wanted: list[int], plain: set[int]) -> Iterator[Piece]:
        """The `plain` columns come as numbers where they can."""

    def _holds_plain_numbers(self, j: int) -> bool:
        return all(is_plain(cell, self.mark) for cell in self.samples[j][:100])

    def _mark_of(self, j: int) -> str:
        return self.mark

    def declared_type(self, j: int) -> type | None:
        """What the source says that a column holds: bool, int, float or str."""
        return None

    def is_categorical(self, j: int) -> bool:
        return False

    def expect(self, fitted_mark: str | None) -> None:
        """A model reads few columns, so the others' first cells must help to show the decimal mark."""
        finder = self._finder(filter(self._looks_numeric, range(len(self.names))))
        self._usual, self._is_backed = finder.likeliest, finder.is_proved
        self._is_contested = fitted_mark not in (None, self._usual)

    def load(self, text: Iterable[int], numbers: Iterable[int] = ()) -> None:
        """In one pass, unless words turn up far down one of `numbers`, which is then read again as text."""
        text, numbers = set(text), set(numbers)
        if numbers:
            self.mark = self._finder([j for j in numbers if self._looks_numeric(j)]).likeliest
        plain = {j for j in numbers - text if self._holds_plain_numbers(j)}
        if failed := self._read(sorted(text | numbers), plain):
            self._read(failed, set())

    def _looks_numeric(self, j: int) -> bool:
        return all(cell.lower() in MISSING or is_number(cell) for cell in self.samples[j][:100])

    def _read(self, wanted: list[int], plain: set[int]) -> list[int]:
        """Returns the plain columns that were not. Each buffer grows in place, so nothing is held twice."""
        buffers: dict[int, array[Any]] = {j: array("d" if j in plain else "i") for j in wanted}
        known: dict[int, dict[str, int]] = {j: {} for j in wanted if j not in plain}
        self.size, self.empty_rows = 0, []
        for piece in self._pieces(wanted, plain):
            for j in list(buffers):
                column = piece.columns[j]
                if j in known:
                    own = [known[j].setdefault(cell, len(known[j])) for cell in column.distinct]
                    column = np.array(own, np.int32)[column.codes]
                elif isinstance(column, Cells):
                    if not all(is_plain(cell, self.mark) for cell in column.distinct):
                        del buffers[j]
                        plain.remove(j)
                        continue
                    column = np.array([to_amount(cell, self.mark)[0] for cell in column.distinct])[column.codes]
                buffers[j].frombytes(column.view(np.uint8).data)
            self.empty_rows += [self.size + i for i in piece.empty_rows]
            self.size += piece.size
        for j, buffer in buffers.items():
            if j in known:
                self._cells[j] = Cells(np.frombuffer(buffer, np.int32), list(known[j]))
            else:
                self._numbers[j] = np.frombuffer(buffer)
        return [j for j in wanted if j not in buffers]

    def _finder(self, columns: Iterable[int]) -> MarkFinder:
        finder = MarkFinder(self._decimal or self._usual, self._is_backed, self._is_contested)
        for j in () if self._decimal else columns:
            if j in self._cells:
                finder.see(j, self._cells[j].distinct, self._cells[j].first_rows())
            else:
                firsts = {cell: i for i, cell in reversed(list(enumerate(self.samples[j])))}
                finder.see(j, list(firsts), list(firsts.values()))
        return finder

    def settle(self, numeric: Collection[int]) -> None:
        """Finds the decimal mark of the columns that will be taken as numbers, or refuses to guess it."""
        if not (self._is_contested or any(j in self._cells for j in numeric)):
            return
        if (likeliest := self._finder(numeric).likeliest) != self.mark:  # the first rows misled
            self.mark, stale = likeliest, [j for j in numeric if j in self._numbers]
            self._numbers = {}
            self._read(self._read(stale, set(stale)), set())
        try:
            self._finder(numeric).settled(self.place)
        except InputError as error:
            raise InputError(f"{self.origin}: {error}") from None

    def is_text(self, j: int) -> bool:
        """Whether a loaded column is held as text, although its cells may yet be numbers."""
        return j not in self._numbers

    def cells(self, j: int) -> Cells:
        if j not in self._cells:
            self._read([j], set())
        return self._cells[j]

    def numbers(self, j: int) -> Array:
        """NaN marks a gap, and infinity a cell that is no number. The array must not be changed."""
        if j not in self._numbers:
            cells = self._cells[j]
            amounts = [to_amount(cell, self._mark_of(j)) for cell in cells.distinct]
            self._require_one_unit(j, amounts)
            self._numbers[j] = np.array([value for value, _ in amounts])[cells.codes]
        return self._numbers[j]

    def _require_one_unit(self, j: int, amounts: list[tuple[float, str]]) -> None:
        """A bare number may stand among money. Among percentages it could be in either scale."""
        units: dict[str, int] = {}
        for k, (value, unit) in enumerate(amounts):
            if value and math.isfinite(value):
                units.setdefault(unit, k)
        if "%" not in units:
            units.pop("", None)
        self.units[j] = next(iter(units), "")
        if len(units) > 1:
            cells, (first, second, *_) = self._cells[j], units.values()
            raise self.fault(
                cells.first_rows()[second],
                j,
                f"{cells.distinct[second]!r} is in another unit than {cells.distinct[first]!r}; use one throughout",
            )

    def release(self, j: int) -> None:
        self._numbers.pop(j, None)
        self._cells.pop(j, None)

    def cell(self, i: int, j: int) -> str:
        cells = self.cells(j)
        return cells.distinct[cells.codes[i]]

    def row_number(self, i: int) -> int:
        """As the user counts. It reads the table again, since only a message needs it."""
        for piece in self._pieces([], set()):
            if i < piece.size:
                return piece.row_number(i)
            i -= piece.size
        raise InputError(f"{self.origin} changed while it was being read")

    def place(self, i: int, j: int) -> str:
        return f"row {self.row_number(i)}, column {self.names[j] or j + 1!r}"

    def fault(self, i: int, j: int, complaint: str) -> InputError:
        return InputError(f"{self.origin}: {self.place(i, j)}: {complaint}")
