import numpy as np
import pytest
import scipy.sparse as sp
from helpers import data

import l1core
from l1core_ipm.barriers import Cones

A, B = data(40, 90)


@pytest.mark.parametrize("preconditioner", ["diagonal", "identity"])
@pytest.mark.parametrize("keywords", [{}, {"nonneg": True}, {"groups": np.arange(90) // 3}])
def test_both_preconditioners_end_with_the_exact_support(preconditioner, keywords):
    problem = l1core.QPLambda(A, B, 3.0, **keywords)
    result = l1core.solve(problem, "ipm", tol=1e-9, preconditioner=preconditioner)
    assert np.array_equal(result.x != 0, l1core.solve(problem, "workingset", tol=1e-12).x != 0)
    assert result.stats["newton_steps"] < 4 * np.log2(1e9)  # t doubles at best, once in each step


def test_a_warm_start_saves_newton_steps():
    problem = l1core.QPLambda(A, B, 3.0)
    near = l1core.solve(problem.with_level(3.01)).x
    assert l1core.solve(problem, "ipm", x0=near).iterations < l1core.solve(problem, "ipm").iterations


def test_the_eliminated_newton_system_is_the_papers():
    x, t, lam = np.array([0.3, -1.0, 0.0]), 2.0, 0.7
    barrier = Cones(x, l1core.OneNorm(), np.full(3, lam), 5.0)
    u, terms = barrier.u, barrier.terms(t)
    q = u * u - x * x
    D1, D2 = 2 * (u * u + x * x) / q**2, -4 * u * x / q**2
    np.testing.assert_allclose(terms.hessian(np.ones(3)), D1 - D2**2 / D1)
    np.testing.assert_allclose(terms.gradient, 2 * x / q - D2 / D1 * (t * lam - 2 * u / q), atol=1e-14)


def test_vectors_long_enough_for_numpy_to_reuse_temporaries():
    b = np.random.default_rng(0).normal(size=40_000)
    result = l1core.solve(l1core.QPLambda(sp.eye_array(40_000), b, 1.0), "ipm", tol=1e-3)
    assert result.status == "optimal" and result.stats["pcg_steps"] < 50


@pytest.mark.parametrize(("order", "lam"), [(1, 30.0), (2, 1e3), (2, 1e6), (3, 1e5), (3, 1e7)])
def test_a_trend_with_long_pieces_takes_few_steps(order, lam):
    t = np.linspace(0, 1, 5000)
    b = 10 * np.abs(np.sin(7 * t)) + np.random.default_rng(0).normal(size=len(t))
    result = l1core.solve(l1core.QPLambda(None, b, lam, norm=l1core.Trend(len(t), order)), "ipm")
    assert result.status == "optimal" and result.iterations < 50 and not result.stats["pcg_steps"]


def test_a_graph_too_wide_for_a_band_gets_a_sparse_factor():
    b = np.random.default_rng(0).normal(size=(90, 90))
    result = l1core.solve(l1core.QPLambda(None, b, 0.7, norm=l1core.TotalVariation(b.shape)), "ipm")
    assert result.status == "optimal" and result.iterations < 30
