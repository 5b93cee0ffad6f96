"""Inputs on which Newton's method is apt to leap, drift or run without end."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import data, optimum

import l1core
from l1core._common.meter import clock
from l1core_workingset import hessian, solver


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("shape", "delta"), [((60, 200), 1e-2), ((60, 200), 1e-4), ((150, 20), 1e-5)])
def test_huber_with_a_small_delta_takes_few_steps(seed, shape, delta):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=shape)
    b = A[:, :5].sum(axis=1) + rng.standard_t(2, len(A))
    result = l1core.solve(l1core.Huber(A, b, 0.5 * delta, delta, intercept=True), "workingset")
    assert result.status == "optimal" and result.stats["proximal_newton_steps"] < 300
    in_units_of_delta = l1core.Huber(A / np.sqrt(delta), b / np.sqrt(delta), 0.5, np.sqrt(delta), intercept=True)
    assert result.objective / delta == pytest.approx(optimum(in_units_of_delta), rel=1e-5)


@pytest.mark.parametrize("held", [np.asarray, sp.csc_array])
@pytest.mark.parametrize("form", [l1core.Poisson, l1core.Logistic])
@pytest.mark.parametrize("empty", [0, 5], ids=["the reference level", "another level"])
def test_a_level_without_events_does_not_run_away_along_a_path(held, form, empty):
    rng = np.random.default_rng(0)
    level, Z = np.arange(300) % 6, rng.normal(size=(300, 8))
    y = np.minimum(rng.poisson(np.exp(Z[:, 0] / 2 - 1)), 1) * (level != empty)
    A, weights = np.c_[np.eye(6)[level][:, 1:], Z], np.r_[np.zeros(5), np.ones(8)]
    along = l1core.path(form(held(A), y, 0, weights=weights, intercept=True), 100, method="workingset")
    assert all(result.status == "optimal" for result in along) and np.abs(along.x).max() < 100


@pytest.mark.parametrize("method", ["auto", "workingset"])
def test_the_end_of_a_wide_positive_path(method):
    rng = np.random.default_rng(1)
    A = rng.uniform(1, 3, (120, 1200))
    problem = l1core.QPLambda(A, A @ rng.random(1200), 1.0)
    result = l1core.solve(problem.with_level(1e-6 * problem.lam_max()), method)
    assert result.status == "optimal" and result.method == ("homotopy" if method == "auto" else method)
    assert result.stats.get("support_newton_steps", 0) < 25 * 120


def problems():
    A, b = data(80, 150, noise=1)
    groups, counts, classes = np.arange(150) // 3, np.round(np.exp(b / 5)), np.digitize(b, [-2, 2])
    yield l1core.QPLambda(A, b, 3.0, intercept=True, bounds=(-0.5, 0.8))
    yield l1core.Poisson(sp.csr_array(A * (A > 0)), counts, 0.05, groups=groups, intercept=True)
    yield l1core.Multinomial(A, classes, 0.03, joint=True, intercept=True, ridge=0.01)
    yield l1core.Quadratic(A.T @ A, A.T @ b, 3.0)


@pytest.mark.parametrize("updates", ["gram", "residual"])
@pytest.mark.parametrize("problem", list(problems()), ids=repr)
def test_the_driver_can_be_stopped_after_any_step_and_go_on(problem, updates, monkeypatch):
    whole = l1core.solve(problem, "workingset", updates=updates)
    advance, spent = solver.advance, []

    def one_step(status, *arguments):
        before = status["work"][0]
        phase = advance(status, *arguments[:-1], 1.0)
        spent.append(status["work"][0] - before)
        return phase

    monkeypatch.setattr(solver, "advance", one_step)
    halting = l1core.solve(problem, "workingset", updates=updates)
    assert halting.status == "optimal" and halting.objective == pytest.approx(whole.objective, rel=1e-6)
    assert max(spent) < 0.2 * sum(spent)


def test_a_time_limit_returns_the_point_that_was_reached(monkeypatch):
    problem, advance = next(problems()), solver.advance

    def out_of_time_soon(status, *arguments):
        left = l1core.check_deadline()
        monkeypatch.setattr(clock, "paused_for", clock.paused_for - left + (0.1 if status["newton_steps"] < 3 else -1))
        return advance(status, *arguments[:-1], 1.0)

    monkeypatch.setattr(solver, "advance", out_of_time_soon)
    with pytest.warns(l1core.ConvergenceWarning):
        result = l1core.solve(problem, "workingset", time_limit=100)
    assert result.status == "time_limit" and result.objective < 0.9 * problem.objective(np.zeros(150))


@pytest.mark.parametrize("form", [l1core.Logistic, l1core.Poisson])
def test_a_level_of_a_path_takes_about_one_newton_step(form):
    A, b = data(2000, 20, noise=2)
    along = l1core.path(form(A, b > 0, 0, intercept=True), 100, method="workingset")
    assert along[-1].stats["proximal_newton_steps"] < 150 and along[-1].stats["hessians"] < 20
    assert all(result.status == "optimal" and "mended" not in result.stats for result in along)


@pytest.mark.parametrize("form", [l1core.Logistic, l1core.Multinomial])
def test_bands_of_sparse_rows_sum_to_the_same_hessian(form, monkeypatch):
    rng = np.random.default_rng(0)
    A = sp.csc_array(rng.normal(size=(20_003, 120)) * (rng.random((20_003, 120)) < 0.1))
    scores = A @ rng.normal(size=120) + rng.normal(size=20_003)
    problem = form(A, np.digitize(scores, [0] if form is l1core.Logistic else [-1, 1]), 1e-4, intercept=True)
    tops, transpose = set(), hessian._transpose
    monkeypatch.setattr(hessian, "_transpose", lambda *given: (tops.add(given[3]), transpose(*given)))
    whole = l1core.solve(problem, "workingset", updates="gram")
    assert tops == {0}
    monkeypatch.setattr(hessian, "CHUNK", 30_000)
    banded = l1core.solve(problem, "workingset", updates="gram")
    assert len(tops) > 5 and banded.status == "optimal"
    assert banded.stats["proximal_newton_steps"] == whole.stats["proximal_newton_steps"]
    np.testing.assert_allclose(banded.x, whole.x, atol=1e-12)
