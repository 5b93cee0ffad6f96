"""A plugin that solves one plain form solves them all, with keywords."""

import numpy as np
import pytest
from helpers import FORMS, data, optimum, registered

import l1core

A, B = data(25, 30)
KEYWORDS = [
    {},
    {"weights": np.r_[0, np.linspace(0.5, 2, 29)], "intercept": True, "sample_weight": np.linspace(0, 2, 25)},
]


def through(method):
    """A plugin that insists on a plain problem, and has a built-in method solve it."""

    def iterate(problem, x0, options):
        assert not problem.features
        yield l1core.Iterate(l1core.solve(problem, method, tol=1e-11).x)

    return iterate


@pytest.mark.parametrize("own", FORMS)
@pytest.mark.parametrize("asked", FORMS)
@pytest.mark.parametrize("keywords", KEYWORDS)
def test_each_form_is_reached_from_each_other(own, asked, keywords):
    problem = asked(A, B + 5 * bool(keywords), 1.2, **keywords, **({} if asked is l1core.BPSigma else {"ridge": 0.3}))
    with registered(through("homotopy"), forms=[own]):
        result = l1core.solve(problem, "mine")
    assert result.status == "optimal" and result.objective == pytest.approx(optimum(problem), rel=1e-6)
    assert result.iterations < 40


@pytest.mark.parametrize("asked", FORMS)
def test_the_shortest_plugin_solves_weighted_problems_with_an_intercept(asked):
    problem = asked(A, B + 5, 1.2, **KEYWORDS[1])
    with registered():
        assert l1core.solve(problem, "mine").objective == pytest.approx(optimum(problem), rel=1e-6)


@pytest.mark.parametrize(
    "problem",
    [
        l1core.Logistic(A, B > 0, 0.05, weights=np.linspace(0.5, 2, 30)),
        l1core.Quadratic(A.T @ A, A.T @ B, 1.0, weights=np.linspace(0.5, 2, 30)),
    ],
)
def test_weights_are_scaled_away_from_the_other_problems(problem):
    with registered(through("farsa"), forms=[type(problem)]):
        assert l1core.solve(problem, "mine").objective == pytest.approx(optimum(problem), rel=1e-6)


def test_a_logistic_intercept_becomes_a_column():
    def iterate(problem, x0, options):
        assert not problem.intercept and problem.weights[-1] == 0
        yield l1core.Iterate(l1core.solve(problem, "workingset", tol=1e-11).x)

    problem = l1core.Logistic(A, B > 1, 0.05, intercept=True)
    with registered(iterate, forms=[l1core.Logistic], features={"weights"}):
        assert l1core.solve(problem, "mine").objective == pytest.approx(optimum(problem), rel=1e-6)


@pytest.mark.parametrize("keywords", [{"nonneg": True}, {"groups": np.arange(30) // 2}, {"linear": A[0]}])
def test_what_cannot_be_reduced_is_not_offered(keywords):
    with registered():
        assert "mine" not in l1core.methods(l1core.LSTau(A, B, 1, **keywords))


@pytest.mark.parametrize("seed", range(8))
def test_a_root_next_to_the_end_of_the_curve_is_found_from_the_near_side(seed):
    A, b = data(25, 50, seed, noise=0)
    result = l1core.solve(l1core.QPLambda(A, b, 1e-6 * np.abs(A.T @ b).max()), "spg")
    assert result.status == "optimal"
