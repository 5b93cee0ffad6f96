import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import minimize_scalar
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance

import l1core

POWERS = [1.001, 1.3, 1.5, 1.999, 2.0]


def claims(power, seed=0, m=120, n=8):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(m, n))
    return A, rng.gamma(2.0 * (rng.poisson(np.exp(A[:, 0] / 2 - A[:, 1] / 3)) + (power == 2)), 40.0), rng


@pytest.mark.parametrize("power", POWERS)
def test_the_objective_is_half_the_mean_deviance(power):
    A, y, rng = claims(power)
    x, weights, offset = rng.normal(size=8) / 3, rng.uniform(0, 2, 120) * (np.arange(120) > 3), rng.normal(size=120)
    deviance = mean_tweedie_deviance(y, np.exp(A @ x + offset), sample_weight=weights, power=power)
    problem = l1core.Tweedie(A, y, 0.1, power, offset, sample_weight=weights)
    assert problem.objective(x) == pytest.approx(deviance / 2 + 0.1 * np.abs(x).sum(), rel=1e-10)


@pytest.mark.parametrize("power", POWERS)
def test_a_ridge_fit_is_scikit_learns(power):
    A, y, _ = claims(power)
    theirs = TweedieRegressor(power=power, alpha=0.1, link="log", solver="newton-cholesky", tol=1e-12).fit(A, y)
    result = l1core.solve(l1core.Tweedie(A, y, 0.0, power, intercept=True, ridge=0.1), tol=1e-12)
    assert result.status == "optimal"
    assert [*result.x, result.intercept] == pytest.approx([*theirs.coef_, theirs.intercept_], abs=1e-5)


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("y", [0.0, 0.02, 7.0])
@pytest.mark.parametrize(("score", "other"), [(0.0, 1e-3), (3.0, -4.0), (-9.0, 6.0), (20.0, 1.0)])
def test_the_divergence_is_the_height_above_the_tangent_with_that_pull(power, y, score, other):
    loss = l1core.Tweedie([[1.0]], [y or float(power == 2)], 0.0, power).loss
    here, there = loss.evaluate(np.array([score])), loss.evaluate(np.array([other]))
    height = here.value - there.value + there.pull[0] * (score - other)
    assert loss.divergence(here, there.pull) == pytest.approx(height, rel=1e-7, abs=1e-12)
    highest = minimize_scalar(lambda z: there.pull[0] * z + loss.evaluate(np.array([z])).value, (other - 1, other))
    assert loss.conjugate(there.pull) == pytest.approx(-highest.fun, rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(("y", "power", "dual"), [(0.0, 1.5, 1e-3), (3.0, 2.0, -1.001)])
def test_a_pull_that_no_score_has_proves_nothing(y, power, dual):
    loss = l1core.Tweedie([[1.0]], [y], 0.0, power).loss
    assert loss.divergence(loss.evaluate(np.zeros(1)), np.array([dual])) == np.inf


@pytest.mark.parametrize("power", POWERS)
@pytest.mark.parametrize("unit", [1e-8, 1.0, 1e9])
@pytest.mark.parametrize("storage", [np.asarray, sp.csc_array])
def test_a_path_is_proved_in_any_units_and_no_gap_flatters_a_point(power, unit, storage):
    A, y, rng = claims(power, 1, 60, 90)
    problem = l1core.Tweedie(storage(A), unit * y, 0.0, power, intercept=True)
    levels = problem.lam_max() * np.geomspace(1, 0.02, 12)
    results = list(l1core.path(problem, levels))
    assert {result.status for result in results} == {"optimal"}
    assert not results[0].x.any()
    assert results[1].x.any()
    last, best = problem.with_level(levels[-1]), results[-1]
    for size in 1e-5, 1e-3, 0.3:
        x = best.x + size * rng.normal(size=90)
        found = l1core.certify(last, x, intercept=best.intercept, dual=best.dual)
        assert found.gap >= 1 - best.objective / last.objective(x, best.intercept) - 1e-12 > 0


def test_cross_validation_finds_the_signal():
    A, y, _ = claims(1.5, m=600)
    best = l1core.cross_validate(l1core.Tweedie(A, y, 0.0, 1.5, intercept=True)).result
    assert set(np.argsort(-np.abs(best.x))[:2]) == {0, 1}


@pytest.mark.parametrize(
    ("y", "power", "cause"),
    [
        ([1.0, 0.0], 2, r"y\[1\] is zero, but the Gamma model"),
        ([1.0, -1.0], 1.5, "negative"),
        ([1.0, 2.0], 1, "use Poisson"),
        ([1.0, 2.0], 2.5, "at most 2"),
        ([0.0, 0.0], 1.5, "every value with weight is zero"),
    ],
)
def test_bad_input_is_named(y, power, cause):
    with pytest.raises(l1core.InvalidProblemError, match=cause):
        l1core.Tweedie(np.eye(2), y, 0.1, power, intercept=True)
