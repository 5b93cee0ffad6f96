"""Paths, many targets and cross-validation give the answers of single solves, for far less work."""

import dataclasses
import pickle
import threading
import tracemalloc

import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
import threadpoolctl
from helpers import data, ista, registered
from matplotlib.figure import Figure
from scipy.sparse.linalg import aslinearoperator
from sklearn import linear_model, model_selection

import l1core
from l1core import Batch, Isotonic, Logistic, QPLambda, certify, cross_validate, path, solve, solve_each
from l1core._engine.series.folds import folds_of
from l1core._proof import gram

TALL, WIDE = data(120, 15, noise=1), data(40, 90, noise=1)
STORAGES = [np.asarray, sp.csr_array, aslinearoperator]


def keywords_for(A, names):
    m, n = A.shape
    known = {
        "intercept": True,
        "nonneg": True,
        "ridge": 0.05,
        "sample_weight": np.linspace(0, 2, m),
        "weights": np.r_[0, np.linspace(0.5, 2, n - 1)],
        "groups": np.arange(n) // 3,
    }
    return {name: known[name] for name in names.split()}


def same_objective(result, problem):
    return result.status == "optimal" and result.objective == pytest.approx(
        solve(problem, tol=1e-9).objective, rel=1e-6
    )


@pytest.mark.parametrize("names", ["", "intercept sample_weight", "weights intercept", "nonneg ridge"])
@pytest.mark.parametrize("form", [QPLambda, Logistic])
@pytest.mark.parametrize("held", STORAGES[:2])
@pytest.mark.parametrize(("A", "b"), [TALL, WIDE, data(300, 400, noise=1)], ids=["tall", "wide", "larger"])
def test_every_point_of_a_path_is_certified_and_none_needs_mending(A, b, held, form, names):
    problem = form(held(A + 3 * ("intercept" in names)), b > 0 if form is Logistic else b, 1, **keywords_for(A, names))
    results = path(problem.with_level(0.02 * problem.lam_max()), 20)
    assert problem.norm(results[0].x) == 0 and not any("mended" in result.stats for result in results)
    for k in (3, 19):
        own, result = problem.with_level(results.levels[k]), results[k]
        assert (
            same_objective(result, own)
            and result.gap <= 1e-6
            and result.history[-1].objective == pytest.approx(result.objective)
        )
        assert certify(own, result.x, intercept=result.intercept, dual=result.dual).optimal


@pytest.mark.parametrize("form", [QPLambda, Logistic])
@pytest.mark.parametrize(("A", "b"), [TALL, WIDE], ids=["tall", "wide"])
def test_the_ridge_can_follow_lam(A, b, form):
    target, lam = (b > 0, 0.01) if form is Logistic else (b, 1.0)
    results = path(form(A, target, lam, ridge=3 * lam), lam * np.array([1, 10, 4, 2]), scale_ridge=True)
    assert all(
        same_objective(r, form(A, target, level, ridge=3 * level))
        for r, level in zip(results, results.levels, strict=True)
    )


def test_cross_validation_forms_one_gram_matrix_and_downdates_it(monkeypatch):
    rows, moments = [], gram._moments
    monkeypatch.setattr(gram, "_moments", lambda A, *rest: (rows.append(A.shape[0]), moments(A, *rest))[1])
    cross_validate(QPLambda(*TALL, 0.1, intercept=True))
    assert rows == [120, 24, 24, 24, 24, 24]


def test_a_gram_matrix_proves_nothing_below_its_own_rounding():
    A, _ = TALL
    b = 1e7 * A[:, 0] + A[:, 1]
    problem = QPLambda(A, b, 1e-3, weights=np.r_[1e-9, np.ones(14)])
    for result, level in zip(path(problem, [2e-3, 1e-3], tol=1e-4), [2e-3, 1e-3], strict=True):
        assert result.objective == pytest.approx(problem.with_level(level).objective(result.x), rel=1e-4)


def test_a_plugin_without_the_hook_keeps_its_state_along_a_path():
    @dataclasses.dataclass
    class Options:
        calls: list = dataclasses.field(default_factory=list, init=False)

    seen = []

    def iterate(problem, x0, options):
        options.calls.append(problem.A)
        seen[:] = options.calls
        return ista(problem, x0, options)

    with registered(iterate, options=Options):
        results = path(QPLambda(*TALL, 5.0, intercept=True), [20.0, 10.0, 5.0], method="mine")
    assert len(seen) == 3 and seen[0] is seen[2] and all(result.status == "optimal" for result in results)


