"""Sparse regression for times to an event."""

from typing import Any, Self

import numpy as np
from sklearn.utils.validation import check_array, column_or_1d

import l1core
from l1core._common.validation import non_negative_vector, unmasked
from l1core.sklearn._base import LinearModel
from l1core.sklearn._checks import DEFAULT_TOL, checked_data, checked_number, checked_offset, checked_weights


class SparseCoxRegressor(LinearModel):
    """Minimises Cox's negative log partial likelihood, as a mean with Breslow's ties, plus the penalty of `GroupLasso`.

    y is a structured array of a boolean event and a time, as in scikit-survival; or two columns, the time and then the
    event; or a vector of times, none of them censored. A row is compared only with others of its entry in `strata`.
    `offset` is added to each row's risk score.
    """

    fit_intercept = False  # the baseline hazard absorbs it

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        l1_ratio: float = 1.0,
        groups: Any = None,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
    ) -> None:
        self._store(locals())

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = tags.target_tags.positive_only = True
        return tags

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None, offset: Any = None) -> Self:
        alpha, l1_ratio = checked_number("alpha", self.alpha), checked_number("l1_ratio", self.l1_ratio, 1)
        times, events = _outcomes(y)
        X, times = checked_data(self, X, times)
        keywords = self._keywords(checked_weights(sample_weight, len(times)))
        keywords |= {"offset": checked_offset(offset, None, len(times)), "ridge": alpha * (1 - l1_ratio)}
        problem = l1core.Cox(X, times, events, alpha * l1_ratio, strata, **keywords)
        return self._keep(self._solve(problem), X.dtype, 1.0, squeeze=True)

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        """The risk score: the logarithm of the hazard over the baseline's. The higher it is, the earlier the event."""
        scores = self._scores(X)
        return scores if offset is None else scores + checked_offset(offset, None, len(scores))

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, strata: Any = None, offset: Any = None) -> float:
        """Harrell's concordance, over the pairs within a stratum. NaN if no row is known to outlive another."""
        risks, (times, events) = self.predict(X, offset=offset), _outcomes(y)
        m = len(risks)
        if len(times) != m:
            raise l1core.InvalidProblemError(f"y has {len(times)} rows, but there are {m} samples")
        weights = None if sample_weight is None else non_negative_vector("sample_weight", sample_weight, m, "sample")
        if not (events if weights is None else events * weights).any():
            return np.nan
        return l1core.Cox(np.zeros((m, 1)), times, events, 0.0, strata, sample_weight=weights).concordance(risks)


def _outcomes(y: Any) -> tuple[Any, Any]:
    """The times, and which of them are events."""
    if y is None:
        raise l1core.InvalidProblemError("SparseCoxRegressor requires y to be passed, but the target y is None")
    if isinstance(y, np.ndarray) and y.dtype.names:
        y = _as_columns(y, y.dtype.names)
    table = check_array(unmasked("y", y), ensure_2d=False, dtype=np.float64, input_name="y")
    if table.ndim == 1 or table.shape[1] == 1:
        table = np.column_stack([column_or_1d(table, warn=True), np.ones(len(table))])
    if table.shape[1] != 2:
        raise l1core.InvalidProblemError(f"y must have two columns, the time and the event, but has {table.shape[1]}")
    times, events = table.T
    for k in np.flatnonzero((events != 0) & (events != 1)):
        raise l1core.InvalidProblemError(
            f"y's columns are the time and then the event, which is 1, or 0 if censored, but y[{k}, 1] is {events[k]:g}"
        )
    return non_negative_vector("times", times, len(times), "sample"), events == 1


def _as_columns(y: Any, names: tuple[str, ...]) -> Any:
    """The event is known by its type, so the fields may have any names and order."""
    if y.ndim != 1 or len(names) != 2 or [y.dtype[name].kind for name in names].count("b") != 1:
        raise l1core.InvalidProblemError(
            f"a structured y must be a vector with two fields, a boolean event and a time, not {y.shape} of {y.dtype}"
        )
    order = sorted(names, key=lambda name: y.dtype[name].kind == "b")
    return np.column_stack([unmasked("y", y[name]) for name in order])
