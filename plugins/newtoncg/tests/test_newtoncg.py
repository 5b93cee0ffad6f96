import numpy as np
import pytest
from helpers import data, optimum

import l1core


@pytest.mark.parametrize("classes", [2, 3])
@pytest.mark.parametrize("intercept", [False, True])
def test_a_pure_ridge_is_measured_seldom_and_solved_no_further_than_asked(classes, intercept):
    A, b = data(60, 150)
    form, labels = l1core.Logistic if classes == 2 else l1core.Multinomial, np.argsort(np.argsort(b)) * classes // 60
    problem = form(A, labels, 0.0, ridge=0.02, intercept=intercept, sample_weight=np.linspace(0, 2, 60))
    rough, sharp = (l1core.solve(problem, "newtoncg", tol=tol) for tol in (1e-3, 1e-11))
    assert rough.status == sharp.status == "optimal"
    assert sharp.objective == pytest.approx(optimum(problem), rel=1e-6)
    assert rough.iterations <= 2 < rough.stats["newton_steps"]
    assert rough.matvecs < 0.75 * sharp.matvecs
