import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from sklearn import linear_model
from sklearn.datasets import load_diabetes, load_iris
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from l1core.sklearn import ElasticNet, Lasso, LassoCV, SparseLogisticRegression

X, Y = load_diabetes(return_X_y=True)
WEIGHTS = np.random.default_rng(0).uniform(0, 2, len(Y))
EXACT = {"tol": 1e-13, "max_iter": 10**6}


@parametrize_with_checks([Lasso(), ElasticNet(), LassoCV(alphas=5), SparseLogisticRegression()])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet"])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("keywords", [{}, {"fit_intercept": False}, {"positive": True}])
@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_coefficients_are_those_of_scikit_learn(name, storage, keywords, weights):
    ours = globals()[name](0.05, **keywords).fit(storage(X + 0.1), Y, sample_weight=weights)
    theirs = getattr(linear_model, name)(0.05, **keywords, **EXACT).fit(X + 0.1, Y, sample_weight=weights)
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-4)
    assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=1e-4)


def test_cross_validation_chooses_the_same_alpha():
    ours = LassoCV(alphas=20, cv=3).fit(X, Y, WEIGHTS)
    theirs = linear_model.LassoCV(alphas=ours.alphas_, cv=3, **EXACT).fit(X, Y, WEIGHTS)
    assert ours.alpha_ == pytest.approx(theirs.alpha_)
    np.testing.assert_allclose(ours.mse_path_, theirs.mse_path_, rtol=1e-6)
    assert Lasso(0.999 * ours.alphas_[0]).fit(X, Y, WEIGHTS).coef_.any()
    assert not Lasso(1.001 * ours.alphas_[0]).fit(X, Y, WEIGHTS).coef_.any()


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning")
def test_several_classes_are_one_against_the_rest():
    features, classes = load_iris(return_X_y=True)
    ours = SparseLogisticRegression(0.02, fit_intercept=False).fit(features, classes)
    one_norm = (
        {"penalty": "l1"} if linear_model.LogisticRegression().get_params().get("penalty") == "l2" else {"l1_ratio": 1}
    )
    binary = linear_model.LogisticRegression(C=1 / (0.02 * 150), solver="liblinear", fit_intercept=False, **one_norm)
    theirs = OneVsRestClassifier(binary.set_params(tol=1e-10, max_iter=10**5, random_state=0)).fit(features, classes)
    np.testing.assert_allclose(ours.coef_, [each.coef_[0] for each in theirs.estimators_], atol=1e-4)
    np.testing.assert_allclose(ours.predict_proba(features), theirs.predict_proba(features), atol=1e-4)


def test_pipeline_grid_search_and_feature_names():
    frame = pd.DataFrame(X, columns=list("abcdefghij"))
    search = GridSearchCV(make_pipeline(StandardScaler(), Lasso()), {"lasso__alpha": [0.1, 100.0]}, cv=3).fit(frame, Y)
    assert search.best_params_ == {"lasso__alpha": 0.1}
    assert list(Lasso().fit(frame, Y).feature_names_in_) == list("abcdefghij")


def test_warm_start_begins_from_the_last_fit():
    model = Lasso(0.05, warm_start=True).fit(X, Y)
    assert model.results_[0].iterations > 0
    assert model.fit(X, Y).results_[0].iterations == 0


@pytest.mark.parametrize("model", [Lasso(-1), ElasticNet(l1_ratio=2), LassoCV(alphas=0)])
def test_a_bad_parameter_is_named(model):
    with pytest.raises(ValueError, match=r"alpha|l1_ratio"):
        model.fit(X, Y)
