"""Fits the argument `norm` to a problem, which gives it the size and type of x, and its limits."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.errors import InvalidProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import flag, frozen, numeric
from l1core._operators import Repeated
from l1core._operators.differences import Diagonal, Uncounted
from l1core._problems.keywords import checked_bounds, one_norm
from l1core._problems.norm_base import Bounds, Norm
from l1core._problems.norms import ColumnsApart, OneNorm
from l1core._problems.sums import Entries, NormSum, SparseGroups, Summable, Term


def with_identity(A: Any, target: Any, norm: Any) -> tuple[Any, Any]:
    """A and the target. If A is None it is the identity, and the target may have the shape of the norm's grid."""
    if A is not None:
        return A, target
    grid = norm._as_sum().grid if isinstance(norm, Summable) else None
    if grid is not None and np.shape(target)[: len(grid)] == grid:
        target = np.asanyarray(target).reshape(-1, *np.shape(target)[len(grid) :])
    if not (shape := np.shape(target)) or not shape[0]:
        raise InvalidProblemError(f"A is None, so x takes its size from the data, but that has shape {shape}")
    return sp.eye_array(shape[0], format="csc"), target


def norm_of(
    shape: tuple[int, ...],
    dtype: Any,
    norm: Any,
    weights: Any,
    groups: Any,
    nonneg: Any,
    bounds: Any,
    kind: type[OneNorm] = OneNorm,
    is_penalised: bool = True,
) -> Norm:
    """A `OneNorm` wherever one will do, since more methods take that, and otherwise a `NormSum`."""
    if norm is None and (is_penalised or bounds is None):
        return one_norm(shape, weights, groups, nonneg, bounds, kind)
    if norm is None:  # only the proof for sums knows bounds on a constrained form
        norm, weights, groups = one_norm(shape, weights, groups), None, None
    if not isinstance(norm, Norm):
        raise InvalidProblemError(f"norm must be an l1core.Norm, not {type(norm).__name__}")
    if not isinstance(norm, Summable):
        raise InvalidProblemError(f"a {type(norm).__name__} is a custom norm, which only least squares can take")
    if weights is not None or groups is not None:
        raise InvalidProblemError("norm cannot be combined with weights or groups; add OneNorm(weights, labels) to it")
    given = norm._as_sum()
    nonneg, bounds = flag("nonneg", nonneg) or given.nonneg, given.bounds if bounds is None else bounds
    if len(given.terms) == 1 and isinstance(only := given.terms[0], Entries) and bounds is None:
        own = numeric("weights", 1.0 if only._source.weights is None else only._source.weights) * only.weight
        return one_norm(shape, own[()], only._source.labels, nonneg, None, kind)
    bound = NormSum(_merged([_fitted(term, shape[0], dtype, kind is not ColumnsApart) for term in given.terms]), nonneg)
    if bounds is not None:
        lower, upper = limits = checked_bounds(bounds, shape, nonneg, holds_zero=False)
        is_sign_alone = (upper == math.inf).all() and ((lower == 0).all() or (lower == -math.inf).all())
        bound.nonneg, bound.bounds = (not lower.any(), None) if is_sign_alone else (False, limits)
    if len(shape) == 1 and bound.bounds is None:
        bound.sparse_groups = _sparse_groups(bound.terms)
    return bound


def _fitted(term: Term, n: int, dtype: Any, is_joint: bool) -> Term:
    if isinstance(term, Entries):
        checked = one_norm((n,), term._source.weights, term._source.labels)
        if len(checked.held) or len(term._source.held):
            raise InvalidProblemError("a sum of norms cannot have an infinite weight; hold that variable by bounds")
        factors = np.ones(n) if checked.weights is None else checked.per_variable(checked.weights)
        return _entries(checked, factors)._changed(weight=term.weight, is_joint=is_joint)
    if term.D.shape[1] != n:
        raise InvalidProblemError(f"{term!r} takes {term.D.shape[1]} variables, but x has {n}")
    if isinstance(term.D, Uncounted) and dtype == REAL and term.D.dtype != REAL:
        term = term._changed(D=Uncounted(term.D.inner, in_parts=True), width=2 * term.width)
    return term._changed(is_joint=is_joint)


def _entries(source: OneNorm, factors: Array) -> Term:
    return Entries(source)._changed(D=Diagonal(frozen(factors)), labels=source.labels)


def _merged(terms: list[Term]) -> list[Term]:
    """One-norms without groups add up to one."""
    plain = [term for term in terms if term.is_diagonal and term.labels is None]
    if len(plain) < 2:
        return terms
    factors = np.sum([term.weight * term.D.column_norms() for term in plain], axis=0)
    total = _entries(OneNorm(factors), factors)._changed(is_joint=plain[0].is_joint)
    return [total if term is plain[0] else term for term in terms if term not in plain[1:]]


def _sparse_groups(terms: tuple[Term, ...]) -> SparseGroups | None:
    entries, *others = sorted(terms, key=lambda term: term.labels is not None)
    if (
        len(others) != 1
        or not entries.is_diagonal
        or entries.labels is not None
        or (labels := others[0].labels) is None
    ):
        return None
    weights = np.zeros(labels.max() + 1)
    weights[labels] = others[0].weight * others[0].D.column_norms()
    return SparseGroups(frozen(entries.weight * entries.D.column_norms()), frozen(weights), labels)


def flattened(norm: NormSum, shape: tuple[int, ...]) -> NormSum:
    """The same norm of `x.ravel()`, for an x of this shape."""
    if len(shape) == 1:
        return norm
    terms, copies = [], shape[1]
    for term in norm.terms:
        own, rows = Term(), term.D.shape[0]
        groups = np.arange(rows) % (rows // term.width) if term.labels is None else term.labels
        labels = np.repeat(groups, copies) if term.is_joint else (groups[:, None] * copies + np.arange(copies)).ravel()
        terms.append(own._changed(D=Repeated(term.D, copies), weight=term.weight, labels=labels))
    flat = NormSum(terms, norm.nonneg)
    flat.bounds = norm.bounds and Bounds(*(side.ravel() for side in norm.bounds))
    return flat
