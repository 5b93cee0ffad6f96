"""Classifiers at one strength of the penalty."""

from typing import Any, Self

import numpy as np
import scipy.sparse as sp
import scipy.special
from sklearn.base import ClassifierMixin
from sklearn.metrics import accuracy_score
from sklearn.utils.class_weight import compute_class_weight
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

import l1core
from l1core.sklearn._base import LinearModel, as_sparse
from l1core.sklearn._checks import DEFAULT_TOL, checked_data, checked_number, checked_offset, checked_weights

ABSENT = -750.0  # the score of a class without weight: its probability is zero, and arithmetic on it stays finite


class Classifier(ClassifierMixin, LinearModel):  # type: ignore[misc]
    """With two classes, `offset` is added to each row's log-odds of the second."""

    class_weight = None
    _opt_in = ("offset",)

    def _data(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
        """X, each row's position in `classes_`, and the weights, with those of the classes in them."""
        X, y = checked_data(self, X, y)
        if y.dtype.kind not in "ib":
            check_classification_targets(y)
        weights = checked_weights(sample_weight, len(y))
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise l1core.InvalidProblemError(
                f"y must hold at least two classes, but has one class: {self.classes_[0]!r}"
            )
        if self.class_weight is None:
            return X, codes, weights
        if isinstance(self.class_weight, str) and self.class_weight == "balanced":
            masses = np.bincount(codes, weights)
            factors = masses.sum() / len(masses) / np.where(masses > 0, masses, np.inf)
        else:
            factors = compute_class_weight(self.class_weight, classes=self.classes_, y=y)
        return X, codes, factors[codes] * (1.0 if weights is None else weights)

    def _offset(self, offset: Any, m: int) -> Any:
        if offset is not None and len(self.classes_) > 2:
            raise l1core.InvalidProblemError(
                f"offset shifts the log-odds between two classes, but there are {len(self.classes_)} classes"
            )
        return checked_offset(offset, None, m)

    def _present(self, codes: Any, weights: Any) -> Any:
        present = np.flatnonzero(np.bincount(codes, weights, len(self.classes_)))
        if not len(present):
            raise l1core.InvalidProblemError("sample_weight is all zero, which leaves no data to fit")
        return present

    def _for_all_classes(self, coefficients: Any, intercepts: Any, present: Any, is_softmax: bool) -> tuple[Any, Any]:
        """From those of the classes with weight: none for one class, and one row for two."""
        count = len(self.classes_)
        if len(present) == count:
            return coefficients, intercepts
        if len(present) == 2:
            signs = np.array([-1.0, 1.0]) / (1 + is_softmax)
            coefficients, intercepts = signs[:, None] * coefficients, signs * intercepts
        whole, offsets = (
            np.zeros((count, self.n_features_in_), coefficients.dtype),
            np.full(count, ABSENT, intercepts.dtype),
        )
        whole[present], offsets[present] = (coefficients, intercepts) if len(present) > 1 else (0.0, -ABSENT)
        return (whole[1:], offsets[1:]) if count == 2 else (whole, offsets)

    def _keep_classes(self, results: Any, dtype: Any, present: Any, is_softmax: bool) -> Self:
        if len(results):
            self._keep(results, dtype, 1.0, squeeze=False)
        else:
            self.results_, self.n_iter_, self.dual_gap_ = [], 1, 0.0
            self.coef_ = self.intercept_ = np.empty(0, dtype)
        self.coef_, self.intercept_ = self._for_all_classes(self.coef_, self.intercept_, present, is_softmax)
        return self

    def _shifted_scores(self, X: Any, offset: Any) -> Any:
        scores = self._scores(X)
        return scores if offset is None else scores + self._offset(offset, len(scores))[:, None]

    def decision_function(self, X: Any, *, offset: Any = None) -> Any:
        scores = self._shifted_scores(X, offset)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any, *, offset: Any = None) -> Any:
        scores = self._shifted_scores(X, offset)
        return self.classes_[scores.argmax(axis=1) if scores.shape[1] > 1 else (scores[:, 0] > 0).astype(int)]

    def predict_log_proba(self, X: Any, *, offset: Any = None) -> Any:
        scores = self._shifted_scores(X, offset)
        if scores.shape[1] == 1:
            return scipy.special.log_expit(np.hstack([-scores, scores]))
        return scipy.special.log_softmax(self._log_odds(scores), axis=1)

    def _log_odds(self, scores: Any) -> Any:
        return scores

    def predict_proba(self, X: Any, *, offset: Any = None) -> Any:
        return np.exp(self.predict_log_proba(X, **_if_given(offset)))

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> float:
        """The share of the rows whose class is predicted."""
        return float(accuracy_score(y, self.predict(X, **_if_given(offset)), sample_weight=sample_weight))

    def sparsify(self) -> Self:
        check_is_fitted(self)
        self.coef_ = as_sparse(self.coef_)
        return self

    def densify(self) -> Self:
        check_is_fitted(self)
        self.coef_ = self.coef_.toarray() if sp.issparse(self.coef_) else self.coef_
        return self


