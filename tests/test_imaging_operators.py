"""Single precision, blocks and grids, and how "auto" chooses for an operator."""

import numpy as np
import pylops
import pytest
import scipy.fft
from helpers import data, registered
from scipy.sparse.linalg import LinearOperator

import l1core


def scanner(dtype, seen, seed=0):
    kept = np.random.default_rng(seed).random(2048) < 0.4

    def noted(transform):
        return lambda v: seen.add(v.dtype) or transform(v.astype(dtype))

    forward = noted(lambda x: kept * scipy.fft.fft(x, norm="ortho"))
    A = LinearOperator((2048, 2048), forward, noted(lambda y: scipy.fft.ifft(kept * y, norm="ortho")), dtype=dtype)
    return A, kept * scipy.fft.fft(np.random.default_rng(1).standard_cauchy(2048), norm="ortho")


@pytest.mark.parametrize(("form", "level"), [(l1core.QPLambda, 2.0), (l1core.BPSigma, 40.0), (l1core.LSTau, 3000.0)])
def test_single_precision_is_handed_its_own_dtype_and_costs_no_more(form, level):
    seen = set()
    # A single run may pass tol just before or just after a report, so the counts are averaged.
    single = [l1core.solve(form(*scanner(np.complex64, seen, seed), level), tol=1e-3) for seed in range(8)]
    double = [l1core.solve(form(*scanner(np.complex128, set(), seed), level), tol=1e-3) for seed in range(8)]
    assert {result.status for result in single} == {"optimal"} and seen == {np.dtype(np.complex64)}
    # To allow for the noise, the proof spends 16 products on the columns' norms.
    assert np.mean([each.matvecs for each in single]) <= 1.3 * np.mean([each.matvecs for each in double]) + 16


def test_a_tol_below_the_noise_is_named_promptly():
    with pytest.warns(l1core.ConvergenceWarning, match="noise"):
        result = l1core.solve(l1core.QPLambda(*scanner(np.complex64, set()), 2.0), tol=1e-11)
    assert result.matvecs < 400


@pytest.mark.parametrize("scale", [1.0, 1e-50])
def test_an_operator_that_only_stores_single_precision_still_reaches_double(scale):
    A, b = data()
    A = A.astype(np.float32)
    operator = LinearOperator(A.shape, lambda x: A @ x, lambda y: A.T @ y, dtype=np.float32)
    result = l1core.solve(l1core.QPLambda(operator, scale * b, scale), tol=1e-10)
    assert result.objective == pytest.approx(scale**2 * l1core.solve(l1core.QPLambda(A, b, 1.0), tol=1e-12).objective)
    assert result.status == "optimal"


def test_an_operator_with_matmat_gets_blocks():
    (A, _), B, calls = data(), np.random.default_rng(0).normal(size=(20, 6)), []

    def noted(matrix):
        return lambda v: calls.append(v.ndim) or matrix @ v

    operator = LinearOperator(A.shape, noted(A), noted(A.T), matmat=noted(A), rmatmat=noted(A.T), dtype=float)
    result = l1core.solve(l1core.QPLambda(operator, B, 3.0), "lbfgs")
    assert result.objective == pytest.approx(l1core.solve(l1core.QPLambda(A, B, 3.0)).objective, rel=2e-6)
    assert calls.count(2) > 20 and calls.count(1) < 40


def test_a_matvec_that_misreads_a_column_gets_no_blocks():
    dct, idct = (lambda v, f=f: f(v, norm="ortho") for f in (scipy.fft.dct, scipy.fft.idct))
    B = np.random.default_rng(0).normal(size=(30, 3))
    results = [
        l1core.solve(l1core.QPLambda(A, B, 1.0), "lbfgs")
        for A in (LinearOperator((30, 30), dct, idct, dtype=float), dct(np.eye(30)).T)
    ]
    assert results[0].objective == pytest.approx(results[1].objective, rel=2e-6)


