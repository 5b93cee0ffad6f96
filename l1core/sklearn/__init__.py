"""Estimators with scikit-learn's arguments, scaling and attributes, whose `tol` is a certified relative duality gap.

With m the total sample weight, `alpha` and `l1_ratio` stand for lam = m·alpha·l1_ratio and
ridge = m·alpha·(1 − l1_ratio). Where the loss is a mean, as for classes and counts, m is one, and C is 1 / (m·alpha).
"""

from l1core._common.extras import needs_extra

with needs_extra("sklearn", "scikit-learn 1.6 or later"):
    import sklearn as _sklearn  # noqa: F401

from l1core.sklearn._base import ConvergenceWarning
from l1core.sklearn._cox import SparseCoxRegressor
from l1core.sklearn._lasso import ElasticNet, GroupLasso, Lasso, MultiTaskElasticNet, MultiTaskLasso
from l1core.sklearn._lasso_cv import ElasticNetCV, LassoCV, MultiTaskElasticNetCV, MultiTaskLassoCV
from l1core.sklearn._log_linear import SparsePoissonRegressor, SparseTweedieRegressor
from l1core.sklearn._logistic import LogisticRegression, SparseLogisticRegression
from l1core.sklearn._logistic_cv import LogisticRegressionCV
from l1core.sklearn._other_losses import SparseHuberRegressor
from l1core.sklearn._paths import enet_path, lasso_path
from l1core.sklearn._quantile import QuantileRegressor

__all__ = [
    "ConvergenceWarning",
    "ElasticNet",
    "ElasticNetCV",
    "GroupLasso",
    "Lasso",
    "LassoCV",
    "LogisticRegression",
    "LogisticRegressionCV",
    "MultiTaskElasticNet",
    "MultiTaskElasticNetCV",
    "MultiTaskLasso",
    "MultiTaskLassoCV",
    "QuantileRegressor",
    "SparseCoxRegressor",
    "SparseHuberRegressor",
    "SparseLogisticRegression",
    "SparsePoissonRegressor",
    "SparseTweedieRegressor",
    "enet_path",
    "lasso_path",
]

for _name in __all__:  # so that a pickle does not depend on which file holds its class
    globals()[_name].__module__ = __name__
