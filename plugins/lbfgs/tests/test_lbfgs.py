import tracemalloc

import numpy as np
import pytest
import scipy.fft
from helpers import data, optimum
from scipy.sparse.linalg import LinearOperator

import l1core
from l1core_lbfgs.metric import metric_of


def filtered(gains, scales=1.0, dtype=float):
    def apply(v):
        return scipy.fft.idct(gains * scipy.fft.dct(v, norm="ortho"), norm="ortho")

    return LinearOperator((len(gains),) * 2, lambda x: apply(scales * x), lambda y: scales * apply(y), dtype=dtype)


def deconvolution(seed=0, dtype=float, n=4096):
    rng, t = np.random.default_rng(seed), np.linspace(0, 5, n)
    A = filtered(t**2 * np.exp(-(t**2)), dtype=dtype)
    x = rng.normal(size=n) * (rng.random(n) < 0.03) * (np.exp(7j * rng.random(n)) if dtype is complex else 1)
    problem = l1core.QPLambda(A, A @ x + 1e-3 * rng.normal(size=n), 1.0)
    return problem.with_level(0.01 * problem.lam_max())


@pytest.mark.parametrize("dtype", [float, complex])
def test_seeking_lam_at_most_doubles_the_products(dtype):
    penalised = deconvolution(dtype=dtype)
    A, b, told = penalised.A, penalised.b, l1core.solve(penalised, "lbfgs", tol=1e-5)
    for problem in (l1core.BPSigma(A, b, np.linalg.norm(A.matvec(told.x) - b)), l1core.LSTau(A, b, abs(told.x).sum())):
        sought = l1core.solve(problem, "lbfgs", tol=1e-5)
        assert sought.status == "optimal" and sought.matvecs <= 2 * told.matvecs


def test_the_cores_polished_dual_proves_what_the_residual_cannot():
    residuals_gaps = []
    for problem in map(deconvolution, range(6)):  # where one run stops is at the mercy of rounding
        problem = problem.with_level(0.1 * problem.lam)
        result = l1core.solve(problem, "lbfgs", tol=1e-4)
        assert result.status == "optimal"
        r = problem.b - problem.A.matvec(result.x)
        y = r * problem.lam / abs(problem.A.rmatvec(r)).max()
        residuals_gaps.append(1 - (y @ problem.b - 0.5 * y @ y) / result.objective)
    assert np.mean(residuals_gaps) > 3e-4


@pytest.mark.parametrize("nonneg", [False, True])
def test_groups_in_any_order(nonneg):
    groups = np.random.default_rng(0).permutation(40) // 4
    problem = l1core.QPLambda(*data(), 2.0, groups=groups, weights=np.arange(1, 11) / 5, nonneg=nonneg)
    assert l1core.solve(problem, "lbfgs").objective == pytest.approx(optimum(problem), rel=1e-6)


def test_the_metric_follows_bands_of_columns_and_ignores_noise():
    gains, bands = np.linspace(0.1, 1, 4096), np.repeat([1.0, 0.1, 3.0, 0.01], 1024)
    assert np.ptp(metric_of(l1core.QPLambda(filtered(gains), gains, 1.0))) == 0
    ratios = metric_of(l1core.QPLambda(filtered(gains, bands), gains, 1.0)) / bands**2
    assert ratios.max() < 2 * ratios.min()


def test_the_metric_follows_columns_in_raw_units():
    gains, units = np.linspace(0.1, 1, 4096), 10 ** np.random.default_rng(0).uniform(-3, 3, 4096)
    ratios = metric_of(l1core.QPLambda(filtered(gains, units), gains, 1.0)) / units**2
    assert ratios.max() < 20 * ratios.min()


def test_an_exact_fit_goes_through_the_cores_root_finding():
    A, b = data(30, 80, noise=0)
    result = l1core.solve(l1core.BPSigma(A, b), "lbfgs")
    assert result.objective == pytest.approx(6, rel=1e-6) and result.stats["root_steps"] > 1


@pytest.mark.parametrize("dtype", [float, complex])
def test_it_holds_under_forty_vectors(dtype):
    penalised = deconvolution(dtype=dtype, n=2**15)
    problem = l1core.BPSigma(penalised.A, penalised.b, 0.2 * np.linalg.norm(penalised.b))
    l1core.solve(problem, "lbfgs", tol=0.1)  # loads the kernels
    tracemalloc.start()
    result = l1core.solve(problem, "lbfgs", tol=1e-3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "optimal" and peak < 40 * result.x.nbytes
