"""Metadata that shares its name with an argument of the model: release 0.2.0 gave it only to those who asked."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.metrics import make_scorer
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from l1core.sklearn import LogisticRegression, LogisticRegressionCV, SparseLogisticRegression, SparsePoissonRegressor

RNG = np.random.default_rng(0)
X, VALUES = RNG.normal(size=(120, 4)), RNG.uniform(0.1, 4, 120)
Y = (X[:, 0] + VALUES + RNG.logistic(size=120) > 2).astype(int)
TRAIN, TEST = np.arange(80), np.arange(80, 120)


@pytest.fixture(autouse=True)
def routing():
    with config_context(enable_metadata_routing=True):
        yield


def cost(y, guesses, prices):
    return np.mean(prices * (y - guesses) ** 2)


def scorer(name):
    return make_scorer(cost, greater_is_better=False).set_score_request(prices=name)


ASKERS = {"scoring": scorer, "cv": lambda name: GroupKFold(3).set_split_request(groups=name)}


@pytest.mark.parametrize("y", [Y, Y + (X[:, 1] > 0)], ids=["two classes", "three"])
@pytest.mark.parametrize("is_nested", [False, True])
@pytest.mark.parametrize("asker", ASKERS)
def test_an_offset_that_a_scorer_or_a_splitter_asks_for_is_like_any_other_metadata(asker, is_nested, y):
    def fitted(name):
        model = LogisticRegressionCV(Cs=3, **{asker: ASKERS[asker](name)})
        (make_pipeline(StandardScaler(), model) if is_nested else model).fit(X, y, **{name: VALUES})
        return model

    found, wanted = fitted("offset"), fitted("tariff")
    np.testing.assert_array_equal(found.scores_[1], wanted.scores_[1])
    np.testing.assert_array_equal(found.coef_, wanted.coef_)


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (LogisticRegression, "offset"),
        (LogisticRegressionCV, "offset"),
        (SparseLogisticRegression, "offset"),
        (SparsePoissonRegressor, "offset"),
        (SparsePoissonRegressor, "exposure"),
    ],
)
def test_a_model_that_has_not_asked_leaves_the_name_to_the_scorer_of_a_search(kind, name):
    search = GridSearchCV(kind(), {}, scoring=scorer(name), cv=[(TRAIN, TEST)]).fit(X, Y, **{name: VALUES})
    guesses = kind().fit(X[TRAIN], Y[TRAIN]).predict(X[TEST])
    assert search.best_score_ == pytest.approx(-cost(Y[TEST], guesses, VALUES[TEST]))


@pytest.mark.parametrize("is_shared", [False, True])
def test_the_model_shares_an_offset_with_its_scorer_only_if_it_asks_too(is_shared):
    model = LogisticRegressionCV(Cs=[1.0], cv=[(TRAIN, TEST)], scoring=scorer("offset"), refit=False)
    if is_shared:
        model.set_fit_request(offset=True)
    shifts = VALUES * is_shared
    alone = LogisticRegression().fit(X[TRAIN], Y[TRAIN], offset=shifts[TRAIN])
    wanted = -cost(Y[TEST], alone.predict(X[TEST], offset=shifts[TEST]), VALUES[TEST])
    assert model.fit(X, Y, offset=VALUES).scores_[1].item() == pytest.approx(wanted)
    assert model.score(X[TEST], Y[TEST], offset=VALUES[TEST]) == pytest.approx(wanted)


def test_an_offset_that_nothing_else_asks_for_is_the_models():
    model = LogisticRegressionCV(Cs=[1.0], scoring=scorer("tariff")).fit(X, Y, offset=VALUES, tariff=VALUES)
    np.testing.assert_allclose(model.coef_, LogisticRegression().fit(X, Y, offset=VALUES).coef_, atol=1e-6)


@pytest.mark.parametrize("kind", [LogisticRegression, LogisticRegressionCV, SparsePoissonRegressor])
def test_a_forgotten_request_is_an_error(kind):
    # Which error it is depends on the release of scikit-learn.
    with pytest.raises(
        (TypeError, UnsetMetadataPassedError), match=r"'offset'.* not routed to any|\[offset\] are passed"
    ):
        cross_val_score(kind(), X, Y, params={"offset": VALUES})
    with pytest.raises(UnsetMetadataPassedError, match="set_score_request"):
        cross_val_score(kind().set_fit_request(offset=True), X, Y, params={"offset": VALUES})
