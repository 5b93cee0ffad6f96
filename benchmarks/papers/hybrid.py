"""Van den Berg, Tables 1 to 3: hybrid against spg, on Gaussian and on coherent matrices."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import l1core
from benchmarks import families
from benchmarks.support import parser, table

SEEDS = range(3)
SECONDS = 10  # for one run
TABLE_1 = {50: 1.17, 100: 0.97, 150: 0.87, 200: 0.77, 250: 0.74, 300: 0.77, 350: 0.81, 375: 0.72, 400: 0.63}
TABLE_2B = {0.1: 0.63, 0.05: 0.70, 0.02: 0.71, 0.01: 0.68, 0.005: 0.58}


class Tally:
    def __init__(self) -> None:
        self.seconds, self.certified, self.runs = np.zeros(2), np.zeros(2, int), 0

    def add(self, problem: l1core.Problem, *others: "Tally") -> None:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", l1core.ConvergenceWarning)
            results = [l1core.solve(problem, method, time_limit=SECONDS) for method in ("spg", "hybrid")]
        for tally in (self, *others):
            tally.seconds += [result.seconds for result in results]
            tally.certified += [result.status == "optimal" for result in results]
            tally.runs += 1

    def cells(self) -> list[Any]:
        return [*(f"{count}/{self.runs}" for count in self.certified), self.seconds[1] / self.seconds[0]]


def gaussian_rows() -> Iterator[list[Any]]:
    for k, published in TABLE_1.items():
        tally = Tally()
        for seed in SEEDS:
            rng = np.random.default_rng(seed)
            A = np.asfortranarray(families.gaussian(rng, 1024, 2048))
            for kind in ("signs", "uniform", "normal"):
                x = families.sparse_signal(rng, 2048, k, kind)
                tally.add(l1core.LSTau(A, A @ x, 0.99 * np.abs(x).sum()))
        yield [k, *tally.cells(), published]


def coherent_rows() -> Iterator[list[Any]]:
    total = Tally()
    for gamma, published in TABLE_2B.items():
        tally = Tally()
        for seed in SEEDS:
            rng = np.random.default_rng(seed)
            A = families.sphere_walk(rng, 200, 2000, gamma)
            b = A @ families.sparse_signal(rng, 2000, 50, "signs")
            tally.add(l1core.BPSigma(A, b, 0.01 * np.linalg.norm(b)), total)
        yield [gamma, *tally.cells(), published]
    yield ["all", *total.cells(), 0.57]


def main(folder: Path | None) -> None:
    A = families.sphere_walk(np.random.default_rng(0), 50, 100, 0.1)
    Tally().add(l1core.BPSigma(A, A[:, :9].sum(axis=1), 0.01))  # compiles the kernels
    header = ["spg certified", "hybrid certified", "time of hybrid / spg", "paper"]
    table("hybrid, Table 1: 1024 x 2048, tau = 0.99‖x0‖₁, gap 1e-6.", ["k", *header], gaussian_rows())
    table("hybrid, Tables 2b and 3: 200 x 2000 sphere walks, k = 50, gap 1e-6.", ["gamma", *header], coherent_rows())


if __name__ == "__main__":
    main(parser(__doc__).parse_args().data)