def _if_given(offset: Any) -> dict[str, Any]:
    """A subclass may have overridden a method with one that takes no offset."""
    return {} if offset is None else {"offset": offset}


class SparseLogisticRegression(Classifier):
    """Minimises the mean logistic loss + alpha·‖w‖₁. Several classes are fitted one against the rest."""

    def __init__(
        self,
        alpha: float = 0.01,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
        class_weight: Any = None,
    ) -> None:
        self._store(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Self:
        alpha, (X, codes, weights) = checked_number("alpha", self.alpha), self._data(X, y, sample_weight)
        present, offset, results = self._present(codes, weights), self._offset(offset, len(codes)), []
        if len(present) > 1:
            targets = codes[:, None] == (present[1:] if len(present) == 2 else present)
            problem = l1core.Logistic(X, targets[:, 0], alpha, offset=offset, **self._keywords(weights))
            results = self._solve(problem, targets)
        return self._keep_classes(results, X.dtype, present, is_softmax=False)

    def _log_odds(self, scores: Any) -> Any:
        return scipy.special.log_expit(scores)


class Softmax(Classifier):
    """What `LogisticRegression` and its cross-validated form share."""

    def _ratio(self, l1_ratio: Any) -> float:
        """The older argument `penalty` decides, where it is given."""
        named = {"l1": 1.0, "l2": 0.0, None: 0.0}
        if self.penalty not in (*named, "elasticnet", "deprecated"):
            raise l1core.InvalidProblemError(f"penalty must be 'l1', 'l2', 'elasticnet' or None, not {self.penalty!r}")
        return named.get(self.penalty, checked_number("l1_ratio", l1_ratio or 0.0, 1))

    def _strength(self, C: Any, weights: Any, m: int) -> float:
        """lam and the ridge together."""
        if np.inf != C and not checked_number("C", C):
            raise l1core.InvalidProblemError("C must be positive")
        return 0.0 if self.penalty is None else float(1 / (C * (m if weights is None else weights.sum())))

    def _problem(self, X: Any, codes: Any, weights: Any, offset: Any, present: Any, lam: float, ridge: float) -> Any:
        labels = np.where(np.isin(codes, present), codes, present[0]) if len(present) < len(self.classes_) else codes
        if len(present) == 2:
            return l1core.Logistic(X, labels, lam, ridge=ridge, offset=offset, **self._keywords(weights))
        return l1core.Multinomial(X, labels, lam, ridge=ridge, **self._keywords(weights))


class LogisticRegression(Softmax):
    """Minimises C·Σ cross-entropy + l1_ratio·‖w‖₁ + ½·(1 − l1_ratio)·‖w‖², with a softmax for three classes or more.

    As in scikit-learn the default is a pure ridge. `weights` multiplies each feature's one-norm. `dual`,
    `intercept_scaling`, `random_state`, `solver`, `verbose` and `n_jobs` have no effect.
    """

    def __init__(
        self,
        penalty: str | None = "deprecated",
        *,
        C: float = 1.0,
        l1_ratio: float | None = 0.0,
        fit_intercept: bool = True,
        warm_start: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
        class_weight: Any = None,
        dual: bool = False,
        intercept_scaling: float = 1,
        random_state: Any = None,
        solver: str = "lbfgs",
        verbose: Any = 0,
        n_jobs: int | None = None,
    ) -> None:
        self._store(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None) -> Self:
        ratio, (X, codes, weights) = self._ratio(self.l1_ratio), self._data(X, y, sample_weight)
        present, offset = self._present(codes, weights), self._offset(offset, len(codes))
        strength, results = self._strength(self.C, weights, len(codes)), []
        if len(present) > 1:
            problem = self._problem(X, codes, weights, offset, present, strength * ratio, strength * (1 - ratio))
            results = self._solve(problem)
        self._keep_classes(results, X.dtype, present, is_softmax=True)
        self.n_iter_ = np.array([self.n_iter_], np.int32)
        return self
