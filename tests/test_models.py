"""Several classes, counts, robust fits, bounds and infinite weights, on the data that users bring."""

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from helpers import optimum, registered
from scipy.sparse.linalg import aslinearoperator

import l1core
from l1core import Huber, InvalidProblemError, Logistic, Multinomial, Poisson, QPLambda, solve

RNG = np.random.default_rng(0)
A = RNG.normal(size=(90, 12))
SCORES = A[:, :3] @ [1.0, -0.5, 0.3]
LABELS = np.array(["b", "c", "a"])[(A[:, :3] + RNG.gumbel(size=(90, 3))).argmax(axis=1)]
COUNTS, NOISY = RNG.poisson(np.exp(SCORES)), SCORES + 0.3 * RNG.standard_cauchy(90)
MODELS = {
    "multinomial": lambda A, **more: Multinomial(A, LABELS, 0.02, **more),
    "joint": lambda A, **more: Multinomial(A, LABELS, 0.02, joint=True, **more),
    "poisson": lambda A, **more: Poisson(A, COUNTS, 0.05, np.linspace(0, 1, 90), **more),
    "huber": lambda A, **more: Huber(A, NOISY, 2.0, 0.5, **more),
    "grouped": lambda A, **more: Logistic(A, LABELS == "b", 0.02, groups=np.arange(12) // 3, **more),
    "bounded": lambda A, **more: QPLambda(A, NOISY, 2.0, bounds=(-0.1, np.linspace(0.5, 0, 12)), **more),
}
every_model = pytest.mark.parametrize("make", MODELS.values(), ids=MODELS)


@every_model
def test_every_storage_and_every_solver_of_workingset_gives_the_optimum(make):
    keywords = {"intercept": True, "sample_weight": np.arange(90) % 7, "ridge": 1e-3}
    best = optimum(make(A, **keywords))
    for held in (sp.csr_array(A), aslinearoperator(A), da.from_array(A, chunks=(30, 5))):
        assert solve(make(held, **keywords)).objective == pytest.approx(best, rel=2e-6)
    for updates in ("gram", "residual"):
        for held in (A, sp.csc_array(A)):
            result = solve(make(held, **keywords), "workingset", updates=updates)
            assert result.gap <= 1e-6 and result.objective == pytest.approx(best, rel=2e-6)


@every_model
def test_lam_max_is_where_the_first_variable_enters(make):
    problem = make(A, intercept=True)
    problem = make(A, intercept=True, weights=np.r_[0, np.ones(len(problem.weights) - 1)])
    penalised = problem.norm.per_variable(problem.weights > 0)
    above, below = (solve(problem.with_level(share * problem.lam_max()), tol=1e-10) for share in (1.0001, 0.999))
    assert not above.x[penalised].any() and below.x[penalised].any()


@every_model
@pytest.mark.parametrize("hold", [np.asarray, sp.csc_array, lambda A: da.from_array(A, chunks=(45, 6))])
def test_paths_and_cross_validation(make, hold):
    problem = make(hold(A), intercept=True)
    results = l1core.path(problem, 6)
    assert all(result.status == "optimal" and "mended" not in result.stats for result in results)
    assert results[-1].objective == pytest.approx(solve(problem).objective, rel=2e-6)
    assert results.x.shape == (6, *problem.x_shape)
    chosen = l1core.cross_validate(problem, 3, folds=3)
    np.testing.assert_allclose(chosen.loss, l1core.cross_validate(make(A, intercept=True), 3, 3).loss, rtol=1e-2)


@every_model
def test_a_plugin_is_not_handed_what_it_has_not_declared(make):
    with registered(forms=(QPLambda, Logistic), features={"weights", "nonneg", "intercept"}):
        assert "mine" not in l1core.methods(make(A))


@every_model
def test_an_infinite_weight_holds_at_zero_even_from_a_warm_start(make):
    problem = make(A)
    problem = make(A, weights=np.r_[np.inf, np.ones(len(problem.weights) - 1)])
    start = np.full(problem.x_shape, 0.01)
    for lam in (problem.lam, 0.0):
        assert not solve(problem.with_level(lam), x0=start).x[0].any()
    assert problem.objective(start) == np.inf and not l1core.certify(problem, start).feasible


def test_columns_follow_the_sorted_labels_and_joint_keeps_whole_rows():
    apart, joint = (solve(Multinomial(A, LABELS, 0.06, joint=joint, intercept=True)) for joint in (False, True))
    assert apart.x[:3].argmax(axis=1).tolist() == [1, 2, 0] and abs(apart.intercept.sum()) < 1e-12
    assert (joint.x.all(axis=1) == joint.x.any(axis=1)).all() and not apart.x[:3].all()


def test_each_of_several_targets():
    results = l1core.solve_each(Multinomial(A, LABELS, 0.02), targets=np.column_stack([LABELS[::-1], LABELS]))
    assert results[1].objective == pytest.approx(solve(Multinomial(A, LABELS, 0.02)).objective)
    assert l1core.solve_each(Huber(A, NOISY, 2.0, 0.5)).x.shape == (12, 1)


def test_separable_classes_and_a_class_of_one_row():
    labels = A[:, :3].argmax(axis=1)
    assert solve(Multinomial(A, labels, 1e-6)).status == "optimal"
    assert "exact" in solve(Multinomial(A, labels, 0.0)).message
    lonely = Multinomial(A, np.r_[7, labels[1:]], 0.02, intercept=True)
    assert solve(lonely).objective == pytest.approx(optimum(lonely), rel=2e-6)
    with pytest.raises(InvalidProblemError, match="lack a class, 7"):
        l1core.cross_validate(lonely)


@pytest.mark.parametrize("mean", [1e6, 1e12, 1e15])
@pytest.mark.parametrize("intercept", [True, False])
def test_huge_counts(mean, intercept):
    """Scaling the counts and lam together only shifts the intercept, for which a column of ones may stand."""
    keywords = {"intercept": True} if intercept else {"weights": np.r_[np.ones(12), 0]}
    M = A if intercept else np.column_stack([A, np.ones(90)])
    small, large = (solve(Poisson(M, scale * COUNTS, scale * 0.05, **keywords)) for scale in (1, mean))
    assert large.status == "optimal" and large.objective == pytest.approx(mean * small.objective, rel=2e-6)


@pytest.mark.parametrize("method", ["auto", "newtoncg", "farsa"])
def test_scores_that_would_overflow(method):
    problem = Poisson(1e4 * A, COUNTS, 500.0)
    result = solve(problem, method, x0=np.ones(12))
    assert result.objective == pytest.approx(solve(Poisson(A, COUNTS, 0.05)).objective, rel=2e-6)
    assert problem.objective(np.ones(12)) == np.inf and not l1core.certify(problem, np.ones(12)).optimal
    assert solve(Multinomial(A, LABELS, 0.02), x0=1e5 * A[:12, :3]).status == "optimal"


def test_all_counts_zero_without_an_intercept_and_a_constant_count_with_one():
    problem = Poisson(A + 1, np.zeros(90), 0.1)
    assert solve(problem).objective == pytest.approx(optimum(problem), rel=2e-6)
    assert solve(Poisson(A, np.full(90, 7), 0.1, intercept=True)).intercept == pytest.approx(np.log(7))


def test_huber_is_least_squares_for_a_large_delta_and_ignores_how_far_an_outlier_is():
    np.testing.assert_allclose(
        solve(Huber(A, NOISY, 2.0, 1e9), tol=1e-12).x, solve(QPLambda(A, NOISY, 2.0), tol=1e-12).x
    )
    near, far = (
        solve(Huber(A, np.r_[size, NOISY[1:]] + 1e4, 2.0, 0.5, intercept=True), tol=1e-10) for size in (50, 1e3)
    )
    np.testing.assert_allclose(near.x, far.x, atol=1e-4)


def test_an_exact_fit_without_a_penalty():
    result = solve(Huber(A[:8], NOISY[:8], 0.0, 0.01, groups=np.arange(12) // 3), time_limit=10)
    assert result.status == "optimal" and result.objective < 1e-25


REFUSED = {
    "whole class 'a'": lambda: Multinomial(A, LABELS, 0.1, sample_weight=LABELS != "a"),
    "at least two": lambda: Multinomial(A, np.ones(90), 0.1),
    "does not hold labels": lambda: Multinomial(A, NOISY, 0.1),
    "Multinomial takes more": lambda: Logistic(A, LABELS, 0.1),
    "every count": lambda: Poisson(A, np.zeros(90), 0.1, intercept=True),
    "y must not be negative": lambda: Poisson(A, NOISY, 0.1),
    "logarithm of the exposure": lambda: Poisson(A, COUNTS, 0.1, offset=np.full(90, 1000)),
    "delta must be positive": lambda: Huber(A, NOISY, 0.1, 0),
    "needs real data": lambda: Huber(1j * A, NOISY, 0.1, 1),
    r"contain zero.*x\[2\] is 0.5": lambda: QPLambda(A, NOISY, 0.1, bounds=(0.5 * (np.arange(12) == 2), None)),
    "a pair": lambda: QPLambda(A, NOISY, 0.1, bounds=1.0),
    "not NaN": lambda: QPLambda(A, NOISY, 0.1, bounds=(np.nan, 1)),
    "has shape": lambda: QPLambda(A, NOISY, 0.1, bounds=(-np.ones(5), 1)),
    "with groups": lambda: Multinomial(A, LABELS, 0.1, joint=True, bounds=(-1, 1)),
    "need real data": lambda: QPLambda(1j * A, NOISY, 0.1, bounds=(-1, 1)),
    "weights must be finite": lambda: QPLambda(A, NOISY, 0.1, weights=np.r_[-np.inf, np.ones(11)]),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_bad_input_is_named(cause):
    with pytest.raises(InvalidProblemError, match=cause):
        REFUSED[cause]()
