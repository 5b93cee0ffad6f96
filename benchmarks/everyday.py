"""The CVXPY layer and start-up, each against the library that a user would otherwise reach for."""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import l1core
from benchmarks import families
from benchmarks.support import best_time, hardware, table

DATA = """
import numpy
rng = numpy.random.default_rng(0)
A = rng.normal(size={shape})
b = A[:, :5].sum(axis=1) + rng.normal(size=len(A))
"""
OURS, THEIRS = "from l1core.sklearn import *\n", "from sklearn.linear_model import *\n"
LASSO, LASSO_CV = "Lasso(0.05).fit(A, b)", "LassoCV().fit(A, b)"
LOGISTIC = "LogisticRegression(l1_ratio=1, solver='liblinear').fit(A, b > 0)"
SOLVE = "import l1core; assert l1core.solve(l1core.QPLambda(A, b, 0.05 * len(b)), {!r}).status == 'optimal'"
COMMAND = "from l1core._cli import main; assert not main(['cv', 'table.csv', '--target', 'b'])"
READING = "T = numpy.loadtxt('table.csv', delimiter=',', skiprows=1); A, b = T[:, 1:], T[:, 0]\n"
JOBS = {
    "`solve`": ((100, 50), SOLVE.format("auto"), THEIRS + LASSO),
    "`solve` by `hybrid`": ((100, 50), SOLVE.format("hybrid"), THEIRS + LASSO),
    "`LassoCV`": ((442, 10), OURS + LASSO_CV, THEIRS + LASSO_CV),
    "`LogisticRegression`": ((300, 20), OURS + LOGISTIC, THEIRS + LOGISTIC),
    "`l1core cv`": ((442, 10), COMMAND, THEIRS + READING + LASSO_CV),
    "a larger `solve`": ((1000, 5000), SOLVE.format("auto"), THEIRS + LASSO),
}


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


def _process(code: str, folder: str, cache: str) -> float:
    environment, started = {**os.environ, "NUMBA_CACHE_DIR": cache, "L1CORE_INTERPRET": ""}, time.perf_counter()
    subprocess.run([sys.executable, "-c", code], check=True, env=environment, cwd=folder, capture_output=True)
    return time.perf_counter() - started


def first_use_rows() -> Iterator[list[Any]]:
    """Medians of three whole processes. Each first use has an empty cache of its own."""
    with tempfile.TemporaryDirectory() as folder:
        A = np.random.default_rng(0).normal(size=(442, 11))
        A[:, 0] += A[:, 1:6].sum(axis=1)
        np.savetxt(Path(folder, "table.csv"), A, delimiter=",", header=",".join("bcdefghijkl"), comments="")
        compiling = _process("from l1core._cli import main; main(['compile'])", folder, "full")
        for name, (shape, ours, theirs) in JOBS.items():
            data = DATA.format(shape=shape)
            rounds = [
                [
                    _process(data + code, folder, cache)
                    for code, cache in ((ours, tempfile.mkdtemp(dir=folder)), (ours, "full"), (theirs, "full"))
                ]
                for _ in range(3)
            ]
            first, later, peer = np.median(rounds, axis=0)
            yield [name, "{} x {}".format(*shape), first, later, peer, first / peer]
        yield ["`l1core compile`", None, compiling, None, None, None]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    table(hardware(), ["task", "seconds", "against", "its seconds", "speed-up"], [cvxpy_row()])
    header = ["job", "size", "first use", "after `l1core compile`", "scikit-learn", "first use over scikit-learn"]
    table("Seconds for a whole process", header, first_use_rows())
