"""Matrices whose structure makes plain coordinate descent crawl."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import optimum

import l1core


def deconvolution(n):
    rng, taps = np.random.default_rng(0), np.exp(-(np.arange(-12, 13) ** 2) / 40)
    A = sp.diags_array(list(taps), offsets=np.arange(-12, 13), shape=(n, n), format="csc")
    return A, A @ (rng.normal(size=n) * (rng.random(n) < 0.05)) + 0.01 * rng.normal(size=n)


@pytest.mark.parametrize("keywords", [{}, {"intercept": True}, {"nonneg": True}])
def test_a_band_is_found_in_any_order_of_the_columns(keywords):
    A, b = deconvolution(3000)
    shuffled = A[:, np.random.default_rng(0).permutation(3000)]
    result = l1core.solve(l1core.QPLambda(shuffled, b, 1e-3, **keywords), "workingset")
    assert result.status == "optimal" and result.stats["residual_epochs"] < 2000
    assert result.stats["band_solves"] == 1 or keywords.get("nonneg")


def test_the_support_of_positive_columns_does_not_run_away():
    rng, sizes = np.random.default_rng(0), []
    A = rng.lognormal(1, 0.3, (150, 1500))
    problem = l1core.QPLambda(A, A @ rng.lognormal(1, 1, 1500), 50.0, nonneg=True)
    result = l1core.solve(problem, "workingset", callback=lambda progress: sizes.append(np.count_nonzero(progress.x)))
    assert result.status == "optimal" and max(sizes) < 2 * 150


def test_each_groups_own_block_is_solved():
    rng = np.random.default_rng(0)
    A = (rng.random((300, 20, 1)) ** np.arange(1, 6)).reshape(300, 100)
    b = np.sin(9 * A[:, 0]) + np.cos(7 * A[:, 5]) + 0.1 * rng.normal(size=300)
    problem = l1core.QPLambda(A, b, 0.05, groups=np.arange(100) // 5, intercept=True)
    result = l1core.solve(problem, "workingset", updates="residual")
    assert result.objective == pytest.approx(optimum(problem), rel=1e-6) and result.stats["residual_epochs"] < 200


@pytest.mark.parametrize("keywords", [{}, {"intercept": True, "sample_weight": np.arange(400) % 3}, {"ridge": 1e-3}])
def test_conjugate_gradients_finish_a_settled_support(keywords):
    A, b = deconvolution(400)
    problem = l1core.QPLambda(A, b, 0.05, **keywords)
    result = l1core.solve(problem, "workingset", updates="residual", tol=1e-9)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum(problem), rel=1e-6)


@pytest.mark.parametrize("shape", [(30, 200), (200, 30)])
def test_a_pure_ridge_takes_no_iteration(shape):
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=shape), rng.normal(size=shape[0])
    result = l1core.solve(l1core.QPLambda(A, b, 0.0, ridge=2.0))
    np.testing.assert_allclose(result.x, np.linalg.solve(A.T @ A + 2 * np.eye(shape[1]), A.T @ b), atol=1e-12)
    assert result.status == "optimal" and result.iterations == 0


@pytest.mark.parametrize("keywords", [{}, {"nonneg": True}, {"bounds": (-0.1, 0.9)}, {"ridge": 0.01}])
@pytest.mark.parametrize("single_precision", [False, True])
def test_projections_of_an_image_take_few_epochs(keywords, single_precision):
    """Columns of one sign share a direction, along which a cyclic order would crawl."""
    rng, side, angles = np.random.default_rng(0), 48, np.linspace(0, np.pi, 18, endpoint=False)
    u, v = (np.indices((side, side)) - side / 2 + 0.5).reshape(2, -1)
    where = (np.outer(np.cos(angles), u) + np.outer(np.sin(angles), v) + 35 + 71 * np.arange(18)[:, None]).ravel()
    low, pixels = np.floor(where).astype(int), np.tile(np.arange(side**2), 36)
    A = sp.csc_array((np.r_[1 - where + low, where - low], (np.r_[low, low + 1], pixels)), (71 * 18, side**2))
    b = A @ (rng.random(side**2) < 0.1) + 0.1 * rng.normal(size=71 * 18)
    problem = l1core.QPLambda(A, b, 1e-3 * np.abs(A.T @ b).max(), **keywords)
    result = l1core.solve(problem, "workingset", updates="residual", single_precision=single_precision)
    assert result.status == "optimal" and result.stats["residual_epochs"] < 700


@pytest.mark.parametrize("keywords", [{}, {"nonneg": True}, {"weights": np.r_[0, np.ones(29)]}, {"ridge": 0.5}])
def test_a_series_on_the_gram_matrix_resumes_where_it_looked_up(keywords, monkeypatch):
    rng = np.random.default_rng(0)
    A, B = np.cumsum(rng.normal(size=(200, 30)), axis=1), rng.normal(size=(200, 6))
    monkeypatch.setattr("l1core_workingset.solver.ALLOWANCE", 1.0)
    problem = l1core.QPLambda(A, B[:, 0], 3.0, **keywords)
    each = l1core.solve_each(problem, "workingset", targets=B)
    along = l1core.path(problem, 7, method="workingset", scale_ridge=True)
    assert all(result.status == "optimal" and "mended" not in result.stats for result in [*each, *along[1:]])
    assert each[0].objective == pytest.approx(optimum(problem)) == along[-1].objective


def test_stages_end_although_a_tiny_weight_overflows_the_first():
    weights, c = [1e-305, 1], np.array([1e5, 1])
    assert l1core.solve(l1core.Quadratic(np.eye(2), c, 0.1, weights=weights), "workingset").status == "optimal"
    along = l1core.path(l1core.QPLambda(np.eye(2), c, 0.1, weights=weights), [0.5, 0.1], method="workingset")
    np.testing.assert_allclose(along.x, [[1e5, 0.5], [1e5, 0.9]], rtol=1e-2)


def test_a_tall_model_with_many_columns_is_still_screened():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(4000, 400))
    result = l1core.solve(l1core.Poisson(A, rng.poisson(np.exp(A[:, 0])), 0.2, intercept=True), "workingset")
    assert result.status == "optimal" and result.stats["screened"] > 300


@pytest.mark.parametrize("updates", ["gram", "residual"])
@pytest.mark.parametrize("nonneg", [False, True])
def test_sparse_groups_are_one_more_block_step(updates, nonneg):
    rng = np.random.default_rng(0)
    A, labels = rng.normal(size=(60, 200)), np.r_[np.arange(195) // 5, 39:44]
    entries, groups = rng.choice([0.0, 1.0, 1.0, 1.0], 200), np.r_[0.0, np.ones(42), 0.0]
    norm = l1core.OneNorm(entries) + 2 * l1core.OneNorm(groups, labels)
    problem = l1core.QPLambda(A, A[:, :30:3].sum(axis=1), 2.0, norm=norm, nonneg=nonneg, intercept=True)
    results = l1core.path(problem, 8, method="workingset", updates=updates)
    assert all(result.status == "optimal" and "mended" not in result.stats for result in results)
    assert results[-1].objective == pytest.approx(l1core.solve(problem, "ipm").objective, 2e-6)
    used = results[-1].x != 0
    assert 0 < used.sum() < np.isin(labels, labels[used]).sum() < 200
