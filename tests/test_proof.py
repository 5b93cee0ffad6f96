"""`optimal` is true: on a sample of the draws in sceptic.py, and on each kind of input that could make it false."""

from fractions import Fraction

import dask.array as da
import numpy as np
import pylops
import pytest
import scipy.special
from helpers import data, optimum
from planted_models import model_draw
from planted_rows import row_draw
from sceptic import examine
from scipy.sparse.linalg import LinearOperator

import l1core
from l1core import BPSigma, ConvergenceWarning, Logistic, QPLambda, Quadratic, Smooth, certify, solve
from l1core._problems.centring import plus_products
from l1core._proof import prove

A, B = data(30, 12)
quietly = pytest.mark.filterwarnings("ignore::l1core.ConvergenceWarning")


@pytest.mark.parametrize("first", range(0, 200, 20))
def test_no_draw_gives_a_false_claim_and_the_mild_ones_are_proved(first):
    outcomes = [examine(seed) for seed in range(first, first + 20)]
    assert [result.message for kind, result in outcomes if kind == "mild" and result.status != "optimal"] == []


def blur(n):
    return np.exp(-0.5 * ((np.arange(n)[:, None] - np.arange(n)) / 2) ** 2)


def test_an_invertible_blur_has_one_feasible_point():
    x = np.random.default_rng(1).normal(size=16)
    result = solve(BPSigma(blur(16), blur(16) @ x))
    assert result.status == "optimal" and result.objective == pytest.approx(np.abs(x).sum(), rel=1e-6)


def test_a_hidden_component_cannot_be_dropped_for_a_tiny_overstep():
    """The point and its dual are exact for a sigma of 1e-8, and the optimum at zero is twice as large."""
    rows = np.array([[1.0, 1e-8], [1.0, -1e-8]])
    problem, dual = BPSigma(rows, rows.sum(axis=1)), np.full(2, 0.5)
    certificate = certify(problem, [1.0, 0.0], dual=dual)
    assert certificate.feasible and not certificate.optimal and certificate.gap >= 0.5
    assert not prove(problem, np.array([1.0, 0.0]), 0.0, dual, 1e-6).optimal
    assert solve(problem).objective == pytest.approx(2)


def test_a_point_with_the_right_norm_must_also_fit():
    problem = BPSigma(A, B, 1.0)
    best = solve(problem, tol=1e-10)
    assert not prove(problem, -best.x, 0.0, best.dual, 1e-6, anchor=(best.x, 0.0)).optimal


def test_b_just_outside_the_range_stalls_and_gives_the_distance():
    with pytest.warns(ConvergenceWarning, match="below 1e-08, the distance.*Raise sigma"):
        result = solve(BPSigma([[1.0], [0.0]], [3.0, 1e-8]))
    assert result.status == "stalled" and result.x == pytest.approx([3])


@quietly
@pytest.mark.parametrize("mean", [1e5, 1e7])
@pytest.mark.parametrize("method", ["auto", "spg"])
def test_a_large_mean_buys_no_slack(mean, method):
    with_ones, weights = np.c_[np.ones(30), A], np.r_[1e-9, np.ones(12)]
    truth = optimum(QPLambda(A, B, 1.0, intercept=True)) + 1e-9 * mean
    result = solve(QPLambda(with_ones, B + mean, 1.0, weights=weights), method, max_iter=3000)
    assert result.objective == pytest.approx(truth, rel=2e-6) or (result.status != "optimal" and method == "spg")


def test_an_exact_fit_and_an_estimate_say_what_they_are():
    exact = solve(l1core.LSTau(A.T, A[0], 100.0), "spg")
    assert exact.status == "optimal" and exact.objective < 1e-25 and "exact to rounding" in exact.message
    assert "estimate" in solve(QPLambda(A, B, 0)).message and "estimate" not in solve(QPLambda(A, B, 1)).message


