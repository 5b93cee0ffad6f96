"""Small problems never wait for the compiler, and its cache is never wrong."""

import io
import sys
import time

import numpy as np
import pytest
from helpers import METHODS, python

import l1core
from l1core._common import interpret, kernel_cache, notice
from l1core._common.meter import Meter
from l1core.numerics import kernel

SMALL_JOBS = f"""
import sys, numpy, l1core
A = numpy.random.default_rng(0).normal(size=(30, 8))
b = A[:, :2].sum(axis=1) + A[::-1, 3]
lasso = l1core.QPLambda(A, b, 1.0)
results = [l1core.solve(lasso, method) for method in {["auto", *METHODS]}]
results += [l1core.solve(l1core.Logistic(A, b > 0, 0.02, intercept=True)), l1core.solve(l1core.BPSigma(A, b, 8.0))]
results += [l1core.cross_validate(lasso, 10).result]
print({{str(result.status) for result in results}}, 'numba' in sys.modules)
"""


def test_small_jobs_are_proved_without_loading_the_compiler(tmp_path):
    assert python(SMALL_JOBS, NUMBA_CACHE_DIR=str(tmp_path), L1CORE_INTERPRET="") == "{'optimal'} False"


@pytest.fixture
def cold(tmp_path, monkeypatch):
    """A solve under way, with an empty cache."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.delenv("L1CORE_INTERPRET", raising=False)
    with Meter(None):
        yield


def counting_kernel():
    @kernel
    def count(tally, steps):
        for _ in range(steps):
            for i in range(len(tally)):
                tally[i] += 1.0

    return count


@pytest.mark.usefixtures("cold")
def test_a_call_that_outlasts_its_budget_is_undone_and_compiled():
    count, tally = counting_kernel(), np.zeros(3)
    count(tally, 2)
    assert not count.is_compiled
    count.spent = count.compiling_cost - 0.01
    count(tally, 10**7)
    assert count.is_compiled and tally.tolist() == [10**7 + 2] * 3


@pytest.mark.usefixtures("cold")
def test_large_arrays_are_never_interpreted():
    count = counting_kernel()
    count(np.zeros(interpret.LARGEST + 1), 1)
    assert count.is_compiled


@pytest.mark.usefixtures("cold")
def test_an_interpreted_kernel_divides_as_a_compiled_one_does():
    assert kernel(lambda a, b: a / b)(1.0, 0.0) == np.inf


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(("stream", "patience", "lines"), [(Terminal, 0, 1), (Terminal, 600, 0), (io.StringIO, 0, 0)])
def test_a_long_compilation_is_announced_once_and_only_to_a_person(monkeypatch, stream, patience, lines):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(notice, "PATIENCE", patience)
    monkeypatch.setattr(notice, "_Wait", type("Wait", (), {"seconds": 0.0, "is_told": False}))
    for _ in range(2):
        with notice.compiling():
            time.sleep(0.2)
    assert sys.stderr.getvalue() == f"{notice.NOTICE}\n" * lines


PROJECT = "import numpy, l1core; print(l1core.OneNorm().project(numpy.array([3.0, 1.0]), 1.0))"


def test_kernels_work_with_no_folder_to_cache_in(tmp_path):
    (tmp_path / "file").touch()
    assert python(PROJECT, NUMBA_CACHE_DIR=str(tmp_path / "file")) == "[1. 0.]"


def test_a_folder_that_cannot_be_written_is_still_read(tmp_path, monkeypatch):
    shelf, write = kernel_cache.Shelf(counting_kernel()), kernel_cache.Path.write_bytes
    shelf.folders = [tmp_path / "installed", tmp_path / "home"]
    assert shelf.write("first", b"1")

    def refuse(path, content):
        if path.parent.name == "installed":
            raise PermissionError
        write(path, content)

    monkeypatch.setattr(kernel_cache.Path, "write_bytes", refuse)
    assert shelf.write("second", b"2") and (shelf.read("first"), shelf.read("second")) == (b"1", b"2")
    assert [len(list(folder.iterdir())) for folder in shelf.folders] == [1, 1]


LATER_JOBS = """
import numpy, scipy.sparse, l1core
from l1core._common import jit
jit.compiling = None  # so that a compilation would fail
A = numpy.random.default_rng(1).normal(size=(150, 400))
b = A[:, :40].sum(axis=1)
for matrix in A, scipy.sparse.csr_array(A * (A > 1)):
    l1core.cross_validate(l1core.QPLambda(matrix, b, 0.5, intercept=True), 10, 3)
    l1core.path(l1core.Poisson(matrix, b > 0, 0.02, intercept=True), 10)
    l1core.solve(l1core.BPSigma(matrix, b, 20.0), "hybrid")
print("done")
"""


def test_after_the_command_other_jobs_compile_nothing():
    assert python("from l1core._cli import main; main(['compile'])") == "Every method is compiled."
    assert python(LATER_JOBS, L1CORE_INTERPRET="0") == "done"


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
