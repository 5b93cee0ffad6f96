"""`l1core compile`: fills the cache of kernels, by solving small problems of every kind with every method."""

import contextlib
import multiprocessing
import os
import sys
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any

import numpy as np
import scipy.sparse as sp

import l1core

MOST_WORKERS = 4
STEPS = 60  # iterations, which reach each of a method's kernels


def _problems() -> Iterator[Any]:
    rng = np.random.default_rng(0)
    A = rng.normal(size=(30, 80))
    b = A[:, :6].sum(axis=1) + 0.3 * rng.normal(size=30)
    labels, groups = np.digitize(b, np.quantile(b, [0.3, 0.7])), np.arange(80) // 2
    sparse, tall = sp.csc_array(A * (abs(A) > 0.5)), A[:, :8]
    keywords: list[dict[str, Any]] = [{}, {"weights": 1 + rng.random(80)}, {"nonneg": True}, {"groups": groups}]
    keywords += [{"intercept": True}, {"ridge": 0.1}, {"bounds": (-0.5, 0.5)}]
    for matrix, more in [*((A, more) for more in keywords), (np.asfortranarray(A), {}), (sparse, {}), (tall, {})]:
        yield from (l1core.QPLambda(matrix, b, 1.0, **more), l1core.Logistic(matrix, b > 0, 0.02, **more))
        if not {"ridge", "bounds"} & set(more):
            yield from (l1core.LSTau(matrix, b, 4.0, **more), l1core.BPSigma(matrix, b, 2.0, **more))
    for matrix, targets in (A + 1j * A[::-1], b + 1j), (A, np.column_stack([b, b[::-1]])):
        yield from (l1core.QPLambda(matrix, targets, 1.0), l1core.LSTau(matrix, targets, 4.0))
        yield l1core.BPSigma(matrix, targets, 2.0)
    for matrix in A, sparse:
        yield from (l1core.Poisson(matrix, labels, 0.02), l1core.Huber(matrix, b, 0.1, 1.0))
        yield from (l1core.Tweedie(matrix, labels, 0.02, 1.5), l1core.Cox(matrix, np.abs(b), labels > 0, 0.02))
        yield from (l1core.Multinomial(matrix, labels, 0.02, joint=joint) for joint in (False, True))
    yield from (l1core.Quadratic(tall.T @ tall, tall.T @ b, 1.0), l1core.Isotonic(tall, b, 1.0))
    grid, graph = l1core.TotalVariation((8, 10)), l1core.GraphVariation(rng.integers(80, size=(160, 2)), 80)
    for norm in grid, graph, l1core.Trend(80, 1), l1core.OneNorm() + l1core.OneNorm(labels=groups):
        yield l1core.QPLambda(A, b, 1.0, norm=norm)
    yield l1core.Smooth(
        lambda x: float(np.logaddexp(0, A @ x).sum()), lambda x: (1 + np.tanh(A @ x / 2)) @ A / 2, 80, 1.0
    )


def _large_problems() -> Iterator[Any]:
    """Some kernels serve only matrices that outgrow the processor's cache."""
    rng = np.random.default_rng(0)
    dense, sparse = rng.normal(size=(500, 1200)), sp.csr_array(np.maximum(rng.normal(size=(4000, 1500)) - 1.2, 0))
    for matrix in dense, np.asfortranarray(dense), sparse, sparse.tocsc():
        b = matrix @ rng.normal(size=matrix.shape[1])
        labels = np.digitize(b, np.quantile(b, [0.3, 0.7]))
        for problem in l1core.QPLambda(matrix, b, 1.0), l1core.Logistic(matrix, labels > 0, 1.0):
            yield problem.with_level(0.1 * problem.lam_max())
    yield l1core.QPLambda(dense[:200], rng.normal(size=200), 0.05)  # whose working set outgrows its rows
    classes = l1core.Multinomial(dense, np.arange(500) % 3, 1.0)
    yield classes.with_level(0.2 * classes.lam_max())


def _solvers() -> list[l1core.Solver]:
    return [solver for plugin in l1core.plugins() for solver in plugin.solvers]


def _exercise(method: str) -> list[str]:
    """Returns the kernels that could not be saved."""
    os.environ["L1CORE_INTERPRET"] = "0"
    from l1core._common import jit, notice

    notice.silence()
    warnings.simplefilter("ignore")  # this process does nothing else
    takes_series = method == "auto" or any(solver.many for solver in _solvers() if solver.name == method)
    for problem in _problems():
        with contextlib.suppress(l1core.L1CoreError):  # a method need not take every problem
            l1core.solve(problem, method, max_iter=STEPS)
            if isinstance(problem.norm, l1core.NormSum):  # a loose tol has kernels of its own, in single precision
                l1core.solve(problem, method, max_iter=2, tol=1e-2)
                continue
            if takes_series and isinstance(problem, l1core.QPLambda):
                l1core.path(problem, 10, method=method, max_iter=STEPS)
                if problem.b.ndim == 1:
                    l1core.solve_each(problem, method, targets=np.column_stack([problem.b] * 20), max_iter=STEPS)
    for problem in _large_problems() if method == "auto" else ():
        l1core.solve(problem, max_iter=STEPS)
    return jit.unsaved


def fill_cache() -> list[str]:
    """Returns the kernels that could not be saved."""
    from tqdm import tqdm

    # The most general have the most to compile. "auto" comes last, and finds most of its kernels in the cache.
    names = [solver.name for solver in sorted(_solvers(), key=lambda solver: -len(solver.features))]
    workers, unsaved = min(os.cpu_count() or 1, MOST_WORKERS), []
    with (
        ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool,
        tqdm(total=len(names) + 1, desc="l1core compile", unit="method", disable=not sys.stderr.isatty()) as bar,
    ):
        for batch in names, ["auto"]:
            for done in as_completed([pool.submit(_exercise, name) for name in batch]):
                unsaved += done.result()
                bar.update()
    return unsaved
