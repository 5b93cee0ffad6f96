"""Which jobs take threads by default, and what threads leave behind."""

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator
from threadpoolctl import threadpool_info, threadpool_limits

from l1core import Logistic, QPLambda, cross_validate
from l1core._engine.series.threads import WORTH_THREADS, shareable_work
from l1core.numerics import ignoring_warnings

RNG = np.random.default_rng(0)
MATRICES = {
    "tall": RNG.normal(size=(10_000, 50)),
    "wide": RNG.normal(size=(250, 2000)),
    "small": RNG.normal(size=(200, 10)),
    "sparse": sp.csc_array(RNG.normal(size=(10_000, 100)) * (RNG.random((10_000, 100)) < 0.2)),
    "operator": aslinearoperator(RNG.normal(size=(10_000, 50))),
}


@pytest.mark.parametrize(
    ("form", "matrix", "paths", "levels", "is_shared"),
    [
        (Logistic, "sparse", 1, 100, True),
        (Logistic, "tall", 1, 100, True),
        (Logistic, "tall", 1, 8, False),
        (Logistic, "wide", 1, 100, False),
        (Logistic, "small", 5, 100, False),
        (Logistic, "operator", 5, 100, False),
        (QPLambda, "tall", 1, 100, False),
        (QPLambda, "sparse", 1, 100, False),
        (QPLambda, "tall", 5, 100, True),
        (QPLambda, "wide", 5, 100, True),
        (QPLambda, "tall", 100, 1, False),
        (QPLambda, "wide", 100, 1, True),
    ],
)
def test_threads_are_taken_where_they_pay(form, matrix, paths, levels, is_shared):
    A = MATRICES[matrix]
    problem = form(A, np.arange(A.shape[0]) % 2.0, 0.1)
    assert (shareable_work(problem, paths, levels) >= WORTH_THREADS) == is_shared


def small():
    return QPLambda(MATRICES["small"], MATRICES["small"][:, 0], 1.0)


def test_threads_leave_the_warning_filters_alone():
    cross_validate(small(), 2, method="cvxpy", workers=2)  # importing CVXPY adds filters of its own
    before = list(warnings.filters)
    for _ in range(5):
        cross_validate(small(), 3, method="cvxpy", workers=2)
    assert warnings.filters == before


def test_a_warning_is_ignored_only_in_the_thread_that_asked():
    with warnings.catch_warnings(record=True) as seen, ThreadPoolExecutor(1) as pool:
        warnings.simplefilter("always")
        with ignoring_warnings(UserWarning):
            warnings.warn("here", stacklevel=1)
            pool.submit(warnings.warn, "there").result()
        warnings.warn("later", stacklevel=1)
    assert [str(each.message) for each in seen] == ["there", "later"]


def test_overlapping_calls_leave_blas_as_it_was():
    def counts():
        return [each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"]

    def run(tell, wait):
        cross_validate(small(), 3, workers=2, callback=lambda _: tell.set() or not wait.wait(20))

    first_in, second_in, first_out = (threading.Event() for _ in range(3))
    cross_validate(small(), 2, workers=2)
    with threadpool_limits(2), ThreadPoolExecutor(1) as pool:
        before, second = counts(), pool.submit(lambda: first_in.wait(20) and run(second_in, first_out))
        run(first_in, second_in)
        first_out.set()
        second.result()
        assert counts() == before and 2 in before
