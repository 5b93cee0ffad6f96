"""What a fitted problem says about its own rows, or about new ones."""

from typing import Any

import numpy as np

from l1core._common.errors import InvalidOptionError, InvalidProblemError, suggest
from l1core._common.types import REAL, Array
from l1core._common.validation import numeric, vector
from l1core._operators import Operator, as_operator

KINDS = ("score", "mean", "probability", "class")


def predicted(problem: Any, fit: Any, A: Any, kind: Any, offset: Any, intercept: Any) -> Array:
    """See `Problem.predict`."""
    name = type(problem).__name__
    if "A" not in vars(problem):
        raise InvalidProblemError(f"predict needs a problem with rows, which a {name} has not")
    if not isinstance(kind, str) or kind not in KINDS:
        raise InvalidOptionError(f"there is no kind of prediction {kind!r}. {suggest(str(kind), KINDS)}")
    if kind in ("probability", "class") and not hasattr(problem, "classes"):
        raise InvalidOptionError(f"kind={kind!r} needs classes, which a {name} has not; use 'mean' or 'score'")
    X, intercepts, is_many = _points(problem, fit, intercept)
    rows = problem.A if A is None else _new_rows(problem, A)
    scores = scores_of(rows, X, intercepts, _offset(problem, rows, offset, is_new=A is not None))
    if kind == "class":
        scores = problem.classes[problem._likeliest(scores)]
    elif kind != "score":
        scores = problem._mean(scores)
    return scores if is_many else scores[0]


def scores_of(A: Operator, X: Array, intercepts: Array, offset: Array | None) -> Array:
    """Ax + intercept + offset for each x along the first axis of X, from one product."""
    count, columns = len(X), X.shape[2:]
    block = np.moveaxis(X, 0, 1).reshape(A.shape[1], -1)
    products = A.matvec(np.ascontiguousarray(block[:, 0] if block.shape[1] == 1 else block))
    scores = np.moveaxis(products.reshape(-1, count, *columns), 1, 0)
    scores = scores + np.reshape(intercepts, (count, 1, *[-1] * len(columns)))
    return scores if offset is None else scores + offset


def _points(problem: Any, fit: Any, intercept: Any) -> tuple[Array, Array, bool]:
    """Each x and intercept along a first axis, and whether the answer keeps that axis."""
    fit = (fit.relaxed or fit.result) if hasattr(fit, "fold_losses") else fit
    is_many = hasattr(fit, "results") and hasattr(fit, "intercept")
    if is_many or (hasattr(fit, "x") and hasattr(fit, "intercept")):
        if intercept is not None:
            raise InvalidProblemError("intercept goes with a bare x; a result has its own")
        if is_many:
            X = fit._stacked()
            problem._checked_point(X[0], fit.intercept[0])
            return X, fit.intercept, True
        fit, intercept = fit.x, fit.intercept
    x, intercept = problem._checked_point(fit, intercept)
    return x[None], np.array([intercept]), False


def _new_rows(problem: Any, A: Any) -> Operator:
    rows = as_operator("A", A, check_adjoint=False)
    if rows.shape[1] != problem.n:
        raise InvalidProblemError(f"A has {rows.shape[1]} columns, but the problem has {problem.n}")
    if rows.dtype != REAL and problem.dtype == REAL:
        raise InvalidProblemError("A is complex, but the problem is real")
    if problem.names is not None and rows._labels.columns is not None:
        for j, (name, own) in enumerate(zip(rows._labels.columns.tolist(), problem.names, strict=True)):
            if name != own:
                raise InvalidProblemError(
                    f"column {j} of A is {name!r}, but the problem's is {own!r}; pass A[list(problem.names)]"
                )
    return rows


def _offset(problem: Any, rows: Operator, offset: Any, is_new: bool) -> Array | None:
    if offset is None:
        own = getattr(problem, "offset", None)
        if is_new and own is not None:
            raise InvalidProblemError("the problem has an offset, so new rows need theirs; offset=0 leaves it out")
        return own
    if not hasattr(problem, "offset"):
        raise InvalidProblemError(f"a {type(problem).__name__} takes no offset")
    rows._labels.warn_if_reordered("offset", offset, 0)
    offset = numeric("offset", offset)
    return vector(
        "offset", offset if offset.ndim else np.full(rows.shape[0], offset), rows.shape[0], "row of A", real=True
    )
