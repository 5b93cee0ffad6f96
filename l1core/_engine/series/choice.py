"""From each fold's held-out scores to a choice of level."""

from typing import NamedTuple

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._engine.series.scores import Score


class Choice(NamedTuple):
    mean: Array
    standard_error: Array
    best: int
    within_one_error: int


def chosen(scores: Array, score: Score) -> Choice:
    """`scores` has a row for each fold and a column for each candidate, the sparsest first.

    A fold that is NaN throughout is left out. Any other value that is not finite rules out its candidate.
    """
    sign = -1.0 if score.larger_is_better else 1.0
    scores = sign * scores[~np.isnan(scores).all(axis=1)]
    if not len(scores):
        raise InvalidProblemError(f"no fold's held-out rows have {score.needs}; use fewer folds, or another score")
    is_finite = np.isfinite(scores).all(axis=0)
    if not is_finite.any():
        raise InvalidProblemError(
            f"the held-out {score.name} overflows or is undefined at every level, so none can be chosen. Some row may "
            "be predicted far outside the range of the rest: look for an outlier in A, take the logarithm of a skewed "
            "column, or try larger lam"
        )
    finite = np.where(is_finite, scores, 0.0)
    units = np.ldexp(0.5, np.frexp(np.abs(finite).max(axis=0))[1])  # so that no square overflows, and nothing rounds
    finite /= units
    mean = np.where(is_finite, units * finite.mean(axis=0), np.inf)
    spread = finite.std(axis=0, ddof=1) / np.sqrt(len(scores)) if len(scores) > 1 else 0.0
    error = np.where(is_finite, units * spread, np.inf)
    best = int(mean.argmin())
    return Choice(sign * mean, error, best, int(np.argmax(mean - error[best] <= mean[best])))
