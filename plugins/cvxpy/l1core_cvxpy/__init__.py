"""`cvxpy`: the reference method, which hands the problem's own model to Clarabel through CVXPY."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import l1core

LARGEST_DENSE = 2**22  # entries: Clarabel's factorisation takes minutes and gigabytes beyond this
LARGEST_SPARSE = 2**19


@dataclass
class Options:
    tol: float = 1e-6


def iterate(problem: l1core.Problem, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_cvxpy.method import solve_in_rounds

    return solve_in_rounds(problem, options.tol)


def _operator(problem: Any) -> l1core.Operator:
    return problem.Q if isinstance(problem, l1core.Quadratic) else problem.A


def refuses(problem: Any) -> str | None:
    A, features = _operator(problem), problem.features
    m, n = A.shape
    copies = 1 if len(problem.x_shape) == 1 else problem.x_shape[1]
    # With several right-hand sides, or increments for unknowns, the reductions leave no sparsity.
    stays_sparse = A.storage == "sparse" and not (copies > 1 and "intercept" in features)
    stays_sparse &= not isinstance(problem, l1core.Isotonic)
    size, limit = (A.work * copies, LARGEST_SPARSE) if stays_sparse else (m * n * copies, LARGEST_DENSE)
    for D in (term.D for term in getattr(problem.norm, "terms", ())):
        size += copies * (D.work if D.storage == "sparse" else D.shape[0] * n) * (1 if stays_sparse else 8)
    return f"it would pass {size:,.0f} entries to CVXPY, and its limit is {limit:,}" if size > limit else None


def cost(problem: Any) -> float:
    m, n = _operator(problem).shape
    return 1e10 + 100.0 * m * n * min(m, n)  # the constant is the import of CVXPY


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    forms = {l1core.LSTau, l1core.BPSigma, l1core.QPLambda, l1core.Logistic, l1core.Quadratic}
    forms |= {l1core.Multinomial, l1core.Poisson, l1core.Huber, l1core.Tweedie, l1core.Cox, l1core.Quantile}
    features = {"complex", "weights", "zero_weights", "nonneg", "groups", "intercept", "sample_weight", "ridge"}
    features |= {"binomial"}
    of_sums = {"analysis", "complex", "nonneg", "bounds", "matrix_b", "intercept", "sample_weight", "ridge"}
    return [
        l1core.Solver(
            "cvxpy",
            iterate,
            forms,
            features | {"linear", "bounds", "unscaled", "continuation"},
            options=Options,
            cost=cost,
            refuses=refuses,
            for_sums=l1core.Solver("cvxpy", iterate, forms, of_sums, options=Options, cost=cost, refuses=refuses),
        )
    ]
