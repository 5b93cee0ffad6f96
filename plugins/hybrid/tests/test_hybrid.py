import itertools

import numpy as np
import pytest
import scipy.signal
from helpers import data

import l1core
from l1core_hybrid.dual import DualSmoother
from l1core_hybrid.faces import Face, in_self_projection_cone
from l1core_hybrid.lbfgs import InverseHessian

RNG = np.random.default_rng(0)
WEIGHTS = [np.empty(0), RNG.uniform(0.1, 5, 12), np.r_[0, RNG.uniform(0.1, 5, 11)]]
X = np.array([1.0, -2, 0, 0.5, 0, 0, -1, 3, 0, 0, 0, 0.2])


@pytest.mark.parametrize("weights", WEIGHTS)
def test_the_face_basis_is_orthonormal_and_spans_the_face(weights):
    face = Face(X, weights, False, True)
    basis = np.column_stack([face.direction(c) for c in np.eye(5)])
    np.testing.assert_allclose(basis.T @ basis, np.eye(5), atol=1e-14)
    np.testing.assert_allclose((np.sign(X) * (weights if len(weights) else 1)) @ basis, 0, atol=1e-14)
    np.testing.assert_allclose([face.coordinates(v) for v in np.eye(12)], basis, atol=1e-14)
    assert face.dimension == 5 and not basis[X == 0].any()


@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("nonneg", [False, True])
def test_the_cone_test_agrees_with_a_small_projected_step(weights, nonneg):
    norm, x, verdicts = (
        l1core.OneNorm(weights if len(weights) else None, None, nonneg),
        np.abs(X) if nonneg else X,
        set(),
    )
    for _ in range(300):
        d = RNG.normal(size=12) * 0.3 + RNG.uniform(-0.5, 3) * norm.slope(x)
        moved = norm.project(x + 1e-6 * d, norm(x))
        stays = np.array_equal(np.sign(moved), np.sign(x)) and norm(moved) > norm(x) - 1e-12
        assert in_self_projection_cone(x, -d, weights, nonneg, True) == stays
        verdicts.add(bool(stays))
    assert verdicts == {True, False}


def test_the_longest_step_ends_where_an_entry_vanishes():
    d = np.zeros(12)
    d[[0, 3, 7]] = -1, -2, 3
    assert Face(X, WEIGHTS[0], False, True).longest_step(X, d) == (0.25, 3)


def test_the_model_meets_the_secant_condition_as_its_memory_wraps():
    model, curvatures = InverseHessian(6, 3), np.arange(1.0, 7)
    for s in RNG.normal(size=(5, 6)):
        model.update(s, curvatures * s)
        np.testing.assert_allclose(model.descent_direction(curvatures * s), -s)


def test_the_smoothed_dual_cancels_a_swing():
    A, b = data()
    x = l1core.solve(l1core.LSTau(A, b, 2), tol=1e-13).x
    smoother, swing = DualSmoother(np.empty(0)), 0.01 * RNG.normal(size=40) * (x != 0)
    for point in (x + swing, x - 3 * swing):
        smoother.update(point, b - A @ point, A.T @ (A @ point - b))
    np.testing.assert_allclose(smoother.dual[0], b - A @ x, atol=1e-9)
    np.testing.assert_allclose(smoother.dual[1], A.T @ smoother.dual[0], atol=1e-9)


def test_it_needs_far_fewer_products_than_spg_on_coherent_columns():
    A = scipy.signal.lfilter([1], [1, -0.9], data(60, 400)[0], axis=1)
    b = A[:, ::20] @ (-1.0) ** np.arange(20)
    hybrid, spg = (l1core.solve(l1core.BPSigma(A, b, 0.01 * np.linalg.norm(b)), method) for method in ("hybrid", "spg"))
    assert hybrid.stats["quasi_newton_steps"] > 0 and hybrid.matvecs < 0.7 * spg.matvecs


@pytest.mark.parametrize("keywords", [{}, {"weights": np.linspace(0.5, 2, 400)}, {"nonneg": True}, {"ridge": 1e-3}])
def test_keeping_the_pairs_saves_products(keywords):
    products = {True: 0, False: 0}
    for seed, keep in itertools.product(range(5), products):  # one run's count is at the mercy of rounding
        A = scipy.signal.lfilter([1], [1, -0.9], data(60, 400, seed)[0], axis=1)
        problem = l1core.LSTau(A, A[:, ::20] @ (-1.0) ** np.arange(20), 14.0, **keywords)
        result = l1core.solve(problem, "hybrid", keep_pairs=keep)
        assert result.status == "optimal"
        products[keep] += result.matvecs
    assert products[True] < 0.8 * products[False]
