"""Start-up, threads, pickles and forks."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import METHODS, data, python

import l1core

A, B = data()
PROBLEM = l1core.BPSigma(sp.csr_array(A), B, 1.0, weights=np.arange(40), intercept=True)
l1core.solve(PROBLEM)  # what a problem keeps for its later solves costs the first a few products
EVERY = [*METHODS, "auto"]


def test_importing_and_listing_methods_loads_nothing_heavy():
    heavy = "{'numba', 'cvxpy', 'matplotlib', 'sklearn', 'dask', 'tqdm', 'yaml', 'scipy.optimize'}"
    assert python(f"import sys, l1core; l1core.methods(); print({heavy} & set(sys.modules))") == "set()"


@pytest.mark.parametrize(("extra", "package"), [("plot", "matplotlib"), ("sklearn", "sklearn")])
def test_a_missing_extra_says_how_to_install_it(extra, package):
    assert f'pip install "l1core[{extra}]"' in python(
        f"import sys; sys.modules['{package}'] = None; import l1core.{extra}"
    )


def summary(method, problem=PROBLEM):
    result = l1core.solve(problem, method)
    return result.status, result.x.tolist(), result.matvecs


def test_threads_get_the_answers_that_they_would_alone():
    alone = [summary(method) for method in EVERY]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(summary, EVERY * 3)) == alone * 3


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_forked_workers_do_too():
    alone = [summary(method) for method in EVERY]
    with multiprocessing.get_context("fork").Pool(2) as pool:
        assert pool.map_async(summary, EVERY).get(120) == alone


@pytest.mark.parametrize("method", EVERY)
def test_problems_and_results_survive_pickling(method):
    assert summary(method, pickle.loads(pickle.dumps(PROBLEM)))[:2] == summary(method)[:2]
    result = l1core.solve(PROBLEM, method)
    copy = pickle.loads(pickle.dumps(result))
    assert (repr(copy), copy.history, copy.stats) == (repr(result), result.history, result.stats)
