"""Each model beyond least squares and two classes, with an intercept: dense and sparse, at one lam and on a path."""

from functools import partial
from typing import Any

import numpy as np

from benchmarks import families as fam
from benchmarks.task import Task

CLASSES, GROUP_SIZE = 5, 5


def _task(model: str, is_dense: bool, is_path: bool, rng: fam.Rng, _: Any) -> Task:
    A = fam.autoregressive(rng, 800, 1500, 0.7) if is_dense else fam.documents(rng, 4000, 10_000, 40)
    (m, n), keywords = A.shape, {"intercept": True}

    def scores(size: int = 1) -> Any:
        z = A @ np.pad(np.repeat(fam.sparse_signal(rng, 1000 // size, 60 // size), size), (0, n - 1000))
        return (z - z.mean()) / z.std()

    if "Multinomial" in model:
        b = (np.column_stack([2 * scores() for _ in range(CLASSES)]) + rng.gumbel(size=(m, CLASSES))).argmax(axis=1)
        keywords["joint"] = "joint" in model
    elif model == "Poisson":
        b = rng.poisson(np.exp(1 + 0.7 * np.clip(scores(), -4, 4))).astype(float)
    elif model == "Huber":
        b, keywords["delta"] = scores() + 0.3 * rng.standard_t(2, m), 0.5
    elif model == "grouped Logistic":
        b, keywords["groups"] = fam.labels_from(rng, scores(GROUP_SIZE)), np.arange(n) // GROUP_SIZE
    else:
        b, limit = fam.noisy(rng, scores(), 0.3), 0.1 if is_dense else 3.0
        keywords["bounds"] = np.where(np.arange(n) % 3, -limit, 0.0), np.full(n, limit)
    return Task(model.split()[-1], A, b, np.geomspace(0.99, 0.03, 30) if is_path else 0.03, keywords, is_relative=True)


TASKS = {
    f"{model}, {'dense' if is_dense else 'sparse'}, {'path' if is_path else 'one lam'}": partial(
        _task, model, is_dense, is_path
    )
    for model in ("Multinomial", "joint Multinomial", "Poisson", "Huber", "grouped Logistic", "bounded QPLambda")
    for is_dense in (True, False)
    for is_path in (False, True)
}