@pytest.mark.parametrize("form", [QPLambda, Logistic])
@pytest.mark.parametrize("method", ["auto", "farsa", "hybrid"])
@pytest.mark.parametrize(("unit", "shift"), [(1e9, 0), (1e-9, 0), (30, 0), (1, 2.0**30), (1e-9, 2.0**20)])
def test_the_units_of_one_column_change_no_verdict_and_hardly_the_work(form, method, unit, shift):
    plain, target = np.round(A * 1024) / 1024, np.arange(30) % 3 == 0 if form is Logistic else B
    changed = np.c_[unit * (plain[:, 0] + shift), plain[:, 1:]]
    lam, method = (
        0.1 * form(plain, target, 1, intercept=True).lam_max(),
        "auto" if (form, method) == (Logistic, "hybrid") else method,
    )
    before = solve(form(plain, target, lam, intercept=True), method)
    after = solve(form(changed, target, lam, weights=np.r_[unit, np.ones(11)], intercept=True), method)
    assert after.status == "optimal" and after.objective == pytest.approx(before.objective, rel=2e-6)
    assert after.iterations <= 2 * before.iterations + 3


def test_a_penalty_below_a_columns_rounding_is_no_penalty():
    stamps = np.c_[1.7e18 + 1e16 * A[:, 0], A[:, 1:]]
    result = solve(QPLambda(stamps, B, 1.0, intercept=True), max_iter=50)
    truth = optimum(QPLambda(A, B, 1.0, weights=np.arange(12) > 0, intercept=True))
    assert result.status == "optimal" and result.objective == pytest.approx(truth, rel=1e-6)


def test_rows_without_weight_lend_no_slack():
    wild, weights = np.r_[A, np.full((1, 12), 1e18)], np.r_[np.ones(30), 0]
    problem = QPLambda(wild, np.r_[B, 0], 1.0, sample_weight=weights)
    assert not certify(problem, np.zeros(12)).optimal
    assert solve(problem).objective == pytest.approx(optimum(QPLambda(A, B, 1.0)), rel=1e-6)


@pytest.mark.parametrize("lam", [0.0, 0.02])
def test_classes_that_one_free_column_partly_separates(lam):
    y, marks = np.arange(30) % 3 == 0, np.isin(np.arange(30), [0, 3])
    result = solve(Logistic(np.c_[marks, A[:, :3]], y, lam, weights=[0, 1, 1, 1], intercept=True))
    rest = optimum(Logistic(A[~marks, :3], y[~marks], lam * 30 / 28, intercept=True)) * 28 / 30
    assert result.status == "optimal" and result.objective == pytest.approx(rest, rel=2e-6)


def test_a_quadratic_is_held_to_its_penalty_and_not_to_its_constant():
    with_ones, weights = np.c_[np.ones(30), A], np.r_[0, np.ones(12)]
    problem = Quadratic(with_ones.T @ with_ones, with_ones.T @ (B + 1e3), 1.0, weights=weights)
    result, truth = solve(problem), solve(QPLambda(A, B, 1.0, intercept=True), tol=1e-12)
    assert result.gap <= 1e-6 and np.abs(result.x[1:] - truth.x).max() < 1e-3
    assert np.all(np.abs(problem.Q @ result.dual - problem.c) <= weights + 1e-9)
    assert not certify(problem, result.x * np.r_[1, np.full(12, 0.95)], dual=result.dual).optimal


@pytest.mark.parametrize("n", [12, 120])
@pytest.mark.parametrize("lam", [0.0, 0.5])
def test_a_smooth_function_in_wild_units(n, lam):
    plain, b = data(300, n)
    units = 10.0 ** np.linspace(-6, 6, n)
    X = plain * units
    problem = Smooth(lambda x: 7e3 + np.sum((X @ x - b) ** 2) / 2, lambda x: X.T @ (X @ x - b), n, lam, weights=units)
    result = solve(problem, max_iter=200)
    assert result.status == "optimal" and result.objective - 7e3 == pytest.approx(
        optimum(QPLambda(plain, b, lam)), abs=1e-6 * b @ b
    )


def test_a_bound_above_the_objective_is_a_failed_proof():
    saddle = Quadratic(LinearOperator((2, 2), lambda x: x * [1, -1], dtype=float), [2.0, 0.0], 1.0)
    proof = prove(saddle, np.array([1.0, 0.0]), 0.0, np.array([1.0, 0.5]), 1e-6)
    assert proof.gap == np.inf and not proof.optimal and "not the convex one" in proof.remark


