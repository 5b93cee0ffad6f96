import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
import sklearn
from helpers import data
from sklearn import config_context, exceptions, linear_model
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_diabetes, load_iris
from sklearn.ensemble import BaggingClassifier, StackingClassifier
from sklearn.feature_selection import RFE, SelectFromModel
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import l1core
from l1core import sklearn as ours
from l1core.sklearn import ElasticNet, Lasso, LassoCV, SparseLogisticRegression

X, Y = load_diabetes(return_X_y=True)
WEIGHTS = np.random.default_rng(0).uniform(0, 2, len(Y))
EXACT = {"tol": 1e-13, "max_iter": 10**6}


def needs_scikit_learn(version):
    if tuple(map(int, sklearn.__version__.split(".")[:2])) < version:
        pytest.skip("the namesake behaves otherwise in this release of scikit-learn")


def assert_alike(got, wanted, **tolerances):
    got, wanted = np.asarray(got), np.asarray(wanted)
    assert (got.shape, got.dtype) == (wanted.shape, wanted.dtype)
    np.testing.assert_allclose(got, wanted, **tolerances)


def quick(kind):
    return kind(**{name: 3 for name in ("alphas", "Cs") if name in kind().get_params()})


KINDS = [kind for name in ours.__all__ if hasattr(kind := getattr(ours, name), "fit")]


@parametrize_with_checks([quick(kind) for kind in KINDS])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("name", ["Lasso", "ElasticNet"])
@pytest.mark.parametrize("storage", [np.asarray, sp.csr_matrix])
@pytest.mark.parametrize("keywords", [{}, {"fit_intercept": False}, {"positive": True}])
@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_coefficients_are_those_of_scikit_learn(name, storage, keywords, weights):
    mine = globals()[name](0.05, **keywords).fit(storage(X + 0.1), Y, sample_weight=weights)
    theirs = getattr(linear_model, name)(0.05, **keywords, **EXACT).fit(X + 0.1, Y, sample_weight=weights)
    np.testing.assert_allclose(mine.coef_, theirs.coef_, atol=1e-4)
    assert mine.intercept_ == pytest.approx(theirs.intercept_, abs=1e-4)


def test_cross_validation_chooses_the_same_alpha():
    mine = LassoCV(alphas=20, cv=3).fit(X, Y, WEIGHTS)
    theirs = linear_model.LassoCV(alphas=mine.alphas_, cv=3, **EXACT).fit(X, Y, WEIGHTS)
    assert mine.alpha_ == pytest.approx(theirs.alpha_)
    np.testing.assert_allclose(mine.mse_path_, theirs.mse_path_, rtol=1e-6)
    assert Lasso(0.999 * mine.alphas_[0]).fit(X, Y, WEIGHTS).coef_.any()
    assert not Lasso(1.001 * mine.alphas_[0]).fit(X, Y, WEIGHTS).coef_.any()


@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::UserWarning")
def test_several_classes_are_one_against_the_rest():
    features, classes = load_iris(return_X_y=True)
    mine = SparseLogisticRegression(0.02, fit_intercept=False).fit(features, classes)
    one_norm = (
        {"penalty": "l1"} if linear_model.LogisticRegression().get_params().get("penalty") == "l2" else {"l1_ratio": 1}
    )
    binary = linear_model.LogisticRegression(C=1 / (0.02 * 150), solver="liblinear", fit_intercept=False, **one_norm)
    theirs = OneVsRestClassifier(binary.set_params(tol=1e-10, max_iter=10**5, random_state=0)).fit(features, classes)
    np.testing.assert_allclose(mine.coef_, [each.coef_[0] for each in theirs.estimators_], atol=1e-4)
    np.testing.assert_allclose(mine.predict_proba(features), theirs.predict_proba(features), atol=1e-4)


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


TASKS = np.column_stack([Y, Y[::-1], X[:, 2] * 900])
IRIS, SPECIES = load_iris(return_X_y=True)


