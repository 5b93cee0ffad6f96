"""Solves with Clarabel, then again on the support alone, which leaves exact zeros off it."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import cvxpy as cp
import numpy as np

import l1core
from l1core.numerics import ignoring_warnings
from l1core_cvxpy.scaling import normalise

NEGLIGIBLE = (1e-5, 1e-7, 1e-9)  # shares of the largest entry, tried in turn as the edge of the support


def run_clarabel(model: cp.Problem, accuracy: float) -> str:
    """Solve a model and return CVXPY's status, with a solver's failure as one more status."""
    settings = {"tol_gap_abs": 1e-3 * accuracy, "tol_gap_rel": accuracy, "tol_feas": accuracy}
    seconds = l1core.check_deadline()
    with ignoring_warnings():  # of an inaccurate solution, which the status tells too
        try:
            model.solve(solver=cp.CLARABEL, time_limit=seconds, **settings)
        except cp.SolverError:
            return "solver_error"
    return str(model.status)


def solve_in_rounds(problem: Any, tol: float) -> Iterator[l1core.Iterate]:
    stats: Counter[str] = Counter()
    for accuracy in (min(1e-10, 1e-3 * tol), 1e-13, 1e-8):
        whole = _solve(problem, np.arange(problem.n), accuracy, stats)
        if whole is None:
            continue
        x, sizes, dual = whole
        if isinstance(problem.norm, l1core.NormSum):  # the core finds the dual point, and x need have no zeros
            yield l1core.Iterate(x, stats=stats)
            continue
        tried = problem.n
        for share in NEGLIGIBLE:
            keep = np.flatnonzero(sizes > share * sizes.max())
            if 0 < len(keep) != tried and (part := _solve(problem, keep, accuracy, stats)) is not None:
                yield from _with_duals(problem, part[0], dual, tol, stats)
            tried = len(keep)
        yield from _with_duals(problem, x, dual, tol, stats)
    if isinstance(problem, l1core.Quadratic) and (ray := _ray(problem)) is not None:
        yield l1core.Iterate(np.zeros(problem.n), ray=ray)


def _with_duals(problem: Any, x: Any, dual: Any, tol: float, stats: Counter[str]) -> Iterator[l1core.Iterate]:
    yield l1core.Iterate(x, dual=dual, stats=stats)
    if dual is not None:
        yield l1core.Iterate(x, dual=l1core.certify(problem, x, intercept=None, tol=tol).dual, stats=stats)


def _solve(problem: Any, keep: Any, accuracy: float, stats: Counter[str]) -> tuple[Any, Any, Any] | None:
    """The solution, the size of each entry's group after scaling, and a dual point."""
    scaled, x_scale, _ = normalise(problem, keep)
    model, z = scaled.to_cvxpy()
    if isinstance(problem, l1core.BPSigma) and problem.sigma > 0:
        model = _with_named_misfit(model, scaled.sigma)
    run_clarabel(model, accuracy)
    if z.value is None or not np.isfinite(z.value).all():
        return None
    stats.update(clarabel_solves=1, clarabel_iterations=model.solver_stats.num_iters or 0)
    solution = scaled.norm.nearest_allowed(z.value)
    x = np.zeros(problem.x_shape, problem.dtype)
    x[keep] = x_scale * solution
    # Clarabel stops just short of a bound. The variables that were kept may have none.
    for side, own in () if scaled.bounds is None else zip(scaled.bounds, problem.bounds, strict=True):
        x[keep] = np.where(np.abs(solution - side) <= NEGLIGIBLE[1] * np.abs(solution).max(), own[keep], x[keep])
    if isinstance(problem.norm, l1core.NormSum):
        return x, None, None
    if isinstance(problem, l1core.BPSigma):
        dual: Any = np.reshape(model.constraints[0].dual_value, -1)
        dual = dual * (1.0 if problem.sample_weight is None else np.sqrt(problem.sample_weight))
        dual = dual * np.sign(np.vdot(dual, scaled.b).real)
    else:
        dual = l1core.certify(scaled, solution, intercept=None, tol=1e300).dual
    return x, scaled.norm.per_variable(scaled.norm.magnitudes(solution)), dual


def _with_named_misfit(model: cp.Problem, sigma: float) -> cp.Problem:
    """Give the misfit a variable of its own, so that the multiplier of its definition is the dual point."""
    fits, *others = model.constraints
    misfit = fits.args[0].args[0]
    named = cp.Variable(misfit.shape, complex=misfit.is_complex())
    return cp.Problem(model.objective, [misfit == named, cp.norm2(named) <= sigma, *others])


def _ray(problem: Any) -> Any:
    """The steepest way down within the null space of Q, in case that is why there was no solution."""
    scaled, x_scale, _ = normalise(problem)
    d = cp.Variable(problem.n)
    slope = scaled.lam * cp.norm1(cp.multiply(scaled.weights, d)) - scaled.c @ d
    run_clarabel(cp.Problem(cp.Minimize(slope), [scaled.Q.to_matrix() @ d == 0, cp.norm2(d) <= 1]), 1e-9)
    return None if d.value is None else x_scale * d.value
