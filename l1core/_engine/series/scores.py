"""Measures of held-out predictions, other than the problem's own loss."""

import math
import numbers
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from l1core._common.errors import InvalidOptionError, SolveError, suggest
from l1core._common.types import Array
from l1core._common.validation import flag
from l1core._common.vectors import along_rows
from l1core._engine.series.proving import points_per_product
from l1core._engine.series.store import Piece
from l1core._operators.base import dense
from l1core._problems import Cox
from l1core._problems.concordance import concordance
from l1core._problems.prediction import scores_of


class HeldOut(NamedTuple):
    """Some rows of a problem, all with weight. For classes, `target` holds positions in `problem.classes`."""

    problem: Any
    target: Array
    weights: Array
    places: Array  # among the problem's rows


class Score(NamedTuple):
    """`measure` takes the rows and their Ax + intercept + offset, and gives NaN where it is not defined."""

    name: str
    measure: Callable[[HeldOut, Array], float] | None  # None for the problem's own loss
    larger_is_better: bool = False
    needs: str = ""  # of a fold's held-out rows, for the measure to be defined


def score_of(problem: Any, score: Any, larger_is_better: Any) -> Score:
    is_larger = None if larger_is_better is None else flag("larger_is_better", larger_is_better)
    if callable(score):
        name = getattr(score, "__name__", type(score).__name__)
        return Score(name, _guarded(score, name), bool(is_larger), f"a value of {name} that is not NaN")
    if not isinstance(score, str) or score not in NAMED:
        raise InvalidOptionError(f"score must be a function or a name, not {score!r}. {suggest(str(score), NAMED)}")
    count = len(getattr(problem, "classes", ()))
    if score in ("misclassification", "auc") and not count:
        raise InvalidOptionError(f"score={score!r} needs classes, which a {type(problem).__name__} has not")
    if score == "auc" and count > 2:
        raise InvalidOptionError(f"score='auc' needs two classes, not {count}; try 'misclassification'")
    if (score == "concordance") != isinstance(problem, Cox) and score != "loss":
        raise InvalidOptionError(
            f"score={score!r} does not fit a {type(problem).__name__}. Cox alone takes 'concordance', "
            "and it takes neither 'mse' nor 'mae'"
        )
    if is_larger not in (None, NAMED[score].larger_is_better):
        raise InvalidOptionError(f"larger_is_better={is_larger} is not true of score={score!r}; leave it out")
    return NAMED[score]


def measured(score: Score, problem: Any, rows: Array, weights: Array, pieces: Sequence[Piece]) -> Array:
    """The score of each point of `pieces`, on these rows. `weights` has an entry for every row of the problem."""
    assert score.measure is not None
    rows, target = rows[weights[rows] > 0], problem.b if hasattr(problem, "b") else problem.y
    if getattr(problem, "trials", None) is not None:  # a row for its failures, and one for its successes
        rates = problem.rates[rows]
        masses = np.concatenate([weights[rows] * (1 - rates), weights[rows] * rates])
        outcomes, rows = np.repeat([0, 1], len(rows))[masses > 0], np.tile(rows, 2)[masses > 0]
        held_out = HeldOut(problem, outcomes, masses[masses > 0], rows)
    else:
        target = np.unique(target, return_inverse=True)[1] if hasattr(problem, "classes") else target
        held_out = HeldOut(problem, target[rows], weights[rows], rows)
    return np.array([score.measure(held_out, scores) for scores in _each_points_scores(problem, rows, pieces)])


def _each_points_scores(problem: Any, rows: Array, pieces: Sequence[Piece]) -> Iterator[Array]:
    is_copied, offset = problem.A.matrix is not None, getattr(problem, "offset", None)
    A = problem.A._take_rows(rows) if is_copied else problem.A
    size = points_per_product(A, math.prod(problem.x_shape[1:]))
    for piece in pieces:
        X = dense(piece.x).reshape(-1, *problem.x_shape)
        for k in range(0, len(X), size):
            scores = scores_of(A, X[k : k + size], piece.intercepts[k : k + size], None)
            scores = scores if is_copied else scores[:, rows]
            yield from scores if offset is None else scores + offset[rows]


def _mean_error(rows: HeldOut, scores: Array, power: int) -> float:
    """Summed over the columns, if there are several. A class counts as one for its own rows, and zero for others."""
    target = rows.target
    if hasattr(rows.problem, "classes") and scores.ndim > 1:
        target = target[:, None] == np.arange(scores.shape[1])
    errors = np.abs(rows.problem._mean(scores) - target) ** power
    return float(along_rows(rows.weights / rows.weights.sum(), errors).sum())


def _misclassification(rows: HeldOut, scores: Array) -> float:
    return float(np.average(rows.problem._likeliest(scores) != rows.target, weights=rows.weights))


def _auc(rows: HeldOut, scores: Array) -> float:
    """The weighted share of pairs from the two classes that are in the right order, with half for a tie."""
    ranks = np.unique(scores if scores.ndim == 1 else scores[:, 1] - scores[:, 0], return_inverse=True)[1]
    first, last = (np.bincount(ranks, rows.weights / rows.weights.max() * (rows.target == k)) for k in (0, 1))
    pairs = first.sum() * last.sum()
    return float(last @ (np.cumsum(first) - 0.5 * first) / pairs) if pairs else math.nan


def _concordance(rows: HeldOut, scores: Array) -> float:
    problem, own = rows.problem, rows.places
    return concordance(problem.times[own], problem.events[own], scores, rows.weights, problem.strata[own])


def _guarded(function: Callable[..., Any], name: str) -> Callable[[HeldOut, Array], float]:
    """A user's function is called as scikit-learn's metrics are, with copies that it may change."""

    def measure(rows: HeldOut, scores: Array) -> float:
        problem = rows.problem
        target = problem.classes[rows.target] if hasattr(problem, "classes") else rows.target.copy()
        weights = {} if getattr(problem, "sample_weight", None) is None else {"sample_weight": rows.weights.copy()}
        try:
            value = function(target, problem._mean(scores), **weights)
        except Exception as error:
            call = f"{name}(target, mean{', sample_weight=...' * len(weights)})"
            raise SolveError(f"the score {call} raised {type(error).__name__}: {error}") from error
        value = value[()] if isinstance(value, np.ndarray) else value
        if not isinstance(value, numbers.Real):
            raise SolveError(f"the score {name} must return one real number, not {type(value).__name__}")
        return float(value)

    return measure


NAMED = {
    score.name: score
    for score in (
        Score("loss", None),
        Score("mse", lambda rows, scores: _mean_error(rows, scores, 2)),
        Score("mae", lambda rows, scores: _mean_error(rows, scores, 1)),
        Score("misclassification", _misclassification),
        Score("auc", _auc, larger_is_better=True, needs="both classes"),
        Score("concordance", _concordance, larger_is_better=True, needs="an event that another row outlives"),
    )
}
