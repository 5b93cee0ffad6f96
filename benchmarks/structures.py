"""Total variation against a tuned PDHG loop, trends and graphs against Clarabel, and growth with size."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

import l1core
from benchmarks.support import best_time, hardware, peak_bytes, table

IMAGE_TOL = 1e-3
LOOK_EVERY = 10  # steps of the loop, between looks at its objective
MOST_STEPS = 3000


def phantom(shape: tuple[int, ...]) -> Any:
    """A ball that holds a box."""
    places = np.indices(shape) / shape[0] - 0.5
    return 1.0 * ((places**2).sum(axis=0) < 0.15) + 0.5 * (np.abs(places).max(axis=0) < 0.2)


def imaging(job: str, side: int = 256) -> tuple[Callable[[Any], Any], Any, float]:
    """A symmetric map of images whose norm is one, the data, and lam."""
    rng, image = np.random.default_rng(0), phantom((side, side))
    mask = rng.random(image.shape) < 0.3
    response = np.exp(-60 * (scipy.fft.fftfreq(side)[:, None] ** 2 + scipy.fft.rfftfreq(side) ** 2))
    apply, noise, lam = {
        "denoising": (lambda x: x, 0.1, 0.1),
        "inpainting": (lambda x: mask * x, 0.02, 0.02),
        "deblurring": (lambda x: scipy.fft.irfft2(response * scipy.fft.rfft2(x), x.shape), 0.02, 0.01),
    }[job]
    return apply, apply(image) + noise * rng.normal(size=image.shape), lam


def pdhg_steps(apply: Callable[[Any], Any], b: Any, lam: float, ratio: float) -> Iterator[Any]:
    """Chambolle and Pock's loop, as users write it. `ratio` is the primal step over the dual one."""
    primal, dual = math.sqrt(ratio) / 3, 1 / (3 * math.sqrt(ratio))
    x, ahead, y, u = np.zeros_like(b), np.zeros_like(b), np.zeros_like(b), np.zeros((2, *b.shape))
    while True:
        y = (y + dual * (apply(ahead) - b)) / (1 + dual)
        u[0, :-1] += dual * np.diff(ahead, axis=0)
        u[1, :, :-1] += dual * np.diff(ahead, axis=1)
        u /= np.maximum(np.sqrt(u[0] ** 2 + u[1] ** 2) / lam, 1.0)
        slope = apply(y) - u[0] - u[1]
        slope[1:] += u[0, :-1]
        slope[:, 1:] += u[1, :, :-1]
        x, ahead = x - primal * slope, x - 2 * primal * slope
        yield x


def image_rows() -> Iterator[list[Any]]:
    for job in ("denoising", "inpainting", "deblurring"):
        yield [job, "256 x 256", *_image_race(job)]


def _image_race(job: str) -> list[Any]:
    apply, b, lam = imaging(job)

    def flat(x: Any) -> Any:
        return apply(x.reshape(b.shape)).ravel()

    def problem() -> l1core.QPLambda:
        A = None if job == "denoising" else LinearOperator((b.size, b.size), flat, flat, dtype=float)
        return l1core.QPLambda(A, b.ravel(), lam, norm=l1core.TotalVariation(b.shape))

    judge = problem()
    goal, fewest = (1 + IMAGE_TOL) * l1core.solve(judge, tol=IMAGE_TOL / 20).objective, (MOST_STEPS, 0.0)
    for ratio in np.geomspace(1e-3, 1e3, 13):
        for step, x in zip(range(1, fewest[0]), pdhg_steps(apply, b, lam, ratio), strict=False):
            if step % LOOK_EVERY == 0 and judge.objective(x.ravel()) <= goal:
                fewest = step, ratio
                break
    assert fewest[1], "no step of the loop reached the goal"
    theirs = best_time(
        lambda: sum(1 for _ in zip(range(fewest[0]), pdhg_steps(apply, b, lam, fewest[1]), strict=False))
    )
    return _compared(lambda: l1core.solve(problem(), tol=IMAGE_TOL), theirs[0], "PDHG loop")


def _compared(run: Callable[[], l1core.Result], theirs: float, peer: str) -> list[Any]:
    run()
    ours, result = best_time(run)
    assert result.status == "optimal"
    return [result.method, 1e3 * ours, 1e3 * theirs, peer, theirs / ours]


def trend(n: int) -> l1core.QPLambda:
    rng = np.random.default_rng(0)
    b = np.cumsum(np.repeat(rng.normal(size=n // 200), 200)) / 10 + 5 * rng.normal(size=n)
    return l1core.QPLambda(None, b, 3000.0, norm=l1core.Trend(n, 2))


def graph(n: int) -> l1core.QPLambda:
    """Points in a square, each joined to its four nearest."""
    from scipy.spatial import KDTree

    rng = np.random.default_rng(0)
    places = rng.random((n, 2))
    edges = np.column_stack([np.repeat(np.arange(n), 4), KDTree(places).query(places, 5)[1][:, 1:].ravel()])
    b = np.floor(3 * places).sum(axis=1) + 0.5 * rng.normal(size=n)
    return l1core.QPLambda(None, b, 0.5, norm=l1core.GraphVariation(edges, n))


def factor_rows() -> Iterator[list[Any]]:
    for job, make, n in (("linear trend", trend, 50_000), ("graph", graph, 10_000)):
        model = make(n).to_cvxpy()[0]
        model.solve(solver="CLARABEL", tol_gap_rel=1e-6, tol_feas=1e-6)
        assert model.status == "optimal"
        yield [job, n, *_compared(lambda: l1core.solve(make(n)), model.solver_stats.solve_time, "Clarabel")]  # noqa: B023


def volume(side: int) -> l1core.QPLambda:
    b = phantom((side,) * 3) + 0.1 * np.random.default_rng(0).normal(size=(side,) * 3)
    return l1core.QPLambda(None, b, 0.1, norm=l1core.TotalVariation(b.shape))


def growth_rows() -> Iterator[list[Any]]:
    def cost(problem: l1core.QPLambda, tol: float) -> Any:
        l1core.solve(problem, tol=0.1)
        seconds, result = best_time(lambda: l1core.solve(problem, tol=tol))
        assert result.status == "optimal"
        return np.array([seconds, peak_bytes(lambda: l1core.solve(problem, tol=tol))[0]])

    for job, make, sizes, tol in (("volume", volume, (59, 128), IMAGE_TOL), ("trend", trend, (10**5, 10**6), 1e-6)):
        small, large = cost(make(sizes[0]), tol), cost(problem := make(sizes[1]), tol)
        yield [job, problem.b.size, tol, large[0], *large / small, f"{large[1] / problem.b.nbytes:.0f} vectors"]


if __name__ == "__main__":
    header = ["task", "size", "method", "ms", "peer's ms", "peer", "speed-up"]
    table(hardware(), header, (row for rows in (image_rows, factor_rows) for row in rows()))
    header = ["task", "variables", "tol", "seconds", "growth of time", "of memory", "peak memory"]
    table("From a tenth of the size", header, growth_rows())
