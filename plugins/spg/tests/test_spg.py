import numpy as np
import pytest
import pywt
import scipy.sparse as sp
from helpers import data
from scipy.sparse.linalg import LinearOperator

import l1core


@pytest.mark.parametrize("method", ["spg", "hybrid"])
@pytest.mark.parametrize(("share", "norm", "carriers", "products"), [(0.1, 384.23, 64, 21), (0.001, 449.94, 71, 22)])
def test_blocksig_gives_the_papers_values_in_no_more_products(method, share, norm, carriers, products):
    haar, edges = {"wavelet": "haar", "mode": "periodization"}, [32, 64, 128, 256, 512]
    A = LinearOperator(
        (1024, 1024),
        lambda x: pywt.waverec(np.split(x, edges), **haar),
        lambda y: np.concatenate(pywt.wavedec(y, level=5, **haar)),
        dtype=float,
    )
    b = pywt.data.demo_signal("Blocks", 1024)
    result = l1core.solve(l1core.BPSigma(A, b, share * np.linalg.norm(b)), method)
    totals = np.cumsum(np.sort(np.abs(result.x))[::-1])
    assert (round(result.objective, 2), np.argmax(totals >= 0.999 * totals[-1]) + 1) == (norm, carriers)
    assert result.matvecs <= products


@pytest.mark.parametrize("method", ["spg", "hybrid"])
@pytest.mark.parametrize("held", [np.asarray, sp.csr_array, lambda A: A + 0j])
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"groups": np.arange(2000) % 700, "intercept": True},
        {"weights": np.arange(2000) % 900 > 0, "ridge": 1.0, "linear": np.full(2000, 0.1)},
    ],
)
def test_column_subsets_reach_the_same_optimum(method, held, keywords):
    A, b = data(120, 2000)
    problem = l1core.LSTau(held(A), b, 10, **keywords)
    on_subsets, on_all = (l1core.solve(problem, method, column_subsets=choice) for choice in (True, False))
    assert on_subsets.stats["column_subsets"] > 0 and "column_subsets" not in on_all.stats
    assert on_subsets.objective == pytest.approx(on_all.objective, rel=2e-6)


def test_root_finding_recovers_from_a_start_far_past_the_root():
    A, b = data()
    problem = l1core.BPSigma(A, b, 2.0)
    result = l1core.solve(problem, "spg", x0=np.linalg.pinv(A) @ b)
    assert result.objective == pytest.approx(l1core.solve(problem, "homotopy").objective, rel=1e-6)
