"""Reads the keywords that shape the penalty, and labels of any type."""

import math
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import flag, frozen, non_negative_vector, numeric, unmasked
from l1core._problems.norms import Bounds, OneNorm

_PLAIN = OneNorm()


def one_norm(
    shape: tuple[int, ...],
    weights: Any,
    groups: Any = None,
    nonneg: Any = False,
    bounds: Any = None,
    kind: type[OneNorm] = OneNorm,
) -> OneNorm:
    """The norm of an x of this shape."""
    if weights is None and groups is None and nonneg is False and bounds is None and kind is OneNorm:
        return _PLAIN
    labels, count, held, nonneg = None, shape[0], np.empty(0, np.intp), flag("nonneg", nonneg)
    if groups is not None:
        labels = distinct_labels("groups", groups, shape[0], "column of A")[1]
        count = int(labels.max()) + 1
    if weights is not None:
        weights, is_held = _finite_weights(weights, count, "variable" if labels is None else "group")
        held = frozen(np.flatnonzero(is_held if labels is None else is_held[labels]))
    if bounds is not None:
        if labels is not None or (len(shape) > 1 and kind is OneNorm):
            raise InvalidProblemError("bounds cannot be combined with groups, a matrix b or joint=True; nonneg can")
        bounds = checked_bounds(bounds, shape, nonneg)
        if (bounds.upper == math.inf).all() and ((bounds.lower == 0).all() or (bounds.lower == -math.inf).all()):
            nonneg, bounds = not bounds.lower.any(), None  # more methods take these
    return kind(weights, labels, nonneg, bounds, held)


def _finite_weights(weights: Any, count: int, each: str) -> tuple[Array | None, Array]:
    """The weights, or None if all are one, with the largest of the others in place of infinity; and where that is."""
    given = np.full(count, weights) if np.isscalar(weights) else weights
    given = numeric("weights", given)
    is_held = given == math.inf
    largest = np.abs(given[np.isfinite(given)]).max(initial=0.0) or 1.0
    finite = non_negative_vector("weights", np.where(is_held, largest, given), count, each)
    return None if (finite == 1).all() else finite, is_held.reshape(-1)


def checked_bounds(bounds: Any, shape: tuple[int, ...], nonneg: bool, holds_zero: bool = True) -> Bounds:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):  # SciPy's
        bounds = bounds.lb, bounds.ub
    if not isinstance(bounds, tuple | list | np.ndarray) or getattr(bounds, "ndim", 1) == 0 or len(bounds) != 2:
        raise InvalidProblemError("bounds must be a pair (lower, upper), each a number, a vector or None")
    lower, upper = (
        _side(name, value, shape, sign, holds_zero)
        for name, value, sign in zip(("lower", "upper"), bounds, (-1.0, 1.0), strict=True)
    )
    lower = np.maximum(lower, 0.0) if nonneg else lower
    for where in map(tuple, np.argwhere((lower > upper) | (lower == math.inf) | (upper == -math.inf))[:1].tolist()):
        raise InvalidProblemError(f"no value of x{list(where)} is between {lower[where]:g} and {upper[where]:g}")
    return Bounds(frozen(lower), frozen(upper))


def _side(name: str, value: Any, shape: tuple[int, ...], sign: float, holds_zero: bool) -> Array:
    limits = numeric(f"the {name} bound", sign * math.inf if value is None else value)
    if limits.dtype.kind == "c" or np.isnan(limits).any():
        raise InvalidProblemError(f"the {name} bound must be real and not NaN; use infinity for no bound")
    if limits.shape not in ((), (1,), shape[:1], shape):
        raise InvalidProblemError(f"the {name} bound has shape {limits.shape}, but x has shape {shape}")
    limits = np.array(np.broadcast_to(limits.T, shape[::-1]).T, REAL, order="C")
    for where in np.argwhere(sign * limits < 0)[: int(holds_zero)]:
        raise InvalidProblemError(
            f"bounds must contain zero, where the penalty is least, but the {name} bound of x{where.tolist()} is "
            f"{limits[tuple(where)]:g}. Solve for that variable less its bound, and move the bound's part into the data"
        )
    return limits


def label_array(name: str, value: Any, length: int, each: str) -> Array:
    value = unmasked(name, value)
    try:
        labels = np.asarray(value)
    except ValueError as error:
        raise InvalidProblemError(f"{name} must hold one label for each {each}: {error}") from error
    if labels.ndim == 2 and labels.shape[1] == 1:
        labels = labels[:, 0]
    if labels.shape != (length,):
        raise InvalidProblemError(f"{name} has shape {labels.shape}, but needs one label for each {each} ({length})")
    return labels


def distinct_labels(name: str, value: Any, length: int, each: str) -> tuple[Array, Array]:
    """The sorted distinct labels, and each entry's position among them."""
    labels = label_array(name, value, length, each)
    try:
        distinct, positions = np.unique(labels, return_inverse=True)
        missing = [k for k, v in enumerate(distinct.tolist()) if v is None or v != v or v in (np.inf, -np.inf)]
    except TypeError as error:
        raise InvalidProblemError(f"{name} has missing labels, or labels that cannot be sorted: {error}") from error
    if missing:
        first = int(np.isin(positions, missing).argmax())
        raise InvalidProblemError(f"{name} has a missing label: None, NaN or infinity, at {name}[{first}]")
    return distinct, frozen(positions)
