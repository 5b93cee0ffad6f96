"""`cross_validate(relax=...)`."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import l1core
from l1core import L1CoreError, Logistic, Multinomial, Poisson, QPLambda, cross_validate, solve

RNG = np.random.default_rng(0)
A, NOISE, WEIGHTS = RNG.normal(size=(120, 12)), RNG.normal(size=120), RNG.integers(0, 4, 120)
B = 1 + 2 * A[:, 0] - 2 * A[:, 1] + 1.5 * NOISE
COUNTS, FOLDS = RNG.poisson(np.exp(A[:, 0] - 0.5 * A[:, 1] + NOISE)), np.arange(120) % 3
MAKERS = {
    "squares": lambda A, r, lam, **more: QPLambda(A, B[r], lam * len(B[r]), **more),
    "columns": lambda A, r, lam, **more: QPLambda(A, np.c_[B, B - NOISE][r], lam * len(B[r]), **more),
    "huber": lambda A, r, lam, **more: l1core.Huber(A, B[r], lam * len(B[r]) / 2, 1.0, **more),
    "logistic": lambda A, r, lam, **more: Logistic(A, B[r] > 1, lam / 4, **more),
    "multinomial": lambda A, r, lam, **more: Multinomial(A, np.digitize(B[r], [0, 2]), lam / 4, **more),
    "poisson": lambda A, r, lam, **more: Poisson(A, COUNTS[r], lam, NOISE[r], **more),
}


def by_hand(make, rows, blend, **more):
    fit = solve(make(A[rows], rows, 0.6, **more), tol=1e-11)
    selected, x = list(fit.selected), np.zeros_like(fit.x)
    assert 0 < len(selected) < 12
    refit = solve(make(A[rows][:, selected], rows, 1e-8, **more), tol=1e-9)
    x[selected] = refit.x
    return blend * fit.x + (1 - blend) * x, blend * fit.intercept + (1 - blend) * refit.intercept


@pytest.mark.parametrize("more", [{}, {"intercept": True}, {"intercept": True, "bounds": (-0.4, 5)}], ids=str)
@pytest.mark.parametrize("name", MAKERS)
def test_each_blend_is_that_of_two_separate_fits(name, more):
    more = {"nonneg": True} if name == "columns" and "bounds" in more else more
    make, test = MAKERS[name], FOLDS == 0
    whole, held_out = make(A, FOLDS >= 0, 0.6, **more), make(A[test], test, 0.0, **more)
    choice = cross_validate(whole, 1, [(~test, test)], relax=[0, 0.3], tol=1e-11)
    rows, relaxed = 1 if whole.loss.is_mean else test.sum(), choice.relaxed
    expected = [held_out.objective(*by_hand(make, ~test, blend, **more)) / rows for blend in (1, 0.3, 0)]
    assert relaxed.loss[:, 0] == pytest.approx(expected, rel=1e-3)
    assert relaxed.blend == (1, 0.3, 0)[np.argmin(expected)]
    x, intercept = by_hand(make, FOLDS >= 0, relaxed.blend, **more)
    np.testing.assert_allclose(whole.predict(choice), whole.predict(x, intercept=intercept), rtol=1e-3, atol=1e-3)


def test_it_finds_a_sparser_model_and_leaves_the_penalised_choice_alone():
    problem, levels = QPLambda(A, B, 1.0, intercept=True, sample_weight=WEIGHTS), [3, 300, 30, 100, 10]
    plain, choice = (
        cross_validate(problem, levels),
        pickle.loads(pickle.dumps(cross_validate(problem, levels, relax=True))),
    )
    relaxed = choice.relaxed
    assert plain.relaxed is None and choice.best == plain.best < relaxed.lam and repr(relaxed) in repr(choice)
    assert relaxed.loss[0] == pytest.approx(plain.loss) and np.flatnonzero(relaxed.x).tolist() == [0, 1]
    assert relaxed.loss[list(relaxed.blends).index(relaxed.blend), levels.index(relaxed.lam)] == pytest.approx(
        relaxed.loss.min()
    )


@pytest.mark.parametrize("stored", [sp.csr_array, aslinearoperator, lambda A: A + 1e8 * (np.arange(12) == 0)])
@pytest.mark.parametrize("name", ["squares", "logistic"])
def test_neither_storage_nor_a_columns_mean_matters(name, stored):
    usual, other = (MAKERS[name](each, FOLDS >= 0, 0.1, intercept=True) for each in (A, stored(A)))
    expected, found = (
        cross_validate(each, [each.lam * k for k in (5, 3)], relax=True, score="mae") for each in (usual, other)
    )
    assert found.relaxed.loss == pytest.approx(expected.relaxed.loss, rel=1e-3)
    assert other.predict(found) == pytest.approx(usual.predict(expected), abs=1e-2)


@pytest.mark.filterwarnings("error")
def test_a_refit_that_separates_the_classes_is_not_chosen_by_the_loss():
    choice = cross_validate(Logistic(A[:30], B[:30] > 1, 0.01), [0.01], 3, relax=True)
    assert choice.relaxed.blend == 1 and choice.relaxed.loss[-1, 0] > choice.loss[0]


@pytest.mark.parametrize(
    ("problem", "relax", "message"),
    [
        (QPLambda(A, B, 1.0), [0.5, 2], "between 0 and 1"),
        (QPLambda(A, B, 1.0), "yes", "relax must"),
        (QPLambda(A, B, 1.0, norm=l1core.TotalVariation(12)), True, "selects variables"),
        (l1core.Isotonic(A, B, 1.0), True, "selects variables"),
    ],
)
def test_what_cannot_be_relaxed_is_refused(problem, relax, message):
    with pytest.raises(L1CoreError, match=message):
        cross_validate(problem, 2, relax=relax)


@pytest.mark.parametrize("name", MAKERS)
def test_with_nothing_selected_every_blend_is_the_null_model(name):
    choice = cross_validate(MAKERS[name](A, FOLDS >= 0, 1e3, intercept=True), 1, relax=True)
    assert choice.relaxed.loss == pytest.approx(choice.loss[0], rel=1e-4) and not choice.relaxed.x.any()


def test_of_levels_that_tie_it_takes_one_where_the_whole_problem_selects_too():
    rng = np.random.default_rng(1)
    wide = rng.normal(size=(60, 90))
    problem = QPLambda(wide, wide[:, :3].sum(axis=1) + rng.normal(size=60), 0, groups=np.arange(90) // 3)
    relaxed = cross_validate(problem, 15, 3, relax=[0]).relaxed
    assert relaxed.loss[1, 0] == pytest.approx(relaxed.loss.min()) and np.flatnonzero(relaxed.x).tolist() == [0, 1, 2]
