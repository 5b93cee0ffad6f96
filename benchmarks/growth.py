"""Each method's time and peak memory at a usual size, and with ten times the entries in A."""

import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import l1core
from benchmarks import contestant, families
from benchmarks.support import best_time, hardware, peak_bytes, table


def dense_problem(m: int, n: int) -> l1core.QPLambda:
    rng = np.random.default_rng(0)
    A = np.asfortranarray(families.gaussian(rng, m, n))
    b = families.noisy(rng, A @ families.sparse_signal(rng, n, m // 10), 0.1)
    return l1core.QPLambda(A, b, 0.05 * np.abs(A.T @ b).max())


def operator_problem(m: int, n: int) -> l1core.BPSigma:
    rng = np.random.default_rng(0)
    A = families.subsampled_transform(rng, m, n)
    b = A @ families.sparse_signal(rng, n, m // 8)
    return l1core.BPSigma(A, b, 0.01 * np.linalg.norm(b))


def measure(problem: Any, method: str) -> tuple[float, int]:
    seconds, result = best_time(lambda: l1core.solve(problem, method), patience=10)
    assert result.status == "optimal"
    return seconds, peak_bytes(lambda: l1core.solve(problem, method))[0]


def growth_rows() -> Iterator[list[Any]]:
    for method in l1core.methods():
        sizes = [(100, 400), (316, 1265)] if method == "cvxpy" else [(500, 2000), (1581, 6325)]
        (seconds, peak), (later, higher) = (measure(dense_problem(*size), method) for size in sizes)
        m, n = sizes[1]
        yield [method, f"dense {m} x {n}", later / seconds, higher / peak, f"{higher / (8 * m * n):.2f} A"]
    for method in ("lbfgs", "spg", "hybrid", "activeset", "farsa", "ipm"):
        (seconds, peak), (later, higher) = (measure(operator_problem(n // 4, n), method) for n in (2**14, 10 * 2**14))
        yield [
            method,
            "operator 40960 x 163840",
            later / seconds,
            higher / peak,
            f"{higher / (80 * 2**14):.0f} vectors",
        ]


def poisson_path(m: int, n: int, count: int) -> Callable[[], Any]:
    rng = np.random.default_rng(0)
    A = np.asfortranarray(families.autoregressive(rng, m, n, 0.5))
    y = rng.poisson(np.exp(A[:, :200:10] @ rng.normal(size=20) / 6))
    levels = l1core.Poisson(A, y, 0, intercept=True).lam_max() * np.geomspace(1, 0.05, count)
    return lambda: l1core.path(l1core.Poisson(A, y, 0, intercept=True), levels)


def path_rows() -> Iterator[list[Any]]:
    def cost(*size: int) -> Any:
        run = poisson_path(*size)
        assert all(result.status == "optimal" for result in run())
        return np.array([best_time(run, patience=10)[0], peak_bytes(run)[0]])

    usual = cost(2000, 1000, 30)
    for name, size in {"rows": (20_000, 1000, 30), "columns": (2000, 10_000, 30), "levels": (2000, 1000, 300)}.items():
        yield [name, *cost(*size) / usual]


def stopping_rows() -> Iterator[list[Any]]:
    for case in ("sparse", "Gaussian, 375 nonzeros"):
        problem = contestant.build("singles", case, 0, "").problem()
        for method in l1core.methods(problem):
            if method != "cvxpy":
                l1core.solve(problem, method, time_limit=0.5)  # loads the kernels
                timed = l1core.solve(problem, method, tol=1e-15, time_limit=0.15)
                yield [method, case, timed.seconds - 0.15, _delay_of_interrupt(problem, method)]


def _delay_of_interrupt(problem: Any, method: str) -> float | None:
    timer, started = threading.Timer(0.15, signal.raise_signal, [signal.SIGINT]), time.perf_counter()
    timer.start()
    try:
        l1core.solve(problem, method, tol=1e-15)
        timer.cancel()
    except KeyboardInterrupt:
        return time.perf_counter() - started - 0.15
    return None


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    warnings.simplefilter("ignore", l1core.ConvergenceWarning)
    table(hardware(), ["method", "larger problem", "growth of time", "of memory", "peak memory"], growth_rows())
    table("A dense Poisson path of 2000 x 1000 and 30 levels", ["ten times the", "time", "memory"], path_rows())
    table("Seconds late in stopping", ["method", "case", "time_limit", "Ctrl-C"], stopping_rows())
