"""A stranger's plugin as release 0.2.0 allowed it: compiled coordinate descent, with `many` and any loss's rows."""

import numpy as np

import l1core
from l1core.numerics import axpy, compiled_rows, dot, kernel, soft_threshold


@kernel(allocates=False, internal=True)
def _step(x, pull, curvature, lam):
    return soft_threshold(curvature * x + pull, lam, False) / curvature if curvature > 0 else 0.0


@kernel
def _on_gram(G, c, lam, x):
    pull = c.copy()
    for j in range(len(x)):
        axpy(-x[j], G[j], pull, len(x))
    for _ in range(5000):
        for j in range(len(x)):
            new = _step(x[j], pull[j], G[j, j], lam)
            axpy(x[j] - new, G[j], pull, len(x))
            x[j] = new


@kernel(allocates=False)
def _on_rows(row, numbers, columns, curvatures, lam, x, scores, pull):
    m = len(scores)
    for _ in range(50):
        for j in range(len(x)):
            for i in range(m):
                pull[i] = numbers[i, 0] * row(scores[i], numbers[i, 1], numbers[i, 2])[1]
            new = _step(x[j], dot(columns[j], pull, m), curvatures[j], lam)
            axpy(new - x[j], columns[j], scores, m)
            x[j] = new


def iterate(problem, x, options):
    (row, numbers), columns = problem.loss.by_rows(), problem.A.columns(np.arange(problem.n)).T
    curvatures = problem.A.norms_of(np.arange(problem.n), problem.loss.largest_curvature) ** 2
    scores = problem.A.matvec(x)
    while True:
        l1core.check_deadline()
        _on_rows(compiled_rows(row), numbers, columns, curvatures, problem.lam, x, scores, np.empty(len(scores)))
        yield l1core.Iterate(x, effort=50, stats={"epochs": 50})


def many(series, options):
    G, correlations = series.gram()
    x = np.zeros(len(G))
    for k, lam in enumerate(series.levels):
        _on_gram(np.array(G), np.array(correlations[0 if series.targets is None else k]), lam, x)
        yield l1core.Batch(x[None], stats={"batched": 1})


def many_cost(series):
    return 1.0 if series.problem.loss.is_quadratic else float("inf")


@l1core.hookimpl
def l1core_solvers():
    forms = {l1core.QPLambda, l1core.Logistic, l1core.Huber}
    return [l1core.Solver("rowwise", iterate, forms, needs_entries=True, many=many, many_cost=many_cost)]
