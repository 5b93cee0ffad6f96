"""A Dask array. Its blocks stay where they are: each product sends out a vector and brings one back."""

from collections.abc import Callable
from typing import Any

import dask
import dask.array as da
import numpy as np
import scipy.sparse as sp

from l1core._common.errors import InvalidProblemError
from l1core._common.meter import count_product
from l1core._common.types import Array, Matrix
from l1core._common.validation import NotFiniteError, double, masked
from l1core._operators.base import StoredMatrix, dense, squared_column_norms
from l1core._operators.matrices import multiply, multiply_transposed


class Distributed(StoredMatrix):
    storage = "distributed"
    WORTH_REMEMBERING = 0

    def __init__(self, name: str, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise InvalidProblemError(f"{name} has blocks of unknown size; call its compute_chunk_sizes() first")
        if array.dtype.kind not in "biufc":
            raise InvalidProblemError(f"{name} must hold numbers, not {array.dtype}")
        self.array, self.shape, self.dtype, self.work = array, array.shape, double(array.dtype), array.size
        # One pass both checks the entries and finds the column norms.
        self._known_norms = np.sqrt(self._squared_norms(np.ones(self.shape[0])))
        if not np.isfinite(self._known_norms).all():
            column = int(np.flatnonzero(~np.isfinite(self._known_norms))[0])
            if any(dask.compute(*map(dask.delayed(np.ma.is_masked), array[:, [column]].to_delayed().ravel()))):
                raise masked(name)
            raise NotFiniteError(f"{name} must be finite, but has NaN or infinity in column {column}", column)

    def _reduce(self, on_block: Callable[[Any, Array], Array], vectors: Array, along: str) -> Array:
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
        return np.asarray(parts.sum(axis=axis).compute())

    def _product(self, x: Array) -> Array:
        return self._reduce(_block_product, x.reshape(len(x), -1), "j").reshape(-1, *x.shape[1:])

    def _adjoint_product(self, y: Array) -> Array:
        return self._reduce(_block_adjoint, y.reshape(len(y), -1), "i").reshape(-1, *y.shape[1:])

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
        return self._reduce(_block_squares, row_weights[:, None], "i")[:, 0].real

    def norms_of(self, index: Array, row_weights: Array | None, *, rough: bool = False) -> Array:
        if rough and row_weights is not None:
            return self._plain_norms()[index] * np.sqrt(row_weights.max())
        return super().norms_of(index, row_weights)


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
    return squared_column_norms(_in_double(block), None if (weights == 1).all() else weights[:, 0])[None, :, None]


def _block_columns(block: Any, wanted: tuple[Array, ...], block_id: tuple[int, int] = (0, 0)) -> Matrix:
    index = wanted[block_id[1]]
    return _in_double(block[:, index]) if isinstance(block, np.ndarray) else _in_double(block)[:, index]