def wrong_batches(series, options):
    yield Batch(np.zeros((1, series.problem.n)))
    yield Batch(np.full((1, series.problem.n), np.nan))


def test_a_wrong_or_missing_batch_is_mended_by_the_same_method():
    problem = QPLambda(*TALL, 5.0)
    with registered(many=wrong_batches):
        results = path(problem, [20.0, 10.0, 5.0], method="mine")
    assert [("mended" in result.stats, result.method) for result in results] == [(True, "mine")] * 2 + [(False, "mine")]
    assert same_objective(results[1], problem.with_level(10.0))


@pytest.mark.parametrize(
    "many", [lambda s, o: [Batch(np.zeros((9, 15)))], lambda s, o: [np.zeros(15)], lambda s, o: 1 / 0]
)
def test_a_malformed_batch_names_its_method(many):
    with registered(many=many), pytest.raises(l1core.SolveError, match="'mine'"):
        path(QPLambda(*TALL, 5.0), 3, method="mine")


def test_a_paths_memory_follows_its_nonzeros():
    A = sp.random_array((200, 100_000), density=1e-3, random_state=0, format="csc")
    problem = QPLambda(A, A[:, :300].sum(axis=1), 1.0)
    problem = problem.with_level(0.3 * problem.lam_max())
    path(problem, 10, workers=1)
    tracemalloc.start()
    results = path(problem, 300, workers=1)
    sizes = [np.count_nonzero(result.x) for result in results]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < sizes[-1] < 200 and peak < 0.2 * 8 * 300 * 100_000 and results[5] is results[5]


def test_results_that_are_built_on_demand_behave_as_any_others():
    results = path(QPLambda(*TALL, 5.0, intercept=True), 4)
    copy = pickle.loads(pickle.dumps(results))
    assert np.array_equal(copy.x, results.x) and np.array_equal(copy[2].dual, results[2].dual)
    assert dataclasses.asdict(results[-1])["method"] == results[3].method and "optimal" in repr(results[1:3][0])
    assert results.intercept.tolist() == [result.intercept for result in results.results + ()]  # noqa: RUF005


@pytest.mark.parametrize("form", [QPLambda, Logistic])
def test_a_path_on_dask_checks_many_levels_in_a_pass(form):
    A, b = data(60, 900)
    target = b > 0 if form is Logistic else b
    local = form(A, target, 1.0, intercept=True)
    levels = local.lam_max() * np.geomspace(1, 0.05, 60)
    results = path(form(da.from_array(A, chunks=(30, 400)), target, 1.0, intercept=True), levels)
    assert same_objective(results[-1], local.with_level(levels[-1])) and sum(r.matvecs for r in results) < 40


def test_threads_share_a_path():
    problem = QPLambda(sp.csr_array(WIDE[0]), WIDE[1], 1.0)
    np.testing.assert_allclose(path(problem, 11, workers=3, tol=1e-10).x, path(problem, 11, tol=1e-10).x, atol=1e-7)


@pytest.mark.parametrize("names", ["", "intercept sample_weight", "weights", "nonneg ridge", "groups"])
@pytest.mark.parametrize("held", STORAGES)
@pytest.mark.parametrize("A", [TALL[0], WIDE[0]], ids=["tall", "wide"])
def test_each_column_is_a_problem_of_its_own(A, held, names):
    B, keywords = np.c_[A[:, :4] @ data(4, 4)[0] + 2, np.zeros(len(A))], keywords_for(A, names)
    results = solve_each(QPLambda(held(A), B, 3.0, **keywords))
    assert results.x.shape == (A.shape[1], 5) and results.intercept.shape == (5,) and not results.x[:, 4].any()
    assert same_objective(results[2], QPLambda(A, B[:, 2], 3.0, **keywords)) and np.array_equal(
        results.x[:, 2], results[2].x
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda b: l1core.BPSigma(WIDE[0], b, 3.0),
        lambda b: QPLambda(WIDE[0], (1 + 1j) * b, 3.0),
        lambda b: Logistic(WIDE[0], b > 0, 0.05, intercept=True),
        lambda b: Isotonic(WIDE[0][:, :8], b, 1.0),
    ],
)
def test_any_problem_with_rows_takes_many_targets(make):
    first, second = make(WIDE[1]), make(WIDE[0][:, 50] - WIDE[0][:, 7])
    targets = np.column_stack([getattr(each, "y" if isinstance(each, Logistic) else "b") for each in (first, second)])
    results = solve_each(first, targets=targets)
    assert same_objective(results[0], first) and same_objective(results[1], second)


