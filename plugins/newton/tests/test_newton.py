import numpy as np
import pytest
import scipy.sparse as sp
from helpers import data, optimum

import l1core


def sensors(snapshots):
    """Close sources, on a grid twenty times finer than the array resolves."""
    rng = np.random.default_rng(0)
    A = np.exp(1j * np.pi * np.outer(np.arange(16), np.linspace(-1, 1, 320, endpoint=False)))
    b = A[:, [100, 112, 250]] @ rng.normal(size=(3, snapshots)) + 0.1 * rng.normal(size=(16, snapshots))
    return A, b.squeeze()


@pytest.mark.parametrize("snapshots", [1, 12])
def test_coherent_complex_columns_take_few_products(snapshots):
    problem = l1core.QPLambda(*sensors(snapshots), 1.0)
    result = l1core.solve(problem.with_level(0.02 * problem.lam_max()), tol=1e-10)
    assert (result.status, result.method) == ("optimal", "newton") and result.matvecs < 100


@pytest.mark.parametrize("storage", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("form", [l1core.QPLambda, l1core.LSTau, l1core.BPSigma])
def test_groups_of_complex_rows_with_every_keyword(storage, form):
    A, b = data(dtype=complex)
    B = np.column_stack([b, b.conj() + 3])
    problem = form(storage(A), B, 3.0, groups=np.arange(40) % 10, weights=np.arange(10) / 4, intercept=True)
    assert l1core.solve(problem, "newton").objective == pytest.approx(optimum(problem), rel=2e-6)


def test_a_path_keeps_its_columns():
    problem = l1core.QPLambda(*sensors(4), 1.0)
    levels = problem.lam_max() * np.geomspace(0.9, 0.01, 20)
    along = list(l1core.path(problem, levels, method="newton"))
    assert all(result.status == "optimal" for result in along)
    apart = sum(l1core.solve(problem.with_level(level), "newton").matvecs for level in levels)
    assert sum(result.matvecs for result in along) < 0.7 * apart


@pytest.mark.parametrize("keywords", [{}, {"ridge": 0.3}, {"intercept": True, "weights": np.linspace(0.5, 2, 150)}])
def test_a_wide_path_for_several_targets_misses_no_row(keywords):
    rng = np.random.default_rng(0)
    A = np.cumsum(rng.normal(size=(40, 150)), axis=1) / 10 + rng.normal(size=(40, 150))
    problem = l1core.QPLambda(A, A[:, :8] @ rng.normal(size=(8, 3)) + rng.normal(size=(40, 3)), 1.0, **keywords)
    along = l1core.path(problem, 12, method="newton", scale_ridge=True)
    assert all(result.status == "optimal" and "rounds" not in result.stats for result in along[1:])
    assert along[-1].objective == pytest.approx(optimum(problem), rel=2e-6)


def test_sweeps_pause_without_changing_their_answer(monkeypatch):
    from l1core_newton import sweeps

    rng = np.random.default_rng(0)
    A, B, ones = rng.normal(size=(200, 40)), rng.normal(size=(200, 3)), np.ones(40)
    looks, answers = [], []
    monkeypatch.setattr(l1core, "check_deadline", lambda: looks.append(len(answers)))
    for allowance in (1e8, 1.0):
        monkeypatch.setattr(sweeps, "ALLOWANCE", allowance)
        X = np.zeros((3, 40))
        assert sweeps.sweeps(A.T @ A, 0.0, X, B.T @ A, ones, ones, 1e-9)
        answers.append(X)
    assert np.array_equal(*answers)
    assert looks.count(0) == 1 and looks.count(1) > 5
