"""`ipm`: a truncated Newton interior-point method for QPLambda, and a primal-dual one for sums of norms.

`frischnewton`, for Quantile, shares the cones of the second.

S.-J. Kim, K. Koh, M. Lustig, S. Boyd and D. Gorinevsky, "An interior-point method for large-scale
ℓ1-regularized least squares", IEEE Journal of Selected Topics in Signal Processing 1(4), 2007.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

import l1core

LARGEST_SEPARATOR = 2500  # unknowns in the densest block of a factor, which takes seconds by then
LARGEST_DENSE = 2**22  # entries of a D that is not sparse, or of the groups' blocks


@dataclass
class Options:
    preconditioner: str = "auto"  # "diagonal" (equation 15), "identity" (16), or the first where A has entries
    max_pcg: int | None = None  # steps for each Newton direction; by default 200, and more when they prove too few
    diagonal: Any = field(default=None, init=False, repr=False)  # of AᴴA, kept between subproblems
    flat: Any = field(default=None, init=False, repr=False)  # likewise, the matrices of a sum of norms

    def __post_init__(self) -> None:
        if self.preconditioner not in ("auto", "diagonal", "identity"):
            raise ValueError(f"preconditioner must be 'auto', 'diagonal' or 'identity', not {self.preconditioner!r}")
        if self.max_pcg is not None and not (isinstance(self.max_pcg, int) and self.max_pcg > 0):
            raise ValueError(f"max_pcg must be a positive integer or None, not {self.max_pcg!r}")


def iterate(problem: l1core.QPLambda, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_ipm.method import InteriorPoint

    return InteriorPoint(problem, x0, options).iterates()


def refuses(problem: Any) -> str | None:
    return "its barriers cover nonneg or groups, but not both" if {"nonneg", "groups"} <= problem.features else None


def cost(problem: Any) -> float:
    return 3000 * problem.A.difficulty * (problem.A.work + 30 * problem.n + 100_000)


def iterate_on_sum(problem: Any, x0: Any, options: Options) -> Iterator[l1core.Iterate]:
    from l1core_ipm.primal_dual import PrimalDual

    return PrimalDual(problem, x0, options).iterates()


def _planes(problem: Any) -> int:
    return math.prod(problem.x_shape[1:]) * (2 if "complex" in problem.features else 1)


def _separator(term: Any, is_measured: bool = False) -> float:
    """About the order of the densest block in a term's factor. Unless it is measured, a graph is taken as planar."""
    n = term.D.shape[1]
    if term.is_diagonal:
        return 1.0 if term.labels is None else float(np.bincount(term.labels).max())
    if isinstance(term, l1core.Trend | l1core.TotalVariation):
        return term.order + 1.0 if isinstance(term, l1core.Trend) else n / max(term.shape)
    if term.D.storage != "sparse":
        return float(n)
    if not is_measured or n <= LARGEST_SEPARATOR:
        return math.sqrt(n) if isinstance(term, l1core.GraphVariation) else term.D.work / term.D.shape[0]
    from l1core.numerics import narrow_order

    D = abs(term.D.to_matrix())
    return float(narrow_order(D.T @ D)[1])


def refuses_sum(problem: Any) -> str | None:
    for term in problem.norm.terms:
        group = term.width if term.labels is None else np.bincount(term.labels).max()
        entries = term.D.shape[0] * (1 if term.D.storage == "sparse" else problem.n)
        if not term.D.is_complex_linear or (term.D.storage != "sparse" and entries > LARGEST_DENSE):
            return "it needs the entries of D, and a large one must be sparse"
        if group > 10 and group * term.D.shape[0] > LARGEST_DENSE:
            return "its factor would hold these groups as dense blocks"
        if _planes(problem) * _separator(term, is_measured=True) > LARGEST_SEPARATOR:
            return f"its factor would have a dense block of more than {LARGEST_SEPARATOR:,} unknowns"
    return None


def cost_of_sum(problem: Any) -> float:
    A, planes = problem.A, _planes(problem)
    unknowns = planes * (problem.n + sum(term.D.shape[0] for term in problem.norm.terms))
    separator = planes * max(map(_separator, problem.norm.terms))
    factor = unknowns * (600 + 1000 * math.log2(max(separator / 4, 1))) + 2 * separator**3 + 2e6
    if A.storage == "sparse" and A.work <= 10 * max(A.shape):
        return 20 * factor
    whole = (A.work + unknowns**2 / 10) * planes * problem.n / 4
    by_products = 2 * min(*A.shape, 300) * (2 * A.work + 200 * unknowns + 2e5)
    return float(20 * (factor + (whole if planes * problem.n <= 700 else by_products)))


def iterate_on_quantile(problem: Any, x0: Any, options: None) -> Iterator[l1core.Iterate]:
    from l1core_ipm.quantile import FrischNewton

    return FrischNewton(problem).iterates()


def refuses_quantile(problem: Any) -> str | None:
    if problem.A.storage not in ("dense", "sparse") and math.prod(problem.A.shape) > LARGEST_DENSE:
        return "it needs the entries of A, and this operator is too large to write out"
    if isinstance(problem.norm, l1core.NormSum):
        return refuses_sum(problem)
    if problem.groups is not None and (np.bincount(problem.groups) ** 2.0).sum() > 4 * LARGEST_DENSE:
        return "its factor would hold these groups as dense blocks"
    return None


def cost_of_quantile(problem: Any) -> float:
    order = min(problem.A.shape)
    return float(20 * (problem.A.work * order / 20 + order**3 / 60 + 1e6))


@l1core.hookimpl
def l1core_solvers() -> list[l1core.Solver]:
    forms = {l1core.QPLambda, l1core.Logistic, l1core.Multinomial, l1core.Poisson, l1core.Huber}
    forms |= {l1core.Tweedie, l1core.Cox}
    features = {"analysis", "complex", "nonneg", "bounds", "matrix_b", "intercept", "sample_weight", "ridge"}
    features |= {"binomial"}
    for_sums = l1core.Solver("ipm", iterate_on_sum, forms, features, False, Options, cost_of_sum, refuses_sum)
    features = {"complex", "weights", "nonneg", "groups", "ridge", "continuation"}
    ipm = l1core.Solver("ipm", iterate, {l1core.QPLambda}, features, False, Options, cost, refuses, for_sums=for_sums)
    features = {"weights", "zero_weights", "groups", "analysis", "nonneg", "bounds"}
    features |= {"intercept", "sample_weight", "ridge", "unscaled"}
    parts = iterate_on_quantile, {l1core.Quantile}, features, False, None, cost_of_quantile, refuses_quantile
    return [ipm, l1core.Solver("frischnewton", *parts)]
