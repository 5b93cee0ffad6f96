"""One problem at one level, after the experiments of the papers."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import families as fam
from benchmarks.support import LIBSVM_FILES, libsvm
from benchmarks.task import Task


def _from_file(name: str, _: fam.Rng, data: Path) -> Task:
    A, y = libsvm(data / name)
    return Task("Logistic", A, y, 1 / len(y))


def _task(form: str, A: Any, b: Any, share: float) -> Task:
    whole = np.linalg.norm(b) if form == "BPSigma" else np.abs(A.T @ b).max()
    return Task(form, A, b, share * float(whole))


def _lasso(rng: fam.Rng, k: int) -> Task:
    A, x = fam.gaussian(rng, 1024, 2048), fam.sparse_signal(rng, 2048, k)
    return Task("LSTau", A, A @ x, 0.99 * float(np.abs(x).sum()))


def _recovery(rng: fam.Rng, A: Any, k: int, share: float, decades: float = 0) -> Task:
    x = fam.sparse_signal(rng, A.shape[1], k, "signs") * 10 ** rng.uniform(0, decades, A.shape[1])
    return _task("BPSigma", A, A @ x, share)


def _regression(rng: fam.Rng, A: Any, k: int, noise: float, share: float) -> Task:
    return _task("QPLambda", A, fam.noisy(rng, A @ fam.sparse_signal(rng, A.shape[1], k), noise), share)


def _classification(rng: fam.Rng, A: Any, k: int) -> Task:
    return Task("Logistic", A, fam.labels_from(rng, A @ fam.sparse_signal(rng, A.shape[1], k)), 1 / A.shape[0])


TASKS: dict[str, Callable[..., Task]] = {
    "Gaussian, 150 nonzeros": lambda rng, _: _lasso(rng, 150),
    "Gaussian, 375 nonzeros": lambda rng, _: _lasso(rng, 375),
    "coherent, gamma 0.1": lambda rng, _: _recovery(rng, fam.sphere_walk(rng, 200, 2000, 0.1), 50, 0.01),
    "coherent, gamma 0.01": lambda rng, _: _recovery(rng, fam.sphere_walk(rng, 200, 2000, 0.01), 50, 0.01),
    "exact recovery": lambda rng, _: _recovery(rng, fam.gaussian(rng, 600, 2560), 100, 0.0),
    "partial DCT": lambda rng, _: _recovery(rng, fam.subsampled_transform(rng, 2**14, 2**16), 2000, 1e-3, 3),
    "partial Fourier": lambda rng, _: _recovery(rng, fam.subsampled_transform(rng, 2**12, 2**14, "fft"), 800, 1e-2, 1),
    "spike train": lambda rng, _: _recovery(rng, fam.ricker_train(1024, 25), 12, 1e-3, 1),
    "orthonormal rows": lambda rng, _: _regression(rng, fam.orthonormal_rows(rng, 1024, 4096), 160, 0.05, 0.01),
    "wide, large lam": lambda rng, _: _regression(rng, fam.autoregressive(rng, 500, 10_000), 100, 1 / 3, 0.1),
    "wide, small lam": lambda rng, _: _regression(rng, fam.autoregressive(rng, 500, 10_000), 100, 1 / 3, 0.005),
    "tall": lambda rng, _: _regression(rng, fam.autoregressive(rng, 10_000, 500), 100, 1 / 3, 0.001),
    "sparse": lambda rng, _: _regression(rng, fam.thirty_per_row(rng, 10**6), 250_000, 0.005, 0.1),
    "text-like": lambda rng, _: _classification(rng, fam.documents(rng, 20_000, 50_000, 75), 5000),
    "correlated classes": lambda rng, _: _classification(rng, fam.autoregressive(rng, 2000, 1000), 50),
} | {name: partial(_from_file, name) for name in LIBSVM_FILES}
