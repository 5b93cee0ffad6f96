"""Pieces of CVXPY models. They read the definitions afresh, so that the models and the proof check each other."""

from typing import Any

import cvxpy as cp
import numpy as np

from l1core._common.errors import UnsupportedProblemError
from l1core._common.types import Matrix
from l1core._operators import Operator
from l1core._problems.norms import ColumnsApart, OneNorm
from l1core._problems.sums import NormSum, Term

LARGEST_MATERIALISED = 2**22  # entries


def entries(A: Operator) -> Matrix:
    _require_small(A)
    return A.to_matrix()


def _require_small(A: Operator) -> None:
    m, n = A.shape
    if A.storage not in ("dense", "sparse") and m * n > LARGEST_MATERIALISED:
        raise UnsupportedProblemError(
            f"CVXPY needs the entries of this {m} x {n} operator, and at most {LARGEST_MATERIALISED:,} are "
            "materialised; method='hybrid' needs products only"
        )


def scores(A: Operator, x: cp.Variable, has_intercept: bool) -> Any:
    if A.is_complex_linear:
        product = entries(A) @ x
    else:
        _require_small(A)
        every = np.arange(A.shape[1])
        product = A.columns(every) @ cp.real(x) + A._imaginary_columns(every) @ cp.imag(x)
    if not has_intercept:
        return product
    intercept = cp.Variable(x.shape[1:], name="intercept", complex=x.is_complex())
    if x.ndim == 1:
        return product + intercept
    return product + np.ones((A.shape[0], 1)) @ cp.reshape(intercept, (1, x.shape[1]), order="C")


def size(norm: Any, x: Any) -> Any:
    """N(x)."""
    if isinstance(norm, NormSum):
        return cp.sum([term.weight * _size_of_term(term, x) for term in norm.terms])
    assert isinstance(norm, OneNorm)
    if isinstance(norm, ColumnsApart):
        return cp.sum([size(OneNorm(norm.weights, norm.labels), x[:, k]) for k in range(x.shape[1])])
    if norm.labels is None and x.ndim == 1:
        return cp.norm1(x if norm.weights is None else cp.multiply(norm.weights, x))
    if norm.labels is None:
        sizes = cp.norm(x, 2, axis=1)
    else:
        members = (x[np.flatnonzero(norm.labels == group)] for group in range(norm.labels.max() + 1))
        sizes = cp.hstack([cp.norm2(cp.vec(member, order="C")) for member in members])
    return cp.sum(sizes) if norm.weights is None else norm.weights @ sizes


def _size_of_term(term: Term, x: Any) -> Any:
    image = scores(term.D, x, has_intercept=False)
    if x.ndim > 1 and not term.is_joint:
        return cp.sum([_size_of_groups(term, image[:, k]) for k in range(x.shape[1])])
    return _size_of_groups(term, image)


def _size_of_groups(term: Term, image: Any) -> Any:
    if term.width == 1:
        return size(OneNorm(None, term.labels), image)
    count = image.shape[0] // term.width
    parts = [cp.reshape(image[k * count : (k + 1) * count], (count, -1), order="C") for k in range(term.width)]
    return cp.sum(cp.norm(cp.hstack(parts), 2, axis=1))


def ridge(strength: float, x: cp.Variable) -> Any:
    return 0.5 * strength * cp.sum_squares(x) if strength else 0.0


def limits(norm: Any, x: cp.Variable) -> list[Any]:
    """The signs, the bounds, and the variables that are held at zero."""
    constraints: list[Any] = [x >= 0] if norm.nonneg else []
    for sign, side in zip((-1, 1), norm.bounds or (), strict=False):
        if (finite := np.isfinite(side)).any():
            constraints.append(sign * x[finite] <= sign * side[finite])
    return constraints + ([x[norm.held] == 0] if len(norm.held) else [])
