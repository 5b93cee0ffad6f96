"""Small problems and throwaway plugins for the tests."""

import contextlib
import os
import subprocess
import sys
from types import SimpleNamespace

import numpy as np

import l1core
from l1core_conformance.oracle import truth_of

METHODS = [
    "activeset",
    "cvxpy",
    "farsa",
    "homotopy",
    "hybrid",
    "ipm",
    "lbfgs",
    "newton",
    "newtoncg",
    "pdhg",
    "spg",
    "workingset",
]
FORMS = [l1core.LSTau, l1core.BPSigma, l1core.QPLambda]


def data(m=20, n=40, seed=0, noise=0.1, dtype=float):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(m, n)) + (1j * rng.normal(size=(m, n)) if dtype is complex else 0)
    return A, A[:, : max(1, min(m, n) // 5)].sum(axis=1) + noise * rng.normal(size=m)


def python(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    return done.stdout.strip() + done.stderr.strip()


def optimum(problem):
    truth = truth_of(problem)
    assert truth.status == "optimal"
    return truth.objective


def ista(problem, x0, options):
    A, x = problem.A, x0
    step = 1 / np.linalg.norm(A.to_matrix(), 2) ** 2
    while True:
        z = x - step * A.rmatvec(A.matvec(x) - problem.b)
        x = np.sign(z) * np.maximum(np.abs(z) - step * problem.lam, 0)
        yield l1core.Iterate(x)


def plugin(iterate=ista, name="mine", forms=(l1core.QPLambda,), **declared):
    @l1core.hookimpl
    def l1core_solvers():
        return [l1core.Solver(name, iterate, set(forms), **declared)]

    return SimpleNamespace(l1core_solvers=l1core_solvers)


@contextlib.contextmanager
def registered(*arguments, **keywords):
    mine = plugin(*arguments, **keywords)
    l1core.register(mine)
    try:
        yield
    finally:
        l1core.unregister(mine)
