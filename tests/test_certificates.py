"""A certificate is a true bound, wherever the point came from."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import FORMS, METHODS, data, optimum

import l1core
from l1core import BPSigma, Logistic, LSTau, QPLambda, certify, solve
from l1core._operators import fitting

A, B = data()
WEIGHTS = np.r_[0, 0, np.linspace(0.5, 2, 38)]
KEYWORDS = [{}, {"weights": WEIGHTS, "intercept": True}, {"weights": WEIGHTS, "nonneg": True}]
KEYWORDS += [{"sample_weight": np.linspace(0, 2, 20), "intercept": True}]


def build(form, keywords):
    return Logistic(A, np.arange(20) % 2, 0.03, **keywords) if form is Logistic else form(A, B, 1.5, **keywords)


@pytest.mark.parametrize("form", [*FORMS, Logistic])
@pytest.mark.parametrize("keywords", KEYWORDS)
def test_no_point_or_dual_can_make_the_gap_understate_the_error(form, keywords):
    problem, rng = build(form, keywords), np.random.default_rng(0)
    best, exact = optimum(problem), solve(problem, tol=1e-10)
    for size in (1e-5, 1e-3, 0.1, 10):
        x = exact.x * (1 + size * rng.normal(size=40)) * (1 - size if form is LSTau else 1)
        for dual in (None, exact.dual, exact.dual + size * rng.normal(size=20), -1e9 * exact.dual):
            certificate = certify(problem, x, intercept=exact.intercept, dual=dual, tol=1e-12)
            assert certificate.objective - best <= (certificate.gap + 1e-9) * max(certificate.objective, 1e-6 * B @ B)
            assert not certificate.optimal


@pytest.mark.parametrize("form", [*FORMS, Logistic])
@pytest.mark.parametrize("keywords", KEYWORDS)
def test_a_result_can_be_certified_again_with_or_without_its_dual(form, keywords):
    problem = build(form, keywords)
    result = solve(problem)
    assert certify(problem, result.x, intercept=result.intercept, dual=result.dual).optimal
    assert certify(problem, result.x, intercept=result.intercept).optimal
    assert problem.objective(result.x) == pytest.approx(result.objective, rel=1e-9)


def test_an_exact_fit_is_certified_from_its_support():
    x = np.r_[np.ones(4), np.zeros(36)]
    assert certify(BPSigma(A, A @ x), x).optimal
    assert not certify(BPSigma(A, A @ x), np.linalg.pinv(A) @ A @ x).optimal


def test_an_infeasible_point_is_never_optimal():
    x = solve(LSTau(A, B, 1), tol=1e-12).x
    assert not certify(LSTau(A, B, 1), x * (1 + 1e-10)).feasible
    assert not certify(LSTau(A, B, 1, nonneg=True), x - 1e-300).feasible
    assert certify(BPSigma(A, B, 1), 0 * x).gap > 0.1
    assert not certify(l1core.Isotonic(np.eye(2), [2, 1], 0), [2, 1]).feasible


@pytest.mark.parametrize("ridge", [1e-4, 0.1, 10])
def test_the_optimised_dual_is_never_below_the_augmented_one(ridge):
    rng = np.random.default_rng(1)
    w, c = rng.uniform(0.5, 2, 40), rng.normal(size=40)
    problem = LSTau(A, B, 2, weights=w, ridge=ridge, linear=c)
    for _ in range(20):
        x = problem.norm.project(solve(problem).x + 10 ** rng.uniform(-4, 0) * rng.normal(size=40), 2)
        r = B - A @ x
        augmented = r @ B - 2 * np.abs((A.T @ r - ridge * x - c) / w).max() - (r @ r + ridge * x @ x) / 2
        certificate = certify(problem, x)
        optimised = certificate.objective - certificate.gap * abs(certificate.objective)
        assert augmented - 1e-10 <= optimised <= optimum(problem) + 1e-8


@pytest.mark.parametrize("form", [QPLambda, Logistic])
@pytest.mark.parametrize("keywords", KEYWORDS)
def test_lam_max_is_where_the_first_variable_enters(form, keywords):
    problem = build(form, keywords)
    above, below = (solve(problem.with_level(share * problem.lam_max()), tol=1e-11) for share in (1.0001, 0.99))
    assert problem.norm(above.x) == 0 == above.iterations and problem.norm(below.x) > 0


def test_lam_max_of_the_other_problems():
    tall, b = data(30, 8)
    weights = np.r_[0, np.ones(7)]
    expected = QPLambda(tall, b, 1, weights=weights).lam_max()
    smooth = l1core.Smooth(
        lambda x: np.sum((tall @ x - b) ** 2) / 2, lambda x: tall.T @ (tall @ x - b), 8, 1, weights=weights
    )
    assert smooth.lam_max() == pytest.approx(expected)
    assert l1core.Quadratic(tall.T @ tall, tall.T @ b, 1, weights=weights).lam_max() == pytest.approx(expected)
    assert l1core.Isotonic(np.eye(2), [0, 4], 1).lam_max() == pytest.approx(2)


def test_without_a_penalty_there_is_no_gap():
    result = solve(QPLambda(A.T, A[0], 0))
    assert result.status == "optimal" and result.gap is None and result.stationarity < 1e-12


def test_infeasibility_gives_the_distance():
    result = solve(BPSigma([[1.0], [0.0]], [3.0, 4.0], 1.0))
    assert result.status == "infeasible" and "below 4," in result.message


@pytest.mark.parametrize("nonneg", [False, True])
def test_a_linear_term_can_be_unbounded(nonneg):
    twins = np.column_stack([A[:, 0], -A[:, 0], A[:, 1]])
    assert solve(LSTau(twins, B, 1, weights=[0, 0, 1], linear=[-1, 0, 0], nonneg=nonneg)).status == "unbounded"


@pytest.mark.parametrize("form", FORMS)
def test_a_constant_target_needs_only_the_intercept(form):
    result = solve(form(A, np.full(20, 0.1), 0.0 if form is BPSigma else 1.0, intercept=True))
    assert (result.status, result.x.any(), result.intercept) == ("optimal", False, pytest.approx(0.1))


@pytest.mark.parametrize("nonneg", [False, True])
def test_fits_too_large_to_factorise_give_the_same_answers(monkeypatch, nonneg):
    tall, b = data(60, 30)
    problem = QPLambda(sp.csc_array(tall), b, 2, weights=np.arange(30) >= 20, nonneg=nonneg, intercept=True)
    expected = optimum(problem)
    monkeypatch.setattr(fitting, "LARGEST_DENSIFIED", 0)
    assert solve(problem).objective == pytest.approx(expected, rel=1e-6)
    assert solve(BPSigma(sp.csc_array(tall), b, 1e-3, nonneg=nonneg)).status == "infeasible"


def test_a_wrong_answer_from_nnls_is_not_believed(monkeypatch):
    tall, b = data(30, 8)
    problem = QPLambda(tall, b, 0.0, nonneg=True)
    monkeypatch.setattr("scipy.optimize.nnls", lambda columns, v, maxiter: (np.ones(8), 0.0))
    assert solve(problem).objective == pytest.approx(optimum(problem), rel=1e-8)


@pytest.mark.filterwarnings("ignore::l1core.ConvergenceWarning")
@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_b_just_outside_the_range_of_A_proves_nothing_about_a_poor_point(method):
    rng = np.random.default_rng(0)
    low_rank = rng.normal(size=(30, 10)) @ rng.normal(size=(10, 40))
    b, error = low_rank[:, :3].sum(axis=1), rng.normal(size=30)
    best, poor = optimum(BPSigma(low_rank, b)), np.linalg.pinv(low_rank) @ b
    problem = BPSigma(low_rank, b + 7e-7 * np.linalg.norm(b) / np.linalg.norm(error) * error)
    assert not certify(problem, poor).optimal
    for x0 in (None, poor):
        result = solve(problem, method, x0=x0, max_iter=5000)
        assert result.objective == pytest.approx(best, rel=1e-4) or (result.status != "optimal" and method != "auto")


@pytest.mark.parametrize("method", l1core.methods(l1core.Isotonic(*data(), 1.0)))
def test_isotonic_with_rows_that_sum_to_zero(method):
    contrasts, b = data(30, 8)
    problem = l1core.Isotonic(contrasts - contrasts.mean(axis=1, keepdims=True), -b, 1.0)
    result = solve(problem, method)
    assert result.objective == pytest.approx(optimum(problem), rel=1e-6) and np.abs(result.x).max() < 10


@pytest.mark.parametrize("form", [QPLambda, Logistic])
def test_a_wrong_intercept_shows_where_there_is_no_gap(form):
    problem = form(np.array([[1.0], [-1]] * 3), [0, 0, 1, 1, 1, 1], 0.0, intercept=True)
    result = solve(problem)
    assert certify(problem, result.x, intercept=result.intercept).optimal
    assert not certify(problem, result.x, intercept=0).optimal


def test_dependent_free_columns_with_a_linear_term():
    twins = np.column_stack([A[:, 0], A[:, :4]])
    bounded = LSTau(twins, B, 1, weights=[0, 0, 1, 1, 1], nonneg=True, linear=[0.1, 0.2, 0, 0, 0])
    assert solve(bounded).objective == pytest.approx(optimum(bounded), rel=1e-6)
    several = LSTau(twins, np.column_stack([B, B]), 1, weights=[0, 0, 1, 1, 1], linear=np.eye(5, 2, 1))
    assert solve(several).status == "unbounded"


def test_a_constant_column_cannot_cancel_against_the_intercept():
    problem = QPLambda(np.full((20, 1), 1.5), B + 100, 0.0, intercept=True)
    result = solve(problem)
    assert (result.status, result.x[0], result.objective) == ("optimal", 0, pytest.approx(10 * B.var()))
    assert not certify(problem, [2.0**100], intercept=-1.5 * 2.0**100).optimal


SHIFTED = {
    "lasso": lambda: QPLambda(A, B + 50, 1.5, intercept=True),
    "ball": lambda: LSTau(A, B + 50, 1.5, intercept=True),
    "misfit": lambda: BPSigma(A, B + 50, 1.5, intercept=True),
    "columns": lambda: QPLambda(A, np.column_stack([B + 50, B - 9]), 1.5, intercept=True),
    "logistic": lambda: Logistic(A, np.arange(20) % 5 > 0, 0.03, intercept=True),
    "outlier": lambda: l1core.Huber(A, np.r_[1e12, B[1:] + 1e5], 1.5, 1.0, intercept=True),
}


@pytest.mark.parametrize("name", SHIFTED)
def test_an_intercept_of_none_is_fitted_and_a_missing_one_is_blamed(name):
    problem = SHIFTED[name]()
    result = solve(problem, tol=1e-10)
    fitted, zero = certify(problem, result.x, intercept=None), certify(problem, result.x)
    assert fitted.optimal and fitted.objective == pytest.approx(problem.objective(result.x), rel=1e-12)
    assert not zero.optimal and zero.objective == pytest.approx(problem.objective(result.x, 0), rel=1e-12)
    assert "intercept=None" in str(zero) and "intercept" not in str(fitted)
    assert "intercept" not in str(certify(problem, 0.5 * result.x, intercept=problem._best_intercept(0.5 * result.x)))


@pytest.mark.parametrize("keywords", [{}, {"intercept": True, "ridge": 2.0}, {"weights": WEIGHTS}])
def test_a_certificate_names_the_lam_that_x_solves_if_there_is_one(keywords):
    problem = QPLambda(A, B, 0.1, **keywords)
    x = solve(problem.with_level(2.0), tol=1e-10).x
    assert "with lam = 2, not 0.1" in str(certify(problem, x, intercept=None))
    empty = solve(problem.with_level(2 * problem.lam_max()), tol=1e-10).x
    assert f"with lam = {problem.lam_max():.3g} or more, not 0.1" in str(certify(problem, empty, intercept=None))
    assert "lam =" not in str(certify(problem, x * np.linspace(0, 1, 40), intercept=None))


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (LSTau(A, B, 1.5), "not feasible: the norm of x is 40, which is above tau = 1.5"),
        (BPSigma(A, B, 1.5), "not feasible: the misfit of x is above sigma"),
        (QPLambda(A, B, 1.5, nonneg=True), "not feasible: x breaks a constraint on its entries"),
        (QPLambda(A, B, 1.5), "not proved: gap 9.9e-01 is above tol = 1e-06; x may be closer"),
    ],
)
def test_a_certificate_says_what_is_wrong(problem, words):
    assert words in str(certify(problem, -np.ones(40)))


def test_a_certificate_blames_rounding_for_a_tolerance_below_it():
    problem = QPLambda(A, B, 1.5)
    assert "allows no gap below" in certify(problem, solve(problem, tol=1e-13).x, tol=1e-17).message
