"""Which jobs take threads by default."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from l1core import Logistic, QPLambda
from l1core._engine.series.threads import WORTH_THREADS, shareable_work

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
