import numpy as np
import pytest
import scipy.sparse as sp
from helpers import data

import l1core

A, B = data(200, 900, noise=2)
A = np.where(np.abs(A) > 0.7, A + 0.5, 0)
KEYWORDS = [
    {},
    {"intercept": True, "ridge": 0.01, "sample_weight": np.arange(200) % 4},
    {"nonneg": True, "weights": np.arange(900) % 400 > 0},
]


def build(logistic, matrix=A, share=0.05, **keywords):
    problem = l1core.Logistic(matrix, B > 0, 1, **keywords) if logistic else l1core.QPLambda(matrix, B, 1, **keywords)
    return problem.with_level(share * problem.lam_max())


@pytest.mark.parametrize("logistic", [False, True])
@pytest.mark.parametrize("held", [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array])
@pytest.mark.parametrize("keywords", KEYWORDS)
def test_gram_and_residual_updates_agree_in_few_passes(logistic, held, keywords):
    problem = build(logistic, held(A), **keywords)
    gram, residual = (l1core.solve(problem, "workingset", updates=kind) for kind in ("gram", "residual"))
    assert gram.objective == pytest.approx(residual.objective, rel=2e-6) and gram.matvecs < 40
    assert gram.stats["residual_epochs"] == residual.stats["gram_sweeps"] == 0 < gram.stats["gram_sweeps"]


@pytest.mark.parametrize("logistic", [False, True])
@pytest.mark.parametrize(
    "matrix", [A, 1e30 * A, np.cumsum(np.cumsum(A, axis=1), axis=1)], ids=["plain", "huge", "coherent"]
)
def test_single_precision_never_limits_the_accuracy(logistic, matrix):
    result = l1core.solve(build(logistic, matrix, 1e-3), "workingset", updates="gram", tol=1e-9)
    assert result.status == "optimal" and result.iterations < 60


@pytest.mark.parametrize("logistic", [False, True])
@pytest.mark.parametrize("keywords", [*KEYWORDS, {"groups": np.arange(900) // 6, "intercept": True}])
@pytest.mark.parametrize("scale", [1.0, 1e30, 1e-30])
@pytest.mark.parametrize("held", [np.asarray, sp.csc_array])
def test_epochs_on_rounded_columns_never_limit_the_accuracy(logistic, keywords, scale, held):
    problem = build(logistic, held(scale * A), 0.2, **keywords | {"ridge": scale**2 * keywords.get("ridge", 0.0)})
    result = l1core.solve(problem, "workingset", updates="residual", tol=1e-11)
    exact = l1core.solve(problem, "workingset", updates="residual", tol=1e-11, single_precision=False)
    assert result.status == "optimal" and result.stats["residual_epochs"] < 2 * exact.stats["residual_epochs"] + 20
    along = l1core.path(problem, 8, method="workingset", updates="residual", tol=1e-9)
    assert along[-1].objective == pytest.approx(exact.objective, rel=1e-9)
    assert not any(point.stats.get("mended", 0) > 1e-8 for point in along)
