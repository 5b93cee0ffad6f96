"""Each model beyond least squares and two classes, with an intercept: dense and sparse, at one lam and on a path.

The last three tasks are long paths of the kind that is usually fitted with glmnet.
"""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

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


def _signal(rng: fam.Rng, A: Any, count: int) -> Any:
    z = A @ fam.sparse_signal(rng, A.shape[1], count)
    return np.clip((z - z.mean()) / z.std(), -4, 4)


def _tall_logistic(rng: fam.Rng, _: Any) -> Task:
    A = fam.autoregressive(rng, 50_000, 100, 0.8)
    y = np.sign(2 * _signal(rng, A, 30) - 2 + rng.logistic(size=len(A)))
    return Task("Logistic", A, y, np.geomspace(0.99, 1e-3, 100), {"intercept": True}, is_relative=True)


def _claims(rng: fam.Rng, _: Any) -> Task:
    """Rare events over unequal exposures, explained by factors with a column for every level."""
    m, widths = 100_000, (2, 3, 5, 6, 8, 10, 12, 20, 22, 40, 60, 112)
    factors = [sp.identity(k, format="csr")[np.minimum(rng.geometric(2 / (k + 2), m), k) - 1] for k in widths]
    A, offset = sp.hstack(factors, "csc"), np.log(rng.uniform(0.05, 1, m))
    y = rng.poisson(np.exp(offset - 2 + 0.5 * _signal(rng, A, 80))).astype(float)
    return Task("Poisson", A, y, np.geomspace(0.99, 3e-3, 50), {"intercept": True, "offset": offset}, is_relative=True)


def _elastic_net(rng: fam.Rng, _: Any) -> Task:
    """The data is centred, which stands in for the intercept."""
    A = fam.autoregressive(rng, 1000, 10_000, 0.9)
    A, b = A - A.mean(axis=0), _signal(rng, A, 200) + rng.standard_normal(len(A))
    return Task("QPLambda", A, b - b.mean(), np.geomspace(0.99, 0.05, 50), is_relative=True, ridge_share=1.0)


TASKS: dict[str, Any] = {
    f"{model}, {'dense' if is_dense else 'sparse'}, {'path' if is_path else 'one lam'}": partial(
        _task, model, is_dense, is_path
    )
    for model in ("Multinomial", "joint Multinomial", "Poisson", "Huber", "grouped Logistic", "bounded QPLambda")
    for is_dense in (True, False)
    for is_path in (False, True)
} | {
    "Logistic, tall, path": _tall_logistic,
    "Poisson with an offset, factors, path": _claims,
    "elastic net, dense, path": _elastic_net,
}
