"""What all the estimators share."""

import contextlib
import dataclasses
import inspect
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from sklearn import exceptions, get_config
from sklearn.base import BaseEstimator
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing
from sklearn.utils.validation import check_is_fitted

import l1core
from l1core._common.validation import unmasked
from l1core._common.warning import warning_as
from l1core.sklearn._checks import group_labels, settings_of, validated

ROUTED_METHODS = ("fit", "score", "predict", "predict_proba", "predict_log_proba", "decision_function")


class ConvergenceWarning(l1core.ConvergenceWarning, exceptions.ConvergenceWarning):  # type: ignore[misc]
    """A filter for either library's warning catches this one."""


def as_scikit_learn() -> contextlib.AbstractContextManager[None]:
    return warning_as(ConvergenceWarning, "Objective did not converge: ")


def as_sparse(coefficients: Any) -> Any:
    """Of the kind that scikit-learn's `sparse_interface` asks for, in the releases that have that setting."""
    kind = sp.csr_array if get_config().get("sparse_interface") == "sparray" else sp.csr_matrix
    return kind(coefficients if sp.issparse(coefficients) else np.atleast_2d(coefficients))


class _Penalty:
    """By "l1", SelectFromModel knows to keep the nonzeros. Unlike a property, it yields to an argument so named."""

    def __get__(self, model: Any, owner: type | None = None) -> str:
        ratio = getattr(model, "l1_ratio_", getattr(model, "l1_ratio", 1.0))
        return "l1" if all(each == 1 for each in np.ravel(ratio).tolist()) else "elasticnet"


class LinearModel(BaseEstimator):  # type: ignore[misc]
    """After `fit`: `coef_`, `intercept_`, `n_iter_`, `dual_gap_`, and `results_`, with each solve's certificate."""

    coef_: Any
    intercept_: Any
    penalty: Any = _Penalty()
    positive, warm_start, weights, groups = False, False, None, None
    _opt_in: tuple[str, ...] = ()  # metadata that release 0.2.0 did not take, and so left to scorers and splitters

    def _store(self, arguments: dict[str, Any]) -> None:
        self.__dict__.update({name: value for name, value in arguments.items() if name not in ("self", "__class__")})

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        """A dual point has an entry for each training row, and so is not saved."""
        state = dict(super().__getstate__())
        if "results_" in state:
            state["results_"] = [dataclasses.replace(result, dual=None) for result in state["results_"]]
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A model that an earlier release saved gets the later arguments at their defaults."""
        parameters = inspect.signature(type(self).__init__).parameters.values()
        defaults = {each.name: each.default for each in parameters if each.default is not each.empty}
        super().__setstate__(defaults | state)

    def get_metadata_routing(self) -> Any:
        return self._own_requests()

    def _own_requests(self) -> Any:
        """Opt-in metadata is declined until some method asks for it. From then on, every method must say."""
        requests = super().get_metadata_routing()
        for name in self._opt_in:
            takers = [each for method in ROUTED_METHODS if name in (each := getattr(requests, method)).requests]
            if not any(each.requests[name] for each in takers):
                for each in takers:
                    each.add_request(param=name, alias=False)
        return requests

    @property
    def sparse_coef_(self) -> Any:
        return as_sparse(self.coef_)

    def _settings(self) -> dict[str, Any]:
        return settings_of(self.method, self.tol, self.max_iter)

    def _keywords(self, sample_weight: Any) -> dict[str, Any]:
        shared = {
            "weights": self.weights,
            "groups": group_labels(self.groups, self.n_features_in_),
            "nonneg": self.positive,
        }
        return shared | {"intercept": self.fit_intercept, "sample_weight": sample_weight}

    def _start(self, shape: tuple[int, ...]) -> Any:
        """The last coefficients, as an x of this shape, if they are wanted and fit."""
        if not (self.warm_start and hasattr(self, "coef_")):
            return None
        previous = np.atleast_2d(self.coef_.toarray() if sp.issparse(self.coef_) else self.coef_).T
        return previous.reshape(shape) if previous.shape == (*shape, 1)[:2] else None

    def _solve(self, problem: Any, targets: Any = None) -> Any:
        with as_scikit_learn():
            if targets is None or targets.shape[1] == 1:
                return [l1core.solve(problem, x0=self._start(problem.x_shape), **self._settings())]
            x0 = self._start((problem.n, targets.shape[1]))
            return l1core.solve_each(problem, targets=targets, x0=x0, **self._settings())

    def _keep(self, results: Sequence[l1core.Result], dtype: Any, mass: float, squeeze: bool) -> Self:
        """`mass` is the factor by which the problem's objective exceeds the estimator's."""
        many = results if isinstance(results, l1core.Solutions) else None
        x, intercept = (results[0].x, results[0].intercept) if many is None else (many.x, many.intercept)
        coefficients = np.atleast_2d(x.T.astype(dtype, order="C", copy=many is None))
        intercepts = np.full(len(coefficients), intercept, dtype)
        self.results_ = list(results)
        self.coef_, self.intercept_ = (coefficients[0], intercepts[0]) if squeeze else (coefficients, intercepts)
        gaps = [absolute_gap(result) / mass for result in self.results_]
        self.dual_gap_ = gaps[0] if many is None else np.array(gaps)
        # Testing the null model counts as one iteration, but a warm start that was right already as none.
        self.n_iter_: Any = max(result.iterations or int(not result._is_x0) for result in self.results_)
        return self

    def _scores(self, X: Any) -> Any:
        check_is_fitted(self)
        scores = validated(self, unmasked("X", X), reset=False) @ self.coef_.T
        return (scores.toarray() if sp.issparse(scores) else scores) + self.intercept_


def absolute_gap(result: l1core.Result) -> float:
    return abs(result.objective) * (result.stationarity if result.gap is None else result.gap)


def is_routing() -> bool:
    return bool(get_config()["enable_metadata_routing"])


class RoutesToSplitter:
    """Metadata, such as `groups`, reaches the splitter when scikit-learn's routing is enabled."""

    def get_metadata_routing(self: Any) -> Any:
        router = MetadataRouter(owner=self).add_self_request(self._own_requests())
        return router.add(splitter=self._splitter(), method_mapping=MethodMapping().add(caller="fit", callee="split"))

    def _routed(self, sample_weight: Any, params: dict[str, Any], caller: str = "fit") -> Any:
        if is_routing():
            return process_routing(
                self, caller, **params, **({} if sample_weight is None else {"sample_weight": sample_weight})
            )
        if params:
            raise ValueError(
                f"Passing extra keyword arguments to {type(self).__name__}.{caller} is only supported if "
                f"enable_metadata_routing=True, which you can set using `sklearn.set_config`. They are {set(params)}"
            )
        return {"splitter": {"split": {}}, "scorer": {"score": {}}}
