"""Every way in which a solve can end, for every method."""

import itertools
import threading
import time

import numpy as np
import pytest
from helpers import FORMS, METHODS, data, ista, optimum, registered
from scipy.sparse.linalg import LinearOperator

import l1core
from l1core import BPSigma, ConvergenceWarning, Iterate, QPLambda, solve

A, B = data()
PROBLEM = QPLambda(A, B, 1.0)
EVERY = [*METHODS, "auto"]


@pytest.mark.parametrize("method", EVERY)
@pytest.mark.parametrize("form", FORMS)
def test_a_tolerance_below_rounding_stalls_promptly_with_the_true_gap(method, form):
    problem = form(A, B, 1.0)
    with pytest.warns(ConvergenceWarning, match="larger tol"):
        result = solve(problem, method, tol=1e-20)
    assert result.status == "stalled" and 0 < result.gap < 1e-8 and result.iterations < 5000
    assert result.objective == pytest.approx(optimum(problem), rel=1e-8)


@pytest.mark.parametrize("method", EVERY)
@pytest.mark.parametrize("form", FORMS)
def test_an_optimal_x0_ends_at_once(method, form):
    problem = form(A, B, 1.0)
    assert solve(problem, method, x0=solve(problem, tol=1e-12).x).iterations == 0


@pytest.mark.parametrize("method", EVERY)
def test_exact_recovery_leaves_exact_zeros(method):
    wide, b = data(30, 50, noise=0)
    result = solve(BPSigma(wide, b), method)
    assert np.flatnonzero(result.x).tolist() == list(range(6))
    assert solve(BPSigma(wide, b), method, x0=result.x).iterations == 0


@pytest.mark.parametrize("method", ["farsa", "workingset", "cvxpy", "auto"])
def test_huge_margins_do_not_overflow(method):
    features = np.array([[1e4, 1], [-1e4, 1], [1, 0.5], [-1, 0.2], [0.5, -1], [-0.2, 1]])
    problem = l1core.Logistic(features, [1, 0, 1, 0, 1, 0], 1e-3)
    result = solve(problem, method, x0=[-5, 0])
    assert result.status == "optimal" and np.abs(features @ result.x).max() > 1e3


@pytest.mark.parametrize("method", [m for m in EVERY if m != "workingset"])
@pytest.mark.parametrize("fault", ["raises", "NaN"])
def test_an_operator_that_fails_midway_is_named(method, fault):
    calls = itertools.count()

    def matvec(x):
        if next(calls) < 5:
            return A @ x
        return np.full(20, np.nan) if fault == "NaN" else 1 / 0

    with pytest.raises(l1core.SolveError, match=r"A\.matvec (raised ZeroDivisionError|returned NaN)"):
        solve(BPSigma(LinearOperator(A.shape, matvec, A.T.dot, dtype=float), B, 1), method)


@pytest.mark.parametrize("method", EVERY)
@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt])
def test_a_callbacks_own_error_comes_through(method, error):
    def callback(progress):
        raise error("mine")

    with pytest.raises(error, match="callback" if error is KeyError else "mine"):
        solve(PROBLEM, method, callback=callback)


def interrupt_at(iteration):
    def callback(progress):
        if progress.iteration == iteration:
            raise KeyboardInterrupt

    return callback


@pytest.mark.parametrize("method", EVERY)
def test_ctrl_c_carries_the_best_point_with_its_true_gap(method):
    with pytest.raises(KeyboardInterrupt) as caught:
        solve(PROBLEM, method, callback=interrupt_at(1))
    result, least = caught.value.result, solve(PROBLEM, tol=1e-10).objective
    assert "`result`" in caught.value.__notes__[-1] and result.iterations == 1
    assert result.status == ("optimal" if result.gap <= 1e-6 else "stopped")
    assert result.objective == pytest.approx(PROBLEM.objective(result.x))
    assert result.objective - least <= result.gap * result.objective


def test_ctrl_c_inside_a_product_keeps_the_progress_made():
    products = itertools.count()

    def matvec(x):
        if next(products) == 15:
            raise KeyboardInterrupt
        return A @ x

    with pytest.raises(KeyboardInterrupt) as caught:
        solve(QPLambda(LinearOperator(A.shape, matvec, A.T.dot, dtype=float), B, 1.0), "lbfgs", tol=1e-12)
    result = caught.value.result
    assert result.status == "stopped" and result.method == "lbfgs" and "Ctrl-C" in result.message
    assert result.objective < PROBLEM.objective(np.zeros(A.shape[1]))


@pytest.mark.parametrize(
    ("iterates", "message"),
    [
        (lambda x0: 1 / 0, "raised ZeroDivisionError"),
        (lambda x0: [x0], "not an l1core.Iterate"),
        (lambda x0: [Iterate(x0[1:])], "shape"),
    ],
)
def test_a_plugin_that_fails_is_named(iterates, message):
    with (
        registered(lambda problem, x0, options: iterates(x0)),
        pytest.raises(l1core.SolveError, match=f"'mine'.*{message}"),
    ):
        solve(PROBLEM, "mine")


def gives_nan(problem, x0, options):
    yield from itertools.islice(ista(problem, x0, options), 5)
    yield Iterate(np.full(40, np.nan))


def never_moves(problem, x0, options):
    while True:
        yield Iterate(x0)


def claims_success(problem, x0, options):
    while True:
        yield Iterate(x0, residual=np.zeros(20), gradient=np.zeros(40), dual=1e9 * problem.b, dual_image=np.zeros(40))


