"""A Dask array. Its blocks stay where they are: each product sends out a vector and brings one back."""

import copy
import operator
from collections.abc import Callable, Sequence
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp
from dask.base import get_scheduler
from dask.highlevelgraph import HighLevelGraph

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


class Distributed(StoredMatrix):
    storage = "distributed"
    WORTH_REMEMBERING = 0
    _sample: Array | None = None  # the defaults also serve older pickles
    _weighted_norms: tuple[Array, Array] | None = None  # some weights of the rows, and the columns' norms with them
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
        rows, generic = sampled_rows(self.shape[0]), _generic_vector(self.shape[1])

        def data_of(band: slice) -> tuple[Any, ...]:
            return rows - band.start, None if row_weights is None else row_weights[band]

        sums, sizes = _each_block(self.array, _block_measures, data_of, lambda columns: generic[columns])
        plain, squares, self._sample = (np.concatenate(each, axis=-1) for each in zip(*sums, strict=True))
        self._known_norms, self._row_sizes = np.sqrt(plain), np.fmin(np.abs(sizes), 1e300)
        return np.sqrt(squares)

    def _fault(self, name: str, column: int) -> InvalidProblemError:
        across = int(np.searchsorted(np.cumsum(self.array.chunks[1]), column, "right"))
        own = column - sum(self.array.chunks[1][:across])
        faults = dask.compute(*(dask.delayed(_block_fault)(block, own) for block in self.array.to_delayed()[:, across]))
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
        other._last_product = other._weighted_norms = None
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
        norms = other._measure(row_weights)
        other._weighted_norms = None if row_weights is None else (row_weights, norms)
        return other, norms

    def _fetch_rows(self, index: Array) -> Array:
        is_known = self._sample is not None and np.array_equal(index, sampled_rows(self.shape[0]))
        return np.array(self._sample) if is_known else super()._fetch_rows(index)

    def over_rows(self, function: Callable[..., Any], data_of: Callable[[slice], Any]) -> tuple[list[Any], Array]:
        """One pass, which calls `function(A[rows], data_of(rows))` on a worker for each band of rows.

        That returns some terms, which are summed on the cluster, and a vector, which is joined to the other bands'.
        """
        count_product()
        bands = self.array
        if bands.numblocks[1] > 1:
            bands = da.blockwise(_band, "ik", bands, "ij", new_axes={"k": self.shape[1]}, meta=np.empty((0, 0)))
        sums, vector = _each_block(bands, function, data_of)
        return list(sums[0]), vector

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
        if not rough or row_weights is None:
            return super().norms_of(index, row_weights)
        bound = self._plain_norms()[index] * np.sqrt(row_weights.max())
        if self._weighted_norms is not None:  # a row without weight may lack the offsets, and so dwarf the others
            weights, norms = self._weighted_norms
            if not row_weights[weights == 0].any():
                bound = np.minimum(
                    bound, norms[index] * np.sqrt((row_weights[weights > 0] / weights[weights > 0]).max())
                )
        return bound


def _computed(*arrays: Any) -> list[Array]:
    """From one graph. Their pieces are joined here, since `dask.compute` would join a long vector on one worker.

    Vectors travel out in the graph, although Dask warns of its size: scattered data would die with its worker.
    """
    keys, run = [each.__dask_keys__() for each in arrays], get_scheduler(collections=arrays)
    graph = da.Array.__dask_optimize__(HighLevelGraph.merge(*(each.__dask_graph__() for each in arrays)), keys)
    with ignoring_warnings(UserWarning), np.errstate(all="ignore"):
        return [np.block(pieces) for pieces in map(_as_lists, run(graph, keys))]


def _as_lists(pieces: Any) -> Any:
    return [*map(_as_lists, pieces)] if isinstance(pieces, list | tuple) else pieces


def _each_block(array: Any, function: Callable[..., Any], *sources: Callable[[slice], Any]) -> list[Array]:
    """`function` takes a block, and what each source gives for its rows and then its columns.

    It returns terms, which are summed down each column of blocks, and a vector, which is summed across each row.
    One task loads a block and uses it up, so that none is ever held or sent.
    """
    given: list[Any] = [function, None, array, "ij"]
    for source, chunks, axis in zip(sources, array.chunks, "ij", strict=False):
        edges = np.cumsum([0, *chunks]).tolist()
        given += [da.from_array(_boxed([*map(source, map(slice, edges, edges[1:]))]), chunks=1, name=False), axis]
    layout = {"new_axes": {"k": 2}, "adjust_chunks": {"i": 1, "j": 1}, "align_arrays": False}
    parts = da.blockwise(_on_block, "ijk", *given, meta=np.empty((0, 0, 0), object), **layout)
    boxes = parts[..., 1].sum(axis=1, dtype=object)  # unboxed, Dask knows their size, and sends them without a copy
    vector = boxes.map_blocks(operator.itemgetter(0), chunks=((np.nan,) * len(boxes),), meta=np.empty(0))
    return _computed(parts[..., 0].sum(axis=0, dtype=object), vector)


def _boxed(items: Sequence[Any]) -> Array:
    return np.fromiter(items, object, len(items))


def _on_block(function: Callable[..., Any], block: Any, *data: Array) -> Array:
    with np.errstate(all="ignore"):  # a trial step may overflow
        terms, vector = function(_in_double(block), *(box[0] for box in data))
    return _boxed([_boxed(terms), vector])[None, None]


def _band(blocks: list[Any]) -> Matrix:
    parts = [*map(_in_double, blocks)]
    return sp.hstack(parts, format="csr") if all(map(sp.issparse, parts)) else np.hstack([*map(dense, parts)])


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


def _block_squares(block: Any, weights: Array) -> Array:
    return squared_column_norms(_in_double(block), weights[:, 0])[None, :, None]


def _block_measures(block: Matrix, data: tuple[Any, ...], generic: Array) -> tuple[list[Array], Array]:
    (rows, weights), plain = data, squared_column_norms(block)
    is_here, sample = (rows >= 0) & (rows < block.shape[0]), np.zeros((len(rows), block.shape[1]), block.dtype)
    sample[is_here] = dense(block[rows[is_here]])
    return [plain, plain if weights is None else squared_column_norms(block, weights), sample], block @ generic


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