def test_b_and_x0_may_have_the_shapes_of_a_pylops_grid():
    A, image = pylops.Restriction((8, 6), [0, 2, 5], axis=0), np.random.default_rng(0).normal(size=(8, 6))
    flat = l1core.solve(l1core.QPLambda(A, A @ image.ravel(), 0.5))
    gridded = l1core.solve(l1core.QPLambda(A, A @ image, 0.5), x0=flat.x.reshape(8, 6))
    assert gridded.iterations == 0 and np.array_equal(gridded.x, flat.x)
    with pytest.raises(l1core.InvalidProblemError, match="b"):
        l1core.QPLambda(A, (A @ image).T, 0.5)


def test_auto_leaves_a_gradient_method_within_tens_of_products_for_a_cheap_direct_one():
    def crawl(problem, x0, options):
        for k in range(1, 10**6):
            yield l1core.Iterate(1e-6 * k * problem.A.rmatvec(problem.b))

    with registered(crawl, cost=lambda problem: 1e6 * problem.A.difficulty**4):
        result = l1core.solve(l1core.QPLambda(*data(), 1.0))
    assert (result.status, result.method) == ("optimal", "workingset") and 10 < result.iterations < 40


def test_single_precision_may_leave_an_imaginary_part_and_any_dims():
    def smooth(v):
        return scipy.fft.ifft(scipy.fft.fft(v) * np.exp(-np.abs(scipy.fft.fftfreq(60))).astype(np.float32))

    operator = LinearOperator((60, 60), smooth, smooth, dtype=np.float32)
    operator.dims = operator.dimsd = None
    assert l1core.solve(l1core.QPLambda(operator, np.arange(60.0), 5.0), tol=1e-3).status == "optimal"


def test_certify_and_quadratics_reach_double_too():
    A, b = data()
    A = A.astype(np.float32)
    problem = l1core.QPLambda(LinearOperator(A.shape, lambda x: A @ x, lambda y: A.T @ y, dtype=np.float32), b, 1.0)
    assert l1core.certify(problem, l1core.solve(l1core.QPLambda(A, b, 1.0), tol=1e-13).x, tol=1e-10).optimal
    Q = A @ A.T + np.eye(len(A), dtype=np.float32)
    operator = LinearOperator(Q.shape, lambda x: Q @ x, dtype=np.float32)
    assert l1core.solve(l1core.Quadratic(operator, b, 0.1), tol=1e-10).status == "optimal"


@pytest.mark.parametrize(("form", "level"), [(l1core.BPSigma, 1.0), (l1core.LSTau, 0.5)])
def test_lbfgs_recovers_from_a_start_that_fits_exactly(form, level):
    A, b = data(20, 60)
    result = l1core.solve(form(A, b, level), "lbfgs", x0=np.linalg.lstsq(A, b)[0], max_iter=500)
    assert result.status == "optimal"


@pytest.mark.parametrize("seed", range(4))
def test_single_precision_meets_sigma_in_as_few_products_as_double(seed):
    """A bright smooth scene, in which a few cosines make most of the fit."""
    from scipy.fft import dctn, idctn
    from scipy.ndimage import gaussian_filter
    from scipy.sparse.linalg import LinearOperator

    def blurred(v):
        return gaussian_filter(v.reshape(64, 64), 1.2, mode="wrap")

    rng, results = np.random.default_rng(seed), []
    b = blurred(130 + 120 * gaussian_filter(rng.normal(size=(64, 64)), 3) + 10 * rng.normal(size=(64, 64))).ravel()
    for kind in (np.float64, np.float32):
        A = LinearOperator(
            (4096, 4096),
            lambda x, kind=kind: blurred(idctn(x.reshape(64, 64).astype(kind), norm="ortho")).ravel(),
            lambda y, kind=kind: dctn(blurred(y.astype(kind)), norm="ortho").ravel(),
            dtype=kind,
        )
        results.append(l1core.solve(l1core.BPSigma(A, b, 1.5e-3 * np.linalg.norm(b)), "lbfgs", tol=1e-3))
    double, single = results
    assert single.status == "optimal" and single.objective == pytest.approx(double.objective, rel=2e-3)
    assert single.matvecs <= 2 * double.matvecs
