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


def nearly_singular(seed):
    """The paper's `myrandi1`, on which spectral steps raise the objective for hundreds of steps at a time."""
    rng = np.random.default_rng(seed)
    return l1core.QPLambda(rng.standard_normal((100, 200)), 200 * rng.standard_normal(100), 1.8e-4, ridge=1e-4)


@pytest.mark.parametrize("variant", [2, 3])
@pytest.mark.parametrize("seed", range(10))
def test_a_long_detour_is_not_taken_for_a_stall(seed, variant):
    assert l1core.solve(nearly_singular(seed), "activeset", variant=variant).status == "optimal"


def test_a_nearly_singular_problem_takes_about_the_products_of_the_paper():
    def products(seed):
        problem = nearly_singular(seed)
        matrix, b = problem.A.to_matrix(), problem.b
        best = l1core.solve(problem, tol=1e-10).objective - 0.5 * b @ b
        quadratic = l1core.Quadratic(matrix.T @ matrix + problem.ridge * np.eye(200), matrix.T @ b, problem.lam)
        result = l1core.solve(
            quadratic, "activeset", tol=1e-15, callback=lambda now: now.objective - best <= 1e-10 * abs(best)
        )
        assert result.status == "stopped"
        return result.stats["products"]

    assert np.median([products(seed) for seed in range(10)]) <= 1024  # Table 2
