"""The shared parts, held to their mathematics."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import data

import l1core
from l1core import numerics
from l1core._common.elementary import exp, log1p

RNG = np.random.default_rng(0)
WEIGHTS, GROUPS = np.r_[0, RNG.uniform(0.2, 3, 29)], RNG.permutation(30) // 4


@pytest.mark.parametrize(
    ("dtype", "keywords"),
    [
        (float, {}),
        (complex, {}),
        (float, {"weights": WEIGHTS}),
        (complex, {"weights": WEIGHTS[:8], "groups": GROUPS}),
        (float, {"nonneg": True, "weights": WEIGHTS}),
        (float, {"nonneg": True, "groups": GROUPS}),
    ],
)
@pytest.mark.parametrize("tau", [0.01, 3.0, 1e3])
def test_projection_agrees_with_cvxpy_from_any_last_threshold(dtype, keywords, tau):
    point = data(1, 30, dtype=dtype)[0][0]
    problem = l1core.LSTau(np.eye(30), point, tau, **keywords)
    model, x = problem.to_cvxpy()
    model.solve(solver=cp.CLARABEL)
    projector = numerics.BallProjector(problem.norm, tau)
    for earlier in (0, 0.5, 100):
        projector.project(earlier * point)
        projection = projector.project(point)
        assert np.abs(projection - x.value).max() < 1e-3 and problem.norm(projection) <= tau * (1 + 1e-12)
        assert problem.objective(projection) <= model.value + 1e-7


@pytest.mark.parametrize(
    ("point", "tau", "expected"),
    [
        ([2, 2, -2], 3, [1, 1, -1]),
        ([1, 2, 3], 0, [0, 0, 0]),
        ([0, 0, 0], 1, [0, 0, 0]),
        ([1e12, 1, 0], 0.5, [0.5, 0, 0]),
    ],
)
def test_projection_with_ties_and_extremes(point, tau, expected):
    assert l1core.OneNorm().project(np.array(point, float), tau).tolist() == expected


def test_the_factor_follows_appends_and_removals():
    columns = RNG.normal(size=(80, 40))
    G, L, members, size = columns.T @ columns, np.empty((40, 40)), RNG.permutation(40), 0
    for grown, position in ((3, 0), (21, 5), (22, 21), (35, 1)):
        members[size:grown] = np.setdiff1d(np.arange(40), members[:size])[: grown - size]
        numerics.cholesky_append(L, G, members, size, grown, 0.0)
        numerics.cholesky_remove(L, members, grown, position, np.empty(40), np.empty(40))
        size = grown - 1
        block, v = G[np.ix_(members[:size], members[:size])], np.ones(size)
        np.testing.assert_allclose(np.tril(L[:size, :size]), np.linalg.cholesky(block), atol=1e-11)
        numerics.cholesky_solve(L, size, v)
        np.testing.assert_allclose(block @ v, 1)


@pytest.mark.parametrize("held", [np.ascontiguousarray, np.asfortranarray, sp.csr_array])
@pytest.mark.parametrize("single", [False, True])
def test_the_gram_matrix_follows_the_gathered_columns(held, single):
    A, b = data(300, 200)
    columns, h = numerics.GatheredColumns(l1core.BPSigma(held(A), b).A), RNG.random(300)
    for index in np.split(RNG.permutation(200)[:180], [70, 100]):
        columns.add(index)
        columns.gram(h, single=single)
        columns.keep(RNG.random(len(columns)) < 0.8)
        k, chosen = len(columns), A[:, columns.index]
        np.testing.assert_allclose(columns.gram(h)[:k, :k], (chosen.T * h) @ chosen, atol=1e-3 if single else 1e-11)
        np.testing.assert_allclose(columns.rmatvec(b), chosen.T @ b)


def test_conjugate_gradients_end_within_the_dimension_and_flag_flat_directions():
    H = np.diag([1.0, 10, 100])
    steps = numerics.conjugate_gradient(H.dot, np.ones(3))
    np.testing.assert_allclose([next(steps) for _ in range(3)][-1].x, [1, 0.1, 0.01])
    assert next(numerics.conjugate_gradient(np.zeros((2, 2)).dot, np.ones(2))).length == np.inf


def test_the_logistic_loss_at_any_margin():
    scores, pull, curvature = np.array([-1e4, -1, 0, 30, 1e4]), np.empty(5), np.empty(5)
    assert numerics.logistic_loss(scores, np.ones(5), np.ones(5), pull, curvature) == pytest.approx(
        np.logaddexp(0, -scores).sum(), rel=1e-15
    )
    np.testing.assert_allclose(pull, np.exp(-np.logaddexp(0, scores)))
    np.testing.assert_allclose(curvature, pull * (1 - pull))


def every_loss():
    rng = np.random.default_rng(0)
    A, y, weights = rng.normal(size=(40, 3)), np.arange(40) % 3, np.arange(40) // 7
    for keywords in ({}, {"sample_weight": weights}):
        yield l1core.QPLambda(A, y, 1.0, **keywords)
        yield l1core.Huber(A, y, 1.0, 0.5, **keywords)
        yield l1core.Logistic(A, y > 0, 1.0, **keywords)
        yield l1core.Poisson(A, y, 1.0, offset=A[:, 0], **keywords)
        yield l1core.Multinomial(A, y, 1.0, **keywords)


@numerics.kernel(allocates=False)
def call(function, numbers, scores, intercepts, expected, pull, curvature, coupling):
    return function(numbers, scores, intercepts, expected, pull, curvature, coupling)


@pytest.mark.parametrize("size", [1e-3, 1.0, 30.0])
@pytest.mark.parametrize("problem", list(every_loss()), ids=repr)
def test_a_compiled_loss_agrees_with_the_one_that_proves(problem, size):
    rng, loss, shape = np.random.default_rng(1), problem.loss, (40, *problem.x_shape[1:])
    scores, intercepts = size * rng.normal(size=shape), rng.normal(size=shape[1:] or 1)
    state, near = loss.evaluate(scores, intercepts), loss.evaluate(scores + 1e-3 * rng.normal(size=shape), intercepts)
    function, numbers = loss.by_arrays()
    by_class = [np.array(each.reshape(40, -1).T, order="C") for each in (scores, near.pull)]
    pull, curvature, coupling = np.zeros((3, *by_class[0].shape))
    value, mismatch = call(
        numerics.compiled_rows(function), numbers, by_class[0], intercepts, by_class[1], pull, curvature, coupling
    )
    assert value == pytest.approx(state.value, rel=1e-13)
    np.testing.assert_allclose(pull.T.reshape(shape), state.pull, rtol=1e-11, atol=1e-300)
    if not isinstance(problem, l1core.QPLambda | l1core.Huber):
        np.testing.assert_allclose(curvature.T.reshape(shape), state.curvature, rtol=1e-11, atol=1e-300)
        assert mismatch == pytest.approx(2 * loss.divergence(state, near.pull), rel=0.05, abs=1e-13)


@numerics.kernel(allocates=False)
def elementary_functions(t, u, out):
    for i in range(len(t)):
        out[0, i], out[1, i] = exp(t[i]), log1p(u[i])


def test_the_vectorised_functions_agree_with_the_library():
    t = np.concatenate([np.linspace(-707, 707, 4001), np.linspace(-1, 1, 999), [-np.inf, -800, 800, np.inf, np.nan]])
    u, out = np.concatenate([np.geomspace(1e-300, 1, 2000), np.linspace(0, 1, 3005)]), np.empty((2, len(t)))
    elementary_functions(t, u, out)
    assert (np.abs(out[0, :-5] / np.exp(t[:-5]) - 1) <= 4e-16 * (1 + np.abs(t[:-5]))).all()
    np.testing.assert_array_equal(out[0, -5:], [0, 0, np.inf, np.inf, np.nan])
    np.testing.assert_allclose(out[1], np.log1p(u), rtol=1e-15)


@pytest.mark.parametrize("problem", [each for each in every_loss() if each.loss.is_separable], ids=repr)
def test_the_quick_bound_on_a_divergence_lies_just_above_it(problem):
    rng, loss, distances = np.random.default_rng(1), problem.loss, np.geomspace(1e-3, 10, 30)
    scores, zero = 3 * rng.normal(size=(30, 40)), np.zeros(30)
    state = loss._evaluate_many(scores, zero)
    duals = loss._evaluate_many(scores + distances[:, None] * rng.normal(size=(30, 40)), zero).pull
    ratios = loss._divergence_bounds(state, duals) / loss._divergences(state, duals)
    assert ratios.min() >= 1 - 1e-6 and ratios.max() < 2.5 and ratios[0] < 1.01
