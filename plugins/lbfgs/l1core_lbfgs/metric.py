"""A diagonal metric: each group's share of the curvature.

An operator's column norms are estimated from random products, and an error in them does as much harm as the true
norms do good. Neighbouring columns are often alike, as within a band of wavelets, so the estimates are averaged over
whichever window best predicts a product that is held out.
"""

from typing import Any

import numpy as np

from l1core.numerics import Array

PROBES = 4
ROUGH_PROBES = 24  # for columns that are unlike their neighbours
WINDOWS = (4, 16, 64, 256)
EVIDENCE = 0.05  # in log-likelihood for each column, by which a finer window must predict better


def metric_of(problem: Any) -> Array:
    A, labels = problem.A, problem.groups
    squares = A.column_norms() ** 2 if A.storage != "matrix-free" else _estimated_squares(A)
    if labels is not None:
        squares = np.bincount(labels, squares) / np.bincount(labels)
    squares = squares + problem.ridge
    middle = squares.mean()
    return np.where(squares > 0, squares / middle, 1.0) if middle > 0 else np.ones(len(squares))


def _estimated_squares(A: Any) -> Array:
    rng, (m, n) = np.random.default_rng(0), A.shape
    if n <= ROUGH_PROBES:
        return A.column_norms() ** 2

    def probed(count: int) -> Array:
        return sum((np.abs(A.rmatvec(rng.standard_normal(m))) ** 2 for _ in range(count)), np.zeros(n)) / count

    seen, held_out = probed(PROBES - 1), probed(1)
    window, floor = n, 1e-30 * seen.mean()

    def surprise(predicted: Array) -> float:
        sample = slice(None, None, n // 4000 | 1)
        return float(np.mean(np.log(predicted[sample] + floor) + held_out[sample] / (predicted[sample] + floor)))

    least = surprise(np.full(n, seen.mean()))
    for finer in reversed((1, *WINDOWS)):
        if (found := surprise(_averaged(seen, finer))) < least - EVIDENCE:
            window, least = finer, found
    squares = (seen * (PROBES - 1) + held_out) / PROBES
    if window == 1:
        return (PROBES * squares + (ROUGH_PROBES - PROBES) * probed(ROUGH_PROBES - PROBES)) / ROUGH_PROBES
    return _averaged(squares, window)


def _averaged(values: Array, window: int) -> Array:
    firsts = np.arange(0, max(len(values) - window // 2, 1), window)
    sizes = np.diff(firsts, append=len(values))
    return np.repeat(np.add.reduceat(values, firsts) / sizes, sizes)
