"""Finds labels or counts t, each within its range, from the only trace that a model keeps of them: c = Mᵀt.

In `t @ A @ x`, NumPy has multiplied t by A before CVXPY sees either. Any t with the same product gives the same loss.
The one nearest the middle of its range is a projection of M·w, for the w that Newton's method finds.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from l1core._common.types import Array, Matrix
from l1core._operators.base import dense, squared_column_norms

Projection = Callable[[Array], tuple[Array, Any]]  # gives the nearest point of the range, and its sparse Jacobian
LARGEST_EXPLICIT = 2000  # variables
AGREEMENT = 1e-12


def onto_box(upper: Array) -> Projection:
    return lambda v: (np.clip(v, 0, upper), sp.diags_array(1.0 * ((v > 0) & (v < upper))))


def onto_simplices(totals: Array, width: int) -> Projection:
    """For entries class by class, which in each row sum to its total."""

    def project(v: Array) -> tuple[Array, Any]:
        sums = np.cumsum(-np.sort(-v.reshape(width, -1), axis=0), axis=0)
        t = np.maximum(v.reshape(width, -1) - ((sums - totals) / np.arange(1, width + 1)[:, None]).max(axis=0), 0.0)
        members = sp.vstack([sp.diags_array((row > 0) / np.sqrt(np.maximum((t > 0).sum(axis=0), 1))) for row in t])
        return t.ravel(), sp.diags_array(1.0 * (t.ravel() > 0)) - members @ members.T

    return project


def explains(M: Matrix, t: Array, c: Array) -> bool:
    return bool((np.abs(M.T @ t - c) <= AGREEMENT * np.sqrt(squared_column_norms(M)) * np.linalg.norm(t)).all())


def recovered(M: Matrix, c: Array, middle: Array, project: Projection) -> Array | None:
    units = 1 / np.sqrt(np.where((squares := squared_column_norms(M)) > 0, squares, 1.0))
    v, damping = middle, 1e-3
    t, jacobian = project(v)
    for _ in range(200):
        if explains(M, t, c):
            return t
        miss = units * (c - M.T @ t)
        step = units * _solve(M, units, jacobian, damping, miss)
        change, length = M @ step, 1.0
        # The dual function is concave, so a step has gained if the slope at its middle is still upward.
        least = 0.25 * miss @ (step / units)
        while (c - M.T @ project(v + 0.5 * length * change)[0]) @ step < least and length > 1e-12:
            length *= 0.5
        v, damping = v + length * change, min(max(damping * (0.1 if length == 1 else 1 / length), 1e-14), 1.0)
        t, jacobian = project(v)
    return None


def _solve(M: Matrix, units: Array, jacobian: Any, damping: float, miss: Array) -> Array:
    if len(miss) <= LARGEST_EXPLICIT:
        return np.linalg.solve(dense(M.T @ (jacobian @ M)) * np.outer(units, units) + damping * np.eye(len(miss)), miss)
    H = LinearOperator(
        (len(miss),) * 2, lambda w: units * (M.T @ (jacobian @ (M @ (units * w)))) + damping * w, dtype=float
    )
    return cg(H, miss, rtol=1e-4, maxiter=500)[0]
