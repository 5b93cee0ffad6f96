"""One huge row, target or weight never buys a verdict, and Huber ignores an outlier of any size."""

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import data
from scipy.sparse.linalg import aslinearoperator

import l1core

pytestmark = pytest.mark.filterwarnings("ignore::l1core.ConvergenceWarning")
A, B = data(60, 6)
B = B - A[:, 1]
GOOD = np.array([1.0, -1, 0, 0, 0, 0])  # which a constant row cannot see


def filled(array, fill, rows=(7,)):
    array = np.array(array, float)
    array[list(rows)] = fill
    return array


def assert_right_or_named(result, attained, name):
    if result.status == "optimal":
        assert result.objective <= attained * (1 + 1e-6)
    else:
        assert result.status in ("stalled", "iteration_limit") and f"row 7 of {name}" in result.message


@pytest.mark.parametrize("fill", [1e12, 1e20, -9.97e36])
@pytest.mark.parametrize("stored", [np.array, sp.csr_array, aslinearoperator])
@pytest.mark.parametrize(
    "pose",
    [
        lambda A: l1core.QPLambda(A, B, 1.0),
        lambda A: l1core.QPLambda(A, B, 1.0, intercept=True, ridge=0.1),
        lambda A: l1core.LSTau(A, B, 2.0),
        lambda A: l1core.BPSigma(A, B, 2.0),
        lambda A: l1core.Logistic(A, B > 0, 0.01),
        lambda A: l1core.Huber(A, B, 1.0, 1.0),
    ],
)
def test_a_row_of_fill_values(pose, stored, fill):
    fill = np.copysign(2.0 ** np.round(np.log2(abs(fill))), fill)
    problem = pose(stored(filled(A, fill)))
    assert_right_or_named(l1core.solve(problem, max_iter=200), problem.objective(GOOD), "A")
    assert not l1core.certify(problem, np.zeros(6)).optimal


@pytest.mark.parametrize("form", [l1core.QPLambda, l1core.LSTau])
@pytest.mark.parametrize("fill", [1e170, 1e200, 1e300])
def test_a_cell_so_large_that_a_dual_point_has_no_square(form, fill):
    cells = A.copy()
    cells[7, 2] = fill
    problem = form(cells, B, 2.0, intercept=True)
    result = l1core.solve(problem, max_iter=20)
    assert result.status != "optimal" or result.objective <= problem.objective(GOOD) * (1 + 1e-6)


def test_two_huge_rows_whose_pulls_cancel_hide_nothing():
    y = np.arange(60) % 2
    X = filled(A + 2 * y[:, None] * GOOD, 2.0**70, rows=(58, 59))
    assert not l1core.certify(l1core.Logistic(X, y, 0.01), np.zeros(6)).optimal
    problem = l1core.Logistic(X, y, 0.01)
    for result in l1core.path(problem, [0.1, 0.01], max_iter=50):
        assert result.status != "optimal" or result.objective < 0.6


@pytest.mark.parametrize("weight", [1e20, 1e40])
def test_a_huge_weight(weight):
    X, b = filled(A, 1.0), filled(B, 0.0)
    problem = l1core.QPLambda(X, b, 1.0, sample_weight=filled(np.ones(60), weight))
    assert_right_or_named(l1core.solve(problem, max_iter=200), problem.objective(GOOD), "sample_weight")


@pytest.mark.parametrize(("form", "level"), [(l1core.QPLambda, 1.0), (l1core.BPSigma, 2.0)])
def test_a_huge_target_that_a_free_variable_fits(form, level):
    X = np.column_stack([filled(A, 0.0), np.arange(60) == 7])
    problem = form(X, filled(B, 1e20), level, weights=[1] * 6 + [0])
    assert_right_or_named(l1core.solve(problem, max_iter=200), problem.objective([*GOOD, 1e20]), "the target")
    assert not l1core.certify(problem, [0] * 6 + [1e20]).optimal


@pytest.mark.parametrize("fill", [1e15, 1e17, 1e35])
def test_a_huge_target_that_huber_fits_is_no_exact_fit(fill):
    X = np.column_stack([filled(A, 0.0), np.arange(60) == 7])
    problem = l1core.Huber(X, filled(B, fill), 1.0, 1.0, weights=[1] * 6 + [0])
    assert_right_or_named(l1core.solve(problem, max_iter=200), problem.objective([*GOOD, fill]), "the target")
    assert not l1core.certify(problem, [0] * 6 + [fill]).optimal


def test_a_row_that_is_merely_large_is_still_proved():
    problem = l1core.QPLambda(A, B, 1.0, intercept=True, sample_weight=filled(np.ones(60), 1e8))
    assert l1core.solve(problem).status == "optimal"


@pytest.mark.parametrize("fill", [1e6, -1e20, 9.97e36, 1e300])
@pytest.mark.parametrize("keywords", [{}, {"intercept": True, "ridge": 0.5}, {"weights": [0, 1, 1, 1, 1, 1]}])
def test_huber_ignores_an_outlier_of_any_size(fill, keywords):
    mild, wild = (l1core.Huber(A, filled(B, size), 2.0, 0.5, **keywords) for size in (np.sign(fill) * 50, fill))
    expected, result = l1core.solve(mild, tol=1e-10), l1core.solve(wild)
    assert result.status == "optimal" and result.objective == pytest.approx(0.5 * abs(fill), rel=1e-4)
    np.testing.assert_allclose(result.x, expected.x, atol=1e-4)
    np.testing.assert_allclose(l1core.path(wild, 5).x, l1core.path(mild, 5).x, atol=1e-3)
    assert l1core.cross_validate(wild, 8).best == pytest.approx(l1core.cross_validate(mild, 8).best)
    assert l1core.certify(wild, result.x, intercept=result.intercept, dual=result.dual).optimal
    assert not l1core.certify(wild, np.zeros(6)).optimal


def test_huber_still_fits_a_far_target_that_a_column_explains():
    X = np.column_stack([filled(A, 0.0), np.arange(60) == 7])
    result = l1core.solve(l1core.Huber(X, filled(filled(B, 1e8), 1e30, rows=(9,)), 0.1, 0.5))
    assert result.status == "optimal" and result.x[6] == pytest.approx(1e8, rel=1e-5)
