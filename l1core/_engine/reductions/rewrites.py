"""Exact rewritings of a problem's data. Each keeps the objective's value, and so the gap."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from l1core._common.types import REAL, Array
from l1core._common.validation import frozen
from l1core._common.vectors import along_rows, as_pairs, from_pairs
from l1core._engine.search import LeastSquaresEvaluator, evaluator_for
from l1core._engine.search.isotonic import IsotonicEvaluator
from l1core._operators import ColumnSubset, Operator, Projected, Repeated, Ridged, Scaled, Split, WithOnes
from l1core._problems import Isotonic, LeastSquares, Problem, Quadratic, Regression, Smooth
from l1core._problems.base import derive
from l1core._problems.norms import OneNorm


def _same(value: Array) -> Array:
    return value


@dataclass(frozen=True)
class Rewrite:
    """A simpler problem, and the maps of points between it and the original.

    `lift` takes and returns x with its intercept, which is None when it is left to be fitted.
    """

    problem: Any
    lower: Callable[[Array], Array] = _same
    lift: Callable[[Array, Any], tuple[Array, Any]] = lambda x, intercept: (x, intercept)
    lift_dual: Callable[[Array], Array] = _same


def _changed(problem: Problem, **changes: Any) -> Any:
    arrays = {name: frozen(value) for name, value in changes.items() if isinstance(value, np.ndarray)}
    return derive(problem, type(problem), **(changes | arrays))


def _one_norm(problem: Problem) -> OneNorm:
    assert isinstance(problem.norm, OneNorm)
    return problem.norm


def by_differences(problem: Isotonic) -> Rewrite:
    evaluator = IsotonicEvaluator(problem)
    increments = evaluator.inner.problem
    if evaluator.rise:
        project = evaluator.inner.intercept_fit.project
        level = {"intercept": False, "_intercept_column": None}
        increments = _changed(increments, A=Projected(increments.A, project), b=project(problem.b), **level)
    return Rewrite(increments, evaluator.to_increments, lambda z, _: (evaluator.from_increments(z), None))


def scale_rows(problem: LeastSquares) -> Rewrite:
    """Sample weights become row factors. The intercept's column is then no longer ones, so it goes too."""
    evaluator = evaluator_for(problem)
    assert isinstance(evaluator, LeastSquaresEvaluator)
    A, b = evaluator.A, evaluator.b
    if problem.intercept:
        A, b = Projected(A, evaluator.intercept_fit.project), evaluator.intercept_fit.project(b)
    plain = _changed(problem, A=A, b=b, sample_weight=None, intercept=False)
    return Rewrite(plain, lift=lambda x, _: (x, None), lift_dual=evaluator.to_user)


def append_ridge(problem: LeastSquares) -> Rewrite:
    b = np.concatenate([problem.b, np.zeros(problem.x_shape)])
    augmented = _changed(problem, A=Ridged(problem.A, problem.ridge), b=b, ridge=0.0)
    return Rewrite(augmented, lift_dual=lambda y: y[: len(problem.b)])


def project_out_free(problem: LeastSquares) -> Rewrite:
    """Unpenalised variables have a closed form, which leaves the others a projected A and b."""
    evaluator, norm = evaluator_for(problem), _one_norm(problem)
    assert isinstance(evaluator, LeastSquaresEvaluator)
    fit, weights = evaluator.free_fit(), problem.weights
    kept = np.flatnonzero(norm.per_variable(weights) > 0)
    labels = None if norm.labels is None else np.unique(norm.labels[kept], return_inverse=True)[1]
    weights = weights[weights > 0]
    reduced = _changed(
        problem,
        A=Projected(ColumnSubset(problem.A, kept), fit.project),
        b=fit.project(problem.b),
        n=len(kept),
        norm=OneNorm(None if (weights == 1).all() else weights, labels),
    )

    def lift(z: Array, _: Any) -> tuple[Array, Any]:
        x = np.zeros(problem.x_shape, problem.dtype)
        x[kept] = z
        x[norm.free] = fit(problem.b - problem.A.matvec(x)).coefficients
        return x, None

    return Rewrite(reduced, lambda x: x[kept], lift)


def append_ones(problem: Regression) -> Rewrite:
    """The intercept becomes a last, unpenalised variable."""
    norm = OneNorm(np.append(problem.weights, 0.0))
    widened = _changed(problem, A=WithOnes(problem.A), n=problem.n + 1, norm=norm, intercept=False)

    def lower(x: Array) -> Array:
        return np.append(x, evaluator_for(problem).point(x).intercept)

    return Rewrite(widened, lower, lambda x, _: (x[:-1].copy(), float(x[-1])))


