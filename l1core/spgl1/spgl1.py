"""The package's five solver functions. As there, this module also offers the norms."""

import functools
import inspect
import time
from typing import Any

import numpy as np

import l1core
from l1core._common.validation import unmasked
from l1core._common.warning import ignoring_warnings
from l1core.spgl1._norms import CustomNorm, one_norm
from l1core.spgl1._norms import norm_l1nn_dual as norm_l1nn_dual
from l1core.spgl1._norms import norm_l1nn_primal as norm_l1nn_primal
from l1core.spgl1._norms import norm_l1nn_project as norm_l1nn_project
from l1core.spgl1._norms import norm_l12nn_dual as norm_l12nn_dual
from l1core.spgl1._norms import norm_l12nn_primal as norm_l12nn_primal
from l1core.spgl1._norms import norm_l12nn_project as norm_l12nn_project
from l1core.spgl1._norms import oneprojector as oneprojector
from l1core.spgl1._watching import TimedOperator, Watcher

EXIT_ROOT_FOUND = 1
EXIT_BPSOL_FOUND = 2
EXIT_LEAST_SQUARES = 3
EXIT_OPTIMAL = 4
EXIT_ITERATIONS = 5
EXIT_LINE_ERROR = 6
EXIT_SUBOPTIMAL_BP = 7
EXIT_MATVEC_LIMIT = 8
EXIT_ACTIVE_SET = 9

_EXITS = {
    "max_matvec": EXIT_MATVEC_LIMIT,
    "bp_tol": EXIT_BPSOL_FOUND,
    "ls_tol": EXIT_LEAST_SQUARES,
    "active_set_niters": EXIT_ACTIVE_SET,
    "infeasible": EXIT_LEAST_SQUARES,
    "iteration_limit": EXIT_ITERATIONS,
    "stalled": EXIT_LINE_ERROR,
}
_DEFAULT_BP_TOL = _DEFAULT_LS_TOL = 1e-6

Output = tuple[Any, Any, Any, dict[str, Any]]


def spgl1(
    A: Any,
    b: Any,
    tau: float | None = 0,
    sigma: float | None = 0,
    x0: Any = None,
    fid: Any = None,
    verbosity: int = 0,
    iter_lim: int | None = None,
    n_prev_vals: int = 3,
    bp_tol: float = _DEFAULT_BP_TOL,
    ls_tol: float = _DEFAULT_LS_TOL,
    opt_tol: float = 1e-4,
    dec_tol: float = 1e-4,
    step_min: float = 1e-16,
    step_max: float = 1e5,
    active_set_niters: float = np.inf,
    subspace_min: bool = False,
    iscomplex: bool = False,
    max_matvec: float = np.inf,
    weights: Any = None,
    project: Any = None,
    primal_norm: Any = None,
    dual_norm: Any = None,
) -> Output:
    """Solve the Lasso if tau is nonzero, and basis pursuit denoise otherwise.

    Returns x, the residual b − Ax, the gradient −Aᴴr, and a dictionary of information. `dec_tol`, `step_min`,
    `step_max`, `subspace_min` and `iscomplex` tune the package's own algorithm, and change nothing here.
    """
    return _run(1, dict(locals()))


def spg_bp(A: Any, b: Any, **kwargs: Any) -> Output:
    """Minimise ‖x‖₁ subject to Ax = b."""
    return spgl1(A, b, 0, 0, **kwargs)


def spg_bpdn(A: Any, b: Any, sigma: float, **kwargs: Any) -> Output:
    """Minimise ‖x‖₁ subject to ‖Ax − b‖ ≤ sigma."""
    return spgl1(A, b, 0, sigma, **kwargs)


def spg_lasso(A: Any, b: Any, tau: float, **kwargs: Any) -> Output:
    """Minimise ‖Ax − b‖ subject to ‖x‖₁ ≤ tau. As in the package, tau = 0 means basis pursuit."""
    return spgl1(A, b, tau, 0, **kwargs)


def spg_mmv(A: Any, B: Any, sigma: float = 0, **kwargs: Any) -> Output:
    """Minimise the sum of the two-norms of X's rows subject to ‖AX − B‖ ≤ sigma.

    A custom norm's functions take the number of columns as a first argument. The residual is returned flat.
    """
    if np.ndim(B) != 2:
        raise l1core.InvalidProblemError(f"B must be a matrix, but has shape {np.shape(B)}")
    arguments = inspect.signature(spgl1).bind(A, B, 0, sigma, **kwargs)
    arguments.apply_defaults()
    width = np.shape(B)[1]
    x, r, g, info = _run(width, arguments.arguments, grouped=True)
    return x.reshape(-1, width), r, g.reshape(-1, width), info


