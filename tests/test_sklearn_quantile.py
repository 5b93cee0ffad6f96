"""The quantile estimator against its namesake."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.metrics import mean_pinball_loss

import l1core
from l1core.sklearn import QuantileRegressor

RNG = np.random.default_rng(0)
X, WEIGHTS = RNG.normal(size=(81, 6)), RNG.uniform(0.5, 2, 81)
Y = 3 + X[:, :2] @ [2.0, -1.0] + RNG.standard_t(2, 81)


def objective(model, X, y, weights):
    loss = mean_pinball_loss(y, model.predict(X), sample_weight=weights, alpha=model.quantile)
    return loss + model.alpha * np.abs(model.coef_).sum()


@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("weights", [None, WEIGHTS])
@pytest.mark.parametrize(
    "arguments", [{}, {"alpha": 0}, {"alpha": 0.05, "quantile": 0.8}, {"alpha": 0.02, "fit_intercept": False}]
)
def test_the_fit_is_that_of_scikit_learn(storage, weights, arguments):
    mine = pickle.loads(pickle.dumps(QuantileRegressor(**arguments).fit(storage(X), Y, weights)))
    theirs = linear_model.QuantileRegressor(**arguments).fit(X, Y, weights)
    assert objective(mine, X, Y, weights) == pytest.approx(objective(theirs, X, Y, weights), rel=1e-8)
    np.testing.assert_allclose(np.r_[mine.coef_, mine.intercept_], np.r_[theirs.coef_, theirs.intercept_], atol=1e-5)
    np.testing.assert_array_equal(mine.coef_ != 0, abs(theirs.coef_) > 1e-12)
    assert vars(theirs).keys() <= vars(mine).keys()


def test_on_ties_the_objective_is_that_of_scikit_learn():
    rows, y = X.round(), Y.round()
    mine, theirs = (kind(alpha=0.01).fit(rows, y) for kind in (QuantileRegressor, linear_model.QuantileRegressor))
    assert objective(mine, rows, y, None) == pytest.approx(objective(theirs, rows, y, None), rel=1e-8)


def test_the_arguments_are_those_of_scikit_learn():
    assert linear_model.QuantileRegressor().get_params().items() <= QuantileRegressor().get_params().items()
    other = QuantileRegressor(alpha=0.05, solver="highs-ipm", solver_options={"maxiter": 1})
    np.testing.assert_array_equal(other.fit(X, Y).coef_, QuantileRegressor(alpha=0.05).fit(X, Y).coef_)


@pytest.mark.parametrize(("name", "value"), [("quantile", 0), ("quantile", 1), ("quantile", "half"), ("alpha", -1)])
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(l1core.InvalidProblemError, match=name):
        QuantileRegressor(**{name: value}).fit(X, Y)
