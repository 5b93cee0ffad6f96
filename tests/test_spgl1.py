"""Side by side with the package that it replaces."""

import functools
import inspect
import io

import numpy as np
import pylops
import pytest
import scipy.sparse as sp
import spgl1 as package

from l1core import spgl1 as ours

RNG = np.random.default_rng(0)
A = RNG.normal(size=(40, 90))
X = np.where(np.arange(90) % 15 == 0, RNG.uniform(1, 2, 90), 0.0)
B, WEIGHTS = A @ X, RNG.uniform(0.5, 2, 90)
MANY = A @ (X[:, None] * RNG.uniform(0.5, 1, (90, 3)))
COMPLEX = A + 1j * RNG.normal(size=A.shape)
TIGHT = {"opt_tol": 1e-8, "iter_lim": 50_000}


def nonneg(lib, kind="l1nn"):
    return {name: getattr(lib, f"norm_{kind}_{part}") for name, part in ROLES.items()}


ROLES = {"project": "project", "primal_norm": "primal", "dual_norm": "dual"}
TWO_NORM = {
    "project": lambda x, w, tau: x * min(1, tau / (np.linalg.norm(x) or 1)),
    "primal_norm": lambda x, w: np.linalg.norm(x),
    "dual_norm": lambda x, w: np.linalg.norm(x),
}
SCRIPTS = {
    "bp": lambda lib: lib.spg_bp(A, B, **TIGHT),
    "bpdn": lambda lib: lib.spg_bpdn(A, B, 0.5, **TIGHT),
    "lasso": lambda lib: lib.spg_lasso(A, B, 4.0, **TIGHT),
    "sparse": lambda lib: lib.spgl1(sp.csr_matrix(A), B, sigma=0.5, **TIGHT),
    "pylops": lambda lib: lib.spg_bpdn(pylops.MatrixMult(A), B, 0.5, **TIGHT),
    "weights": lambda lib: lib.spg_bpdn(A, B, 0.5, weights=WEIGHTS, **TIGHT),
    "scalar weight": lambda lib: lib.spg_lasso(A, B, 4.0, weights=2.0, **TIGHT),
    "x0": lambda lib: lib.spgl1(A, B, tau=4.0, x0=np.ones(90), **TIGHT),
    "complex": lambda lib: lib.spg_bpdn(COMPLEX, COMPLEX @ X, 0.5, iscomplex=True, **TIGHT),
    "single": lambda lib: lib.spg_lasso(A.astype("f4"), B.astype("f4"), 4.0, opt_tol=1e-5),
    "mmv": lambda lib: lib.spg_mmv(A, MANY, 0.5, **TIGHT),
    "weighted mmv": lambda lib: lib.spg_mmv(A, MANY, 0.5, weights=WEIGHTS, **TIGHT),
    "nonneg": lambda lib: lib.spg_lasso(A, B - 2 * A[:, 1], 6.0, **nonneg(lib), **TIGHT),
    "the package's own nonneg": lambda lib: lib.spg_bpdn(A, B, 0.5, **nonneg(package), **TIGHT),
    "nonneg mmv": lambda lib: lib.spg_mmv(A, MANY, 0.5, **nonneg(lib, "l12nn"), **TIGHT),
    "the package's own nonneg mmv": lambda lib: lib.spg_mmv(A, MANY, 0.5, **nonneg(package, "l12nn"), **TIGHT),
    "custom norm": lambda lib: lib.spg_lasso(A, B, 1.5, **TWO_NORM, **TIGHT),
    "large sigma": lambda lib: lib.spg_bpdn(A, B, 1e3),
    "inconsistent": lambda lib: lib.spg_bp(A.T, X),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning:spgl1")
@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_gives_the_same_output(name):
    *arrays, info = SCRIPTS[name](ours)
    *expected, expected_info = SCRIPTS[name](package)
    for got, wanted in zip(arrays, expected, strict=True):
        assert (got.shape, got.dtype) == (wanted.shape, wanted.dtype)
        np.testing.assert_allclose(got, wanted, atol=2e-3 * max(1, np.abs(wanted).max()))
    assert set(info) == set(expected_info)
    # The package ends basis pursuit by whichever of two rules it meets first.
    assert info["stat"] == expected_info["stat"] or (name, info["stat"], expected_info["stat"]) == ("bp", 1, 2)
    assert len(info["xnorm1"]) == len(info["rnorm2"]) == len(info["lambdaa"]) == info["niters"]


@pytest.mark.parametrize("name", ["spgl1", "spg_bp", "spg_bpdn", "spg_lasso", "spg_mmv", "oneprojector"])
def test_the_arguments_are_the_same(name):
    mine, theirs = (inspect.signature(getattr(lib, name)).parameters for lib in (ours, package))
    assert list(mine) == list(theirs)
    assert all(mine[key].default == theirs[key].default for key in mine if key not in ROLES)


@pytest.mark.parametrize(
    ("limit", "exit_code"),
    [
        ({"iter_lim": 3}, "EXIT_ITERATIONS"),
        ({"max_matvec": 10}, "EXIT_MATVEC_LIMIT"),
        ({"active_set_niters": 1}, "EXIT_ACTIVE_SET"),
        ({"bp_tol": 0.1}, "EXIT_BPSOL_FOUND"),
        ({"ls_tol": 10.0}, "EXIT_LEAST_SQUARES"),
    ],
)
def test_each_limit_has_its_exit_code(limit, exit_code):
    assert ours.spg_bp(A, B, **limit)[3]["stat"] == getattr(ours, exit_code) == getattr(package, exit_code)


def test_the_log_goes_to_the_given_file(capsys):
    log = io.StringIO()
    info = ours.spg_lasso(A, B, 4.0, verbosity=2, fid=log)[3]
    assert log.getvalue().count("\n") > info["niters"] and not capsys.readouterr().out


def test_the_projector_agrees():
    np.testing.assert_allclose(ours.oneprojector(A[0], 1, 3.0), package.oneprojector(A[0], 1, 3.0), atol=1e-12)


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex128])
@pytest.mark.parametrize(("name", "lead"), [("l1nn", ()), ("l12nn", (3,))])
def test_the_norms_agree_in_every_dtype(name, lead, dtype):
    x = (COMPLEX[0] if dtype is np.complex128 else A[0]).astype(dtype)
    for part, more in (("dual", ()), ("project", (2.0,))):
        got, wanted = (getattr(lib, f"norm_{name}_{part}")(*lead, x, 1.0, *more) for lib in (ours, package))
        np.testing.assert_allclose(got, wanted, atol=1e-5)


