"""What `cross_validate` takes, how it chooses, and what it says."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from sklearn import metrics, model_selection

import l1core
from l1core import InvalidOptionError, InvalidProblemError, Logistic, Multinomial, Poisson, QPLambda, cross_validate

RNG = np.random.default_rng(0)
A = RNG.normal(size=(90, 6))
B = A[:, 0] - 0.7 * A[:, 1] + 0.5 * RNG.normal(size=90)
COUNTS, LABELS = RNG.poisson(np.exp(0.7 * A[:, 0])), np.array(list("abc"))[np.digitize(B, [-0.5, 0.5])]
LASSO = QPLambda(A, B, 0.5, intercept=True)


def test_x0_starts_each_fold():
    start, cold = np.arange(6.0), cross_validate(LASSO, 5, tol=1e-10)
    assert cross_validate(LASSO, 5, x0=start, tol=1e-10).loss == pytest.approx(cold.loss, rel=1e-4)
    near, plain = l1core.solve(LASSO).x, QPLambda(A, B, 0.5)
    with pytest.warns(l1core.ConvergenceWarning):
        unmoved = cross_validate(plain, 1, 3, x0=near, max_iter=0)
    assert unmoved.loss[0] == pytest.approx(0.5 * np.mean((B - A @ near) ** 2))
    with pytest.raises(InvalidProblemError, match="x0 has shape"):
        cross_validate(LASSO, 5, x0=start[:3])


def with_outlier(size):
    far = A.copy()
    far[7, 0] = size
    return Poisson(far, COUNTS, 0.01, intercept=True)


@pytest.mark.filterwarnings("error")
def test_a_level_whose_loss_overflows_is_not_chosen():
    choice = cross_validate(with_outlier(1e4), [0.01, 1e5, 0.1])
    assert choice.best == choice.one_standard_error == 1e5
    assert np.isposinf(choice.loss[[0, 2]]).all() and np.isposinf(choice.standard_error[[0, 2]]).all()
    with pytest.raises(InvalidProblemError, match=r"loss overflows .* at every level"):
        cross_validate(with_outlier(1e4), [0.1, 0.01])


@pytest.mark.filterwarnings("error")
def test_a_loss_too_large_to_square_has_a_standard_error():
    choice = cross_validate(with_outlier(800), [0.1, 0.01])
    assert choice.loss.min() > 1e160 and choice.standard_error == pytest.approx(choice.loss) and choice.best == 0.1


@pytest.mark.parametrize(
    ("problem", "folds", "advice"),
    [
        (Multinomial(A, np.where(np.arange(90) == 5, "z", LABELS), 0.1), 2, "class, 'z'. Only row 5 .* merge"),
        (Logistic(A, np.arange(90) < 3, 0.1, sample_weight=np.arange(90) > 1), 3, "Only row 2 "),
        (Poisson(A, np.arange(90) == 40, 0.1, intercept=True), 3, "above zero. Only row 40 "),
        (Poisson(A, np.arange(90) < 4, 0.1, intercept=True), 3, "all such rows at once"),
        (Logistic(A, np.arange(90) < 4, 0.1), model_selection.KFold(3), "all such rows at once"),
    ],
)
def test_a_fold_that_cannot_be_fitted_gets_advice_that_helps(problem, folds, advice):
    with pytest.raises(InvalidProblemError, match=advice):
        cross_validate(problem, 3, folds)


def test_it_says_when_the_best_lam_is_at_an_edge():
    falling, rising = cross_validate(LASSO, [20, 40, 30]), cross_validate(QPLambda(A[:, 2:], B, 1.0), [1, 500])
    assert falling.edge == "least" and repr(falling).endswith("; best is the least lam tried)")
    assert rising.edge == "largest" and "largest lam" in repr(rising)
    for levels in ([50, 2, 1e-3], [1.0], [50, 0]):
        choice = cross_validate(LASSO, levels)
        assert choice.edge is None and "tried" not in repr(choice)


@pytest.mark.parametrize("weights", [None, [np.inf, 1, 1, 1, 1, 1]])
def test_every_row_vector_in_another_order_is_warned_of(weights):
    frame, backwards = pd.DataFrame(A), pd.Series(1.0 + np.arange(90) % 3)[::-1]
    for name in ("offset", "sample_weight"):
        with pytest.warns(UserWarning, match=f"{name} has the labels of A's rows in another order"):
            Poisson(frame, COUNTS, 0.1, weights=weights, **{name: backwards})
    with pytest.warns(UserWarning, match="groups has the labels"):
        cross_validate(QPLambda(frame, B, 1.0, weights=weights), 2, model_selection.GroupKFold(3), groups=backwards)


NUMBERS = RNG.permutation(90) % 3 + 1


@pytest.mark.parametrize("given", [np.array, list, pd.Series, lambda k: 1.0 * k, lambda k: np.array(list("_xyz"))[k]])
def test_folds_may_be_each_rows_number(given):
    expected = cross_validate(LASSO, 4, model_selection.PredefinedSplit(NUMBERS)).fold_losses
    np.testing.assert_array_equal(cross_validate(LASSO, 4, given(NUMBERS)).fold_losses, expected)


@pytest.mark.parametrize(
    ("folds", "message"),
    [(NUMBERS[1:], "for each row"), (0 * NUMBERS, "two distinct"), (B, "whole"), (NUMBERS * np.nan, "missing")],
)
def test_bad_fold_numbers_are_named(folds, message):
    with pytest.raises(InvalidProblemError, match=message):
        cross_validate(LASSO, 4, folds)


def test_fold_numbers_in_another_order_are_warned_of():
    with pytest.warns(UserWarning, match="folds has the labels"):
        cross_validate(QPLambda(pd.DataFrame(A), B, 1.0), 2, pd.Series(NUMBERS)[::-1])


WEIGHTS, OFFSET = RNG.integers(0, 4, 90), RNG.normal(size=90)
TWO = np.where(B > 0, "yes", "no")


def error_rate(y, p, sample_weight):
    guess = np.where(p > 0.5, "yes", "no") if p.ndim == 1 else np.array(list("abc"))[p.argmax(axis=1)]
    return 1 - metrics.accuracy_score(y, guess, sample_weight=sample_weight)


def brier(y, p, sample_weight):
    truth = y == "yes" if p.ndim == 1 else y[:, None] == np.array(list("abc"))
    return np.average((truth - p) ** 2, axis=0, weights=sample_weight).sum()


@pytest.mark.parametrize("stored", [np.array, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    ("kind", "target", "score", "reference"),
    [
        (Poisson, COUNTS, "mse", metrics.mean_squared_error),
        (Poisson, COUNTS, "mae", metrics.mean_absolute_error),
        (Logistic, TWO, "auc", metrics.roc_auc_score),
        (Logistic, TWO, "mse", brier),
        (Logistic, TWO, "misclassification", error_rate),
        (Multinomial, LABELS, "mse", brier),
        (Multinomial, LABELS, "misclassification", error_rate),
    ],
)
def test_a_score_is_that_of_the_held_out_predictions(stored, kind, target, score, reference):
    weights = WEIGHTS * np.linspace(1, 1.1, 90)  # or two classes would tie for the likeliest, and rounding decide

    def offset(rows):
        return {"offset": OFFSET[rows]} if kind is Poisson else {}

    def on(rows):
        return kind(stored(A[rows]), target[rows], 0.03, intercept=True, sample_weight=weights[rows], **offset(rows))

    whole, fold, test = on(NUMBERS > 0), on(NUMBERS != 1), NUMBERS == 1
    means = fold.predict(l1core.path(fold, [0.03, 5.0], tol=1e-10), A[test], **offset(test))
    expected = [reference(target[test], mean, sample_weight=weights[test]) for mean in means]
    for given in (score, reference):
        choice = cross_validate(whole, [0.03, 5.0], NUMBERS, score=given, tol=1e-10)
        assert choice.fold_losses[0] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(
    "problem",
    [
        QPLambda(A + np.array([1e9, 0, 0, 0, 0, 0]), B, 1.0, intercept=True, sample_weight=WEIGHTS),
        QPLambda(A, np.c_[B, OFFSET], 1.0, intercept=True),
        QPLambda(A, np.c_[B, OFFSET], 1.0),
        QPLambda(A, B + 1j * OFFSET, 1.0),
        l1core.Isotonic(A, B, 0.1),
    ],
)
def test_the_mean_squared_error_is_twice_the_loss_of_least_squares(problem):
    assert cross_validate(problem, 4, score="mse").loss == pytest.approx(2 * cross_validate(problem, 4).loss)


@pytest.mark.parametrize("kind", [Logistic, Multinomial])
def test_larger_is_better_for_both_choices(kind):
    choice = cross_validate(kind(A, TWO, 0.01, intercept=True), 15, score="auc")
    k = choice.loss.argmax()
    assert choice.larger_is_better and choice.best == choice.levels[k] and "score='auc'" in repr(choice)
    assert choice.one_standard_error == choice.levels[choice.loss >= choice.loss[k] - choice.standard_error[k]].max()
    assert choice.loss[k] > 0.9 and choice.one_standard_error < choice.levels[0]


def test_a_function_says_its_own_direction():
    choice = cross_validate(LASSO, 10, score=metrics.r2_score, larger_is_better=True)
    assert choice.score == "r2_score" and choice.best == choice.levels[choice.loss.argmax()] < choice.levels[0]


def test_auc_leaves_out_a_fold_of_one_class():
    rare = Logistic(A, np.arange(90) % 30 == 0, 0.01)
    choice = cross_validate(rare, 3, 4, score="auc")
    assert np.isnan(choice.fold_losses).all(axis=1).sum() == 1
    assert choice.loss == pytest.approx(np.nanmean(choice.fold_losses, axis=0))
    with pytest.raises(InvalidProblemError, match="have both classes"):
        cross_validate(rare, 2, 90, score="auc")


@pytest.mark.parametrize(
    ("problem", "arguments", "error", "message"),
    [
        (LASSO, {"score": "rmse"}, InvalidOptionError, "Did you mean 'mse'"),
        (LASSO, {"score": "auc"}, InvalidOptionError, "needs classes"),
        (Multinomial(A, LABELS, 0.1), {"score": "auc"}, InvalidOptionError, "two classes, not 3"),
        (LASSO, {"score": "mse", "larger_is_better": True}, InvalidOptionError, "not true of"),
        (LASSO, {"score": np.subtract}, l1core.SolveError, "one real number"),
        (QPLambda(A, B, 1, sample_weight=WEIGHTS), {"score": lambda y, mean: 0}, l1core.SolveError, "sample_weight="),
    ],
)
def test_a_bad_score_is_named(problem, arguments, error, message):
    with pytest.raises(error, match=message):
        cross_validate(problem, 2, **arguments)