def scale_columns(problem: Problem, group_factors: Array, *, clear_weights: bool = False) -> Rewrite:
    """Substitute x = factors · z. With the inverse weights as factors, z has no weights."""
    norm = _one_norm(problem)
    factors = norm.per_variable(group_factors)
    weights = None if clear_weights else problem.weights * group_factors
    changes: dict[str, Any] = {"norm": norm._rescaled(weights, factors)}
    if isinstance(problem, Regression):
        changes["A"] = Scaled(problem.A, columns=factors)
        if isinstance(problem, LeastSquares) and problem.linear is not None:
            changes["linear"] = along_rows(factors, problem.linear)
    elif isinstance(problem, Quadratic):
        changes.update(Q=Scaled(problem.Q, rows=factors, columns=factors), c=factors * problem.c)
    else:
        assert isinstance(problem, Smooth)
        fun, grad, hessp = problem.fun, problem.grad, problem.hessp
        changes.update(fun=lambda z: fun(factors * z), grad=lambda z: factors * grad(factors * z))
        if hessp is not None:
            changes["hessp"] = lambda z, v: factors * hessp(factors * z, factors * v)

    def lift(z: Array, intercept: Any) -> tuple[Array, Any]:
        x = along_rows(factors, z)
        for scaled, own in zip(changes["norm"].bounds or (), norm.bounds or (), strict=True):
            x = np.where(z == scaled, own, x)  # not merely to rounding
        return x, intercept

    return Rewrite(_changed(problem, **changes), lambda x: along_rows(1 / factors, x), lift)


def drop_penalty(problem: Problem) -> Rewrite:
    """With lam or every weight zero, the weights mean nothing."""
    return Rewrite(_changed(problem, lam=0.0, norm=_one_norm(problem)._rescaled(None, np.ones(problem.n))))


def split_complex(problem: LeastSquares) -> Rewrite:
    """An operator that is linear over the reals only becomes a real one, with each pair of parts as a group."""
    norm = _one_norm(problem)
    real = _changed(
        problem,
        A=Split(problem.A),
        b=as_pairs(problem.b),
        n=2 * problem.n,
        dtype=REAL,
        norm=OneNorm(norm.weights, np.repeat(np.arange(problem.n) if norm.labels is None else norm.labels, 2)),
        linear=None if problem.linear is None else as_pairs(problem.linear),
    )
    return Rewrite(real, as_pairs, lambda x, _: (from_pairs(x), None), from_pairs)


def flatten(problem: LeastSquares) -> Rewrite:
    """Several right-hand sides become one long vector, in which each row of x is a group."""
    n, k = problem.x_shape
    flat = _changed(
        problem,
        A=Repeated(problem.A, k),
        b=problem.b.reshape(-1),
        n=n * k,
        norm=_one_norm(problem).flat((n, k)),
        linear=None if problem.linear is None else problem.linear.reshape(-1),
    )
    return Rewrite(flat, np.ravel, lambda x, _: (x.reshape(n, k), None), lambda y: y.reshape(-1, k))


# Equilibration distorts the penalty as it evens out the columns, and so can do harm unless they are very uneven.
UNEVEN = 100.0  # between the middle column's norm and either extreme


def equilibrating_factors(problem: Problem) -> Array | None:
    """A factor for each group that evens out the column norms, or None if they are even enough."""
    weights = problem.weights
    is_weighted = "weights" in problem.features and weights.any() and _spread(weights[weights > 0]) > 2
    if isinstance(problem, Quadratic):
        norms = problem._scales
    elif isinstance(problem, Regression) and (is_weighted or not _looks_even(problem.A)):
        norms = problem.A.column_norms()
    else:
        return None
    if problem.groups is not None:
        norms = np.sqrt(np.bincount(problem.groups, norms**2) / np.bincount(problem.groups))
    present = norms > 0
    if not present.any():
        return None
    penalised = present & (weights > 0)
    # Weights that follow the columns' units are evened out with them, and then nothing is distorted.
    evens_both = (
        is_weighted and penalised.any() and 2 * _spread((weights / norms)[penalised]) < _spread(weights[penalised])
    )
    if _spread(norms[present]) < UNEVEN and not evens_both:
        return None
    middle = np.median(norms[present])
    return middle / np.where(present, norms, middle)


def _spread(values: Array) -> float:
    """Between the middle value and the farther extreme."""
    least, middle, largest = values.min(), np.median(values), values.max()
    return float(max(largest / middle, middle / least))


def _looks_even(A: Operator) -> bool:
    """Evaluator from one random product, since an operator's column norms take many and a large matrix's are slow."""
    if A.shape[1] < 200 or A.storage == "sparse":
        return False
    probe = np.abs(A.rmatvec(np.random.default_rng(0).standard_normal(A.shape[0])))
    sample = np.sort(probe[:: max(1, len(probe) // 1000)])
    low, middle = sample[len(sample) // 10], sample[len(sample) // 2]
    # For equal norms the middle is about five times the low decile, and the largest under eight times the middle.
    return bool(middle < 12 * low and probe.max() < 20 * middle)
