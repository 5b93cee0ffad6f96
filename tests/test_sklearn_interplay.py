"""What scikit-learn's own tools and settings expect of the estimators."""

import numpy as np
import pytest
import scipy.sparse as sp
from sklearn import config_context, get_config
from sklearn.base import is_classifier
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LogisticRegression

from l1core import sklearn as ours

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 8))
COUNTS = 1 + RNG.poisson(np.exp(1 + X[:, :3] @ [1.0, 0.2, 0.1]))
KINDS = [kind for name in ours.__all__ if hasattr(kind := getattr(ours, name), "fit")]
SPARSE = {"l1_ratio": 1.0, "l1_ratios": [1.0], "alpha": 0.01, "alphas": [0.01], "Cs": [1.0]}


@pytest.mark.parametrize("kind", KINDS)
def test_select_from_model_keeps_every_nonzero(kind):
    model = kind(**{name: value for name, value in SPARSE.items() if name in kind().get_params()})
    if "penalty" in model.get_params() and LogisticRegression().get_params().get("penalty") == "l2":
        model.set_params(penalty="l1")  # scikit-learn before 1.8 reads only that
    y = COUNTS > 4 if is_classifier(model) else np.c_[COUNTS, COUNTS] if "MultiTask" in kind.__name__ else COUNTS
    chosen = SelectFromModel(model).fit(X, y)
    sizes = np.abs(np.atleast_2d(chosen.estimator_.coef_)).sum(axis=0)
    assert 0 < sizes[sizes > 0].min() < sizes.mean()
    np.testing.assert_array_equal(chosen.get_support(), sizes > 0)


def test_with_a_ridge_the_threshold_is_the_mean():
    chosen = SelectFromModel(ours.ElasticNet(0.01)).fit(X, COUNTS)
    assert chosen.threshold_ == pytest.approx(np.abs(chosen.estimator_.coef_).mean())


@pytest.mark.skipif("sparse_interface" not in get_config(), reason="this scikit-learn has no such setting")
@pytest.mark.parametrize(("interface", "kind"), [("sparray", sp.csr_array), ("spmatrix", sp.csr_matrix)])
def test_sparse_coefficients_follow_the_setting(interface, kind):
    model = ours.SparseLogisticRegression().fit(X, COUNTS > 4)
    wanted = model.predict_proba(X)
    with config_context(sparse_interface=interface):
        assert type(ours.Lasso().fit(X, COUNTS).sparse_coef_) is kind
        assert type(model.sparsify().coef_) is kind and type(model.sparse_coef_) is kind
        for rows in (X, sp.csr_array(X), sp.csr_matrix(X)):
            np.testing.assert_allclose(model.predict_proba(rows), wanted)