def test_workers_give_the_same_answers_and_hold_blas_to_one_thread(capsys):
    problem, seen = QPLambda(WIDE[0], WIDE[0][:, :30], 3.0), set()

    def note(progress):
        seen.add(
            (
                threading.current_thread().name,
                max(pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"),
            )
        )

    alone = solve_each(problem, tol=1e-10, workers=1)
    np.testing.assert_allclose(solve_each(problem, tol=1e-10, workers=3, progress=True).x, alone.x, atol=1e-9)
    solve_each(problem, workers=2, callback=note)
    assert "30/30" in capsys.readouterr().err and {count for _, count in seen} == {1}
    assert "MainThread" not in {name for name, _ in seen}


@pytest.mark.parametrize("held", STORAGES)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("A", "b"), [TALL, WIDE], ids=["tall", "wide"])
def test_the_held_out_loss_is_scikit_learns(A, b, weighted, held):
    weights = np.linspace(0.2, 2, len(b)) if weighted else None
    total, alphas = len(b) if weights is None else weights.sum(), np.geomspace(1, 0.02, 8)
    problem = QPLambda(held(A + 5), b, 1.0, intercept=True, sample_weight=weights)
    ours = cross_validate(problem, total * alphas[::-1], 4, tol=1e-10)
    theirs = linear_model.LassoCV(alphas=alphas, cv=4, tol=1e-12, max_iter=10**6).fit(A + 5, b, weights)
    np.testing.assert_allclose(2 * ours.fold_losses.T[::-1], theirs.mse_path_, rtol=1e-4)
    np.testing.assert_allclose(ours.result.x, theirs.coef_, atol=1e-4)
    np.testing.assert_allclose(ours.standard_error[::-1], theirs.mse_path_.std(axis=1, ddof=1) / 4, rtol=1e-3)
    limit = (ours.loss + ours.standard_error)[ours.loss.argmin()]
    assert (
        ours.best == pytest.approx(total * theirs.alpha_)
        and ours.one_standard_error == ours.levels[ours.loss <= limit].max()
    )


@pytest.mark.parametrize(
    "folds", [3, model_selection.ShuffleSplit(3, random_state=0), [(np.arange(100) % 70, np.arange(90, 120))]]
)
@pytest.mark.parametrize("kind", ["logistic", "least squares", "several", "isotonic"])
def test_a_fold_is_the_problem_on_its_training_rows(kind, folds):
    A, b = TALL

    def on(rows, lam):
        if kind == "logistic":
            return Logistic(A[rows], b[rows] > 1, lam, intercept=True)
        if kind == "isotonic":
            return Isotonic(A[rows], b[rows], lam * len(rows))
        return QPLambda(
            A[rows], np.c_[b, A[:, 9]][rows] if kind == "several" else b[rows], lam * len(rows), intercept=True
        )

    whole = on(np.arange(120), 0.02)
    choice, (train, test) = (
        cross_validate(whole, [whole.lam, 2 * whole.lam], folds, tol=1e-10),
        folds_of(whole, folds, None)[0],
    )
    fit = solve(on(train, 0.02), tol=1e-10)
    expected = on(test, 0.0).objective(fit.x, fit.intercept) / (1 if kind == "logistic" else len(test))
    assert choice.fold_losses[0, 0] == pytest.approx(expected, rel=1e-4)


def test_classes_are_stratified_as_scikit_learn_does_it():
    A, b = TALL
    ours, theirs = folds_of(Logistic(A, b < 1.5, 0.1), 7, None), model_selection.StratifiedKFold(7).split(A, b < 1.5)
    assert [test.tolist() for _, test in ours] == [test.tolist() for _, test in theirs]


