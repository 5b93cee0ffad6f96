"""Recognises what the user passed as A."""

import mmap
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.errors import InvalidProblemError
from l1core._common.validation import NotFiniteError, double, numeric
from l1core._operators.base import Operator
from l1core._operators.frames import require_numeric_columns, unlabelled
from l1core._operators.matrices import Blockwise, Dense, Probe, Sparse
from l1core._operators.matrix_free import MatrixFree
from l1core._operators.shaped import Flattened, is_shaped

LARGEST_CONVERSION = 2**22  # entries; a larger array is converted block by block in each product


def as_operator(
    name: str, A: Any, *, check_adjoint: bool = True, symmetric: bool = False, probe: Probe | None = None
) -> Operator:
    """A checked operator over A, sharing its memory where the layout allows."""
    if type(A) is not np.ndarray:
        if isinstance(A, Operator):
            return A
        if sp.issparse(A):
            _check_shape(name, A.shape)
            sparse = Sparse(name, A)
            sparse.check(name)
            return sparse
        if is_shaped(A) and not hasattr(A, "matvec"):
            A = Flattened(A)
        if callable(getattr(type(A), "matvec", None) or getattr(A, "matvec", None)):
            _check_shape(name, getattr(A, "shape", ()))
            matrix_free = MatrixFree(name, A, symmetric=symmetric)
            if check_adjoint:
                matrix_free.check(name)
            return matrix_free
        if (found := unlabelled(name, A)) is not None:
            try:
                labelled = as_operator(name, found[0], probe=probe)
            except NotFiniteError as error:
                raise error.labelled(found[1].columns) from None
            except InvalidProblemError:
                require_numeric_columns(name, A)
                raise
            labelled._labels = found[1]
            return labelled
        if hasattr(A, "__dask_graph__") and hasattr(A, "map_blocks") and hasattr(A, "chunks"):
            from l1core._operators.distributed import Distributed

            _check_shape(name, A.shape)
            return Distributed(name, A)
    array = numeric(name, A)
    _check_shape(name, array.shape)
    dtype = double(array.dtype)
    if array.dtype == dtype and array.flags.forc and array.flags.aligned:
        operator = Dense(array)
    elif array.size > LARGEST_CONVERSION or _is_mapped(array):
        operator = Blockwise(array)
    else:
        operator = Dense(array.astype(dtype))
    operator.check(name, probe)
    return operator


def _check_shape(name: str, shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise InvalidProblemError(f"{name} must be a two-dimensional matrix or operator, but has shape {shape}")
    if min(shape) < 1:
        raise InvalidProblemError(f"{name} has no {'rows' if shape[0] < 1 else 'columns'}: its shape is {shape}")


def _is_mapped(array: Any) -> bool:
    while isinstance(array, np.ndarray):
        array = array.base
    return isinstance(array, mmap.mmap)
