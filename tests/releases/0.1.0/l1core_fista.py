"""FISTA (Beck and Teboulle, 2009) with adaptive restart, as a complete l1core plugin."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

import l1core


@dataclass
class Options:
    restart: bool = True  # drop the momentum whenever it points uphill


def iterate(problem: l1core.QPLambda, x0: np.ndarray, options: Options) -> Iterator[l1core.Iterate]:
    A, b = problem.A, problem.b
    x, r = x0, b - A.matvec(x0)
    g = -A.rmatvec(r)
    L = (np.linalg.norm(g) / np.linalg.norm(r)) ** 2 if g.any() else 1.0  # at most ‖A‖², and raised as needed
    y, r_y, g_y, t = x, r, g, 1.0
    while True:
        z = y - g_y / L
        size = np.abs(z)
        new = z * np.maximum(size - problem.lam / L, 0) / np.where(size > 0, size, 1)
        new_r = b - A.matvec(new)
        if np.linalg.norm(new_r - r_y) > np.sqrt(L) * np.linalg.norm(new - y) + 1e-14 * np.linalg.norm(b):
            L *= 1.5
            continue
        new_g = -A.rmatvec(new_r)
        yield l1core.Iterate(new, residual=new_r, gradient=new_g)  # with these, watching the gap costs nothing
        if options.restart and np.vdot(y - new, new - x).real > 0:
            t = 1.0
        t, previous = (1 + np.sqrt(1 + 4 * t * t)) / 2, t
        momentum = (previous - 1) / t
        # The residual and gradient are affine in x, so they extrapolate with it.
        y, r_y, g_y = (now + momentum * (now - before) for now, before in ((new, x), (new_r, r), (new_g, g)))
        x, r, g = new, new_r, new_g


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    return [l1core.Solver("fista", iterate, forms={l1core.QPLambda}, features={"complex"}, options=Options)]