@pytest.mark.parametrize("iterate", [gives_nan, never_moves, claims_success, lambda *arguments: iter(())])
@pytest.mark.parametrize("form", FORMS)
def test_a_useless_plugin_stalls(iterate, form):
    with registered(iterate), pytest.warns(ConvergenceWarning):
        result = solve(form(A, B, 2.0), "mine")
    assert result.status == "stalled" and np.isfinite(result.x).all() and result.gap > 1e-6


def test_a_wrong_residual_only_costs_time():
    def flipped(problem, x0, options):
        for iterate in ista(problem, x0, options):
            yield Iterate(iterate.x, residual=A @ iterate.x - B)

    with registered(flipped):
        assert solve(PROBLEM, "mine").status == "optimal"


def test_auto_goes_by_cost_and_hands_over_the_best_point():
    starts = []

    def second(problem, x0, options):
        starts.append(x0.copy())
        return ista(problem, x0, options)

    with (
        registered(second, name="a-dearer", cost=lambda p: 2),
        registered(gives_nan, name="z-cheaper", cost=lambda p: 1),
    ):
        result = solve(PROBLEM)
    assert (result.status, result.method) == ("optimal", "a-dearer") and starts[0].any()


def test_a_limit_returns_the_best_point_seen():
    good = solve(PROBLEM, tol=1e-2, method="spg").x
    wanders = registered(lambda p, x0, o: (Iterate(s * good) for s in (3.0, 1.0, 2.0, 5.0)))
    with wanders, pytest.warns(ConvergenceWarning, match="x0=result.x"):
        result = solve(PROBLEM, "mine", max_iter=3)
    assert (result.status, result.iterations) == ("iteration_limit", 3) and np.array_equal(result.x, good)


def test_the_time_limit_reaches_inside_a_plugins_own_loop():
    def never_yields(problem, x0, options):
        while True:
            problem.A.rmatvec(problem.b)
            time.sleep(0.001)
        yield

    with registered(never_yields), pytest.warns(ConvergenceWarning):
        assert solve(PROBLEM, "mine", time_limit=0.02).status == "time_limit"


def test_the_callback_history_and_count_tell_one_story(capsys):
    products, seen = itertools.count(), []
    counted = LinearOperator(A.shape, lambda x: (next(products), A @ x)[1], lambda y: (next(products), A.T @ y)[1])
    problem, before = QPLambda(counted, B, 1, weights=np.arange(40), intercept=True), next(products)
    result = solve(problem, "hybrid", callback=lambda p: seen.append((p.iteration, p.objective, p.x)), progress=True)
    assert result.matvecs == next(products) - before - 1
    assert [(record.iteration, record.objective) for record in result.history] == [entry[:2] for entry in seen]
    assert problem.objective(seen[3][2]) == pytest.approx(seen[3][1]) and len(seen) == result.iterations
    assert "100%" in capsys.readouterr().err and "optimal" in repr(result)


def test_a_long_history_is_thinned():
    with registered(), pytest.warns(ConvergenceWarning):
        result = solve(PROBLEM.with_level(0.05), "mine", tol=1e-13, max_iter=3000)
    assert len(result.history) <= 1024 and (result.history[0].iteration, result.history[-1].iteration) == (1, 3000)


@pytest.mark.parametrize("keywords", [{}, {"intercept": True}, {"ridge": 0.5, "sample_weight": np.arange(20) % 3}])
def test_a_claim_of_convergence_is_proved_and_never_believed(keywords):
    problem = QPLambda(A, B + 3, 1.0, **keywords)
    answer = solve(problem, tol=1e-12)

    def boast(problem, x0, options):
        for share in (0.5, 0.9, 1.0):
            yield Iterate(share * answer.x, intercept=answer.intercept, is_converged=True)

    def deliver(problem, x0, options):
        yield Iterate(answer.x, intercept=answer.intercept, is_converged=True)

    for method, iterations in (boast, 3), (deliver, 1):
        with registered(method, features=problem.features):
            result = solve(problem, "mine")
        assert result.status == "optimal" and result.iterations == len(result.history) == iterations
        assert l1core.certify(problem, result.x, intercept=result.intercept, dual=result.dual).optimal
        assert result.stationarity < 1e-6 and result.history[-1].gap <= 1e-6


@pytest.mark.parametrize("seed", range(12))
def test_an_answer_whose_residual_is_a_poor_dual_point_is_still_known_as_a_start(seed):
    problem = BPSigma(*data(20, 40, seed=seed), 2.0)
    exact = solve(problem, tol=1e-13).x
    support, rng = np.flatnonzero(exact), np.random.default_rng(seed)
    signs, nudge = np.sign(exact[support]), rng.normal(size=len(support))
    exact[support] += 3e-6 * (nudge - signs * (signs @ nudge) / len(support))  # the norm stays as it is
    result = solve(problem, "hybrid", x0=exact)
    assert result.status == "optimal" and result.iterations == 0


def test_a_false_gradient_does_not_reach_the_result():
    answer = solve(PROBLEM, tol=1e-12)

    def deliver(problem, x0, options):
        yield Iterate(answer.x, gradient=np.full(len(x0), 1e3), is_converged=True)

    with registered(deliver):
        result = solve(PROBLEM, "mine")
    assert result.status == "optimal" and result.stationarity < 1e-6


def test_an_error_in_one_thread_ends_the_others_at_their_next_product():
    both = threading.Barrier(2, timeout=30)

    def iterate(problem, x0, options):
        if both.wait():
            raise ValueError("mine")
        while True:
            problem.A.matvec(x0 + 1)
        yield

    with registered(iterate), pytest.raises(l1core.SolveError, match="ValueError: mine"):
        l1core.path(PROBLEM, [0.5, 0.4], method="mine", workers=2)
