"""Data frames and labelled arrays, known by what they offer, so that neither pandas nor xarray is imported."""

import warnings
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from l1core._common.errors import InvalidProblemError
from l1core._common.validation import column_labels, numeric
from l1core._common.warning import level_of_caller


class Labels(NamedTuple):
    """A pandas index for each axis, or None."""

    rows: Any = None
    columns: Any = None

    def warn_if_reordered(self, name: str, value: Any, axis: int) -> None:
        own, other = self[axis], _index_of(value)
        if own is None or other is None or len(own) != len(other) or own.equals(other):
            return
        if other.isin(own).all() and own.isin(other).all():
            warnings.warn(
                f"{name} has the labels of A's {self._fields[axis]} in another order, but is matched by position. "
                f"To match by label, reindex {name} first",
                UserWarning,
                stacklevel=level_of_caller(),
            )

    def warn_if_columns_reordered(self, weights: Any, groups: Any, bounds: Any) -> None:
        if self.columns is None:
            return
        self.warn_if_reordered("weights", weights, 1)
        self.warn_if_reordered("groups", groups, 1)
        for side in bounds if isinstance(bounds, tuple | list) else ():
            self.warn_if_reordered("bounds", side, 1)


def _index_of(value: Any, axis: int = 0) -> Any:
    if hasattr(value, "indexes") and hasattr(value, "dims"):
        return value.indexes.get(value.dims[axis]) if len(value.dims) > axis else None
    index = getattr(value, "columns" if axis else "index", None)
    return index if hasattr(index, "equals") and hasattr(index, "isin") else None


def unlabelled(name: str, A: Any) -> tuple[Any, Labels] | None:
    """The array, sparse matrix or Dask array inside A, and its labels; None if A is no such container."""
    if hasattr(A, "data_vars"):
        raise InvalidProblemError(f"{name} is an xarray Dataset; pass a DataArray, such as its to_dataarray().T")
    if hasattr(A, "dims") and hasattr(A, "variable"):
        return A.data, Labels(_index_of(A), _index_of(A, 1))
    if not (hasattr(A, "columns") and hasattr(getattr(A, "dtypes", None), "items")):
        return None
    kinds = {dtype: _kind(dtype) for dtype in set(A.dtypes)}
    if not set(kinds.values()) <= set("biufcO"):
        column, dtype = next((column, dtype) for column, dtype in A.dtypes.items() if kinds[dtype] not in "biufcO")
        raise InvalidProblemError(f"{name} must hold numbers, but its column {column!r} is of dtype {dtype}")
    number = complex if "c" in kinds.values() else float
    if hasattr(A, "to_dask_array"):
        if "O" in kinds.values():
            raise InvalidProblemError(f"{name} is a Dask frame with a column of dtype object; convert it with astype")
        # The array's own blocks are measured, since Dask may merge the partitions of a few columns as it converts them.
        return A.astype(number).to_dask_array().compute_chunk_sizes(), Labels(None, A.columns)
    labels = Labels(_index_of(A), A.columns)
    if "O" in kinds.values() or all(isinstance(dtype, np.dtype) for dtype in kinds):
        return A.to_numpy(number if len(kinds) > 1 and "O" not in kinds.values() else None), labels
    if 2 * sum(map(_is_sparse, A.dtypes)) >= A.shape[1]:
        return _sparse_columns(A, number), labels
    return np.array([_dense_column(column, number) for _, column in A.items()]).T, labels


def require_numeric_columns(name: str, A: Any) -> None:
    """Names the column of objects that holds text, or a missing value that is no NaN."""
    if column_labels(A) is not None and not hasattr(A, "to_dask_array"):
        for label, column in A.items():
            numeric(f"{name}'s column {label!r}", column)


def _kind(dtype: Any) -> str:
    """NumPy's letter. Text and categories have none, although NumPy would hold them as objects."""
    kind = getattr(dtype, "subtype", dtype).kind
    return (
        "?"
        if kind == "O" and not isinstance(dtype, np.dtype) and _kind_of_categories(dtype) not in "biuf"
        else str(kind)
    )


def _kind_of_categories(dtype: Any) -> str:
    return str(dtype.categories.dtype.kind) if hasattr(dtype, "categories") else "?"


def _is_sparse(dtype: Any) -> bool:
    return isinstance(fill := getattr(dtype, "fill_value", None), int | float | np.number | np.bool_) and not fill


def _dense_column(column: Any, number: type) -> Any:
    """A missing value becomes NaN, which is then refused with its place."""
    return (
        np.asarray(column, number) if hasattr(column.dtype, "fill_value") else column.to_numpy(number, na_value=np.nan)
    )


def _sparse_columns(A: Any, number: type) -> Any:
    rows, values = [], []
    for _, column in A.items():
        if _is_sparse(column.dtype):
            rows.append(column.array.sp_index.indices)
            values.append(column.array.sp_values.astype(number))
        else:
            rows.append(np.flatnonzero(whole := _dense_column(column, number)))
            values.append(whole[rows[-1]])
    return sp.csc_array((np.concatenate(values), np.concatenate(rows), np.cumsum([0, *map(len, rows)])), A.shape)
