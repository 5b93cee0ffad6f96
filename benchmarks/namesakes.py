"""Each drop-in replacement against its namesake, with both at the same arguments, which are mostly the defaults."""

import logging
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import spgl1
from sklearn import linear_model

import l1core.sklearn
import l1core.spgl1
from benchmarks import families as fam
from benchmarks.support import best_time, hardware, parser, table

DATA: dict[str, Callable[[fam.Rng], Any]] = {
    "small": lambda rng: fam.autoregressive(rng, 200, 12, 0.5),
    "tall": lambda rng: fam.autoregressive(rng, 10_000, 60, 0.5),
    "wide": lambda rng: fam.autoregressive(rng, 80, 800, 0.5),
    "sparse": lambda rng: 10 * fam.documents(rng, 1000, 1500, 20),
}
NAMES = [name for name in l1core.sklearn.__all__ if hasattr(linear_model, name)]


def _ratio(ours: Callable[[], Any], theirs: Callable[[], Any]) -> float:
    ours()
    return best_time(theirs, 5, 0.5)[0] / best_time(ours, 5, 0.5)[0]


def _fit(library: Any, name: str, X: Any, y: Any) -> Any:
    found = getattr(library, name)
    return found().fit(X, y) if isinstance(found, type) else found(X, y)


def estimator_rows(only: str) -> Iterator[list[Any]]:
    rng, sets = np.random.default_rng(0), []
    for make in DATA.values():
        X = make(rng)
        scores = X[:, :10] @ (3 * rng.normal(size=(10, 3)))
        sets.append((X, scores + 0.5 * scores.std() * rng.normal(size=scores.shape)))
    for name in (name for name in NAMES if only in name):
        for classes in (2, 3) if "Logistic" in name else (0,):
            ratios = []
            for X, Y in sets:
                y = Y[:, :classes].argmax(axis=1) if classes else Y if "MultiTask" in name else Y[:, 0].copy()
                ratios.append(
                    _ratio(*(partial(_fit, library, name, X, y) for library in (l1core.sklearn, linear_model)))
                )
            yield [name + f", {classes} classes" * bool(classes), *ratios]


def spgl1_rows() -> Iterator[list[Any]]:
    rng = np.random.default_rng(0)
    operators = {
        "Gaussian 50 x 128": (fam.gaussian(rng, 50, 128), 10),
        "Gaussian 600 x 2560": (fam.gaussian(rng, 600, 2560), 80),
        "partial DCT": (fam.subsampled_transform(rng, 2**12, 2**14), 400),
        "deconvolution": (fam.ricker_train(2048, 6), 40),
    }
    for name, (A, k) in operators.items():
        x = fam.sparse_signal(rng, A.shape[1], k)
        b = fam.noisy(rng, A @ x, 0.01)
        sigma, tau = 0.012 * np.linalg.norm(b), 0.9 * np.abs(x).sum()
        calls = [{"sigma": sigma}, {"sigma": sigma, "iter_lim": 100}, {"tau": tau}, {"tau": tau, "iter_lim": 100}]
        yield [
            name,
            *(_ratio(partial(l1core.spgl1.spgl1, A, b, **call), partial(spgl1.spgl1, A, b, **call)) for call in calls),
        ]


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--only", default="", help="run the estimators whose name holds this, or spgl1")
    only = arguments.parse_args().only
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    table(f"{hardware()}. Their time over ours.", ["estimator", *DATA], estimator_rows(only))
    if only in "spgl1":
        table("spgl1", ["A", "sigma", "sigma, 100 iterations", "tau", "tau, 100 iterations"], spgl1_rows())
