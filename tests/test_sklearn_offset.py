"""The classifiers with an offset."""

import numpy as np
import pytest
from scipy.special import expit
from sklearn import config_context
from sklearn.metrics import accuracy_score, log_loss
from sklearn.model_selection import cross_val_score

import l1core
from l1core.sklearn import LogisticRegression, LogisticRegressionCV, SparseLogisticRegression

RNG = np.random.default_rng(0)
X, OFFSET, WEIGHTS = RNG.normal(size=(120, 4)), 2 * RNG.normal(size=120), RNG.uniform(0.5, 2, 120)
IS_YES = RNG.random(120) < expit(X[:, 0] + OFFSET)
Y, TRAIN, TEST = np.where(IS_YES, "yes", "no"), np.arange(80), np.arange(80, 120)
C = 1 / (0.04 * WEIGHTS.sum())
MODELS = [
    SparseLogisticRegression(0.04, tol=1e-12),
    LogisticRegression(C=C, l1_ratio=1, tol=1e-12),
    LogisticRegressionCV(Cs=[C], l1_ratios=[1], tol=1e-12),
]


@pytest.mark.parametrize("model", MODELS)
def test_the_offset_is_added_to_the_log_odds(model):
    (w,) = model.fit(X, Y, WEIGHTS, offset=OFFSET).coef_
    scores = X @ w + model.intercept_ + OFFSET
    slopes = WEIGHTS * (expit(scores) - IS_YES) / WEIGHTS.sum()
    assert w.any() and abs(slopes.sum()) < 1e-5 and np.all(abs(slopes @ X)[w == 0] <= 0.04)
    np.testing.assert_allclose((slopes @ X)[w != 0], -0.04 * np.sign(w[w != 0]), atol=1e-5)
    np.testing.assert_allclose(model.decision_function(X, offset=OFFSET), scores)
    np.testing.assert_allclose(model.predict_proba(X, offset=OFFSET), expit(np.c_[-scores, scores]))
    np.testing.assert_allclose(model.predict_log_proba(X, offset=OFFSET)[:, 1], np.log(expit(scores)))
    np.testing.assert_array_equal(model.predict(X, offset=OFFSET) == "yes", scores > 0)
    assert model.score(X, Y, WEIGHTS, offset=OFFSET) == pytest.approx(
        accuracy_score(IS_YES, scores > 0, sample_weight=WEIGHTS)
    )
    np.testing.assert_allclose(model.decision_function(X), scores - OFFSET)


@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
def test_each_fold_is_fitted_and_scored_with_its_offset(scoring):
    model = LogisticRegressionCV(Cs=[1.0], cv=[(TRAIN, TEST)], scoring=scoring, refit=False).fit(X, Y, offset=OFFSET)
    alone = LogisticRegression().fit(X[TRAIN], Y[TRAIN], offset=OFFSET[TRAIN])
    chances = alone.predict_proba(X[TEST], offset=OFFSET[TEST])[:, 1]
    wanted = -log_loss(IS_YES[TEST], chances) if scoring else accuracy_score(IS_YES[TEST], chances > 0.5)
    assert model.scores_["yes"].item() == pytest.approx(wanted, rel=1e-4)
    assert model.score(X[TEST], Y[TEST], offset=OFFSET[TEST]) == pytest.approx(wanted, rel=1e-4)


@pytest.mark.parametrize("kind", [SparseLogisticRegression, LogisticRegression, LogisticRegressionCV])
def test_the_offset_is_routed_to_each_fold(kind):
    with config_context(enable_metadata_routing=True):
        model = kind().set_fit_request(offset=True).set_score_request(offset=True)
        (found,) = cross_val_score(model, X, Y, cv=[(TRAIN, TEST)], params={"offset": OFFSET})
    model.fit(X[TRAIN], Y[TRAIN], offset=OFFSET[TRAIN])
    assert found == model.score(X[TEST], Y[TEST], offset=OFFSET[TEST])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    ("y", "offset", "cause"), [(np.arange(120) % 3, OFFSET, "3 classes"), (Y, OFFSET[1:], "shape"), (Y, np.nan, "NaN")]
)
def test_a_bad_offset_is_refused(model, y, offset, cause):
    model.fit(X, y)
    for call, arguments in ((model.predict, (X,)), (model.score, (X, y)), (model.fit, (X, y))):
        with pytest.raises(l1core.InvalidProblemError, match=f"offset.*{cause}"):
            call(*arguments, offset=offset)
