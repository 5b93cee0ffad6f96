"""Many results in little memory: the nonzeros of each x, from which a `Result` is built when it is asked for."""

import bisect
import math
import weakref
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, overload

import numpy as np
import scipy.sparse as sp

from l1core._common.types import Array, Matrix
from l1core._engine.result import Result

SMALL = 2**12  # entries, which take less room as they are than with indices
DENSE_AT_ONCE = 2**18  # entries in all; beyond this each x waits until it is asked for
BUILT_AT_ONCE = 2**20  # entries; beyond this a result lasts only while someone holds it


class Piece(NamedTuple):
    """Consecutive results. `known(i)` makes a new dict of one's short fields, and `rest(i, name)` makes any other."""

    x: Matrix  # a row for each
    intercepts: Array
    known: Callable[[int], dict[str, Any]]
    rest: Callable[[int, str, Array], dict[str, Any]] | None = None

    def rows(self) -> Array:
        return self.x.copy() if isinstance(self.x, np.ndarray) else self.x.toarray()


def compact(x: Array) -> Matrix:
    if x.size <= SMALL:
        return x
    where = np.flatnonzero(x != 0)
    if 2 * len(where) > x.size:
        return x
    starts = np.searchsorted(where, np.arange(len(x) + 1) * x.shape[1])
    return sp.csr_array((x.ravel()[where], where % x.shape[1], starts), x.shape)


def piece_of(result: Result) -> Piece:
    fields = {name: value for name, value in vars(result).items() if name != "x"}
    return Piece(compact(result.x.reshape(1, -1)), np.array([result.intercept]), lambda _: dict(fields))


def row_of(x: Matrix, i: int) -> Array:
    if isinstance(x, np.ndarray):
        return x[i].copy()
    row, span = np.zeros(x.shape[1], x.dtype), slice(x.indptr[i], x.indptr[i + 1])
    row[x.indices[span]] = x.data[span]
    return row


class Store(Sequence[Result]):
    """The results of `pieces`, of which the k-th is number `order[k]` here."""

    def __init__(self, pieces: list[Piece], x_shape: tuple[int, ...], order: Array | None = None) -> None:
        self.pieces, self._x_shape = pieces, x_shape
        self._starts = np.cumsum([0, *(len(piece.intercepts) for piece in pieces)]).tolist()
        self.positions = np.arange(self._starts[-1]) if order is None else np.argsort(order)
        self._in_use: Any = None
        self._is_small = len(self) * math.prod(x_shape) <= BUILT_AT_ONCE

    def __len__(self) -> int:
        return len(self.positions)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> tuple[Result, ...]: ...

    def __getitem__(self, index: Any) -> Any:
        chosen = self.positions[index].tolist()
        return tuple(map(self._result, chosen)) if isinstance(index, slice) else self._result(chosen)

    def __iter__(self) -> Iterator[Result]:
        return map(self._held().__getitem__ if self._is_small else self._result, self.positions.tolist())

    def __add__(self, other: tuple[Result, ...]) -> tuple[Result, ...]:
        return (*self, *other)

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple, (list(self),)

    def _held(self) -> Any:
        if self._in_use is None:
            self._in_use = dict(enumerate(self._all())) if self._is_small else weakref.WeakValueDictionary()
        return self._in_use

    def _result(self, position: int) -> Result:
        result = self._held().get(position)
        if result is None:
            k = bisect.bisect(self._starts, position) - 1
            result = self._in_use[position] = _light(self.pieces[k], position - self._starts[k], self._x_shape)
        return result

    def _all(self) -> Iterator[Result]:
        for piece in self.pieces:
            if len(self) * math.prod(self._x_shape) <= DENSE_AT_ONCE:
                for i, x in enumerate(piece.rows().reshape(-1, *self._x_shape)):
                    yield _light(piece, i, self._x_shape, x)
            else:
                yield from (_light(piece, i, self._x_shape) for i in range(len(piece.intercepts)))

    def stacked(self) -> Array:
        """Every x, along a first axis."""
        dtype = np.result_type(*{piece.x.dtype for piece in self.pieces})
        rows = np.empty((len(self), math.prod(self._x_shape)), dtype)
        for piece, start, end in zip(self.pieces, self._starts, self._starts[1:], strict=False):
            rows[start:end] = piece.rows()  # one at a time, so that the copies reuse their memory
        is_in_order = (np.diff(self.positions) == 1).all()
        return (rows if is_in_order else rows[self.positions]).reshape(-1, *self._x_shape)

    def intercepts(self) -> Array:
        shape = self._x_shape[1:]
        each = [
            np.broadcast_to(
                piece.intercepts.reshape(len(piece.intercepts), *[-1] * len(shape)), (len(piece.intercepts), *shape)
            )
            for piece in self.pieces
        ]
        return np.concatenate(each)[self.positions]

    def unproved(self) -> Iterator[Result]:
        """Only a result that was solved alone can be."""
        for piece, start in zip(self.pieces, self._starts, strict=False):
            if piece.rest is None and piece.known(0)["status"] != "optimal":
                yield self._result(start)


def _light(piece: Piece, i: int, x_shape: tuple[int, ...], x: Array | None = None) -> Result:
    result, fields = object.__new__(Result), piece.known(i)
    fields["_build"] = _field, piece, i, x_shape
    if x is not None:
        fields["x"] = x
    object.__setattr__(result, "__dict__", fields)
    return result


def _field(piece: Piece, i: int, x_shape: tuple[int, ...], name: str) -> dict[str, Any]:
    x = row_of(piece.x, i).reshape(x_shape)
    return {"x": x} if name == "x" or piece.rest is None else piece.rest(i, name, x)


class Results(Sequence[Result]):
    """Results that hold only their nonzeros until they are asked for more."""

    results: Sequence[Result]

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Result]: ...

    def __getitem__(self, index: Any) -> Any:
        return self.results[index]

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def _stacked(self) -> Array:
        return self.results.stacked() if isinstance(self.results, Store) else np.stack([each.x for each in self])

    @property
    def intercept(self) -> Array:
        """The intercepts, one for each result."""
        if isinstance(self.results, Store):
            return self.results.intercepts()
        return np.array([result.intercept for result in self])

    def _tally(self) -> str:
        return f"{sum(result.status == 'optimal' for result in self)} of {len(self)} optimal"
