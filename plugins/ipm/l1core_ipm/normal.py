"""Newton's equations for `Quantile`, reduced to the variables or to the rows, whichever are fewer.

With R and W the responses of the rows' and the penalty's cones, and E a diagonal, they are

    E·dx + Bᵀ·dv + Dᵀ·du = top,    B·dx − R·dv = of_rows,    D·dx − W·du = of_penalty.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from l1core.numerics import Array, inner, symmetric_solver
from l1core_ipm.cones import Balls

Step = tuple[Array, Array, Array]

LARGEST_DENSE = 3000  # the order up to which a sparse matrix is factorised as a dense one
SHIFTS = (1e-15, 1e-12, 1e-9, 1e-6)  # of the diagonal, for dependent columns and for ties
REFINEMENTS = 3


class NormalEquations:
    """`is_selection` says that each row of D picks one variable."""

    def __init__(self, B: Any, D: Any, misfit: Balls, penalty: Balls, is_selection: bool) -> None:
        self.B, self.D, self.misfit, self.penalty = B, D, misfit, penalty
        m, n = B.shape
        self.free = np.setdiff1d(np.arange(n), D.indices)
        self.is_by_rows = is_selection and len(self.free) < m < n
        if self.is_by_rows:
            self._paid_columns, free = B[:, D.indices], B[:, self.free]
            self._free_columns = free.toarray() if sp.issparse(free) else free

    def factorised(self, diagonal: Array) -> Callable[[Array, Array, Array, bool], Step]:
        """A solver, whose last argument asks for refinement. Raises LinAlgError."""
        B, D, misfit, penalty = self.B, self.D, self.misfit, self.penalty
        stiff = sp.csr_array((penalty.block(is_inverse=True), (penalty.rows, penalty.columns)), (D.shape[0],) * 2)
        rough = self._by_rows(diagonal, stiff) if self.is_by_rows else self._by_variables(diagonal, stiff)

        def solve(top: Array, of_rows: Array, of_penalty: Array, refines: bool) -> Step:
            (dx, dv, du), before = rough(top, of_rows, of_penalty), np.inf
            for _ in range(REFINEMENTS * refines):
                misses = of_rows - B @ dx + misfit.response(dv), of_penalty - D @ dx + penalty.response(du)
                more = rough(top - diagonal * dx - dv @ B - D.T @ du, *misses)
                if not (size := inner(more[1], more[1])) < before:
                    break
                dx, dv, du, before = dx + more[0], dv + more[1], du + more[2], size
                if size <= 1e-12 * inner(dv, dv):
                    break
            return dx, dv, du

        return solve

    def _by_variables(self, diagonal: Array, stiff: Any) -> Callable[[Array, Array, Array], Step]:
        B, D, rows = self.B, self.D, self.misfit.block(is_inverse=True)
        solve = _solver(_gram(B.T, rows), D.T @ stiff @ D + sp.diags_array(diagonal))

        def rough(top: Array, of_rows: Array, of_penalty: Array) -> Step:
            dx = solve(top + (rows * of_rows) @ B + D.T @ (stiff @ of_penalty))
            return dx, rows * (B @ dx - of_rows), stiff @ (D @ dx - of_penalty)

        return rough

    def _by_rows(self, diagonal: Array, stiff: Any) -> Callable[[Array, Array, Array], Step]:
        """The unpenalised variables have no stiffness to divide by, and so get a small system of their own."""
        P, F, paid, free = self._paid_columns, self._free_columns, self.D.indices, self.free
        soft, ties = self.penalty.softness(diagonal[paid])
        gram = _gram(P, soft) if ties is None else _gram(P, soft) + _gram(P @ ties, np.ones(ties.shape[1]))
        solve = _solver(gram, sp.diags_array(self.misfit.block()))
        replies = solve(F)
        solve_free = _solver(F.T @ replies, sp.diags_array(diagonal[free]))

        def softened(v: Array) -> Array:
            return soft * v if ties is None else soft * v + ties @ (v @ ties)

        def rough(top: Array, of_rows: Array, of_penalty: Array) -> Step:
            dx, push = np.empty(len(top)), top[paid] - diagonal[paid] * of_penalty
            dv = solve(P @ (of_penalty + softened(push)) - of_rows)
            dx[free] = solve_free(top[free] - dv @ F)
            dv = dv + replies @ dx[free]
            pulls = dv @ P
            dx[paid] = of_penalty + softened(push - pulls)
            return dx, dv, top[paid] - pulls - diagonal[paid] * dx[paid]

        return rough


def _gram(M: Any, weights: Array) -> Any:
    """M·diag(weights)·Mᵀ."""
    if sp.issparse(M):
        return M @ sp.diags_array(weights) @ M.T
    root = M * np.sqrt(weights)
    return root @ root.T


def _solver(gram: Any, rest: Any) -> Callable[[Array], Array]:
    """For their sum, which may be singular."""
    if not gram.shape[0]:
        return lambda v: v
    matrix, is_sparse = gram + rest, sp.issparse(gram) and gram.shape[0] > LARGEST_DENSE
    matrix = matrix.toarray() if sp.issparse(matrix) and not is_sparse else matrix
    own = np.where(matrix.diagonal() > 0, matrix.diagonal(), 1.0)
    for shift in SHIFTS:
        try:
            if is_sparse:
                return symmetric_solver(matrix + sp.diags_array(shift * own))
            np.fill_diagonal(matrix, (1 + shift) * own)
            factor = np.linalg.cholesky(matrix).T, False
            return lambda v: scipy.linalg.cho_solve(factor, v, check_finite=False)
        except (np.linalg.LinAlgError, RuntimeError):
            continue
    raise np.linalg.LinAlgError
