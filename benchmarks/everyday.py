"""Paths, the CVXPY layer and start-up, each against the library that a user would otherwise reach for."""

import os
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import l1core
from benchmarks import families, race
from benchmarks.support import best_time, hardware, table

SMALL_SOLVE = """
import numpy, l1core
A = numpy.random.default_rng(0).normal(size=(50, 100))
assert l1core.solve(l1core.QPLambda(A, A[:, :5].sum(axis=1), 1.0)).status == "optimal"
"""


def path_row(A: Any, b: Any, last: float) -> list[Any]:
    import celer
    from sklearn.linear_model import lasso_path

    A = np.asfortranarray(A)
    lams = np.geomspace(np.abs(A.T @ b).max(), last, 100)
    seconds, results = best_time(lambda: l1core.path(l1core.QPLambda(A, b, last), lams), patience=20)
    assert all(result.status == "optimal" for result in results)
    optima = np.array([result.objective for result in results])
    paths: dict[str, Callable[[float], Any]] = {
        "celer_path": lambda tol: celer.celer_path(A, b, "lasso", alphas=lams / len(b), tol=tol, max_iter=100)[1],
        "lasso_path": lambda tol: lasso_path(A, b, alphas=lams / len(b), tol=tol, max_iter=10**5)[1],
    }
    fastest, to_beat = None, np.inf
    for name, run in paths.items():
        for tol in np.logspace(-4, -10, 13):
            theirs, X = best_time(partial(run, tol), 1)
            objectives = 0.5 * ((A @ X - b[:, None]) ** 2).sum(axis=0) + lams * np.abs(X).sum(axis=0)
            if theirs > 1.5 * to_beat:  # a tighter tolerance can only take longer
                break
            if (objectives / optima).max() <= 1 + 1e-6:
                if theirs < to_beat:
                    fastest, to_beat = name, theirs
                break
    return ["100 values of lam, 500 x 10000", seconds, fastest, to_beat, to_beat / seconds]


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
    yield path_row(*race.build("wide, small lam", 0)[1:])
    yield cvxpy_row()
    yield from start_up_rows()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table(hardware(), ["task", "seconds", "against", "its seconds", "speed-up"], rows())
