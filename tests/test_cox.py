import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import approx_fprime
from scipy.special import logsumexp

import l1core
from l1core._problems.concordance import concordance


def patients(seed=0, m=50, n=6):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(m, n))
    return A, np.ceil(8 * rng.exponential(np.exp(A[:, 1] - A[:, 0]))), rng.random(m) < 0.7, rng


def by_definition(z, times, events, strata):
    return sum(logsumexp(z[(times >= times[i]) & (strata == strata[i])]) - z[i] for i in np.flatnonzero(events))


@pytest.mark.parametrize("size", [1e-3, 1.0, 1e4])
def test_the_loss_is_breslows_and_a_whole_weight_repeats_its_row(size):
    A, times, events, rng = patients()
    x, strata, offset, counts = (
        size * rng.normal(size=6),
        rng.integers(4, size=50),
        rng.random(50),
        rng.integers(4, size=50),
    )
    rows = np.repeat(np.arange(50), counts)
    expected = by_definition((A @ x + offset)[rows], times[rows], events[rows], strata[rows]) / len(rows)
    problem = l1core.Cox(A, times, events, 0.0, strata.astype(str), offset=offset, sample_weight=counts)
    assert problem.objective(x) == pytest.approx(expected, rel=1e-12)
    assert pickle.loads(pickle.dumps(problem)).objective(x) == problem.objective(x)


def test_the_pull_the_hessian_and_the_conjugate_follow_from_the_value():
    A, times, events, rng = patients()
    loss = l1core.Cox(A, times, events, 0.0, rng.integers(2, size=50), sample_weight=rng.uniform(0.1, 3, 50)).loss
    z, change = rng.normal(size=(2, 50))
    here, there = loss.evaluate(z), loss.evaluate(z + change)
    assert here.pull == pytest.approx(-approx_fprime(z, lambda v: loss.evaluate(v).value), abs=1e-6)
    bend = (here.pull - loss.evaluate(z + 1e-6 * change).pull) / 1e-6
    assert loss.curved(here.curvature, change) == pytest.approx(bend, abs=1e-6)
    assert loss.divergence(here, there.pull) == pytest.approx(here.value - there.value - there.pull @ change)


def test_a_pull_that_no_scores_have_proves_nothing():
    loss = l1core.Cox(np.eye(3), [1, 2, 3], [1, 1, 1], 0.0).loss
    state = loss.evaluate(np.zeros(3))
    for dual in [0.1, 0.0, 0.0], [-0.1, 0.1, 0.0], [0.4, -0.2, -0.2]:
        assert loss.divergence(state, np.array(dual)) == np.inf


@pytest.mark.parametrize("seed", range(12))
def test_paths_are_proved_and_no_gap_flatters_a_point(seed):
    A, times, events, rng = patients(seed, 40, 60)
    A = sp.csr_array(A * (A > 0)) if seed % 2 else A + 1e7 * (np.arange(60) == 0) * (seed % 4 == 0)
    weights = np.r_[0.0, np.ones(59)] if seed % 3 == 0 else None
    problem = l1core.Cox(A, times, events, 0.0, rng.integers(1 + seed // 4, size=40), weights=weights)
    levels = problem.lam_max() * np.geomspace(1, 0.05, 10)
    results = list(l1core.path(problem, levels))
    assert {result.status for result in results} == {"optimal"}
    null = l1core.solve(problem.with_level(levels[0]))
    assert np.count_nonzero(null.x) == (weights is not None) < np.count_nonzero(results[1].x)
    assert results[0].x == pytest.approx(null.x, abs=1e-3)  # the root of the gap
    last, best = problem.with_level(levels[-1]), results[-1]
    for size in 1e-5, 1e-3, 0.3:
        x = best.x + size * rng.normal(size=60)
        for dual in None, best.dual, best.dual + size * rng.normal(size=40) / 40:
            assert l1core.certify(last, x, dual=dual).gap >= 1 - best.objective / last.objective(x) - 1e-9 > 0


def test_a_fold_of_one_row_has_the_loss_that_it_adds_to_the_others():
    A, times, events, _ = patients(m=12, n=2)
    choice, strata = l1core.cross_validate(l1core.Cox(A, times, events, 0.0), [0.2, 0.1], np.arange(12)), np.zeros(12)
    for k in 0, 7:
        kept = np.arange(12) != k
        z = A @ l1core.solve(l1core.Cox(A[kept], times[kept], events[kept], 0.1), tol=1e-12).x
        added = by_definition(z, times, events, strata) - by_definition(
            z[kept], times[kept], events[kept], strata[kept]
        )
        assert choice.fold_losses[k, 1] == pytest.approx(added, rel=1e-2, abs=1e-3)


@pytest.mark.parametrize("score", ["loss", "concordance"])
def test_cross_validation_finds_the_signal(score):
    A, times, events, _ = patients(m=300, n=20)
    problem = l1core.Cox(A, times, events, 0.0)
    choice = l1core.cross_validate(problem, score=score, relax=score == "loss")
    assert set(np.argsort(-np.abs(choice.result.x))[:2]) == {0, 1}
    assert problem.concordance(problem.predict(choice)) > 0.75


@pytest.mark.parametrize("seed", range(5))
def test_concordance_counts_every_pair(seed):
    _, times, events, rng = patients(seed)
    scores, weights, strata = rng.integers(9, size=50), rng.random(50), rng.integers(1 + seed, size=50)
    outlives = (times[:, None] < times) | ((times[:, None] == times) & ~events)
    pairs = np.outer(weights * events, weights) * outlives * (strata[:, None] == strata)
    expected = (pairs * (1 + np.sign(scores[:, None] - scores))).sum() / (2 * pairs.sum())
    assert concordance(times, events, scores, weights, strata) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"events": [0, 0]}, "no events"),
        ({"sample_weight": [0, 1]}, "no events"),
        ({"times": [-1, 2]}, "times.*negative"),
        ({"events": [1, 2]}, r"events\[1\] is 2"),
        ({"strata": [1]}, "strata"),
        ({"intercept": True}, "no intercept"),
    ],
)
def test_bad_input_is_named(change, cause):
    with pytest.raises(l1core.InvalidProblemError, match=cause):
        l1core.Cox(np.eye(2), **{"times": [1, 2], "events": [1, 0], "lam": 0.1} | change)


def test_a_score_that_has_no_meaning_is_refused():
    A, times, events, _ = patients()
    with pytest.raises(l1core.InvalidOptionError, match="concordance"):
        l1core.cross_validate(l1core.Cox(A, times, events, 0.0), score="mse")
    with pytest.raises(l1core.InvalidOptionError, match="Cox"):
        l1core.cross_validate(l1core.QPLambda(A, times, 0.0), score="concordance")
