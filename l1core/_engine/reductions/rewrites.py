"""Exact rewritings of a problem's data. Each keeps the objective's value, and so the gap."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from l1core._common.types import Array
from l1core._common.validation import frozen
from l1core._engine.search import LeastSquaresJudge, judge_for
from l1core._engine.search.isotonic import IsotonicJudge
from l1core._operators import ColumnSubset, Operator, Projected, Repeated, Ridged, Scaled, WithOnes
from l1core._operators.base import along_rows
from l1core._problems import Isotonic, LeastSquares, Logistic, Problem, Quadratic, Regression, Smooth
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
    judge = IsotonicJudge(problem)
    increments = judge.increments
    if judge.rise:
        project = judge.inner.intercept_fit.project
        increments = _changed(increments, A=Projected(increments.A, project), b=project(problem.b))
    return Rewrite(increments, judge.to_increments, lambda z, _: (judge.from_increments(z), None))


def scale_rows(problem: LeastSquares) -> Rewrite:
    """Sample weights become row factors. The intercept's column is then no longer ones, so it goes too."""
    judge = judge_for(problem)
    assert isinstance(judge, LeastSquaresJudge)
    A, b = judge.A, judge.b
    if problem.intercept:
        A, b = Projected(A, judge.intercept_fit.project), judge.intercept_fit.project(b)
    plain = _changed(problem, A=A, b=b, sample_weight=None, intercept=False)
    return Rewrite(plain, lift=lambda x, _: (x, None), lift_dual=judge.to_user)


def append_ridge(problem: LeastSquares) -> Rewrite:
    b = np.concatenate([problem.b, np.zeros(problem.x_shape)])
    augmented = _changed(problem, A=Ridged(problem.A, problem.ridge), b=b, ridge=0.0)
    return Rewrite(augmented, lift_dual=lambda y: y[: len(problem.b)])


def project_out_free(problem: LeastSquares) -> Rewrite:
    """Unpenalised variables have a closed form, which leaves the others a projected A and b."""
    judge, norm = judge_for(problem), _one_norm(problem)
    assert isinstance(judge, LeastSquaresJudge)
    fit, weights = judge.free_fit(), problem.weights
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


def append_ones(problem: Logistic) -> Rewrite:
    """The intercept becomes a last, unpenalised variable."""
    norm = OneNorm(np.append(problem.weights, 0.0))
    widened = _changed(problem, A=WithOnes(problem.A), n=problem.n + 1, norm=norm, intercept=False)

    def lower(x: Array) -> Array:
        return np.append(x, judge_for(problem).point(x).intercept)

    return Rewrite(widened, lower, lambda x, _: (x[:-1].copy(), float(x[-1])))


def scale_columns(problem: Problem, group_factors: Array, *, clear_weights: bool = False) -> Rewrite:
    """Substitute x = factors · z. With the inverse weights as factors, z has no weights."""
    norm = _one_norm(problem)
    factors = norm.per_variable(group_factors)
    weights = None if clear_weights else problem.weights * group_factors
    changes: dict[str, Any] = {"norm": OneNorm(weights, norm.labels, norm.nonneg)}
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
    return Rewrite(
        _changed(problem, **changes),
        lambda x: along_rows(1 / factors, x),
        lambda z, intercept: (along_rows(factors, z), intercept),
    )


def drop_penalty(problem: Problem) -> Rewrite:
    """With lam or every weight zero, the weights mean nothing."""
    norm = _one_norm(problem)
    return Rewrite(_changed(problem, lam=0.0, norm=OneNorm(None, norm.labels, norm.nonneg)))


def flatten(problem: LeastSquares) -> Rewrite:
    """Several right-hand sides become one long vector, in which each row of x is a group."""
    norm, (n, k) = _one_norm(problem), problem.x_shape
    labels = np.repeat(np.arange(n) if norm.labels is None else norm.labels, k)
    flat = _changed(
        problem,
        A=Repeated(problem.A, k),
        b=problem.b.reshape(-1),
        n=n * k,
        norm=OneNorm(norm.weights, labels, norm.nonneg),
        linear=None if problem.linear is None else problem.linear.reshape(-1),
    )
    return Rewrite(flat, np.ravel, lambda x, _: (x.reshape(n, k), None), lambda y: y.reshape(-1, k))


# Equilibration distorts the penalty as it evens out the columns, and so can do harm unless they are very uneven.
UNEVEN = 100.0  # between the middle column's norm and either extreme


def equilibrating_factors(problem: Problem) -> Array | None:
    """A factor for each group that evens out the column norms, or None if they are even enough."""
    if isinstance(problem, Quadratic):
        stored = problem.Q.matrix
        if stored is None:
            return None
        norms = np.sqrt(np.asarray(stored.diagonal(), float))
    elif isinstance(problem, Regression) and not _looks_even(problem.A):
        norms = problem.A.column_norms()
    else:
        return None
    if problem.groups is not None:
        norms = np.sqrt(np.bincount(problem.groups, norms**2) / np.bincount(problem.groups))
    present = norms > 1e-13 * norms.max()  # anything smaller is a zero column's rounding
    if not present.any():
        return None
    least, middle, largest = np.quantile(norms[present], [0, 0.5, 1])
    if largest < UNEVEN * middle and middle < UNEVEN * least:
        return None
    return norms.max() / np.where(present, norms, norms.max())


def _looks_even(A: Operator) -> bool:
    """Judge from one random product, since an operator's column norms take many and a large matrix's are slow."""
    if A.shape[1] < 200 or A.storage == "sparse":
        return False
    probe = np.abs(A.rmatvec(np.random.default_rng(0).standard_normal(A.shape[0])))
    sample = np.sort(probe[:: max(1, len(probe) // 1000)])
    low, middle = sample[len(sample) // 10], sample[len(sample) // 2]
    # For equal norms the middle is about five times the low decile, and the largest under eight times the middle.
    return bool(middle < 12 * low and probe.max() < 20 * middle)
