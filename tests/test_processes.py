"""Start-up, threads, pickles and forks."""

import multiprocessing
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import METHODS, data

import l1core

A, B = data()
PROBLEM = l1core.BPSigma(sp.csr_array(A), B, 1.0, weights=np.arange(40), intercept=True)
l1core.solve(PROBLEM)  # what a problem keeps for its later solves costs the first a few products
EVERY = [*METHODS, "auto"]


def python(code, **environment):
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | environment, capture_output=True, text=True)
    return done.stdout.strip() + done.stderr.strip()


def test_importing_and_listing_methods_loads_nothing_heavy():
    heavy = "{'numba', 'cvxpy', 'matplotlib', 'sklearn', 'dask', 'tqdm', 'yaml', 'scipy.optimize'}"
    assert python(f"import sys, l1core; l1core.methods(); print({heavy} & set(sys.modules))") == "set()"


@pytest.mark.parametrize(("extra", "package"), [("plot", "matplotlib"), ("sklearn", "sklearn")])
def test_a_missing_extra_says_how_to_install_it(extra, package):
    assert f'pip install "l1core[{extra}]"' in python(
        f"import sys; sys.modules['{package}'] = None; import l1core.{extra}"
    )


PROJECT = "import numpy, l1core; print(l1core.OneNorm().project(numpy.array([3.0, 1.0]), 1.0))"


def test_kernels_work_with_no_folder_to_cache_in():
    no_folder = """
import tempfile, numba
def refuse(*arguments, **keywords): raise PermissionError
tempfile.TemporaryFile = refuse  # how Numba tests a folder
"""
    assert python(no_folder + PROJECT) == "[1. 0.]"


def test_a_damaged_cache_only_costs_time(tmp_path):
    assert python(PROJECT, NUMBA_CACHE_DIR=str(tmp_path)) == "[1. 0.]"
    files = list(tmp_path.rglob("*.nbc"))
    for file in files:
        file.write_bytes(b"damaged")
    assert files and python(PROJECT, NUMBA_CACHE_DIR=str(tmp_path)) == "[1. 0.]"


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


CALLEE = """
from l1core.numerics import kernel
SHIFT = {shift}
@kernel(internal=True)
def inner(x): return x + {step}
"""
CALLER = """
from l1core.numerics import kernel
import callee
from callee import inner
@kernel
def outer(x): return inner(x) + callee.SHIFT
"""
CALL = "from caller import outer; print(outer(1.0), sum(outer.stats.cache_hits.values()))"


def test_the_cache_follows_called_kernels_and_constants_and_heals(tmp_path):
    def run(step, shift):
        (tmp_path / "callee.py").write_text(CALLEE.format(step=step, shift=shift))
        start = f"import sys; sys.dont_write_bytecode = True; sys.path.insert(0, {str(tmp_path)!r})\n"
        return python(start + CALL, NUMBA_CACHE_DIR=str(tmp_path / "cache"))

    (tmp_path / "caller.py").write_text(CALLER)
    assert [run(1, 0), run(1, 0), run(2, 0), run(2, 5)] == ["2.0 0", "2.0 1", "3.0 0", "8.0 0"]
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(file.read_bytes()[:-20])
    assert [run(2, 5), run(2, 5)] == ["8.0 0", "8.0 1"]


def test_python_can_call_any_kernel():
    assert l1core.numerics.excess(0.0, -3.0, 1.0, -np.inf, np.inf) == 2.0
