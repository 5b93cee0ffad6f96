"""Norms of Dx, and their sums: what they mean, what they refuse, and that all of the library takes them."""

import pickle

import cvxpy as cp
import matplotlib
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import ista, optimum, registered
from planted_sums import gradient_matrix, sum_draw
from sceptic import examine
from scipy.sparse.linalg import LinearOperator

import l1core
from l1core import Analysis, GraphVariation, OneNorm, TotalVariation, Trend

matplotlib.use("agg")
RNG = np.random.default_rng(0)
A, X = RNG.normal(size=(30, 24)), np.repeat(RNG.normal(size=4), 6)
B = A @ X + 0.3 * RNG.normal(size=30)
EDGES, D = RNG.integers(24, size=(50, 2)), RNG.normal(size=(16, 24))
NORMS = {
    "grid": TotalVariation((4, 6)),
    "trend": Trend(24, 2),
    "graph": GraphVariation(EDGES, 24),
    "matrix": Analysis(D, width=2),
    "fused": OneNorm() + 3 * Trend(24, 1),
    "sparse groups": OneNorm() + 2 * OneNorm(labels=np.arange(24) // 4),
}
each_norm = pytest.mark.parametrize("norm", NORMS.values(), ids=NORMS)


def test_each_norm_is_what_its_definition_says():
    x = RNG.normal(size=24) + 1j * RNG.normal(size=24)
    steps = (gradient_matrix((2, 3, 4)) @ x).reshape(3, -1)
    assert TotalVariation((2, 3, 4))(x) == pytest.approx(np.linalg.norm(steps, axis=0).sum())
    assert TotalVariation((2, 3, 4), isotropic=False)(x.reshape(2, 3, 4)) == pytest.approx(np.abs(steps).sum())
    assert Trend(24, 3)(x) == pytest.approx(np.abs(np.diff(x, 3)).sum())
    assert GraphVariation(EDGES, 24, np.arange(50))(x) == pytest.approx(np.arange(50) @ abs(np.diff(x[EDGES])[:, 0]))
    assert Analysis(D, 2)(x) == pytest.approx(np.linalg.norm((D @ x).reshape(2, -1), axis=0).sum())
    total = sum([np.float64(2) * OneNorm(), Trend(24, 1) / 4])
    assert total(x) == pytest.approx(2 * np.abs(x).sum() + np.abs(np.diff(x)).sum() / 4)


WRONG_ADJOINT = LinearOperator(D.shape, D.__matmul__, lambda u: 2 * D.T @ u, dtype=float)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (
            lambda: l1core.QPLambda(A, B, 1.0, norm=TotalVariation((5, 5))),
            r"\(5, 5\).* takes 25 variables, but x has 24",
        ),
        (lambda: TotalVariation((4, 0)), "each length in shape"),
        (lambda: TotalVariation((4, 6)) + Trend(25, 1), "different numbers of variables"),
        (lambda: GraphVariation([(0, 1), (2, 24)], 24), r"edge 1 is \(2, 24\), but the nodes are 0 to 23"),
        (lambda: GraphVariation([(0, -1)], 24), "edge 0"),
        (lambda: GraphVariation([(0, 1.5)], 24), "whole numbers"),
        (lambda: GraphVariation([(0, 1)], 24, [-1.0]), "weights must not be negative"),
        (lambda: -2 * Trend(24, 1), "positive number, not -2"),
        (lambda: 0 * OneNorm(), "positive number, not 0"),
        (lambda: OneNorm() - Trend(24, 1), "positive number"),
        (lambda: Trend(24, 24), "order is 24"),
        (lambda: Analysis(WRONG_ADJOINT), "D has an rmatvec that is not its adjoint"),
        (lambda: Analysis(D, width=3), "does not divide"),
        (lambda: Analysis(np.nan * D), "D must be finite"),
        (lambda: l1core.QPLambda(A, B, 1.0, norm=Trend(24, 1), weights=2.0), "cannot be combined with weights"),
        (lambda: l1core.QPLambda(A, B, 1.0, norm=Trend(24, 1) + OneNorm(np.ones(3))), "weights has shape"),
        (lambda: l1core.QPLambda(A, B, 1.0, norm=Trend(24, 1), bounds=(2, 1)), "between 2 and 1"),
        (lambda: l1core.LSTau(A, B, 1.0, norm=Trend(24, 1), linear=X), "linear cannot be combined"),
        (lambda: l1core.Logistic(A, B > 0, 1.0, norm="tv"), "norm must be an l1core.Norm"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(l1core.InvalidProblemError, match=words):
        build()


@pytest.mark.parametrize("first", range(0, 120, 20))
def test_no_planted_draw_ends_in_a_false_claim(first):
    outcomes = [examine(seed, sum_draw) for seed in range(first, first + 20)]
    assert sum(kind == "mild" and result.status != "optimal" for kind, result in outcomes) <= 1


@pytest.mark.parametrize("size", [1e90, 1e160, 1e308])
@pytest.mark.parametrize("given", [A, LinearOperator(A.shape, A.__matmul__, A.T.__matmul__, dtype=float)])
def test_a_huge_dual_point_proves_nothing_and_breaks_nothing(given, size):
    problem = l1core.Poisson(given, np.arange(30) % 4, 0.1, norm=Trend(24, 2))
    found = l1core.certify(problem, X, dual=np.full(30, -size), norm_duals=[np.ones(22)])
    assert not found.optimal
    assert found.gap >= 1 - l1core.solve(problem).objective / problem.objective(X) - 1e-6


@pytest.mark.parametrize("sight", [1e-3, 1e-7, 1e-10])
def test_a_constant_that_a_hardly_sees_is_not_taken_for_unseen(sight):
    blind = A - A.mean(axis=1, keepdims=True)
    ignorant = l1core.solve(l1core.QPLambda(blind, B, 1.0, norm=NORMS["grid"]))
    problem = l1core.QPLambda(blind + sight * A.mean(axis=1, keepdims=True), B, 1.0, norm=NORMS["grid"])
    best = optimum(l1core.QPLambda(A, B, 1.0, norm=NORMS["grid"]))  # the same, with the constant in other units
    assert ignorant.status == "optimal" and ignorant.objective > 1.01 * best
    loop = np.linalg.svd(gradient_matrix((4, 6)))[0][:, -1]
    for size in (0.0, 1e6, 1e15):
        duals = [ignorant.norm_duals[0] + size * loop]
        assert not l1core.certify(problem, ignorant.x, dual=ignorant.dual, norm_duals=duals).optimal


@each_norm
@pytest.mark.parametrize("keywords", [{}, {"nonneg": True, "intercept": True}, {"bounds": (-0.01, 0.02), "ridge": 3.0}])
def test_lam_max_is_where_the_norm_first_vanishes(norm, keywords):
    problem = l1core.QPLambda(A, B, 1.0, norm=norm, **keywords)
    above, below = (l1core.solve(problem.with_level(share * problem.lam_max()), tol=1e-10) for share in (1.001, 0.98))
    assert norm(above.x) < 1e-6 < 1e-5 < norm(below.x)


def test_lam_max_of_several_classes():
    for joint in (False, True):
        problem = l1core.Multinomial(A, np.arange(30) % 3, 1.0, joint, norm=NORMS["grid"], intercept=True)
        above, below = (l1core.solve(problem.with_level(s * problem.lam_max()), tol=1e-10) for s in (1.001, 0.98))
        assert problem.norm(above.x) < 1e-6 < 1e-5 < problem.norm(below.x)


@each_norm
def test_the_dual_norm_and_the_projection_agree_with_cvxpy(norm):
    pull = l1core.QPLambda(None, X, 1.0, norm=norm).norm.pull(
        l1core.solve(l1core.QPLambda(A, B, 1.0, norm=norm)).norm_duals
    )
    model, x = l1core.LSTau(None, X, 0.3 * norm(X), norm=norm).to_cvxpy()
    model.solve(solver="CLARABEL")
    assert norm.project(X, 0.3 * norm(X)) == pytest.approx(x.value, abs=1e-3)
    assert norm.dual(pull) == pytest.approx(
        cp.Problem(cp.Maximize(pull @ x), model.constraints).solve() / (0.3 * norm(X)), 1e-5
    )


def test_a_pull_on_what_the_norm_cannot_see_has_no_dual_norm():
    assert NORMS["grid"].dual(np.ones(24)) == np.inf


@each_norm
def test_paths_folds_and_pickles(norm):
    problem = pickle.loads(pickle.dumps(l1core.QPLambda(A, B, 0.5, norm=norm, intercept=True)))
    results = pickle.loads(pickle.dumps(l1core.path(problem, 10)))
    assert {result.status for result in results} == {"optimal"}
    assert results[-1].objective == pytest.approx(optimum(problem), 2e-6)
    choice = l1core.cross_validate(problem, results.levels[::3], folds=3)
    fold = l1core.solve(l1core.QPLambda(A[10:], B[10:], 0.5 * 2 / 3, norm=norm, intercept=True), tol=1e-9)
    held_out = 0.5 * np.mean((B[:10] - A[:10] @ fold.x - fold.intercept) ** 2)
    assert choice.fold_losses[0, -1] == pytest.approx(held_out, 2e-2) and choice.result.status == "optimal"


@each_norm
def test_an_answer_from_anywhere_is_certified(norm):
    problem = l1core.QPLambda(A, B, 2.0, norm=norm)
    model, x = problem.to_cvxpy()
    best = model.solve(solver="CLARABEL")
    assert l1core.certify(problem, x.value).optimal
    rough = l1core.certify(problem, x.value + 0.01 * np.sin(np.arange(24)))
    assert not rough.optimal and 1 - best / rough.objective <= rough.gap <= 2 * (1 - best / rough.objective)


@each_norm
def test_a_results_dual_point_proves_it_by_plain_arithmetic(norm):
    problem = l1core.QPLambda(A, B, 2.0, norm=norm)
    result, terms = l1core.solve(problem), problem.norm.terms
    pairs = list(zip(terms, result.norm_duals, strict=True))
    assert A.T @ result.dual == pytest.approx(sum(term.D.to_matrix().T @ u for term, u in pairs), abs=1e-10)
    assert all(term.sizes(u).max() <= 2.0 * term.weight * (1 + 1e-12) for term, u in pairs)
    assert 0 <= 1 - (result.dual @ B - result.dual @ result.dual / 2) / result.objective <= 1e-6


@each_norm
def test_a_method_of_an_earlier_release_is_never_handed_one(norm):
    def never(problem):
        raise AssertionError("it was shown the problem")

    features = {"norm", "weights", "groups", "zero_weights"}
    with registered(ista, forms=[l1core.QPLambda, l1core.LSTau], features=features, cost=never, is_direct=never):
        for form in (l1core.QPLambda, l1core.LSTau):
            assert l1core.solve(form(A, B, 1.0, norm=norm)).method != "mine"
            with pytest.raises(l1core.UnsupportedProblemError, match="does not handle"):
                l1core.solve(form(A, B, 1.0, norm=norm), "mine")


def test_a_method_cannot_spoil_the_norm():
    def spoil(problem, x0, options):
        for term in problem.norm.terms:
            term.weight = 0.0
        yield l1core.Iterate(np.linalg.lstsq(A, B)[0], norm_duals=[np.zeros(48)], is_converged=True)

    problem = l1core.QPLambda(A, B, 2.0, norm=NORMS["grid"])
    with registered(spoil, features={"analysis"}), pytest.warns(l1core.ConvergenceWarning):
        assert l1core.solve(problem, "mine").status == "stalled"
    assert problem.norm.terms[0].weight == 1.0


def test_no_a_is_the_identity_and_an_image_keeps_its_shape():
    image = RNG.normal(size=(4, 6, 3))
    problem = l1core.QPLambda(None, image, 0.3, norm=NORMS["grid"])
    result = l1core.solve(problem, x0=image)
    assert result.x.shape == (24, 3) and result.grid == (4, 6)
    assert result.objective == pytest.approx(
        optimum(l1core.QPLambda(np.eye(24), image.reshape(24, 3), 0.3, norm=NORMS["grid"])), 2e-6
    )
    assert l1core.solve(l1core.QPLambda(None, [3.0, -0.5], 1.0)).x == pytest.approx([2.0, 0.0])


def test_a_multiple_of_a_one_norm_is_still_one():
    problem = l1core.QPLambda(A, B, 1.0, norm=3 * OneNorm())
    assert l1core.solve(problem, "spg").objective == pytest.approx(optimum(l1core.QPLambda(A, B, 3.0)), 2e-6)


def test_a_complex_d_serves_a_real_x():
    fourier = np.fft.fft(np.eye(24))
    result = l1core.solve(l1core.QPLambda(A, B, 0.5, norm=Analysis(fourier)))
    x = cp.Variable(24)
    best = cp.Problem(cp.Minimize(cp.sum_squares(A @ x - B) / 2 + 0.5 * cp.norm1(fourier @ x))).solve("CLARABEL")
    assert result.x.dtype == float and result.objective == pytest.approx(best, 2e-6)


def test_bounds_need_not_hold_zero_and_serve_every_form():
    for problem in (
        l1core.QPLambda(A, B, 1.0, norm=NORMS["grid"], bounds=(0.2, 0.9)),
        l1core.LSTau(A, B, 3.0, bounds=(-0.2, 0.4)),
        l1core.BPSigma(A, B, 0.9 * np.linalg.norm(B), bounds=(-0.2, 0.4)),
    ):
        assert l1core.solve(problem).objective == pytest.approx(optimum(problem), 2e-6)
    assert l1core.solve(l1core.BPSigma(A, B, 3.0, norm=NORMS["grid"], bounds=(0.2, 0.3))).status == "infeasible"


@pytest.mark.parametrize("norm", [Trend(24, 2), Trend(24, 1), Analysis(sp.csr_array(np.diff(np.eye(24), 2, axis=0)))])
@pytest.mark.parametrize(
    ("form", "level"), [(l1core.QPLambda, 1.0), (l1core.QPLambda, 0.0), (l1core.BPSigma, 0.1), (l1core.LSTau, 0.0)]
)
def test_data_that_the_norm_cannot_see_is_fitted_exactly(norm, form, level):
    x = 0.7 + 0.1 * np.arange(24) * (getattr(norm, "order", 2) > 1)
    result = l1core.solve(form(A, A @ x, level, norm=norm))
    assert result.status == "optimal" and result.x == pytest.approx(x, abs=1e-7)


def test_a_huge_lam_gives_exactly_the_mean():
    result = l1core.solve(l1core.QPLambda(None, X, 1e30, norm=NORMS["grid"]))
    assert result.status == "optimal" and np.ptp(result.x) == 0 and result.x[0] == pytest.approx(X.mean())


@pytest.mark.parametrize("method", ["auto", "ipm", "pdhg"])
def test_a_one_norm_in_a_sum_leaves_exact_zeros(method):
    problem = l1core.QPLambda(A, A @ (X * (np.arange(24) < 6)), 3.0, norm=3 * OneNorm() + Trend(24, 1))
    assert not l1core.solve(problem, method).x[8:].any()


def models():
    x, image, c = cp.Variable(24), cp.Variable((4, 6)), cp.Variable()
    fit, groups = cp.sum_squares(A @ x - B), sum(cp.norm2(x[k : k + 4]) for k in range(0, 24, 4))
    yield cp.Minimize(fit + 3 * cp.tv(x)), []
    yield cp.Minimize(cp.sum_squares(image - X.reshape(4, 6)) + 0.4 * cp.tv(image)), [image >= -0.2, image <= 0.5]
    yield cp.Minimize(cp.sum_squares(A @ x + c - B) + 5 * cp.norm1(cp.diff(x, 2))), []
    yield cp.Minimize(fit + cp.norm1(D @ x) + 2 * cp.norm1(x) + cp.tv(x)), [x >= 0]
    yield cp.Minimize(fit + cp.norm1(x) + 3 * groups), []
    yield cp.Minimize(fit + cp.norm2(x[:10]) + 2 * cp.norm2(x[5:])), []
    yield cp.Minimize(cp.tv(x)), [cp.norm2(A @ x - B) <= 3]
    yield cp.Minimize(3 * fit), [2 * cp.tv(x) <= 1, x <= 0.3]
    yield cp.Minimize(cp.tv(x)), [A[:15] @ x == A[:15] @ X]
    yield cp.Minimize(cp.sum(cp.logistic(-cp.multiply(np.sign(B), A @ x))) + 2 * cp.tv(x)), []


@pytest.mark.parametrize("k", range(10))
def test_cvxpy_models_are_recognised(k):
    l1core.register_cvxpy()
    model = cp.Problem(*list(models())[k])
    best, multipliers = model.solve(solver="CLARABEL"), [np.copy(each.dual_value) for each in model.constraints]
    assert model.solve(method="l1core", tol=1e-9) == pytest.approx(best, 1e-6) and model.status == "optimal"
    for constraint, expected in zip(model.constraints, multipliers, strict=True):  # a flat stretch may share them out
        assert k in (3, 8) or np.sum(constraint.dual_value) == pytest.approx(expected.sum(), rel=1e-3, abs=1e-4)


def test_an_image_is_plotted_as_an_image_and_a_trend_as_a_curve():
    image = l1core.solve(l1core.QPLambda(None, X, 0.1, norm=NORMS["grid"]))
    assert np.array_equal(l1core.plot.solution(image).images[0].get_array(), image.x.reshape(4, 6))
    volume = l1core.plot.solution(image, shape=(3, 2, 4))
    assert np.array_equal(volume.images[0].get_array(), image.x.reshape(3, 2, 4)[1])
    trend = l1core.solve(l1core.QPLambda(None, X, 0.1, norm=NORMS["trend"]))
    assert np.array_equal(l1core.plot.solution(trend).lines[0].get_ydata(), trend.x)