def test_a_custom_norm_takes_a_weight_for_each_of_its_groups():
    groups = {role: functools.partial(getattr(package, f"norm_l12nn_{part}"), 3) for role, part in ROLES.items()}
    got, wanted = (lib.spg_lasso(A, B, 4.0, weights=WEIGHTS[:30], **groups, **TIGHT)[0] for lib in (ours, package))
    np.testing.assert_allclose(got, wanted, atol=1e-3)


def test_a_real_fft_a_complex_start_and_lsqr():
    fft = pylops.signalprocessing.FFT(90, real=True, dtype=float)
    sampled = pylops.Restriction(46, np.arange(30), dtype=complex) @ fft
    x, r, _, info = ours.spg_bpdn(sampled, sampled @ X, 1e-3)
    assert info["stat"] == ours.EXIT_ROOT_FOUND and np.linalg.norm(r) < 1.1e-3 and np.abs(x).sum() < X.sum()
    assert ours.spgl1(A, B, 0, 1.0, np.zeros(90, complex))[0].dtype == complex
    found = ours.lsqr(90, 40, lambda v, mode: A.T @ v if mode == 1 else A @ v, X, 0, 1e-12, 1e-12, 1e12, 500, 0)[0]
    np.testing.assert_allclose(found, np.linalg.lstsq(A.T, X)[0], atol=1e-8)
    with pytest.raises(ValueError, match="negative"):
        ours.spg_bpdn(A, B, 1.0, weights=-WEIGHTS)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_projection_lies_strictly_inside_its_ball(dtype):
    for b in np.random.default_rng(0).normal(size=(200, 150)).astype(dtype):
        assert 1 - 20 * np.finfo(dtype).eps < np.linalg.norm(ours.oneprojector(b, 1.0, 1.0), 1) < 1


@pytest.mark.parametrize("scale", [0.01, 1.0, 1e3])
@pytest.mark.parametrize("share", [0.0, 1e-6, 1e-3, 0.3])
def test_the_misfit_is_as_near_to_sigma_as_the_package_asks(scale, share):
    sigma = share * scale * np.linalg.norm(B)
    info = ours.spg_bpdn(A, scale * B, sigma, opt_tol=np.float64(1e-4))[3]
    assert abs(info["rnorm"] - sigma) <= 1e-4 * max(1.0, sigma)
    assert info["stat"] == ours.EXIT_ROOT_FOUND and info["niters"] == len(info["rnorm2"])
