"""Least squares at one alpha."""

from typing import Any, ClassVar, Self

from sklearn.base import MultiOutputMixin, RegressorMixin
from sklearn.utils.metadata_routing import UNUSED

import l1core
from l1core.sklearn._base import LinearModel
from l1core.sklearn._checks import DEFAULT_TOL, checked_data, checked_number, checked_weights
from l1core.sklearn._paths import enet_path


class Regressor(RegressorMixin, LinearModel):  # type: ignore[misc]
    _is_multi_task: ClassVar[bool] = False
    path = staticmethod(enet_path)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = not self._is_multi_task
        return tags

    def predict(self, X: Any) -> Any:
        return self._scores(X)

    def _data(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Any, float]:
        """X, y, the weights, and their total."""
        X, y = checked_data(self, X, y, multi_output=True, y_numeric=True)
        if self._is_multi_task and y.ndim == 1:
            raise ValueError(f"For mono-task outputs, use {type(self).__name__.removeprefix('MultiTask')}")
        weights = checked_weights(sample_weight, len(y))
        return X, y, weights, float(len(y) if weights is None else abs(weights.sum()))

    def _problem(self, X: Any, y: Any, weights: Any, strength: float, l1_ratio: float) -> l1core.QPLambda:
        return l1core.QPLambda(X, y, strength * l1_ratio, ridge=strength * (1 - l1_ratio), **self._keywords(weights))


class ElasticNet(MultiOutputMixin, Regressor):  # type: ignore[misc]
    """Minimises ‖y − Xw‖² / 2m + alpha·l1_ratio·‖w‖₁ + ½·alpha·(1 − l1_ratio)·‖w‖², for each column of y.

    `weights` multiplies each feature's one-norm. `precompute`, `copy_X`, `random_state` and `selection` have no effect.
    """

    __metadata_request__fit: ClassVar = {"check_input": UNUSED}

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
        precompute: Any = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())

    def fit(self, X: Any, y: Any, sample_weight: Any = None, check_input: bool = True) -> Self:
        alpha, l1_ratio = checked_number("alpha", self.alpha), checked_number("l1_ratio", self.l1_ratio, 1)
        X, y, weights, mass = self._data(X, y, sample_weight)
        targets = None if self._is_multi_task else y.reshape(len(y), -1)
        problem = self._problem(X, y if targets is None else targets[:, 0], weights, alpha * mass, l1_ratio)
        squeeze = targets is not None and targets.shape[1] == 1
        return self._keep(self._solve(problem, targets), X.dtype, mass, squeeze)


class Lasso(ElasticNet):
    """Minimises ‖y − Xw‖² / 2m + alpha·‖w‖₁, for each column of y. The arguments are as for `ElasticNet`."""

    l1_ratio = 1.0

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
        precompute: Any = False,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())


class GroupLasso(ElasticNet):
    """`ElasticNet`, with the weighted sum of the groups' two-norms in place of ‖w‖₁.

    `groups` is a label for each feature, or the size of each run of features, or lists of the features in each group.
    `weights` has an entry for each group, in the order of the labels or of the lists.
    """

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        groups: Any = 1,
        l1_ratio: float = 1.0,
        fit_intercept: bool = True,
        positive: bool = False,
        warm_start: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
    ) -> None:
        self._store(locals())


class MultiTaskElasticNet(ElasticNet):
    """`ElasticNet` for all the columns of y together: ‖w‖₁ is the sum of the features' two-norms across them."""

    _is_multi_task = True

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        l1_ratio: float = 0.5,
        fit_intercept: bool = True,
        warm_start: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())


class MultiTaskLasso(MultiTaskElasticNet):
    """`MultiTaskElasticNet` without its ridge."""

    l1_ratio = 1.0

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        fit_intercept: bool = True,
        warm_start: bool = False,
        tol: float = DEFAULT_TOL,
        max_iter: int | None = None,
        method: str = "auto",
        weights: Any = None,
        copy_X: bool = True,
        random_state: Any = None,
        selection: str = "cyclic",
    ) -> None:
        self._store(locals())