def test_terms_that_cancel_cannot_hide_an_overstep():
    twins = BPSigma(np.c_[A[:, :1], A], B, 1.0, weights=np.arange(13) > 1)
    assert not certify(twins, np.r_[1e15, -1e15, np.zeros(11)]).optimal


@pytest.mark.parametrize("keywords", [{"groups": np.arange(12) // 2}, {"ridge": 3.0}])
def test_no_square_underflows(keywords):
    tiny = {name: 1e-200 * value if name == "ridge" else value for name, value in keywords.items()}
    result = solve(QPLambda(1e-100 * A, 1e-100 * B, 1e-200, **tiny))
    assert 1e200 * result.objective == pytest.approx(optimum(QPLambda(A, B, 1.0, **keywords)), rel=2e-6)


def test_smooth_is_not_fooled_by_a_weak_direction_or_by_a_kink():
    H = np.array([[1, 1 - 1e-10], [1 - 1e-10, 1]])
    valley = Smooth(lambda x: 1 + x @ H @ x / 2, lambda x: H @ x, 2, 0.0, lambda x, v: H @ v)
    assert not certify(valley, [3e3 + 1e-4, -3e3]).optimal
    kinked = Smooth(
        lambda x: np.hypot(x - 1, 1e-8) + (x - 10) ** 2 / 2, lambda x: (x - 1) / np.hypot(x - 1, 1e-8) + x - 10, 1, 0.0
    )
    assert not certify(kinked, [1.0]).optimal


@pytest.mark.parametrize("lam", [0.3, 1e-10])
def test_smooth_that_is_linear_at_zero(lam):
    X, b = np.c_[np.ones(30), A[:, :4]], B + 100
    huber = Smooth(
        lambda x: scipy.special.huber(0.1, X @ x - b).sum(),
        lambda x: X.T @ np.clip(X @ x - b, -0.1, 0.1),
        5,
        lam,
        weights=[0, 1, 1, 1, 1],
    )
    result = solve(huber)
    assert result.status == "optimal" and result.x[0] == pytest.approx(100, abs=0.1)


def test_units_cannot_hide_an_asymmetry():
    with pytest.raises(l1core.InvalidProblemError, match="not symmetric"):
        Quadratic([[1e8, 0, 0], [0, 2, 1.5], [0, 0, 2]], [0, 3, 3], 0.1)


def in_single_precision(matrix):
    narrow = matrix.astype(np.float32)
    return LinearOperator(
        matrix.shape, lambda x: narrow @ x.astype("f4"), lambda y: narrow.T @ y.astype("f4"), dtype="f4"
    )


@pytest.mark.parametrize("form", [QPLambda, BPSigma, l1core.LSTau])
def test_a_tol_below_an_operators_noise_stalls_promptly(form):
    wide, b = data(300, 600)
    problem = form(in_single_precision(wide), b, 20.0)
    fine = solve(problem, "hybrid", tol=1e-4)
    with pytest.warns(ConvergenceWarning, match="noise"):
        result = solve(problem, "hybrid", tol=1e-10)
    assert fine.status == "optimal" and result.status == "stalled" and result.matvecs < 3 * fine.matvecs


def test_a_wrong_adjoint_that_was_not_checked_is_charged_as_noise():
    wrong = LinearOperator(A.shape, A.dot, (1.02 * A).T.dot, dtype=float)
    with pytest.raises(l1core.InvalidProblemError) as refusal:
        QPLambda(wrong, B, 5.0)
    with pytest.warns(ConvergenceWarning, match="noise"):
        assert solve(QPLambda(wrong, B, 5.0, check_adjoint=False)).status == "stalled"
    assert "check_adjoint" not in str(refusal.value)


REAL_LINEAR = {
    "PyLops, real data": lambda: pylops.signalprocessing.FFT(32, real=True).H,
    "PyLops, real signal": lambda: pylops.signalprocessing.FFT(32, dtype="float64"),
    "refuses complex input": lambda: LinearOperator(
        (32, 32), lambda x: np.fft.fft(np.fft.irfft(np.fft.rfft(x))), lambda y: 32 * np.fft.ifft(y).real, dtype=complex
    ),
    "declared real": lambda: LinearOperator((32, 32), np.fft.fft, lambda y: 32 * np.fft.ifft(y).real, dtype=float),
    "conjugates": lambda: LinearOperator(
        (32, 32), lambda x: 2 * x + x[::-1].conj(), lambda y: 2 * y + y[::-1].conj(), dtype=complex
    ),
}


@pytest.mark.parametrize("kind", REAL_LINEAR)
@pytest.mark.parametrize("method", ["auto", "cvxpy", "hybrid", "ipm"])
def test_a_real_linear_operator_is_solved_with_free_variables(kind, method):
    operator, b = REAL_LINEAR[kind](), 2 + data(32, 5)[1]
    problem = QPLambda(operator, b, 0.3, weights=np.arange(operator.shape[1]) > 1, intercept=True)
    model = problem.to_cvxpy()[0]
    result = solve(problem, method)
    assert result.status == "optimal" and result.objective == pytest.approx(model.solve("CLARABEL"), rel=2e-6)


def hidden(values):
    return np.ma.masked_array(values, np.arange(np.size(values)).reshape(np.shape(values)) == 1)


MASKED = {
    "labels": lambda: Logistic(A, hidden(B > 0), 0.1),
    "groups": lambda: QPLambda(A, B, 1, groups=hidden(np.arange(12))),
    "a list of rows": lambda: QPLambda(list(hidden(A)), B, 1),
    "a list of numbers": lambda: Logistic(A, list(hidden(1 * (B > 0))), 0.1),
    "a lazy b": lambda: QPLambda(A, da.from_array(hidden(B)), 1),
    "a lazy A": lambda: QPLambda(da.from_array(hidden(A), chunks=5), B, 1),
    "lam": lambda: QPLambda(A, B, np.ma.masked),
    "levels": lambda: l1core.path(QPLambda(A, B, 1), hidden([3.0, 2.0, 1.0])),
    "x0": lambda: solve(QPLambda(A, B, 1), x0=hidden(A[0])),
    "dual": lambda: certify(QPLambda(A, B, 1), A[0], dual=hidden(B)),
    "an operator's product": lambda: QPLambda(SimpleOperator(), B, 1),
    "a gradient": lambda: Smooth(np.sum, hidden, 3, 1.0),
    "an estimator's X": lambda: l1core.sklearn.Lasso().fit(hidden(A), B),
    "an estimator's y": lambda: l1core.sklearn.SparseLogisticRegression().fit(A, hidden(B > 0)),
    "an estimator's weights": lambda: l1core.sklearn.Lasso().fit(A, B, hidden(np.ones(30))),
    "new rows": lambda: l1core.sklearn.Lasso().fit(A, B).predict(hidden(A)),
    "spgl1's weights": lambda: l1core.spgl1.spg_bp(A, B, weights=hidden(np.ones(12))),
}


class SimpleOperator:
    shape, dtype, rmatvec = A.shape, A.dtype, A.T.dot

    def matvec(self, x):
        return hidden(A @ x)


@pytest.mark.parametrize("where", MASKED)
def test_a_masked_value_is_refused_wherever_it_is(where):
    with pytest.raises(l1core.InvalidProblemError, match="masked"):
        MASKED[where]()


def test_the_clock_stands_still_while_the_compiler_is_busy(monkeypatch):
    from numba.core.compiler_lock import global_compiler_lock

    import l1core.numerics  # noqa: F401  (which listens to the compiler)
    from l1core._common import meter

    now = [0.0]
    monkeypatch.setattr(meter, "time", type("Time", (), {"perf_counter": staticmethod(lambda: now[0])}))
    before = meter.clock()
    with global_compiler_lock, global_compiler_lock:
        now[0] += 100
    now[0] += 1
    assert meter.clock() - before == pytest.approx(1)


@quietly
@pytest.mark.parametrize("seed", [111234, 113922, 117586, 147216, 105533, 122620, 132188, 105004, 131219, 334709])
def test_draws_at_the_edge_of_rounding_and_noise(seed):
    """A target's mean must not make a close fit pass for an exact one, nor noise hide an overstep of sigma."""
    examine(seed)


@quietly
def test_a_large_mean_of_the_target_does_not_make_a_close_fit_exact():
    noise = 1e-4 * np.random.default_rng(0).normal(size=len(A))
    result = solve(QPLambda(A + 1e9, A @ np.ones(12) + noise + 1e6, 0.0, intercept=True))
    assert "exact" not in result.message


@pytest.mark.parametrize("lam", [0.0, 1.0])
def test_a_constant_target_is_fitted_by_the_intercept(lam):
    result = solve(QPLambda(A, np.full(30, 1e6 / 3), lam, intercept=True, sample_weight=np.linspace(1, 2, 30)))
    assert result.status == "optimal" and result.intercept == pytest.approx(1e6 / 3)


@pytest.mark.parametrize("first", range(0, 100, 20))
def test_no_draw_of_any_loss_gives_a_false_claim_and_the_mild_ones_are_proved(first):
    outcomes = [examine(seed, model_draw) for seed in range(first, first + 20)]
    assert [result.message for kind, result in outcomes if kind == "mild" and result.status != "optimal"] == []


@quietly
@pytest.mark.parametrize(("seed", "source"), [(720734, None), (714975, model_draw), (700959, row_draw)])
def test_draws_on_which_the_search_overflows_or_comes_to_rest(seed, source):
    result = examine(seed, source)[1]
    assert result.status == "optimal" or source is None or "of sample_weight" in result.message


@pytest.mark.parametrize("first", range(0, 45, 15))
def test_a_draw_with_a_huge_row_is_proved_or_names_the_row(first):
    results = [
        result for kind, result in (examine(seed, row_draw) for seed in range(first, first + 15)) if kind == "mild"
    ]
    assert [r.message for r in results if r.status != "optimal" and "larger than the rest" not in r.message] == []
    assert any(result.status == "optimal" for result in results)


@pytest.mark.parametrize("unit", [1.0, 1 + 2j])
def test_an_intercept_that_cancels_large_offsets_is_rounded_once(unit):
    rng = np.random.default_rng(0)
    offsets, x = 1e9 * unit * rng.normal(size=7), unit * rng.normal(size=(7, 2))
    found = plus_products(-(offsets @ x), offsets, x)
    for k in range(2):
        pairs = [
            (Fraction(u.real), Fraction(u.imag), Fraction(v.real), Fraction(v.imag))
            for u, v in zip(offsets, x[:, k], strict=True)
        ]
        first = -(offsets @ x)[k]
        assert found[k].real == float(Fraction(first.real) + sum(a * c - b * d for a, b, c, d in pairs))
        assert found[k].imag == float(Fraction(first.imag) + sum(a * d + b * c for a, b, c, d in pairs))


def offset_exact_fit(bits):
    """Small integers, so that b is exact."""
    rng = np.random.default_rng(0)
    columns, x = rng.integers(-9, 10, (30, 8)).astype(float), rng.integers(1, 4, 8) * (np.arange(8) < 3)
    return BPSigma(columns + 2.0**bits, columns @ x + 1 / 3, intercept=True), x


def test_an_exact_fit_on_columns_with_large_offsets_is_proved():
    problem, x = offset_exact_fit(34)
    result = solve(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(x.sum(), rel=1e-6)
    assert certify(problem, result.x, intercept=result.intercept).optimal


def test_an_intercept_with_too_few_digits_stalls_at_once_and_says_so():
    with pytest.warns(ConvergenceWarning, match="intercept has too few digits"):
        result = solve(offset_exact_fit(46)[0])
    assert result.status == "stalled"
    assert result.iterations < 100


@quietly
@pytest.mark.parametrize(("offset", "noise"), [(1e9, 1e-7), (1e9, 1e-5), (1e12, 1e-2), (1e6, 1e-6), (1e6, 1.0)])
def test_an_operators_offset_columns_are_only_as_exact_as_its_products(offset, noise):
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(10, 2))
    b = columns @ [1, -1] + noise * rng.normal(size=10)
    shifted = LinearOperator(
        (10, 2), lambda x: columns @ x + offset * x.sum(0), lambda y: columns.T @ y + offset * y.sum(0), dtype=float
    )
    problem = QPLambda(shifted, b, noise**2, intercept=True)
    best = solve(QPLambda(columns, b, noise**2, intercept=True), tol=1e-8).objective
    for result in (solve(problem, max_iter=100), l1core.path(problem, [2 * noise**2, noise**2], max_iter=100)[1]):
        assert abs(result.objective - best) <= (result.gap + 1e-8) * result.objective
        assert (result.status == "optimal") == (noise == 1)
