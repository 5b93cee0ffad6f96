import numpy as np
import pytest
from helpers import FORMS, data

import l1core
from l1core_cvxpy.scaling import normalise

A, B = data()
A *= np.logspace(5, 7, 40)


@pytest.mark.parametrize("form", FORMS)
def test_normalising_keeps_the_objective(form):
    problem = form(A, 1e-5 * B, 1e-9, weights=np.arange(40), intercept=True, sample_weight=np.arange(20))
    scaled, x_scale, objective_scale = normalise(problem)
    z = np.random.default_rng(0).normal(size=40)
    assert objective_scale * scaled.objective(z) == pytest.approx(problem.objective(x_scale * z), rel=1e-10, abs=0)


def test_it_leaves_exact_zeros():
    problem = l1core.QPLambda(*data(), 2.0)
    assert np.array_equal(l1core.solve(problem, "cvxpy").x != 0, l1core.solve(problem, "homotopy").x != 0)


def test_only_variables_at_zero_have_bounds():
    upper = np.r_[np.full(39, np.inf), 1.0]
    problem = l1core.QPLambda(*data(), 5.0, nonneg=True, bounds=(0, upper))
    result = l1core.solve(problem, "cvxpy", tol=1e-9)
    assert result.status == "optimal" and result.x[-1] == 0
