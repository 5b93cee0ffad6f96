"""The CVXPY layer and start-up, each against the library that a user would otherwise reach for."""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from benchmarks import families
from benchmarks.support import best_time, hardware, table

SMALL_SOLVE = """
import numpy, l1core
A = numpy.random.default_rng(0).normal(size=(50, 100))
assert l1core.solve(l1core.QPLambda(A, A[:, :5].sum(axis=1), 1.0)).status == "optimal"
"""


def cvxpy_row() -> list[Any]:
    import cvxpy as cp

    rng = np.random.default_rng(0)
    A = rng.standard_normal((500, 2000))
    b = families.noisy(rng, A @ families.sparse_signal(rng, 2000, 50), 0.1)

    def solve(**how: Any) -> float:
        x = cp.Variable(2000)
        return cp.Problem(
            cp.Minimize(cp.sum_squares(A @ x - b) / 2 + 0.05 * np.abs(A.T @ b).max() * cp.norm1(x))
        ).solve(**how)

    l1core.register_cvxpy()
    (ours, value), (theirs, expected) = (
        best_time(lambda: solve(method="l1core")),
        best_time(lambda: solve(solver="CLARABEL")),
    )
    assert abs(value / expected - 1) < 1e-6
    return ["building and solving a 500 x 2000 CVXPY Lasso", ours, "Clarabel", theirs, theirs / ours]


def start_up_rows() -> Iterator[list[Any]]:
    with tempfile.TemporaryDirectory() as cache:

        def process(code: str, repeats: int = 5) -> float:
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            return best_time(
                lambda: subprocess.run([sys.executable, "-c", code], check=True, env=environment), repeats, 10
            )[0]

        yield ["the first solve after installation", process(SMALL_SOLVE, 1), None, None, None]
        for name, code, peer in (
            ("import l1core", "import l1core", "import scipy.sparse"),
            ("import and a small solve, later", SMALL_SOLVE, "import sklearn.linear_model"),
        ):
            ours, theirs = process(code), process(peer)
            yield [name, ours, peer, theirs, theirs / ours]


def rows() -> Iterator[list[Any]]:
    yield cvxpy_row()
    yield from start_up_rows()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table(hardware(), ["task", "seconds", "against", "its seconds", "speed-up"], rows())