def _problem(width: int, given: dict[str, Any], grouped: bool) -> Any:
    checked = l1core.BPSigma(given["A"], given["b"])
    if np.iscomplexobj(given["x0"]) and checked.dtype.kind == "f":
        checked = l1core.BPSigma(checked.A, checked.b.astype(complex))
    if checked.b.size != checked.A.shape[0] * width:
        raise l1core.InvalidProblemError("b must be a vector; spg_mmv takes several right-hand sides")
    A, weights = TimedOperator(checked.A, width), 1 if given["weights"] is None else given["weights"]
    functions = [given[name] for name in ("project", "primal_norm", "dual_norm")]
    nonneg = functions[0] in (norm_l1nn_project, norm_l12nn_project) and checked.dtype.kind == "f"
    is_custom = any(functions) and not nonneg
    # With all three functions given, the weights are theirs to read, and may be one for each of their groups.
    usual = None if is_custom and all(functions) else one_norm(A.shape[1], weights, width, nonneg)
    if usual is not None and np.any(np.real(weights) < 0):
        raise l1core.InvalidProblemError("weights must not be negative")
    if usual is None or is_custom:
        functions = [functools.partial(f, width) if f and grouped else f for f in functions]
        keywords: dict[str, Any] = {"norm": CustomNorm(usual, weights, functions)}
    else:
        keywords = {"weights": usual.weights, "groups": usual.labels, "nonneg": nonneg}
    if given["tau"]:
        return l1core.LSTau(A, checked.b.ravel(), given["tau"], **keywords)
    return l1core.BPSigma(A, checked.b.ravel(), given["sigma"] or 0.0, **keywords)


def _run(width: int, given: dict[str, Any], grouped: bool = False) -> Output:
    started = time.perf_counter()
    problem = _problem(width, given, grouped)
    A, size, is_lasso = problem.A, float(np.linalg.norm(problem.b)), isinstance(problem, l1core.LSTau)
    log = functools.partial(print, file=given["fid"])
    # At their defaults these two rules give way to the certificate, which covers the same endings with a proof.
    small_residual = given["bp_tol"] * size if given["bp_tol"] > _DEFAULT_BP_TOL and not is_lasso else 0.0
    ls_tol = given["ls_tol"] if given["ls_tol"] > _DEFAULT_LS_TOL else 0.0
    watcher = Watcher(
        A,
        log if given["verbosity"] > 1 else None,
        given["max_matvec"],
        small_residual,
        ls_tol,
        given["active_set_niters"],
    )
    if given["verbosity"] > 1:
        log(f"{'iter':>6} {'residual':>14} {'gap':>10} {'norm of x':>14}")
    result, r, iterations = _solve(problem, given, watcher)
    if given["verbosity"] > 0:
        log(result)
    g = -A.rmatvec(r)
    solved = EXIT_OPTIMAL if is_lasso or problem.sigma >= size else EXIT_ROOT_FOUND
    histories = np.array(watcher.rows).reshape(-1, 3).T
    seconds = time.perf_counter() - started
    info = {
        "tau": problem.tau if is_lasso else result.objective,
        "rnorm": np.linalg.norm(r),
        "rgap": result.gap,
        "gnorm": problem.norm.dual(-g),
        "stat": _EXITS.get(watcher.reason or result.status, solved),
        "niters": iterations,
        "nprodA": A.products,
        "nprodAt": A.adjoint_products,
        "n_newton": result.stats.get("root_steps", 0),
        "time_project": seconds - A.seconds,  # the projection is fused with all the other vector work
        "time_matprod": A.seconds,
        "niters_lsqr": 0,
        "time_total": seconds,
        **dict(zip(("xnorm1", "rnorm2", "lambdaa"), histories, strict=True)),
    }
    dtype = _output_dtype(given["A"], given["b"], problem.dtype)
    return result.x.astype(dtype), r.astype(dtype), g.astype(dtype), info


def _solve(problem: Any, given: dict[str, Any], watcher: Watcher) -> tuple[l1core.Result, Any, int]:
    """The result, its residual, and the iterations.

    The package's opt_tol bounds the misfit's distance from sigma absolutely, and ours is relative to b. A gap of
    opt_tol usually meets that too, so the stricter tolerance is tried second.
    """
    tols, allowance = [given["opt_tol"]], np.inf
    if isinstance(problem, l1core.BPSigma):
        allowance = given["opt_tol"] * max(1.0, problem.sigma)
        if (size := float(np.linalg.norm(problem.b))) > max(1.0, problem.sigma):
            tols = [*(tols if problem.sigma > allowance else []), allowance / size]
    limit = max(10 * problem.A.shape[0], 10_000) if given["iter_lim"] is None else int(min(given["iter_lim"], 1e15))
    x, iterations = None if given["x0"] is None else np.ravel(unmasked("x0", given["x0"])), 0
    options = {
        "history": int(given["n_prev_vals"]),
        "column_subsets": given["iter_lim"] is None and given["max_matvec"] == np.inf,  # those count single steps
    }
    for tol in tols:
        with ignoring_warnings(l1core.ConvergenceWarning):  # scripts read info["stat"]
            settings: dict[str, Any] = {"tol": max(tol, 1e-11), "max_iter": limit - iterations, **options}
            result = l1core.solve(problem, "hybrid", x0=x, callback=watcher, **settings)
        x, r, iterations = result.x, problem.b - problem.A.matvec(result.x), iterations + result.iterations
        if result.status != "optimal" or abs(np.linalg.norm(r) - problem.level) <= allowance:
            break
    return result, r, iterations


def _output_dtype(A: Any, b: Any, computed: np.dtype[Any]) -> Any:
    """Single precision if both inputs are, as in the package."""
    common = np.result_type(getattr(A, "dtype", computed), np.asarray(b).dtype)
    return common if common in (np.float32, np.complex64) else computed
