"""`LogisticRegressionCV` where a fold lacks a class, and with routed metadata."""

import numpy as np
import pytest
from sklearn import config_context, metrics
from sklearn.model_selection import KFold

from l1core.sklearn import LogisticRegression, LogisticRegressionCV

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 4))
Y = np.r_[np.full(10, 3), (2 * X[10:, :3] + RNG.gumbel(size=(80, 3))).argmax(axis=1)]
X[:10, 3] += 4
ROWS = np.arange(90)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.UndefinedMetricWarning")
@pytest.mark.parametrize("y", [Y, np.where(Y == 3, "rare", "common")], ids=["four", "two"])
@pytest.mark.parametrize("scoring", ["neg_log_loss", "recall_macro"])
def test_a_scorer_is_told_of_the_classes_that_held_out_rows_lack(y, scoring):
    model = LogisticRegressionCV(Cs=[1.0], cv=[(ROWS[:70], ROWS[70:])], scoring=scoring, use_legacy_attributes=False)
    fold, labels = LogisticRegression().fit(X[:70], y[:70]), np.unique(y)
    if scoring == "neg_log_loss":
        wanted = -metrics.log_loss(y[70:], fold.predict_proba(X[70:]), labels=labels)
    else:
        wanted = metrics.recall_score(y[70:], fold.predict(X[70:]), labels=labels, average="macro")
    assert model.fit(X, y).scores_.item() == pytest.approx(wanted, abs=1e-4)


def test_the_last_class_is_the_positive_one_unless_the_scorer_names_another():
    def scores(y, scoring):
        return LogisticRegressionCV(Cs=[1.0], scoring=scoring, use_legacy_attributes=False).fit(X, y).scores_

    words = np.where(Y == 0, "yes", "no")
    np.testing.assert_allclose(scores(words, "f1"), scores(Y == 0, "f1"))
    np.testing.assert_allclose(
        scores(words, metrics.make_scorer(metrics.f1_score, pos_label="no")), scores(Y != 0, "f1")
    )


@pytest.mark.parametrize("y", [Y, np.maximum(Y, 1), Y == 3], ids=["four", "three", "two"])
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_the_average_keeps_a_class_that_one_fold_never_saw(y, fit_intercept):
    def averaged(folds):
        return LogisticRegressionCV(Cs=[1.0], cv=folds, refit=False, fit_intercept=fit_intercept).fit(X, y)

    folds = list(KFold(5).split(X))
    model, complete = averaged(folds), averaged(folds[1:])
    np.testing.assert_allclose(model.predict_proba(X)[:, -1], complete.predict_proba(X)[:, -1], atol=0.05)
    assert fit_intercept or not model.intercept_.any()


def test_a_class_that_no_fold_saw_has_no_probability():
    model = LogisticRegressionCV(Cs=[1.0], refit=False).fit(X, Y, sample_weight=1.0 * (Y != 3))
    assert not model.predict_proba(X)[:, 3].any()


@pytest.mark.parametrize("refit", [True, False])
def test_a_fold_with_an_undefined_score_has_no_say(refit):
    def score(model, X, y):
        return -metrics.log_loss(y, model.predict_proba(X)) if y.any() else np.nan

    folds = [(ROWS[::2], ROWS[1::2]), (ROWS[:70], ROWS[70:])]
    assert LogisticRegressionCV(Cs=[1e-4, 1.0], cv=folds, scoring=score, refit=refit).fit(X, Y == 3).C_ == 1.0


def cost(y, guesses, prices, unit=1.0):
    return unit * (prices * (y != guesses)).mean()


def test_metadata_is_routed_to_the_scorer_by_fit_and_by_score():
    with config_context(enable_metadata_routing=True):
        scorer = metrics.make_scorer(cost).set_score_request(prices="tariff", unit=True)
        model = LogisticRegressionCV(Cs=[1.0], cv=[(ROWS[::2], ROWS[1::2])], scoring=scorer, refit=False)
        model.fit(X, Y, tariff=ROWS, unit=3.0)
        guesses = model.predict(X)
        assert model.scores_[0].item() == pytest.approx(cost(Y[1::2], guesses[1::2], ROWS[1::2], 3.0))
        assert model.score(X, Y, tariff=ROWS, unit=2.0) == pytest.approx(cost(Y, guesses, ROWS, 2.0))
        with pytest.raises(TypeError, match="colour"):
            model.score(X, Y, tariff=ROWS, colour=1)
    with pytest.raises(ValueError, match=r"score is only supported if enable_metadata_routing"):
        model.score(X, Y, tariff=ROWS)


@pytest.mark.parametrize("request_", [None, True, False])
def test_score_takes_weights_unless_the_scorer_declines_them(request_):
    with config_context(enable_metadata_routing=True):
        scorer = metrics.get_scorer("accuracy").set_score_request(sample_weight=request_)
        model = LogisticRegressionCV(Cs=[1.0], scoring=scorer).fit(X, Y)
        wanted = np.average(model.predict(X) == Y, weights=None if request_ is False else ROWS)
        assert model.score(X, Y, ROWS) == pytest.approx(wanted)
