import numpy as np
import pytest
from helpers import FORMS, data, optimum
from scipy.sparse.linalg import aslinearoperator

import l1core


def test_an_orthogonal_path_has_one_breakpoint_for_each_variable():
    result = l1core.solve(l1core.QPLambda(np.eye(5), [5, -4, 3, 2, 1], 2.5), "homotopy")
    assert result.x.tolist() == pytest.approx([2.5, -1.5, 0.5, 0, 0]) and result.stats["breakpoints"] == 3


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", range(8))
def test_ties_and_dependent_columns_do_not_derail_it(form, seed):
    rng = np.random.default_rng(seed)
    A = rng.integers(-1, 2, (6, 30)).astype(float)
    problem = form(np.hstack([A, A[:, :10] + A[:, 10:20], -A]), A[:, :3].sum(axis=1) + 1, 0.01)
    assert l1core.solve(problem, "homotopy", tol=1e-9).objective == pytest.approx(optimum(problem), rel=1e-6)


def test_it_keeps_to_the_path_of_a_badly_conditioned_operator():
    t = np.arange(300)
    A = np.exp(-(((t[:, None] - t) / 8) ** 2))
    b = A[:, [40, 52, 150, 260]] @ [1, -1, 2, 0.5]
    result = l1core.solve(l1core.BPSigma(aslinearoperator(A), b, 1e-4 * np.linalg.norm(b)), "homotopy")
    assert result.status == "optimal" and result.matvecs < 400


def test_a_warm_start_passes_few_breakpoints():
    problem = l1core.QPLambda(*data(60, 150), 0.5)
    cold, warm = (l1core.solve(problem, "homotopy", x0=x0) for x0 in (None, l1core.solve(problem.with_level(0.55)).x))
    assert warm.stats["breakpoints"] < cold.stats["breakpoints"] / 3
