import tracemalloc

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator

import l1core
from l1core_pdhg.chain import flatten_chain


def blurred(side, scale=1.0):
    rng, (u, v) = np.random.default_rng(0), np.indices((side, side)) / side
    image = 1.0 * (np.hypot(u - 0.4, v - 0.5) < 0.3) + 0.5 * (u > 0.7)

    def blur(x):
        return scale * gaussian_filter(x.reshape(side, side), 1.0, mode="wrap").ravel()

    A = LinearOperator((side**2,) * 2, blur, blur, dtype=float)
    return l1core.QPLambda(
        A,
        blur(image) + 0.05 * scale * rng.normal(size=side**2),
        0.01 * scale**2,
        norm=l1core.TotalVariation((side, side)),
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_map_of_a_chain_meets_its_conditions(seed):
    rng = np.random.default_rng(seed)
    v, level = rng.integers(-3, 4, rng.integers(1, 40)) * rng.choice([1.0, 0.37]), 10 ** rng.uniform(-2, 1)
    flatten_chain(v, level, x := np.empty(len(v)), np.empty((4, 2 * len(v) + 1)))
    u = np.cumsum(x - v)
    assert abs(u[-1]) < 1e-12 and np.abs(u).max() <= level + 1e-12
    assert u[:-1] @ np.diff(x) == pytest.approx(level * np.abs(np.diff(x)).sum(), abs=1e-11)


@pytest.mark.parametrize(
    "shape", [(1500,), (1, 40), (37, 41), (3, 700), (700, 3), (2, 1100), (9, 11, 13), (3, 4, 5, 6)]
)
@pytest.mark.parametrize("isotropic", [True, False])
def test_the_fused_kernel_serves_any_grid(shape, isotropic):
    b = np.random.default_rng(0).normal(size=(*shape, 2)).view(complex)[..., 0]
    problem = l1core.QPLambda(None, b, 0.3, norm=l1core.TotalVariation(shape, isotropic))
    assert l1core.solve(problem, "pdhg", tol=1e-5, max_iter=50).status == "optimal"


@pytest.mark.parametrize("scale", [1e-12, 1.0, 1e9])
def test_it_needs_no_step_from_the_user_in_any_units(scale):
    result = l1core.solve(blurred(48, scale), "pdhg", tol=1e-4)
    assert result.status == "optimal" and result.matvecs < 600


def test_double_precision_takes_over_where_single_would_not_do():
    b = 1e5 + np.random.default_rng(0).normal(size=(30, 30))
    assert (
        l1core.solve(l1core.QPLambda(None, b, 0.5, norm=l1core.TotalVariation((30, 30))), "pdhg", tol=1e-4).gap < 1e-4
    )


def test_a_volume_takes_under_forty_vectors():
    b = np.random.default_rng(0).normal(size=(40, 40, 40))
    problem = l1core.QPLambda(None, b, 0.3, norm=l1core.TotalVariation(b.shape))
    for _ in range(2):  # the first may compile
        tracemalloc.start()
        l1core.solve(problem, "pdhg", tol=1e-3)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    assert peak < 40 * b.nbytes
