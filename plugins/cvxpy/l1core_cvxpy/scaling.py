"""Rescales a problem to unit size, since Clarabel's tolerances are partly absolute."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import l1core


class Normalised(NamedTuple):
    """An equivalent problem: x is x_scale times its solution, and the objective objective_scale times its own."""

    problem: Any
    x_scale: Any
    objective_scale: float


def normalise(problem: Any, keep: Any = None) -> Normalised:
    """With `keep`, the equivalent problem holds only those variables and the others are zero."""
    keep = np.arange(problem.n) if keep is None else keep
    if isinstance(problem, l1core.Quadratic):
        return _quadratic(problem, keep)
    A = problem.A.columns(keep)
    if isinstance(problem, l1core.Isotonic):
        size, gain = _or_one(np.linalg.norm(problem.b)), _or_one(abs(A).max())
        scaled = l1core.Isotonic(A / gain, problem.b / size, problem.lam / (gain * size), problem.penalty)
        return Normalised(scaled, size / gain, size**2)
    return _regression(problem, A, keep)


def _or_one(size: Any) -> Any:
    return np.where(size > 0, size, 1.0)[()]


def _typical(weights: Any) -> float:
    return float(np.median(weights[weights > 0])) if weights.any() else 1.0


def _unconfined(norm: l1core.NormSum) -> l1core.NormSum:
    return l1core.NormSum(norm.terms)


def _size_of(norm: l1core.NormSum) -> float:
    return max(term.weight * float(term.D.column_norms().max()) for term in norm.terms) or 1.0


def _quadratic(problem: Any, keep: Any) -> Normalised:
    Q = problem.Q.columns(keep)[keep]
    d = 1 / _or_one(np.sqrt(Q.diagonal()))
    Q = sp.diags_array(d) @ Q @ sp.diags_array(d)
    size = _or_one(np.linalg.norm(d * problem.c[keep]))
    weights = problem.weights[keep] * d
    unit = _typical(weights)
    scaled = l1core.Quadratic(
        (Q + Q.T) / 2, d * problem.c[keep] / size, problem.lam * unit / size, weights=weights / unit
    )
    return Normalised(scaled, size * d, size**2)


def _regression(problem: Any, A: Any, keep: Any) -> Normalised:
    rows = np.ones(A.shape[0]) if problem.sample_weight is None else problem.sample_weight
    is_mean = problem.loss.is_mean
    squares = rows @ abs(A) ** 2
    if problem.intercept and not sp.issparse(A):
        A = A - rows @ A / rows.sum()
        centred = rows @ abs(A) ** 2
        A[:, centred <= 1e-26 * squares] = 0
        squares = rows @ abs(A) ** 2
    if is_mean:
        squares /= rows.sum()
    labels = np.arange(len(keep)) if problem.groups is None else np.unique(problem.groups[keep], return_inverse=True)[1]
    squares = np.bincount(labels, squares) / np.bincount(labels)
    is_sum = isinstance(problem.norm, l1core.NormSum)
    if problem.ridge or is_sum:  # uneven factors would make the ridge uneven, and would change what D compares
        squares[:] = squares.max() + problem.ridge
    factors = 1 / np.sqrt(np.where(squares > 0, squares, _or_one(squares.max())))
    weights = problem.weights[keep if problem.groups is None else np.unique(problem.groups[keep])] * factors
    size_of_norm = _size_of(problem.norm) if is_sum else 1.0
    unit, d = _typical(weights) * size_of_norm, factors[labels]
    A = A @ sp.diags_array(d)
    keywords = {
        **({"norm": _unconfined(problem.norm) / size_of_norm} if is_sum else {"weights": weights / unit}),
        "nonneg": problem.nonneg,
        "intercept": problem.intercept,
        "sample_weight": problem.sample_weight,
    }
    if problem.ridge:
        keywords["ridge"] = problem.ridge * d[0] ** 2
    if problem.groups is not None:
        keywords["groups"] = labels
    b, size = np.empty(0), 1.0
    if not is_mean:
        b = problem.b - rows @ problem.b / rows.sum() if problem.intercept else problem.b
        size = _or_one(np.sqrt(np.sum(rows @ abs(b) ** 2)))
    x_scale = size * (d if len(problem.x_shape) == 1 else d[:, None])
    if problem.bounds is not None:
        keywords["bounds"] = tuple(side[keep] / x_scale for side in problem.bounds)
    if isinstance(problem, l1core.Quantile):
        b = problem.b if problem.offset is None else problem.b - problem.offset
        b = b - problem.intercept * np.median(b)
        size = _or_one(problem.loss.shares @ abs(b))
        keywords["ridge"] = size * keywords.get("ridge", 0.0)
        keywords["bounds"] = keywords.get("bounds") and tuple(side / size for side in keywords["bounds"])
        kinked = l1core.Quantile(A, b / size, problem.lam * unit, problem.quantile, **keywords)
        return Normalised(kinked, size * x_scale, size)
    if isinstance(problem, l1core.Cox):
        data = problem.times, problem.events, problem.lam * unit, problem.strata
        return Normalised(l1core.Cox(A, *data, offset=problem.offset, **keywords), x_scale, 1.0)
    if is_mean:
        own = {name: getattr(problem, name) for name in ("joint", "offset", "power") if hasattr(problem, name)}
        kinds = (l1core.Logistic, l1core.Multinomial, l1core.Poisson, l1core.Tweedie)
        kind = next(kind for kind in kinds if isinstance(problem, kind))
        y = problem.y
        if getattr(problem, "trials", None) is not None:  # the weights hold the trials already
            y, own["trials"] = problem.rates, 1
        return Normalised(kind(A, y, problem.lam * unit, **own, **keywords), x_scale, 1.0)
    if isinstance(problem, l1core.Huber):
        scaled = l1core.Huber(A, b / size, problem.lam * unit / size, problem.delta / size, **keywords)
        return Normalised(scaled, x_scale, size**2)
    if isinstance(problem, l1core.BPSigma):
        return Normalised(l1core.BPSigma(A, b / size, problem.sigma / size, **keywords), x_scale, size * unit)
    if isinstance(problem, l1core.QPLambda):
        return Normalised(l1core.QPLambda(A, b / size, problem.lam * unit / size, **keywords), x_scale, size**2)
    linear = None if problem.linear is None else problem.linear[keep] * x_scale / size**2
    lasso = l1core.LSTau(A, b / size, problem.tau / (size * unit), linear=linear, **keywords)
    return Normalised(lasso, x_scale, size**2)