@pytest.mark.parametrize(
    ("name", "arguments", "y"),
    [
        ("MultiTaskLasso", {"alpha": 0.2}, TASKS),
        ("MultiTaskElasticNet", {"alpha": 0.01}, TASKS),
        ("MultiTaskLassoCV", {"alphas": 6, "cv": 3}, TASKS),
        ("MultiTaskElasticNetCV", {"alphas": 6, "cv": 3, "l1_ratio": [0.5, 0.9]}, TASKS),
        ("ElasticNetCV", {"alphas": 6, "cv": 3, "l1_ratio": [0.5, 0.9], "n_jobs": 2}, Y),
        ("ElasticNetCV", {"alphas": [0.1, 1e-3, 1e-5], "l1_ratio": 0.0}, Y),
    ],
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning", "ignore::UserWarning")
def test_every_fitted_attribute_is_that_of_scikit_learn(name, arguments, y):
    needs_scikit_learn((1, 7) if arguments.get("alphas") == 6 else (1, 6))
    mine = getattr(ours, name)(**arguments).fit(X, y)
    theirs = getattr(linear_model, name)(**arguments, tol=1e-12, max_iter=10**4).fit(X, y)
    for attribute in ("coef_", "intercept_", "alpha_", "alphas_", "l1_ratio_", "mse_path_"):
        if hasattr(theirs, attribute):
            assert_alike(getattr(mine, attribute), getattr(theirs, attribute), rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("y", [Y, TASKS])
def test_the_path_functions(y):
    mine, theirs = (
        ours.enet_path(X, y, alphas=[0.01, 1.0, 0.1]),
        linear_model.enet_path(X, y, alphas=[0.01, 1, 0.1], **EXACT),
    )
    for got, wanted in zip(mine[:2], theirs, strict=False):
        assert_alike(got, wanted, atol=1e-3)


@pytest.mark.parametrize("y", [SPECIES, SPECIES == 1])
@pytest.mark.parametrize(("l1_ratio", "class_weight"), [(0.0, None), (0.5, "balanced"), (1.0, {1: 2.0})])
def test_logistic_regression_is_that_of_scikit_learn(y, l1_ratio, class_weight):
    Z, shared = StandardScaler().fit_transform(IRIS), {"C": 0.3, "l1_ratio": l1_ratio, "class_weight": class_weight}
    older = {"penalty": "elasticnet"} if linear_model.LogisticRegression().get_params().get("penalty") == "l2" else {}
    theirs = linear_model.LogisticRegression(solver="saga", **older, **shared, tol=1e-9, max_iter=10**5).fit(Z, y)
    mine = ours.LogisticRegression(**shared).fit(Z, y)
    assert_alike(mine.coef_, theirs.coef_, atol=1e-3)
    np.testing.assert_allclose(mine.predict_proba(Z), theirs.predict_proba(Z), atol=1e-3)


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("y", [SPECIES, SPECIES == 1])
@pytest.mark.parametrize("more", [{}, {"scoring": "neg_log_loss", "refit": False}])
def test_logistic_cross_validation_is_that_of_scikit_learn(y, more):
    needs_scikit_learn((1, 8) if y is SPECIES else (1, 6))
    mine = ours.LogisticRegressionCV(Cs=[0.01, 1, 30], cv=3, **more).fit(IRIS, y)
    theirs = linear_model.LogisticRegressionCV(Cs=[0.01, 1, 30], cv=3, solver="newton-cholesky", tol=1e-10, **more).fit(
        IRIS, y
    )
    assert_alike(mine.C_, theirs.C_)
    np.testing.assert_allclose(mine.predict_proba(IRIS), theirs.predict_proba(IRIS), atol=1e-3)
    assert mine.scores_.keys() == theirs.scores_.keys() and mine.n_iter_.shape == theirs.n_iter_.shape
    assert_alike(mine.scores_[1], theirs.scores_[1], atol=1e-3)
    assert_alike(mine.coefs_paths_[1][..., :4], theirs.coefs_paths_[1][..., :4], atol=1e-2)


def test_what_scikit_learn_lacks():
    spellings = (3, np.arange(10) // 3, [[0, 1, 2], [3, 4, 5], [6, 7, 8], [9]])
    sized, labelled, listed = (
        ours.GroupLasso(1.0, groups=groups, weights=[1, np.inf, 1, 0]).fit(X, Y).coef_ for groups in spellings
    )
    assert np.array_equal(sized, labelled) and np.array_equal(sized, listed) and not sized[3:6].any() and sized[9]
    counts = linear_model.PoissonRegressor(alpha=0.1, tol=1e-10, solver="newton-cholesky").fit(X, Y)
    assert ours.SparsePoissonRegressor(0.1, l1_ratio=0).fit(X, Y).score(X, Y) == pytest.approx(counts.score(X, Y), 1e-5)
    np.testing.assert_allclose(
        ours.SparseHuberRegressor(0.1, delta=1e6).fit(X, Y).coef_, Lasso(0.1).fit(X, Y).coef_, atol=1e-3
    )


@pytest.mark.parametrize("model", [SparseLogisticRegression(0.05), ours.LogisticRegression(C=0.1, l1_ratio=1)])
def test_inside_other_estimators(model):
    chosen = SelectFromModel(model).fit(IRIS, SPECIES)
    assert np.array_equal(chosen.get_support(), chosen.estimator_.coef_.any(axis=0)) and not chosen.get_support().all()
    for outer in (
        RFE(model, n_features_to_select=2),
        BaggingClassifier(model, n_estimators=5, random_state=0),
        StackingClassifier([("inner", model)], ours.LogisticRegression()),
        CalibratedClassifierCV(model),
    ):
        assert outer.fit(IRIS, SPECIES).score(IRIS, SPECIES) > 0.8
    far = 1e3 * np.random.default_rng(0).normal(size=(500, 4))
    assert np.array_equal(model.fit(IRIS, SPECIES).predict(far), model.decision_function(far).argmax(axis=1))


@pytest.mark.parametrize("model", [SparseLogisticRegression(), ours.LogisticRegression()])
@pytest.mark.parametrize("kept", [[0, 2], [1]])
def test_a_class_without_weight_is_kept_with_no_probability(model, kept):
    rows = np.isin(SPECIES, kept)
    probabilities = model.fit(IRIS, SPECIES, 1.0 * rows).predict_proba(IRIS)
    alone = model.fit(IRIS[rows], SPECIES[rows]).predict_proba(IRIS) if len(kept) > 1 else 1.0
    np.testing.assert_allclose(probabilities[:, kept], alone, atol=1e-4)


def test_single_precision_the_warning_and_the_size_of_a_saved_model():
    assert Lasso(0.1, tol=0).fit(X.astype("f4"), Y).coef_.dtype == "f4"
    assert len(pickle.dumps(Lasso(0.1).fit(np.tile(X, (50, 1)), np.tile(TASKS, (50, 1))))) < 10_000
    for category in (l1core.ConvergenceWarning, exceptions.ConvergenceWarning):
        with pytest.warns(category):
            Lasso(0.1, tol=1e-30).fit(X, Y)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("limits", [{"max_iter": 1}, {"max_iter": 5}, {"tol": 0.1}, {"tol": 1e-4}])
def test_limits_chosen_for_scikit_learn_give_an_answer_at_least_as_good(limits):
    A, b = data(60, 300)
    mine, theirs = (kind(1e-3, fit_intercept=False, **limits).fit(A, b).coef_ for kind in (Lasso, linear_model.Lasso))
    assert l1core.QPLambda(A, b, 0.06).objective(mine) <= l1core.QPLambda(A, b, 0.06).objective(theirs)


@pytest.mark.parametrize(("model", "y"), [(LassoCV(alphas=3), Y), (ours.LogisticRegressionCV(Cs=2), Y > 140)])
def test_groups_are_routed_to_the_splitter(model, y):
    with config_context(enable_metadata_routing=True):
        model.set_params(cv=GroupKFold(3)).fit(X, y, groups=np.arange(len(y)) % 7)
    with pytest.raises(ValueError, match="enable_metadata_routing"):
        model.fit(X, y, groups=np.arange(len(y)) % 7)
