"""Bad input is refused by name, and good input is left alone."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pylops
import pytest
import scipy.sparse as sp
from helpers import data
from scipy.sparse.linalg import LinearOperator

import l1core
from l1core import BPSigma, Isotonic, Logistic, LSTau, QPLambda, Quadratic, Smooth, solve

A, B = data(6, 4)


def spoiled(array, value, where=2):
    array = np.array(array)
    array.flat[where] = value
    return array


def damaged_sparse():
    matrix = sp.csr_matrix(A)
    matrix.indices[3] = 99
    return matrix


LARGE = np.ones((400, 400))
BAD = {
    r"A must be finite, but has NaN at A\[0, 2\]": lambda: QPLambda(spoiled(A, np.nan), B, 1),
    r"infinity at A\[1, 3\]": lambda: QPLambda(spoiled(LARGE, -np.inf, 403), LARGE[0], 1),
    r"infinity at A\[0, 2\]": lambda: QPLambda(sp.coo_array(spoiled(A, np.inf)), B, 1),
    r"NaN at b\[2\]": lambda: LSTau(A, spoiled(B, np.nan), 1),
    "A is a damaged sparse matrix": lambda: QPLambda(damaged_sparse(), B, 1),
    "A must be a two-dimensional": lambda: QPLambda(B, B, 1),
    "A has no rows": lambda: QPLambda(A[:0], B[:0], 1),
    "A has no columns": lambda: QPLambda(A[:, :0], B, 1),
    "A must hold numbers": lambda: QPLambda([["a"]], [1], 1),
    "A is not an array of numbers": lambda: QPLambda([[1, 2], [3]], [1, 2], 1),
    "A has masked": lambda: QPLambda(np.ma.masked_less(A, 0), B, 1),
    r"b has shape \(5,\)": lambda: BPSigma(A, B[:5]),
    "b is so large": lambda: BPSigma(A, 1e200 * B),
    "tau must not be negative": lambda: LSTau(A, B, -1),
    "sigma must be finite": lambda: BPSigma(A, B, np.nan),
    "lam must be a real number": lambda: QPLambda(A, B, "1"),
    "lam must not be negative": lambda: QPLambda(A, B, 1).with_level(-1),
    "ridge must not be negative": lambda: QPLambda(A, B, 1, ridge=-1),
    r"weights\[1\] is -1": lambda: QPLambda(A, B, 1, weights=[1, -1, 1, 1]),
    "weights has shape.*group": lambda: QPLambda(A, B, 1, weights=[1, 1, 1, 1], groups=[0, 0, 1, 1]),
    "groups has a missing label": lambda: QPLambda(A, B, 1, groups=[0, np.nan, 1, 1]),
    "sample_weight is all zero": lambda: QPLambda(A, B, 1, sample_weight=np.zeros(6)),
    "linear must be real": lambda: LSTau(A, B, 1, linear=1j * A[0]),
    "intercept must be True or False": lambda: LSTau(A, B, 1, intercept="no"),
    "nonneg needs real data": lambda: QPLambda(A, B + 0j, 1, nonneg=True),
    "has 1: 7": lambda: Logistic(A, [7] * 6, 1),
    "has 3: 'a', 'b', 'c'": lambda: Logistic(A, list("abcabc"), 1),
    "y has a missing label": lambda: Logistic(A, [0, np.nan] * 3, 1),
    "zero on a whole class": lambda: Logistic(A, [0, 1] * 3, 1, sample_weight=[0, 1] * 3),
    "Q must be square": lambda: Quadratic(A, B, 1),
    "Q is not symmetric": lambda: Quadratic(np.triu(A.T @ A), B[:4], 1),
    "Q is not positive semidefinite": lambda: Quadratic([[1, 2], [2, 1]], [1, 1], 1),
    "grad returned shape": lambda: Smooth(np.sum, lambda x: x[:1], 3, 1),
    "penalty must be": lambda: Isotonic(A, B, 1, "tv"),
    "A has no rmatvec": lambda: BPSigma(LinearOperator(A.shape, A.dot), B),
    "no rmatvec; an operator": lambda: BPSigma(SimpleNamespace(shape=A.shape, matvec=A.dot), B),
    "not its adjoint": lambda: BPSigma(LinearOperator(A.shape, A.dot, (1.01 * A).T.dot), B),
    "is not its adjoint": lambda: BPSigma(LinearOperator(A.shape, (1j * A).dot, (1j * A).T.dot, dtype=complex), B),
    "x0 has shape": lambda: solve(BPSigma(A, B), x0=B),
    "x0 must be finite": lambda: solve(BPSigma(A, B), x0=spoiled(A[0], np.inf)),
    "problem must be one of": lambda: solve(A),
    "built without intercept": lambda: l1core.certify(BPSigma(A, B), A[0], intercept=1),
}


@pytest.mark.parametrize("message", BAD)
def test_the_error_names_the_argument_and_the_cause(message):
    with pytest.raises(l1core.InvalidProblemError, match=message):
        BAD[message]()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"method": "hybird"}, "Did you mean 'hybrid'"),
        ({"method": "hybrid", "memroy": 3}, "Did you mean 'memory'"),
        ({"method": "homotopy", "maxiter": 3}, "Did you mean 'max_iter'"),
        ({"method": "activeset", "variant": 4}, "variant must be"),
        ({"method": "spg", "carried": 4}, "no option 'carried'"),
        ({"variant": 2}, "Pass method='activeset'"),
        ({"tol": 0}, "tol"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"time_limit": -1}, "time_limit"),
        ({"callback": 3}, "callback"),
    ],
)
def test_a_bad_setting_is_refused_even_when_the_answer_is_trivial(settings, message):
    with pytest.raises(l1core.InvalidOptionError, match=message):
        solve(QPLambda(A, 0 * B, 1), **settings)


def test_an_unsupported_problem_names_the_methods_that_fit():
    with pytest.raises(
        l1core.UnsupportedProblemError, match=r"complex.*These can: cvxpy, hybrid, ipm, lbfgs, newton, pdhg, spg"
    ):
        solve(QPLambda(A, B + 0j, 1), "farsa")


@pytest.mark.parametrize("method", ["cvxpy", "homotopy", "workingset"])
def test_a_large_operator_is_refused_without_being_touched(method):
    def untouchable(v):
        raise AssertionError

    huge = LinearOperator((10**5, 10**5), untouchable, untouchable, dtype=float)
    with pytest.raises(l1core.UnsupportedProblemError, match=r"(limit is|entries).*hybrid"):
        solve(BPSigma(huge, np.ones(10**5), check_adjoint=False), method)


def test_problems_are_immutable_and_keep_their_own_b():
    b = B.copy()
    problem = QPLambda(A, b, 1)
    b[:] = 0
    assert np.array_equal(problem.b, B) and A.flags.writeable
    with pytest.raises(AttributeError, match="immutable"):
        problem.lam = 2
    assert (problem.with_level(2).lam, problem.lam) == (2, 1)


@pytest.mark.parametrize("held", [pd.DataFrame, lambda A: pd.DataFrame(A).astype("Float64"), pylops.MatrixMult])
def test_frames_and_pylops_operators_are_accepted(held):
    expected = solve(QPLambda(A, B, 1), tol=1e-12).x
    np.testing.assert_allclose(solve(QPLambda(held(A), pd.Series(B), 1), tol=1e-12).x, expected, atol=1e-9)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_memory_mapped_matrix_is_used_where_it_lies(tmp_path, dtype):
    wide, b = data(300, 600)
    np.save(tmp_path / "A.npy", wide.astype(dtype))
    mapped = np.load(tmp_path / "A.npy", mmap_mode="r")
    problem = QPLambda(mapped, b, 30, intercept=True)
    assert np.shares_memory(problem.A.matrix, mapped)
    assert solve(problem).objective == pytest.approx(solve(QPLambda(np.array(mapped), b, 30, intercept=True)).objective)
