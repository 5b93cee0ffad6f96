import numpy as np
import pytest
from helpers import data, optimum
from scipy.sparse.linalg import aslinearoperator

import l1core

A, B = data(30, 50)


@pytest.mark.parametrize("variant", [1, 2, 3])
def test_each_variant_solves_a_singular_problem_with_about_one_product_a_step(variant):
    problem = l1core.Quadratic(aslinearoperator(A.T @ A), A.T @ B, 0.5)
    result = l1core.solve(problem, "activeset", tol=1e-9, variant=variant)
    assert result.objective == pytest.approx(optimum(problem), rel=1e-9)
    assert result.stats["products"] <= 1.3 * result.iterations + 12
    assert ("relaxation_steps" in result.stats) == (variant == 3) and result.stats["cg_steps"] > 0


@pytest.mark.parametrize("variant", [1, 2, 3])
@pytest.mark.parametrize("Q", [np.zeros((2, 2)), np.diag([1.0, 0]), np.ones((2, 2))])
def test_a_flat_direction_that_falls_is_unbounded(variant, Q):
    assert l1core.solve(l1core.Quadratic(Q, [1, -3], 0.5), "activeset", variant=variant).status == "unbounded"


def test_a_flat_direction_that_the_penalty_holds_is_not():
    assert l1core.solve(l1core.Quadratic(np.diag([1.0, 0]), [2, 0.4], 0.5), "activeset").x.tolist() == [1.5, 0]


def test_negative_curvature_in_an_operator_is_named():
    with pytest.raises(l1core.InvalidProblemError, match="semidefinite"):
        l1core.solve(l1core.Quadratic(aslinearoperator(np.diag([1.0, -1])), [1, 3], 0.5), "activeset")
