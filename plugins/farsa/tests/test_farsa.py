import numpy as np
import pytest
import scipy.sparse as sp
from helpers import data, optimum
from scipy.sparse.linalg import aslinearoperator

import l1core

A, B = data(80, 30, noise=2)


@pytest.mark.parametrize(
    "options", [{}, {"subsolver": "cd"}, {"max_subspace": 4}, {"subsolver": "cd", "max_subspace": 6}]
)
@pytest.mark.parametrize("held", [np.asarray, sp.csr_array, aslinearoperator])
def test_each_subsolver_and_cap_reaches_the_optimum(options, held):
    problem, moved = l1core.Logistic(held(A), B > 0, 0.02, intercept=True), []
    result = l1core.solve(problem, "farsa", tol=1e-8, callback=lambda progress: moved.append(progress.x), **options)
    assert result.objective == pytest.approx(optimum(problem), rel=1e-7)
    assert result.stats["phi_steps"] + result.stats["beta_steps"] == result.iterations
    assert np.count_nonzero(np.diff(moved, axis=0), axis=1).max() <= options.get("max_subspace", 30)


def test_features_far_from_zero_with_no_intercept():
    result = l1core.solve(l1core.Logistic(500 + 30 * A, B > 0, 1 / 80), "farsa", tol=1e-8)
    assert result.status == "optimal" and result.stats["hessian_products"] < 1500


@pytest.mark.parametrize("with_hessp", [False, True])
def test_a_smooth_function_with_a_restricted_domain(with_hessp):
    def fun(x):
        return -np.log(1 + A @ x).sum() if (A @ x > -1).all() else np.inf

    def hessp(x, v):
        return A.T @ (A @ v / (1 + A @ x) ** 2)

    result = l1core.solve(
        l1core.Smooth(fun, lambda x: -A.T @ (1 / (1 + A @ x)), 30, 5.0, hessp if with_hessp else None)
    )
    pull = A.T @ (1 / (1 + A @ result.x))
    assert result.x.any() and np.abs(pull).max() < 5.0001
    np.testing.assert_allclose(pull[result.x != 0], 5 * np.sign(result.x[result.x != 0]), rtol=1e-4)
