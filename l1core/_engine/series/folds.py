"""Which rows each fold trains on, and which it holds out."""

import bisect
import numbers
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._problems.keywords import distinct_labels

Fold = tuple[Array, Array]


def folds_of(problem: Any, folds: Any, groups: Any) -> list[Fold]:
    m = problem.A.shape[0]
    labels = problem.y if hasattr(problem, "classes") else getattr(problem, "events", None)
    if getattr(problem, "trials", None) is not None:  # all failures, all successes, or both
        labels = np.trunc(problem.y)
    if groups is not None and (isinstance(folds, numbers.Integral) or _is_vector(folds)):
        raise InvalidProblemError("groups needs a splitter that uses them, such as GroupKFold, for folds")
    if _is_vector(folds):
        problem.A._labels.warn_if_reordered("folds", folds, 0)
        names, assigned = distinct_labels("folds", folds, m, "row of A")
        if len(names) < 2:
            raise InvalidProblemError("folds must hold at least two distinct fold numbers")
        if names.dtype.kind == "f" and (names % 1).any():
            raise InvalidProblemError(f"folds must hold whole numbers, but has {names[names % 1 > 0][0]:g}")
        return _pairs(assigned, len(names))
    if isinstance(folds, numbers.Integral):
        if not 2 <= int(folds) <= m:
            raise InvalidProblemError(f"folds must be at least 2 and at most the {m} rows, not {folds}")
        assigned = _in_runs(m, int(folds)) if labels is None else _stratified(labels, int(folds))
        return _pairs(assigned, int(folds))
    if hasattr(folds, "get_n_splits"):
        problem.A._labels.warn_if_reordered("groups", groups, 0)
        target = problem.b if hasattr(problem, "b") else problem.y if labels is None else labels
        folds = folds.split(np.empty((m, 0)), target, groups)
    try:
        pairs = [(_checked_rows(train, m), _checked_rows(test, m)) for train, test in folds]
    except (TypeError, ValueError, IndexError) as error:
        kinds = "a count, each row's fold number, a scikit-learn splitter, or pairs of training and held-out rows"
        raise InvalidProblemError(f"folds must be {kinds}: {error}") from error
    if not pairs:
        raise InvalidProblemError("folds is empty")
    return pairs


def require_fittable(problem: Any, train: Array, counted: Array) -> None:
    """`counted` are all the rows with weight, and `train` some of them."""
    if not (lack := problem._lack(train)):
        return
    others = np.setdiff1d(counted, train)
    first = bisect.bisect(range(len(others)), False, key=lambda k: problem._lack(np.r_[train, others[: k + 1]]) != lack)
    if problem._lack(counted[counted != others[first]]):
        raise InvalidProblemError(
            f"a fold's training rows lack {lack}. Only row {others[first]} has that, so no fold can hold it out. "
            + ("Drop the row, or merge its class with another" if hasattr(problem, "classes") else "Two are needed")
        )
    raise InvalidProblemError(
        f"a fold's training rows lack {lack}. Choose folds that do not hold out all such rows at once"
    )


def _is_vector(folds: Any) -> bool:
    if isinstance(folds, list | tuple | range):
        return len(folds) > 0 and np.isscalar(folds[0])
    return getattr(folds, "ndim", 0) == 1 and len(folds) > 0 and np.isscalar(np.asarray(folds)[0])


def _pairs(assigned: Array, count: int) -> list[Fold]:
    return [(np.flatnonzero(assigned != k), np.flatnonzero(assigned == k)) for k in range(count)]


def _checked_rows(rows: Any, m: int) -> Array:
    return np.arange(m)[np.asarray(rows) if len(rows) else np.empty(0, np.intp)]


def _in_runs(m: int, count: int) -> Array:
    """Consecutive rows stay together, and the first folds take any that are left over."""
    return np.repeat(np.arange(count), m // count + (np.arange(count) < m % count))


def _stratified(labels: Array, count: int) -> Array:
    """Each class in runs, of the lengths that dealing the sorted rows to the folds would give."""
    _, firsts, classes = np.unique(labels, return_index=True, return_inverse=True)
    assigned, dealt = np.empty(len(labels), np.intp), 0
    for label in np.argsort(firsts):
        rows = np.flatnonzero(classes == label)
        assigned[rows] = np.sort((dealt + np.arange(len(rows))) % count)
        dealt += len(rows)
    return assigned
