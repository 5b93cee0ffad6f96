"""Byrd, Nocedal and Solntsev, Table 2: products with Q to a relative error of 1e-10."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

import l1core
from benchmarks import families
from benchmarks.support import parser, present, table

MOST_ITERATIONS = 25_000
# For each family, its three ridges. For each of those, four instances: lam, the paper's zeros, and its products for
# Algorithms 2 and 3.
SPECTRA = {
    0: [(1e-6, 322, None, 8695), (1e-4, 348, None, 9770), (1e-3, 372, 4965, 2349), (1e-2, 389, None, 9930)],
    1e-3: [(3e-5, 2, 42, 44), (1e-3, 91, 164, 147), (1e-2, 313, 3317, 1644), (0.5, 398, 1899, 718)],
    1: [(1e-3, 1, 10, 10), (0.2, 109, 15, 13), (1, 332, 11, 11), (30, 388, 107, 97)],
}
MYRAND = {
    0: [(1, 101, 5880, 3553), (200, 108, 182, 212), (1000, 142, 45, 48), (5000, 195, 9, 8)],
    1e-4: [(1.8e-4, 16, 384, 1024), (90, 104, 396, 317), (1000, 142, 45, 48), (5000, 195, 9, 8)],
    0.1: [(9.5e-3, 1, 50, 50), (1, 44, 698, 324), (90, 104, 339, 289), (1000, 142, 44, 48)],
}
SIGREC = {
    0: [(5e-5, 3549, 3545, 2088), (2e-4, 3816, 1250, 654), (5e-3, 3860, 124, 121), (0.1, 3973, 19, 21)],
    1e-6: [(5e-8, 828, None, 6753), (5e-5, 3535, 3652, 2131), (2e-4, 3813, 1358, 655), (0.1, 3973, 19, 21)],
    1e-3: [(4.5e-7, 16, 52, 51), (1e-4, 1519, 652, 317), (2e-3, 3310, 421, 354), (0.1, 3973, 18, 23)],
}


def products_needed(problem: l1core.Quadratic, optimum: float, variant: int) -> int | str | None:
    """A run that ends early gives its status, so as not to be taken for a slow one."""

    def is_done(progress: l1core.Progress) -> bool:
        return progress.objective - optimum <= 1e-10 * abs(optimum)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", l1core.ConvergenceWarning)
        result = l1core.solve(
            problem, "activeset", tol=1e-15, max_iter=MOST_ITERATIONS, callback=is_done, variant=variant
        )
    if result.status == "iteration_limit":
        return None
    return result.stats["products"] if result.status == "stopped" else str(result.status)


def rows(name: str, B: Any, y: Any, weights: Any, family: dict[float, list[Any]]) -> Iterator[list[Any]]:
    for letter, (ridge, instances) in zip("sim", family.items(), strict=True):
        Q = LinearOperator((B.shape[1],) * 2, lambda v, ridge=ridge: B.T @ (B @ v) + ridge * v, dtype=float)
        for number, (lam, zeros, *published) in enumerate(instances, 1):
            with warnings.catch_warnings():  # at the least lam, rounding allows a gap only near that which is asked
                warnings.simplefilter("ignore", l1core.ConvergenceWarning)
                exact = l1core.solve(l1core.QPLambda(B, y, lam, weights=weights, ridge=ridge), tol=1e-10)
            problem, optimum = l1core.Quadratic(Q, B.T @ y, lam, weights=weights), exact.objective - 0.5 * y @ y
            assert exact.gap * exact.objective < 1e-11 * abs(optimum) or exact.status == "optimal"
            ours = [products_needed(problem, optimum, variant) for variant in (2, 3)]
            counts = [ours[0], published[0], ours[1], published[1]]
            yield [f"{name}{letter}{number}", int((exact.x == 0).sum()), zeros, *counts]


def all_rows(spectra: list[Path]) -> Iterator[list[Any]]:
    for path in spectra:
        data = np.loadtxt(path, delimiter=",", skiprows=1)
        B = np.column_stack([data[:, 1:], np.ones(len(data))])
        yield from rows("spectra", B, data[:, 0], np.append(np.ones(401), 0), SPECTRA)
    rng = np.random.default_rng(0)
    yield from rows("myrand", rng.standard_normal((100, 200)), 200 * rng.standard_normal(100), None, MYRAND)
    B = rng.standard_normal((1024, 4096)) / np.sqrt(2 * 4096)
    y = B @ families.sparse_signal(rng, 4096, 160, "signs") + 1e-4 * rng.standard_normal(1024)
    yield from rows("sigrec", B, y, None, SIGREC)


def main(folder: Path | None) -> None:
    header = ["instance", "zeros", "paper", "variant 2", "paper", "variant 3", "paper"]
    title = (
        f"activeset, Table 2. A dash is no success in {MOST_ITERATIONS:,} iterations, or 10,000 products in the paper."
    )
    table(title, header, all_rows(present(folder, "gasoline.csv")))


if __name__ == "__main__":
    main(parser(__doc__).parse_args().data)
