"""A classifier with C, and perhaps l1_ratio, chosen by cross-validation on any score."""

import copy
import inspect
import itertools
import numbers
from typing import Any, Self

import numpy as np
from joblib import Parallel, delayed
from sklearn import config_context, get_config
from sklearn.metrics import get_scorer
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MethodMapping, get_routing_for_object

import l1core
from l1core.sklearn._base import RoutesToSplitter, as_scikit_learn, is_routing
from l1core.sklearn._checks import DEFAULT_TOL
from l1core.sklearn._logistic import Softmax
from l1core.sklearn._paths import along


class LogisticRegressionCV(RoutesToSplitter, Softmax):
    """`LogisticRegression`, with `C_` chosen from `Cs_` and `l1_ratio_` from `l1_ratios`, by default for accuracy.

    `Cs` is the candidates, or how many to take from 1e-4 to 1e4. Without `refit`, the folds' best models are averaged.
    `use_legacy_attributes` chooses between scikit-learn's two layouts of `C_`, `scores_` and `coefs_paths_`.
    """

    def __init__(
        self,
        *,
        Cs: Any = 10,
        l1_ratios: Any = None,
        cv: Any = None,
        penalty: str | None = "deprecated",
        scoring: Any = None,
        refit: bool = True,
        use_legacy_attributes: bool = True,
        fit_intercept: bool = True,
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

    def _splitter(self, y: Any = None) -> Any:
        """By default five folds, unless even the largest class has fewer rows."""
        count = 5 if y is None else int(np.clip(np.unique(y, return_counts=True)[1].max(), 2, 5))
        return check_cv(count if self.cv is None else self.cv, y, classifier=True)

    def _scorer(self) -> Any:
        return get_scorer(self.scoring or "accuracy")

    def get_metadata_routing(self) -> Any:
        mapping = MethodMapping().add(caller="score", callee="score").add(caller="fit", callee="score")
        return super().get_metadata_routing().add(scorer=self._scorer(), method_mapping=mapping)

    def _share_offset(self, offset: Any, params: dict[str, Any], caller: str) -> tuple[Any, dict[str, Any]]:
        """The model's offset, and what to route. One that a scorer or splitter asks for is shared only on request."""
        if offset is None or not is_routing():
            return offset, params
        others = [(self._scorer(), "score"), *([(self._splitter(), "split")] if caller == "fit" else [])]
        if not any(get_routing_for_object(other).consumes(method, ["offset"]) for other, method in others):
            return offset, params
        is_declined = getattr(self._own_requests(), caller).requests.get("offset", False) is False
        return None if is_declined else offset, params | {"offset": offset}

    def score(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, **score_params: Any) -> float:
        scorer, fitted = self._scorer(), self
        offset, score_params = self._share_offset(offset, score_params, "score")
        if offset is not None:  # a scorer passes on nothing but X, so each row gets an intercept of its own
            m, fitted = len(self._scores(X)), copy.copy(self)
            fitted.intercept_ = _shifted(self.intercept_, self._offset(offset, m))
        # Weights reach a scorer that has said nothing about them, whether or not routing is enabled.
        is_unasked = not is_routing() or get_routing_for_object(scorer).score.requests.get("sample_weight") is None
        metadata = {"sample_weight": sample_weight} if is_unasked and sample_weight is not None else {}
        routed = self._routed(None if is_unasked else sample_weight, score_params, "score")
        return float(scorer(fitted, X, y, **(metadata | dict(routed["scorer"]["score"]))))

    def fit(self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None, **params: Any) -> Self:
        X, codes, weights = self._data(X, y, sample_weight)
        offset, params = self._share_offset(offset, params, "fit")
        offset = self._offset(offset, len(codes))
        routed, labels = self._routed(sample_weight, params), self.classes_[codes]
        folds = list(self._splitter(labels).split(X, labels, **routed["splitter"]["split"]))
        for_scorer = routed["scorer"]["score"] if is_routing() else {"sample_weight": sample_weight}
        is_count = isinstance(self.Cs, numbers.Integral)
        self.Cs_ = np.logspace(-4, 4, self.Cs) if is_count else np.array(self.Cs, float)
        self.l1_ratios_ = np.array([None] if self.l1_ratios is None else self.l1_ratios)
        ratios, config = [self._ratio(ratio) for ratio in self.l1_ratios_.tolist()], get_config()

        def trial(fold: tuple[Any, Any], ratio: float) -> tuple[Any, ...]:
            train, test = fold
            models, iterations = self._path(X[train], codes[train], _cut(weights, train), _cut(offset, train), ratio)
            metadata = _for_rows(for_scorer, test, len(codes))
            with config_context(**config):
                return models, iterations, self._scores_of(models, X[test], codes[test], _cut(offset, test), metadata)

        trials = Parallel(self.n_jobs, prefer="threads")(
            itertools.starmap(delayed(trial), itertools.product(folds, ratios))
        )
        paths, iterations, scores = (
            np.reshape(part, (len(folds), len(ratios), *np.shape(part[0]))) for part in zip(*trials, strict=True)
        )
        masses = [np.bincount(codes[train], _cut(weights, train), len(self.classes_)) for train, _ in folds]
        self._choose(X, codes, weights, offset, ratios, paths, scores, np.array(masses) > 0)
        self.coefs_paths_: Any = paths[..., : self.n_features_in_ + self.fit_intercept].astype(X.dtype)
        self.scores_: Any = scores
        self.n_iter_ = iterations
        return self._in_legacy_layout() if self.use_legacy_attributes else self

    def _path(self, X: Any, codes: Any, weights: Any, offset: Any, ratio: float) -> tuple[Any, Any]:
        """For each C, a row for each class of its coefficients and then its intercept; and the iterations."""
        present, count = self._present(codes, weights), len(self.Cs_)
        x, intercepts, iterations = np.zeros((count, X.shape[1])), np.zeros(count), [0] * count
        if len(present) > 1:
            strengths = np.array([self._strength(C, weights, len(codes)) for C in self.Cs_.tolist()])
            with as_scikit_learn():
                problem = self._problem(X, codes, weights, offset, present, 1.0, 0.0)
                results = l1core.path(problem, **along(strengths, ratio), **self._settings())
            x, intercepts, iterations = results.x, results.intercept, [result.iterations for result in results]
        models = (
            self._for_all_classes(np.atleast_2d(w.T), np.atleast_1d(c), present, True)
            for w, c in zip(x, intercepts, strict=True)
        )
        return np.array([np.column_stack(model) for model in models]), iterations

    def _scores_of(self, models: Any, X: Any, codes: Any, offset: Any, metadata: dict[str, Any]) -> list[float]:
        if self.scoring is None:  # the same as the scorer gives, without its checks of the same rows for each model
            scores = [X @ model[:, :-1].T + _shifted(model[:, -1], offset) for model in models]
            guesses = np.array([each.argmax(axis=1) if each.shape[1] > 1 else each[:, 0] > 0 for each in scores])
            weights = metadata.get("sample_weight", np.ones(len(codes)))
            return list((guesses == codes) @ weights / (weights.sum() or 1.0))
        scorer, fitted, found = _told_of(self.classes_, self._scorer()), copy.copy(self), []
        fitted.__dict__.pop("feature_names_in_", None)
        if not is_routing() and not _takes_weights(scorer):
            metadata = {}
        for model in models:
            fitted.coef_, fitted.intercept_ = model[:, :-1], _shifted(model[:, -1], offset)
            found.append(scorer(fitted, X, self.classes_[codes], **metadata))
        return found

    def _choose(
        self, X: Any, codes: Any, weights: Any, offset: Any, ratios: list[float], paths: Any, scores: Any, seen: Any
    ) -> None:
        """Of equal scores, the first C counts. `seen` tells which classes each fold was trained on."""
        # A fold has no say if its score is undefined, as is AUC on one class, or if it has no model to average.
        has_say = ~np.isnan(scores).all(axis=(1, 2)) & (self.refit or seen.sum(axis=1) > 1)
        if has_say.any():
            paths, scores, seen = paths[has_say], scores[has_say], seen[has_say]
        table = scores.transpose(0, 2, 1).reshape(len(scores), -1)
        at_C, at_ratio = np.divmod([table.sum(axis=0).argmax()] if self.refit else table.argmax(axis=1), len(ratios))
        self.C_: Any = float(self.Cs_[at_C].mean())
        self.l1_ratio_: Any = float(np.array(ratios)[at_ratio].mean())
        model = _average(paths[np.arange(len(paths)), at_ratio, at_C], seen).astype(X.dtype)
        self.coef_, self.intercept_, self.results_ = model[:, :-1], model[:, -1], []
        if self.refit and len(present := self._present(codes, weights)) > 1:
            strength = self._strength(self.C_, weights, len(codes))
            problem = self._problem(
                X, codes, weights, offset, present, strength * self.l1_ratio_, strength * (1 - self.l1_ratio_)
            )
            self._keep_classes(self._solve(problem), X.dtype, present, is_softmax=True)

    def _in_legacy_layout(self) -> Self:
        """With a copy for each class, and an axis for the ratios, after that of the Cs, only if some were given."""
        names = self.classes_[-len(self.coef_) :].tolist()

        def arranged(table: Any) -> Any:
            return table[:, 0] if self.l1_ratios is None else table.swapaxes(1, 2)

        self.scores_ = dict.fromkeys(names, arranged(self.scores_))
        self.coefs_paths_ = {name: arranged(self.coefs_paths_[..., k, :]) for k, name in enumerate(names)}
        self.n_iter_ = arranged(self.n_iter_)[None]
        self.C_, self.l1_ratio_ = np.full(len(names), self.C_), np.full(len(names), self.l1_ratio_)
        return self


def _cut(values: Any, rows: Any) -> Any:
    return None if values is None else values[rows]


def _shifted(intercept: Any, offset: Any) -> Any:
    return intercept if offset is None else intercept + offset[:, None]


def _average(models: Any, seen: Any) -> Any:
    """A class that a fold never saw has a score that stands for minus infinity, and takes the other folds' instead.

    Scores are fixed only up to a shift, so each is carried over relative to the classes that both folds saw.
    """
    filled = models.copy()
    for fold, k in np.argwhere(~seen & seen.any(axis=0)) if models.shape[1] > 1 else ():
        rows = []
        for other in np.flatnonzero(seen[:, k]):
            shared = seen[fold] & seen[other]
            rows.append(models[other, k] + (models[fold] - models[other])[shared].sum(axis=0) / max(shared.sum(), 1))
        filled[fold, k] = np.mean(rows, axis=0)
    return filled.mean(axis=0)


def _for_rows(metadata: dict[str, Any], rows: Any, m: int) -> dict[str, Any]:
    """What has an entry for each row is cut to these, and the rest is passed whole. One weight for all is none."""
    found = {}
    for name, value in metadata.items():
        if (array := np.asarray(value)).shape[:1] == (m,):
            found[name] = array[rows]
        elif name != "sample_weight":
            found[name] = value
    return found


def _takes_weights(scorer: Any) -> bool:
    return "sample_weight" in inspect.signature(getattr(scorer, "_score_func", scorer)).parameters


def _told_of(classes: Any, scorer: Any) -> Any:
    """A fold's rows may lack a class, so a metric is given all of them. Of two, the last is the positive one."""
    if not hasattr(scorer, "_score_func"):
        return scorer
    parameters = inspect.signature(scorer._score_func).parameters
    if "labels" not in parameters:
        return scorer
    positive = {"pos_label": classes[-1]} if len(classes) == 2 and "pos_label" in parameters else {}
    told = copy.copy(scorer)  # unlike a new scorer, a copy keeps its requests for metadata
    told._kwargs = {"labels": classes} | positive | scorer._kwargs
    return told
