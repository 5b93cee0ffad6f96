"""`Problem.predict`."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from scipy.special import expit, softmax

import l1core
from l1core import L1CoreError, Logistic, Multinomial, Poisson, QPLambda, solve

RNG = np.random.default_rng(0)
A, NEW, OFFSET = RNG.normal(size=(60, 4)), RNG.normal(size=(7, 4)), RNG.normal(size=60)
B = 1 + A[:, 0] - A[:, 1] + 0.5 * RNG.normal(size=60)
COUNTS, LABELS = RNG.poisson(np.exp(OFFSET + A[:, 0])), np.array(list("cab"))[np.digitize(B, [0.5, 1.5])]
MEANS = {
    "lasso": (QPLambda(A, B, 1.0, intercept=True), np.array),
    "columns": (QPLambda(A, np.c_[B, OFFSET], 1.0, intercept=True), np.array),
    "columns alone": (QPLambda(A, np.c_[B, OFFSET], 1.0), np.array),
    "complex": (QPLambda(A, B + 1j * OFFSET, 1.0, intercept=True), np.array),
    "tau": (l1core.LSTau(A, B, 1.0), np.array),
    "huber": (l1core.Huber(A, B, 1.0, 0.5, intercept=True), np.array),
    "isotonic": (l1core.Isotonic(A, B, 0.1), np.array),
    "logistic": (Logistic(A, B > 1, 0.02, intercept=True), expit),
    "multinomial": (Multinomial(A, LABELS, 0.02, intercept=True), lambda scores: softmax(scores, axis=1)),
    "poisson": (Poisson(A, COUNTS, 0.02, intercept=True), np.exp),
}


@pytest.mark.parametrize("name", MEANS)
def test_a_result_an_x_and_a_path_predict_alike(name):
    problem, mean = MEANS[name]
    path = l1core.path(problem, 3, tol=1e-10)
    fit, scores = path[-1], NEW @ path[-1].x + path[-1].intercept
    for rows in (NEW, sp.csr_array(NEW), aslinearoperator(NEW), pd.DataFrame(NEW)):
        np.testing.assert_allclose(problem.predict(fit, rows, "score"), scores)
        np.testing.assert_allclose(problem.predict(path, rows), [mean(NEW @ at.x + at.intercept) for at in path])
    np.testing.assert_allclose(problem.predict(fit), mean(A @ fit.x + fit.intercept))
    np.testing.assert_allclose(problem.predict(fit.x, NEW), mean(scores), atol=1e-4)
    np.testing.assert_allclose(problem.predict(fit.x, NEW[:1], intercept=fit.intercept), mean(scores)[:1])


def test_classes_are_the_labels_as_given():
    two, three = Logistic(A, np.where(B > 1, "high", "low"), 0.02, intercept=True), MEANS["multinomial"][0]
    fit, path = l1core.cross_validate(two, 4), l1core.path(three, 3)
    expected = np.where(A @ fit.result.x + fit.result.intercept > 0, "low", "high")
    np.testing.assert_array_equal(two.predict(fit, kind="class"), expected)
    likeliest = three.predict(path, kind="probability").argmax(axis=2)
    np.testing.assert_array_equal(three.predict(path, kind="class"), np.array(list("abc"))[likeliest])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["logistic", "multinomial"])
def test_a_far_row_is_certain_without_overflow(name):
    problem = MEANS[name][0]
    assert set(problem.predict(solve(problem), 1e6 * NEW).ravel()) == {0.0, 1.0}


def test_offsets():
    problem = Poisson(A, COUNTS, 0.02, OFFSET, intercept=True)
    fit = solve(problem, tol=1e-10)
    rates = np.exp(NEW @ fit.x + fit.intercept)
    assert problem.predict(fit).sum() == pytest.approx(COUNTS.sum(), rel=1e-5)
    assert problem.predict(fit, NEW, offset=0) == pytest.approx(rates)
    assert problem.predict(fit.x, NEW, offset=OFFSET[:7]) == pytest.approx(rates * np.exp(OFFSET[:7]), rel=1e-4)
    with pytest.raises(L1CoreError, match="new rows need theirs"):
        problem.predict(fit, NEW)
    with pytest.warns(UserWarning, match="another order"):
        problem.predict(fit, pd.DataFrame(NEW), offset=pd.Series(OFFSET[:7])[::-1])


def test_a_bare_x_gets_its_intercept_beside_a_timestamp():
    problem = QPLambda(A + np.array([1e9, 0, 0, 0]), B, 1.0, intercept=True)
    assert problem.predict(solve(problem).x).mean() == pytest.approx(B.mean(), abs=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kind": "scores"}, "Did you mean 'score'"),
        ({"kind": "class"}, "needs classes"),
        ({"A": NEW[:, :3]}, "3 columns, but the problem has 4"),
        ({"A": NEW * np.nan}, "NaN"),
        ({"A": NEW * 1j}, "complex"),
        ({"A": pd.DataFrame(NEW, columns=list("pqsr"))}, "column 2 of A is 's', but the problem's is 'r'"),
        ({"offset": 1.0}, "takes no offset"),
        ({"intercept": 1.0}, "has its own"),
        ({"fit": np.ones(3)}, "x has shape"),
    ],
)
def test_bad_input_is_named(arguments, message):
    problem = QPLambda(pd.DataFrame(A, columns=list("pqrs")), B, 1.0)
    with pytest.raises(L1CoreError, match=message):
        problem.predict(**{"fit": solve(problem)} | arguments)


def test_a_problem_without_rows_says_so():
    with pytest.raises(L1CoreError, match="needs a problem with rows"):
        l1core.Quadratic(np.eye(2), np.ones(2), 0.1).predict(np.zeros(2))
