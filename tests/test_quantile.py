import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import l1core


def by_highs(A, b, lam, quantile, weights, shares, intercept, nonneg):
    (m, n), ones = A.shape, np.ones((len(b), 1))
    costs = np.r_[lam * weights, lam * weights, 0.0, quantile * shares, (1 - quantile) * shares]
    bounds = [(0, None)] * n + [(0, 0 if nonneg else None)] * n + [(None, None) if intercept else (0, 0)]
    rows = np.hstack([A, -A, ones, np.eye(m), -np.eye(m)])
    return linprog(costs * m, A_eq=rows, b_eq=b, bounds=bounds + [(0, None)] * (2 * m)).fun / m


def drawn(seed):
    """A problem in awkward units, often with ties, and its optimum."""
    rng = np.random.default_rng(seed)
    m, n, has_ties = int(rng.integers(5, 80)), int(rng.integers(1, 60)), rng.random() < 0.4
    A = 1.0 * (rng.random((m, n)) < 0.3) if has_ties else rng.normal(size=(m, n)) + 3 * (rng.random() < 0.3)
    b = A[:, :3].sum(axis=1) + rng.standard_t(2, m)
    b, quantile = np.round(b) if has_ties else b, rng.choice([0.02, 0.25, 0.5, 0.5, 0.9])
    counts = rng.integers(4, size=m) + (np.arange(m) == 0) if rng.random() < 0.3 else np.ones(m)
    weights = rng.uniform(0.5, 2, n) * (np.arange(n) >= rng.choice([0, 0, 2]))
    lam, (intercept, nonneg) = 10 ** rng.uniform(-3, -0.5) * (rng.random() < 0.9), rng.random(2) < [0.7, 0.2]
    optimum = by_highs(A, b, lam, quantile, weights, counts / counts.sum(), intercept, nonneg)
    units, size = 10 ** (rng.uniform(-5, 5, n) * rng.integers(2)), 10.0 ** rng.choice([-9, 0, 0, 9])
    keywords = {"weights": weights * units, "sample_weight": counts, "intercept": intercept, "nonneg": nonneg}
    given = sp.csr_array(A * units) if rng.random() < 0.4 else A * units
    return l1core.Quantile(given, size * b, lam, quantile, **keywords), size * optimum, size, units, rng


@pytest.mark.parametrize("seed", range(60))
def test_it_proves_the_linear_programs_optimum_and_no_gap_flatters_a_point(seed):
    problem, optimum, size, units, rng = drawn(seed)
    result = l1core.solve(problem, "frischnewton")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-10 * size)
    assert result.iterations < 50
    x = problem.norm.nearest_allowed(result.x + size * 10 ** rng.uniform(-6, 0) * rng.normal(size=problem.n) / units)
    for dual in result.dual, result.dual + 1e-4 * rng.normal(size=len(result.dual)):
        found = l1core.certify(problem, x, intercept=result.intercept, dual=dual)
        assert found.gap * found.objective >= found.objective - optimum - 1e-9 * size


RNG = np.random.default_rng(0)
A = RNG.normal(size=(200, 30))
B = A[:, 0] - 2 * A[:, 1] + RNG.standard_t(2, 200)


def test_the_zeros_are_exact_and_the_right_share_lies_below():
    problem = l1core.Quantile(A, B, 0.08, 0.8, intercept=True)
    result = l1core.solve(problem)
    assert (result.method, np.flatnonzero(result.x).tolist()) == ("frischnewton", [0, 1])
    assert np.mean(problem.predict(result) > B) == pytest.approx(0.8, abs=0.02)


def test_an_x_without_a_dual_point_is_still_certified():
    problem = l1core.Quantile(A, B, 0.02, intercept=True)
    result = l1core.solve(problem, tol=1e-9)
    assert l1core.certify(problem, result.x, intercept=result.intercept).optimal
    assert not l1core.certify(problem, 1.01 * result.x, intercept=result.intercept).optimal


@pytest.mark.parametrize("weights", [None, np.r_[0.0, np.ones(29)]])
def test_lam_max_is_where_the_first_variable_comes_in(weights):
    problem = l1core.Quantile(A, B, 0.0, 0.333, intercept=True, weights=weights)
    above, below = l1core.path(problem, problem.lam_max() * np.array([1.01, 0.97]))
    assert np.count_nonzero(above.x) == (weights is not None) < np.count_nonzero(below.x)


@pytest.mark.parametrize("far", [1e6, 1e30])
def test_a_far_outlier_pulls_no_harder_than_a_near_one(far):
    offset = np.linspace(-5, 5, 200)
    near, wild = (
        l1core.solve(l1core.Quantile(A, np.r_[first, B[1:]] + offset, 0.02, offset=offset, intercept=True))
        for first in (50.0, far)
    )
    assert wild.status == "optimal"
    assert wild.x == pytest.approx(near.x, abs=1e-3)


def test_cross_validation_and_the_relaxed_fit_find_the_signal():
    choice = l1core.cross_validate(l1core.Quantile(A, B, 0.0, intercept=True), [0.2, 0.1, 0.05, 0.01], 3, relax=True)
    assert choice.relaxed.x[:2] == pytest.approx([1, -2], abs=0.25)
    assert choice.relaxed.loss.min() < choice.loss.min()


@pytest.mark.parametrize("quantile", [0, 1, -0.1, 50, np.nan])
def test_a_quantile_outside_the_unit_interval_is_refused(quantile):
    with pytest.raises(l1core.InvalidProblemError, match="quantile"):
        l1core.Quantile(A, B, 0.1, quantile)
