"""The estimator for times to an event."""

import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn import config_context
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import GridSearchCV, cross_val_score

import l1core
from l1core.sklearn import SparseCoxRegressor

RNG = np.random.default_rng(0)
X, WEIGHTS, OFFSET = RNG.normal(size=(90, 5)), RNG.uniform(0.5, 2, 90), RNG.normal(size=90)
TIMES, EVENTS = np.ceil(5 * RNG.exponential(np.exp(-X[:, 0]))), RNG.random(90) < 0.7
SITES = RNG.choice(["north", "south"], 90)
COLUMNS, RECORDS = np.c_[TIMES, EVENTS], np.rec.fromarrays([EVENTS, TIMES], names="dead,days")


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
def test_the_fit_is_stationary_for_the_stated_objective(storage):
    model = SparseCoxRegressor(0.1, l1_ratio=0.6, tol=1e-12)
    w = model.fit(storage(X), RECORDS, WEIGHTS, strata=SITES, offset=OFFSET).coef_
    at_risk = (TIMES[:, None] <= TIMES) * (SITES[:, None] == SITES) * WEIGHTS * np.exp(X @ w + OFFSET)
    slope = (WEIGHTS * EVENTS) @ (at_risk @ X / at_risk.sum(axis=1)[:, None] - X) / WEIGHTS.sum() + 0.04 * w
    assert 0 < np.count_nonzero(w) < 5 and np.all(abs(slope[w == 0]) <= 0.06)
    np.testing.assert_allclose(slope[w != 0], -0.06 * np.sign(w[w != 0]), atol=1e-5)
    np.testing.assert_allclose(pickle.loads(pickle.dumps(model)).predict(X, offset=OFFSET), X @ w + OFFSET)


@pytest.mark.parametrize("more", [{}, {"positive": True}, {"weights": [2, 0, np.inf, 0.1, 1]}, {"groups": 2}])
def test_the_coefficients_are_those_that_were_proved(more):
    model = SparseCoxRegressor(0.02, **more).fit(X + 100, RECORDS)
    np.testing.assert_allclose(model.coef_, model.results_[0].x, atol=1e-6)
    np.testing.assert_array_equal(np.sign(model.coef_), np.sign(model.results_[0].x))


def test_every_form_of_y_gives_the_same_fit():
    def fitted(y):
        return SparseCoxRegressor().fit(X, y).coef_

    for y in (RECORDS, RECORDS[["days", "dead"]], COLUMNS.tolist(), pd.DataFrame({"days": TIMES, "dead": EVENTS})):
        np.testing.assert_array_equal(fitted(y), fitted(COLUMNS))
    np.testing.assert_array_equal(fitted(TIMES), fitted(np.c_[TIMES, np.ones(90)]))


def test_the_score_is_the_share_of_pairs_in_order():
    model = SparseCoxRegressor().fit(X, RECORDS)
    risks = model.predict(X, offset=OFFSET)
    outlives = (TIMES[:, None] < TIMES) | ((TIMES[:, None] == TIMES) & ~EVENTS)
    pairs = outlives * (SITES[:, None] == SITES) * np.outer(WEIGHTS * EVENTS, WEIGHTS)
    wanted = np.average(risks[:, None] > risks, weights=pairs)
    assert model.score(X, RECORDS, WEIGHTS, strata=SITES, offset=OFFSET) == pytest.approx(wanted)
    assert np.isnan(model.score(X, COLUMNS * [1, 0])) and np.isnan(model.score(X, COLUMNS, 0 * WEIGHTS))


def test_inside_other_estimators():
    assert GridSearchCV(SparseCoxRegressor(), {"alpha": [10, 0.05]}, cv=3).fit(X, RECORDS).best_params_ == {
        "alpha": 0.05
    }
    assert SelectFromModel(SparseCoxRegressor(0.2)).fit(X, RECORDS).get_support(indices=True).tolist() == [0]
    train, test = np.arange(60), np.arange(60, 90)
    with config_context(enable_metadata_routing=True):
        model = SparseCoxRegressor().set_fit_request(strata=True).set_score_request(strata=True)
        (found,) = cross_val_score(model, X, RECORDS, cv=[(train, test)], params={"strata": SITES})
    model.fit(X[train], RECORDS[train], strata=SITES[train])
    assert found == pytest.approx(model.score(X[test], RECORDS[test], strata=SITES[test]))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"y": COLUMNS[:, ::-1]}, "the time and then the event"),
        ({"y": X}, "two columns"),
        ({"y": -TIMES}, "times must not be negative"),
        ({"y": np.nan * TIMES}, "y contains NaN"),
        ({"y": TIMES[1:]}, "samples"),
        ({"y": np.rec.fromarrays([1 * EVENTS, TIMES])}, "boolean event"),
        ({"strata": SITES[1:]}, "strata"),
        ({"offset": OFFSET[1:]}, "offset"),
        ({"sample_weight": -WEIGHTS}, "sample_weight"),
    ],
)
def test_bad_input_is_named(given, cause):
    model = SparseCoxRegressor().fit(X, RECORDS)
    for call in (model.score, model.fit):
        with pytest.raises(ValueError, match=cause):
            call(X, **({"y": RECORDS} | given))


def test_a_fit_needs_an_event():
    with pytest.raises(l1core.InvalidProblemError, match="no events"):
        SparseCoxRegressor().fit(X, COLUMNS * [1, 0])
