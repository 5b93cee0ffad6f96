"""A Dask array. Its blocks stay where they are: each product sends out a vector and brings one back."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp

from l1core._common.errors import InvalidProblemError
from l1core._common.meter import count_product
from l1core._common.types import Array, Matrix
from l1core._common.validation import NotFiniteError, double, masked
from l1core._common.warning import ignoring_warnings
from l1core._operators.base import (
    StoredMatrix,
    _generic_vector,
    _same,
    dense,
    less_offsets,
    sampled_rows,
    squared_column_norms,
)
from l1core._operators.matrices import multiply, multiply_transposed

_NO_OBJECTS = np.empty((0, 0), object)


class Distributed(StoredMatrix):
    storage = "distributed"
    WORTH_REMEMBERING = 0
    _sample: Array | None = None  # the defaults also serve older pickles
    _last_product: tuple[Array, Array] | None = None

    def __init__(self, name: str, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise InvalidProblemError(f"{name} has blocks of unknown size; call its compute_chunk_sizes() first")
        if array.dtype.kind not in "biufc":
            raise InvalidProblemError(f"{name} must hold numbers, not {array.dtype}")
        self.array, self.shape, self.dtype, self.work = array, array.shape, double(array.dtype), array.size
        self._measure(None)
        assert self._known_norms is not None
        for column in np.flatnonzero(~np.isfinite(self._known_norms))[:1].tolist():
            raise self._fault(name, column)

    def _measure(self, row_weights: Array | None) -> Array:
        """One pass finds all that any solve will ask about the entries. It returns the weighted column norms."""
        (m, n), array, tops = self.shape, self.array, np.cumsum([0, *self.array.chunks[0]])
        rows = sampled_rows(m)
        wanted = tuple(np.split(rows, np.searchsorted(rows, tops[1:-1])))
        sample = array.map_blocks(
            _block_rows,
            wanted=tuple(own - top for own, top in zip(wanted, tops, strict=False)),
            chunks=(tuple(map(len, wanted)), array.chunks[1]),
            meta=np.empty((0, 0), self.dtype),
        )
        plain = array.map_blocks(_block_squares, chunks=(1, array.chunks[1], 1), new_axis=2, meta=np.empty((0, 0, 0)))
        squares = plain = plain.sum(axis=0)
        if row_weights is not None:
            squares = self._reduce(_block_squares, row_weights[:, None], "i")
        sizes = self._reduce(_block_product, _generic_vector(n)[:, None], "j")
        self._sample, plain, squares, sizes = _computed(sample, plain, squares, sizes)
        self._known_norms, self._row_sizes = np.sqrt(plain[:, 0]), np.fmin(np.abs(sizes[:, 0]), 1e300)
        return np.sqrt(squares[:, 0].real)

    def _fault(self, name: str, column: int) -> InvalidProblemError:
        across = int(np.searchsorted(np.cumsum(self.array.chunks[1]), column, "right"))
        own = column - sum(self.array.chunks[1][:across])
        faults = _computed(*(dask.delayed(_block_fault)(block, own) for block in self.array.to_delayed()[:, across]))
        for down, (row, is_masked) in enumerate(faults):
            if row is not None:
                place = f"first at row {sum(self.array.chunks[0][:down]) + row}, in block ({down}, {across})"
                if is_masked:
                    return InvalidProblemError(f"{masked(name)}. Column {column} has one, {place}")
                message = f"{name} must be finite, but has NaN or infinity in column {column}, {place}"
                return NotFiniteError(message, column)
        return NotFiniteError(f"column {column} of {name} is so large that its squared norm overflows", column)

    @property
    def _on_cluster(self) -> "Distributed":
        return self

    def _mapped(self, on_block: Callable[[Matrix, Array], Matrix], per_column: Array) -> "Distributed":
        other, pieces = copy.copy(self), tuple(np.split(per_column, np.cumsum(self.array.chunks[1])[:-1]))
        other.array = self.array.map_blocks(_block_mapped, on_block, pieces=pieces, meta=np.empty((0, 0), self.dtype))
        vars(other).pop("_row_sizes", None)
        other._last_product = None
        return other

    def masked(self, kept: Array) -> "Distributed":
        """With zeros in the columns where `kept` is zero."""
        other = self._mapped(_times, kept)
        other._known_norms = kept * self._plain_norms()
        other._sample = kept * self._fetch_rows(sampled_rows(self.shape[0]))
        return other

    def shifted(self, offsets: Array, row_weights: Array | None) -> tuple["Distributed", Array]:
        """Less an offset in each column, which the workers take off as they read; and its weighted column norms."""
        count_product()
        other = self._mapped(less_offsets, offsets)
        return other, other._measure(row_weights)

    def _fetch_rows(self, index: Array) -> Array:
        is_known = self._sample is not None and np.array_equal(index, sampled_rows(self.shape[0]))
        return np.array(self._sample) if is_known else super()._fetch_rows(index)

    def over_rows(self, function: Callable[..., Any], data_of: Callable[[slice], Any]) -> tuple[list[Any], list[Any]]:
        """One pass, which calls `function(A[rows], data_of(rows))` on a worker for each band of rows.

        That returns some terms, and one more result. The terms are summed on the cluster, and the others listed.
        """
        count_product()
        edges = np.cumsum([0, *self.array.chunks[0]]).tolist()
        data = da.from_array(_boxed([*map(data_of, map(slice, edges, edges[1:]))]), chunks=1, name=False)
        given = function, None, self.array, "ij", data, "i"
        parts = da.blockwise(
            _band, "ik", *given, new_axes={"k": 2}, adjust_chunks={"i": 1}, meta=_NO_OBJECTS, align_arrays=False
        )
        sums, others = _computed(parts[:, :1].sum(axis=0, dtype=object), parts[:, 1])
        return list(sums[0]), list(others)

    def _reduce(self, on_block: Callable[[Any, Array], Array], vectors: Array, along: str) -> Any:
        """Apply a function to each block and its piece of the vectors, and sum the results along rows or columns."""
        axis = "ij".index(along)
        pieces = da.from_array(vectors, chunks=(self.array.chunks[axis], -1), name=False)
        meta = np.empty((0, 0, 0), np.result_type(self.dtype, vectors.dtype))
        parts = da.blockwise(
            on_block,
            "ijk",
            self.array,
            "ij",
            pieces,
            along + "k",
            adjust_chunks={along: 1},
            meta=meta,
            align_arrays=False,
        )
        return parts.sum(axis=axis)

    def matvec(self, x: Array) -> Array:
        """The search and the proof ask for the same product, which is worth remembering at this price."""
        if x.ndim > 1 or not x.any():
            return super().matvec(x)
        if (last := self._last_product) is None or not _same(last[0], x):
            last = self._last_product = x.copy(), super().matvec(x)
        return last[1].copy()

    def _product(self, x: Array) -> Array:
        return _computed(self._reduce(_block_product, x.reshape(len(x), -1), "j"))[0].reshape(-1, *x.shape[1:])

    def _adjoint_product(self, y: Array) -> Array:
        return _computed(self._reduce(_block_adjoint, y.reshape(len(y), -1), "i"))[0].reshape(-1, *y.shape[1:])

    def columns(self, index: Array) -> Matrix:
        count_product()  # it reads every block that holds one of them
        order = np.argsort(index)
        edges = np.cumsum([0, *self.array.chunks[1]])
        cuts = np.searchsorted(index[order], edges)
        wanted = [index[order][cuts[j] : cuts[j + 1]] - edges[j] for j in range(len(edges) - 1)]
        # Mapping lets Dask fuse loading a block with slicing it, so that no whole block is ever held or sent.
        chunks = self.array.chunks[0], tuple(map(len, wanted))
        sliced = self.array.map_blocks(
            _block_columns, wanted=tuple(wanted), chunks=chunks, meta=np.empty((0, 0), self.dtype)
        )
        tasks = sliced.to_delayed()[:, [len(part) > 0 for part in wanted]]
        pieces = dask.compute(tasks.tolist())[0]
        if all(sp.issparse(piece) for row in pieces for piece in row) and len(index):
            return sp.csc_array(sp.bmat(pieces, format="csc"))[:, np.argsort(order)]
        block, top = np.empty((self.shape[0], len(index)), self.dtype, order="F"), 0
        for row, height in zip(pieces, self.array.chunks[0], strict=True):
            if row:
                block[top : top + height, order] = np.hstack([dense(piece) for piece in row])
            top += height
        return block

    def _squared_norms(self, row_weights: Any) -> Array:
        count_product()
        return _computed(self._reduce(_block_squares, row_weights[:, None], "i"))[0][:, 0].real

    def norms_of(self, index: Array, row_weights: Array | None, *, rough: bool = False) -> Array:
        if rough and row_weights is not None:
            return self._plain_norms()[index] * np.sqrt(row_weights.max())
        return super().norms_of(index, row_weights)


def _computed(*results: Any) -> Any:
    """Vectors travel in the graph, although Dask warns of its size: scattered data would die with its worker."""
    with ignoring_warnings(UserWarning), np.errstate(all="ignore"):
        return dask.compute(*results)


def _boxed(items: Sequence[Any]) -> Array:
    return np.fromiter(items, object, len(items))


def _band(function: Callable[..., Any], blocks: list[Any], data: Array) -> Array:
    parts = [*map(_in_double, blocks)]
    if len(parts) > 1:
        parts = [sp.hstack(parts, format="csr") if all(map(sp.issparse, parts)) else np.hstack([*map(dense, parts)])]
    with np.errstate(all="ignore"):  # a trial step may overflow
        terms, other = function(parts[0], data[0])
    return _boxed([_boxed(terms), other])[None]


def _in_double(block: Any) -> Matrix:
    if isinstance(block, np.ma.MaskedArray):  # a masked entry must show in the pass that checks them
        return np.ma.filled(block.astype(double(block.dtype)), np.nan)
    if not isinstance(block, np.ndarray):
        block = sp.csr_array(block.tocsr())
    return block.astype(double(block.dtype), copy=False)


def _block_product(block: Any, x: Array) -> Array:
    return multiply(_in_double(block), x)[:, None, :]


def _block_adjoint(block: Any, y: Array) -> Array:
    return multiply_transposed(_in_double(block).T, y)[None, :, :]


def _block_squares(block: Any, weights: Array | None = None) -> Array:
    return squared_column_norms(_in_double(block), None if weights is None else weights[:, 0])[None, :, None]


def _block_rows(block: Any, wanted: tuple[Array, ...], block_id: tuple[int, int] = (0, 0)) -> Array:
    index = wanted[block_id[0]]
    return dense(_in_double(block[index]) if isinstance(block, np.ndarray) else _in_double(block)[index])


def _block_fault(block: Any, column: int) -> tuple[int | None, bool]:
    """The first row that is not finite in this column, and whether that is by a mask."""
    rows = np.flatnonzero(~np.isfinite(dense(_in_double(block)[:, [column]])))
    is_masked = len(rows) > 0 and np.ma.is_masked(block) and bool(block.mask[rows[0], column])
    return int(rows[0]) if len(rows) else None, is_masked


def _block_mapped(block: Any, function: Any, pieces: tuple[Array, ...], block_id: tuple[int, int] = (0, 0)) -> Matrix:
    return function(_in_double(block), pieces[block_id[1]])


def _times(block: Matrix, factors: Array) -> Matrix:
    return block @ sp.diags_array(factors) if sp.issparse(block) else block * factors


def _block_columns(block: Any, wanted: tuple[Array, ...], block_id: tuple[int, int] = (0, 0)) -> Matrix:
    index = wanted[block_id[1]]
    return _in_double(block[:, index]) if isinstance(block, np.ndarray) else _in_double(block)[:, index]
