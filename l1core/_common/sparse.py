"""Factors of sparse symmetric matrices, and a guess at their cost."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.types import Array


def narrow_order(pattern: Any) -> tuple[Array, int]:
    """An order of a symmetric matrix's rows that keeps its entries near the diagonal, and their farthest distance."""
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    pattern = sp.csr_array(pattern)
    order = reverse_cuthill_mckee(pattern, symmetric_mode=True)
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return order, int(np.abs(np.repeat(places, np.diff(pattern.indptr)) - places[pattern.indices]).max(initial=0))


def separator_size(pattern: Any) -> int:
    """About the order of the largest dense block in a symmetric matrix's factor."""
    return narrow_order(pattern)[1]


def symmetric_solver(matrix: Any) -> Callable[[Array], Array]:
    """Solves with a sparse positive definite matrix, by SuperLU with a minimum-degree order and no pivoting."""
    from scipy.sparse.linalg import splu

    matrix = sp.csc_array(matrix)
    factor = splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})

    def solve(v: Array) -> Array:
        if v.dtype.kind == "c" and matrix.dtype.kind != "c":
            return solve(v.real) + 1j * solve(v.imag)
        return np.ascontiguousarray(factor.solve(np.ascontiguousarray(v, matrix.dtype)))

    return solve
