import numpy as np
import pytest
from helpers import ista, registered
from scipy.special import expit

import l1core

RNG = np.random.default_rng(0)
A, OFFSET, TRIALS = RNG.normal(size=(60, 8)), RNG.normal(size=60), RNG.integers(7, size=60)
SUCCESSES = RNG.binomial(TRIALS, expit(A[:, 0] + OFFSET))
ROWS = np.repeat(np.arange(60), TRIALS)
OUTCOMES = np.concatenate([np.arange(n) < k for k, n in zip(SUCCESSES, TRIALS, strict=True)])


def test_trials_are_rows_and_an_offset_is_a_column_with_a_fixed_coefficient():
    weights, x = RNG.uniform(0.5, 2, 60), RNG.normal(size=8)
    problem = l1core.Logistic(A, SUCCESSES, 0.0, offset=OFFSET, trials=TRIALS, sample_weight=weights, intercept=True)
    plain = l1core.Logistic(np.c_[A, OFFSET][ROWS], OUTCOMES, 0.0, sample_weight=weights[ROWS], intercept=True)
    assert problem.objective(x) == pytest.approx(plain.objective(np.r_[x, 1.0]), rel=1e-12)
    assert problem.predict(x, intercept=0.3) == pytest.approx(expit(A @ x + 0.3 + OFFSET))


@pytest.mark.parametrize("score", ["loss", "auc", "mse", "misclassification"])
def test_cross_validation_is_that_of_one_row_for_each_trial(score):
    folds, settings = np.arange(60) % 4, {"score": score, "tol": 1e-12}
    counted = l1core.Logistic(A, SUCCESSES, 0.0, trials=TRIALS, intercept=True)
    ours = l1core.cross_validate(counted, [0.1, 0.03, 0.01], folds, **settings)
    plain = l1core.Logistic(A[ROWS], OUTCOMES, 0.0, intercept=True)
    expected = l1core.cross_validate(plain, [0.1, 0.03, 0.01], folds[ROWS], **settings)
    assert ours.fold_losses == pytest.approx(expected.fold_losses, abs=1e-5)
    assert counted.lam_max() == pytest.approx(plain.lam_max())


def test_no_gap_flatters_a_point():
    problem = l1core.Logistic(A, SUCCESSES / np.maximum(TRIALS, 1), 0.02, offset=3 * OFFSET, trials=1, intercept=True)
    best = l1core.solve(problem, tol=1e-12)
    assert best.status == "optimal"
    for size in 1e-4, 1e-2, 1.0:
        x = best.x + size * RNG.normal(size=8)
        for dual in None, best.dual, best.dual + size * RNG.normal(size=60) / 60:
            found = l1core.certify(problem, x, intercept=best.intercept, dual=dual)
            assert found.gap >= 1 - best.objective / found.objective - 1e-12 > 0


def test_a_method_that_does_not_declare_them_is_never_handed_trials_or_an_offset():
    with registered(ista, "older", {l1core.Logistic}, features={"sample_weight"}):
        assert "older" in l1core.methods(l1core.Logistic(A, OFFSET > 0, 0.1))
        assert "older" not in l1core.methods(l1core.Logistic(A, OFFSET > 0, 0.1, offset=OFFSET))
        assert "older" not in l1core.methods(l1core.Logistic(A, SUCCESSES, 0.1, trials=TRIALS))


@pytest.mark.parametrize(
    ("y", "trials", "cause"),
    [([1, 4], 3, "row 1 has more successes than trials"), ([0, 0], 3, "both a success"), ([0, 1], [-1, 2], "negative")],
)
def test_bad_input_is_named(y, trials, cause):
    with pytest.raises(l1core.InvalidProblemError, match=cause):
        l1core.Logistic(np.eye(2), y, 0.1, trials=trials)