def test_a_fold_with_no_weight_is_left_out():
    choice = cross_validate(QPLambda(*TALL, 1.0, sample_weight=np.arange(120) >= 30), 5)
    assert np.isnan(choice.fold_losses[0]).all() and np.array_equal(choice.loss, choice.fold_losses[1:].mean(axis=0))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cross_validate(l1core.BPSigma(*TALL, 1.0)), "rows and a lam"),
        (lambda: cross_validate(QPLambda(*TALL, 1.0), folds=1), "at least 2"),
        (lambda: cross_validate(QPLambda(*TALL, 1.0), folds=[([0], [999])]), "folds must be"),
        (lambda: cross_validate(QPLambda(*TALL, 1.0), groups=np.arange(120)), "splitter"),
        (lambda: cross_validate(Logistic(TALL[0], np.arange(120) == 0, 0.1)), "lack a class"),
        (lambda: cross_validate(QPLambda(*TALL, 1.0), workers=0), "workers"),
        (lambda: solve_each(QPLambda(*TALL, 1.0), targets=np.ones((3, 2))), "targets has shape"),
        (lambda: solve_each(l1core.Quadratic([[1.0]], [1.0], 1.0)), "with rows"),
        (lambda: path(QPLambda(*TALL, 0.0, ridge=1.0), scale_ridge=True), "positive lam"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_plot_shows_the_bars_and_both_choices(capsys):
    choice = cross_validate(QPLambda(*TALL, 0.1), 12, progress=True)
    ax = l1core.plot.cross_validation(choice, Figure().subplots())
    assert [line.get_xdata()[0] for line in ax.lines[-2:]] == [choice.best, choice.one_standard_error]
    assert len(ax.collections[0].get_segments()) == 12 and "60/60" in capsys.readouterr().err


@pytest.mark.parametrize("shape", [(60, 12), (15, 40)])
@pytest.mark.parametrize("keywords", [{}, {"intercept": True, "ridge": 0.5}, {"sample_weight": 2.0, "weights": 3.0}])
def test_a_path_for_several_right_hand_sides_is_proved_in_one_batch(shape, keywords):
    rng = np.random.default_rng(0)
    M = rng.normal(size=shape) + 1e4 * keywords.get("intercept", 0) * (np.arange(shape[1]) == 1)
    problem = l1core.QPLambda(M, M[:, 2:5] + 0.3 * rng.normal(size=(shape[0], 3)) + 1, 0.05, **keywords)
    results = l1core.path(problem, 20, scale_ridge=True)
    assert sum(result.matvecs for result in results) < 10
    for k in (1, 10, 19):
        level = results.levels[k]
        own = l1core.QPLambda(M, problem.b, level, **keywords | {"ridge": problem.ridge * level / 0.05})
        certificate = l1core.certify(own, results[k].x, intercept=results[k].intercept)
        assert certificate.optimal and certificate.objective == pytest.approx(results[k].objective, rel=1e-9)


def test_a_column_that_rounding_hides_from_a_folds_gram_matrix_is_not_taken_as_constant():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(200, 4))
    b = 3 * A[:, 1]
    A[:, 0] -= b * (A[20:, 0] @ b[20:]) / (b[20:] @ b[20:])
    A[:, 1] += A[:, 0]  # the first column says nothing of b alone, and much beside the second
    A[1, 0] = 3e8
    rows, levels = np.arange(200), np.geomspace(1000, 30, 30)
    found = cross_validate(
        QPLambda(A, b, 0.1, intercept=True), levels, folds=[(rows[20:], rows[:20]), (rows[21:], rows[:21])]
    )
    for kept, fold in zip((rows[20:], rows[21:]), found.fold_losses, strict=True):
        alone = path(QPLambda(A[kept], b[kept], 0.1, intercept=True), levels * len(kept) / 200)
        held = rows[: 200 - len(kept)]
        errors = [np.mean((b[held] - A[held] @ each.x - each.intercept) ** 2) for each in alone]
        assert fold / fold[0] == pytest.approx(np.array(errors) / errors[0], rel=1e-2)


def test_each_target_with_several_classes_has_its_own_start():
    A, b = TALL
    labels = np.column_stack([np.digitize(b, [-1, 1]), np.digitize(A[:, 0], [-0.5, 0.5])])
    problem = l1core.Multinomial(A, labels[:, 0], 0.02)
    cold = solve_each(problem, targets=labels, tol=1e-10)
    warm = solve_each(problem, targets=labels, x0=np.stack([each.x for each in cold], axis=-1), workers=2)
    assert [each.objective for each in warm] == pytest.approx([each.objective for each in cold], rel=1e-6)
