"""The gap of the penalised form for many points at once, from matrix products. Each point is a row.

It knows none of the exceptions that `prove` does: a point that it cannot pass is examined alone.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import row_inner
from l1core._problems.losses import Loss, LossState
from l1core._proof.gram import Gram, Targets
from l1core._proof.outsized import outsized_in
from l1core._proof.rounding import divergence_noise, dual_noise, pull_slack, summing_noise
from l1core._proof.verdict import SLACK, holds


class Points(NamedTuple):
    x: Array
    levels: Array
    ridges: Array
    offsets: Array | None  # that were taken off the columns, and that the user's intercept will have to absorb


class Proofs(NamedTuple):
    objectives: Array
    gaps: Array
    optimal: Array
    intercepts: Array  # in the user's own problem


def by_products(
    problem: Any,
    loss: Loss,
    points: Points,
    intercepts: Array | None,
    find_duals: Callable[[LossState], Array],
    tol: float,
) -> Proofs:
    """`find_duals` is search: what it returns is checked. Intercepts may be left out for a quadratic loss."""
    A, X, norm = problem.A, points.x, problem.norm
    scores = np.ascontiguousarray(A.matvec(X.T).T)
    if intercepts is None or not problem.intercept:
        intercepts = np.zeros(len(X))
        for _ in range(2 * problem.intercept):
            intercepts = intercepts + loss._evaluate_many(scores, intercepts).position @ loss.shares
    state = loss._evaluate_many(scores, intercepts)
    Y = find_duals(state)
    images = A.rmatvec(Y.T).T
    used = np.flatnonzero(X.any(axis=0))
    gains = row_inner(images[:, used], X[:, used])
    # Rounding is measured with the rows' weights if the loss is quadratic, and otherwise bounded without them.
    rows, stiffness = (loss.largest_curvature, 1.0) if loss.is_quadratic else (None, np.sqrt(_stiffest(loss, state)))
    lengths = np.sqrt(row_inner(Y, Y if rows is None else Y / np.where(rows > 0, rows, np.inf)))
    extent = np.sqrt(A.shape[0] if rows is None else rows.sum())
    noise = A.precision * _bulks(X[:, used], A.norms_of(used, rows, rough=True)) + (
        EPS * np.sqrt(2 * state.value) if loss.is_quadratic else loss._roundings(state)
    )
    images, charges = _within_bounds(norm, points, images)
    pressures = _pressures(norm, images)
    if len(norm.free):
        slack = pull_slack(A.precision, lengths[:, None], A.norms_of(norm.free, rows))
        pulls = np.maximum(images[:, norm.free], 0.0) if norm.nonneg else np.abs(images[:, norm.free])
        pressures[:, norm.weights == 0] = np.where((pulls <= slack).all(axis=1), 0.0, np.inf)[:, None]
        charges += row_inner(pulls, np.abs(X[:, norm.free]))
    scales, sizes, rests = _penalty_side(norm, points, pressures, gains - charges)
    divergences = loss._divergence_bounds(state, scales[:, None] * Y)
    if problem.intercept:
        divergences[~(np.abs(Y.sum(axis=1)) <= pull_slack(A.precision, lengths, extent))] = np.inf
    intercepts, drift = _for_the_user(points, intercepts, np.abs(intercepts) * problem.intercept)
    error = stiffness * (noise + extent * drift)
    rounding = dual_noise(lengths, noise, row_inner(Y, scores) - gains) + divergence_noise(divergences, error)
    return _proofs(problem, points, state.value + sizes, divergences + rests, rounding, intercepts, tol)


def by_gram(problem: Any, gram: Gram, targets: Targets, chosen: slice, points: Points, tol: float) -> Proofs:
    """The dual points are the residuals, which are never formed. Their pulls are raised by all their rounding."""
    count, precision, correlations = len(points.x), problem.A.precision, targets.correlations[chosen]
    width = points.x.shape[1] // problem.n  # of a matrix x, whose columns each become a row of X
    X = points.x if width == 1 else points.x.reshape(count, -1, width).transpose(0, 2, 1).reshape(count * width, -1)
    correlations, squares, lengths, means = (
        each if width == 1 else np.concatenate([each] * count)
        for each in (correlations, targets.squares[chosen], targets.sizes[chosen], targets.means[chosen])
    )
    images = correlations - X @ gram.matrix
    gains, bulks, lengths = row_inner(images, X), _bulks(X, gram.sizes), lengths + np.zeros(len(X))
    squares = np.maximum(squares - gains - (X * correlations).sum(axis=1), 0.0)
    raw_sizes = gram.sizes + np.sqrt(gram.mass) * np.abs(gram.means)  # the correlations were summed before centring
    errors = precision * (np.outer(bulks, gram.sizes) + np.outer(lengths, raw_sizes))
    if gram.hidden.any():  # such a column may pull as hard as the fit's size allows, and its own fit is unknown
        errors += np.outer(np.sqrt(np.abs(row_inner(correlations - images, X))), gram.hidden)
        gains[X[:, gram.hidden > 0].any(axis=1)] = np.nan
    reaches: Any = 0.0
    if len(problem.norm.free) and not points.ridges.all():  # the dual point is what those columns leave of the residual
        is_moving, reaches = _fitted_by_free(problem, gram, X, np.abs(images) + errors)
        images[is_moving], errors = 0.0, np.where(is_moving, 0.0, errors + np.outer(reaches, gram.sizes))
    pulls = (images if problem.nonneg else np.abs(images)) + errors
    if problem.bounds is not None:
        pulls, charges = _within_bounds(problem.norm, points, images + np.copysign(errors, images))
        pulls, gains = np.maximum(np.abs(pulls), errors - np.abs(images)), gains - charges  # its sign may be wrong
    intercepts, drift = _for_the_user(
        points._replace(x=X), means - X @ gram.means, np.abs(means) + np.abs(X) @ np.abs(gram.means)
    )
    rounding = 2 * precision * (bulks + lengths) * (bulks + lengths + _bulks(X, raw_sizes)) + gram.mass * drift**2
    rounding += reaches * (lengths + np.sqrt(squares) + reaches)
    if width > 1:  # the penalty sees only the two-norm across the columns
        gains, squares, rounding = (each.reshape(count, width).sum(axis=1) for each in (gains, squares, rounding))
        pulls, X = (np.hypot.reduce(each.reshape(count, width, -1), axis=1) for each in (pulls, X))
        points, intercepts = points._replace(x=X), intercepts.reshape(count, width)
    scales, sizes, rests = _penalty_side(problem.norm, points, _pressures(problem.norm, pulls), gains)
    return _proofs(
        problem, points, squares / 2 + sizes, (1 - scales) ** 2 * squares / 2 + rests, rounding, intercepts, tol
    )


def _fitted_by_free(problem: Any, gram: Gram, X: Array, pulls: Array) -> tuple[Array, Array]:
    """The unpenalised variables that no bound holds, and the most that they could fit of each point's residual."""
    free, (lower, upper) = problem.norm.free, problem.norm.limits(problem.n)
    is_moving = np.isin(np.arange(problem.n), free) & (lower < X) & (upper > X)
    sizes = np.where(gram.sizes[free] > 0, gram.sizes[free], 1.0)
    least = np.linalg.eigvalsh(np.nan_to_num(gram.matrix[np.ix_(free, free)] / sizes / sizes[:, None]))[0]
    least -= SLACK * problem.A.precision * len(free)
    return is_moving, _bulks((is_moving * pulls)[:, free], 1 / sizes) / (np.sqrt(least) if least > 0 else np.nan)


def _within_bounds(norm: Any, points: Points, images: Array) -> tuple[Array, Array]:
    """The images without what the bounds bear, and what the bounds charge for that."""
    if norm.bounds is None:
        return images, np.zeros(len(images))
    levels, ridges = points.levels[:, None], points.ridges[:, None]
    borne, bounds = norm._borne_by_bounds(points.x, images, levels, ridges)
    images = np.where(borne != 0, np.copysign(norm.thresholds(levels) + ridges * np.abs(bounds), borne), images)
    return images, row_inner(borne, bounds)


def _stiffest(loss: Loss, state: LossState) -> Array:
    """A slight error may carry a score across a kink, to where the curvature is at its largest."""
    assert loss.largest_curvature is not None
    return np.maximum(state.curvature.max(axis=1), loss.largest_curvature.max())


def _bulks(X: Array, norms: Array) -> Array:
    return np.sqrt(row_inner(X * norms, X * norms))


def _magnitudes(norm: Any, X: Array) -> Array:
    if norm.labels is None:
        return np.abs(X)
    order = np.argsort(norm.labels, kind="stable")
    starts = np.flatnonzero(np.diff(norm.labels[order], prepend=-1))
    sizes = np.abs(X[:, order])
    top = np.maximum(sizes.max(axis=1, keepdims=True), 1e-300)  # so that no square underflows
    return top * np.sqrt(np.add.reduceat((sizes / top) ** 2, starts, axis=1))


def _pressures(norm: Any, images: Array) -> Array:
    if norm.labels is None and not len(norm.free) and images.dtype.kind == "f":  # in place, since they are long
        return np.maximum(images, 0.0, out=images) if norm.nonneg else np.abs(images, out=images)
    return _magnitudes(norm, np.maximum(images, 0.0) if norm.nonneg else images)


def _penalty_side(norm: Any, points: Points, pressures: Array, gains: Array) -> tuple[Array, Array, Array]:
    """The scale that makes each dual point admissible, the penalty and ridge at x, and their share of the gap."""
    X, levels, ridges = points.x, points.levels, points.ridges
    used = np.flatnonzero(X.any(axis=0)) if norm.labels is None else slice(None)
    magnitudes = _magnitudes(norm, X[:, used])
    paid = levels * (magnitudes.sum(axis=1) if norm.weights is None else magnitudes @ norm.weights[used])
    if ridges.all():
        paid, weights = paid + 0.5 * ridges * row_inner(magnitudes, magnitudes), norm.thresholds(1.0)
        pressed = np.flatnonzero(~(pressures.max(axis=0) <= levels.min() * weights))
        limits = np.outer(levels, weights if norm.weights is None else weights[pressed])
        excess = np.maximum(pressures[:, pressed] - limits, 0.0) / np.sqrt(ridges)[:, None]
        return np.ones(len(X)), paid, paid - gains + row_inner(excess, excess) / 2
    if norm.weights is not None:
        pressures = np.divide(pressures, norm.weights, out=np.zeros_like(pressures), where=pressures != 0)
    scales = np.minimum(levels / np.maximum(pressures.max(axis=1), 1e-300), 1.0)
    return scales, np.where(ridges > 0, np.nan, paid), paid - scales * gains


def _for_the_user(points: Points, intercepts: Array, terms: Array) -> tuple[Array, Array]:
    """The intercepts with the columns' offsets put back, and their rounding."""
    if points.offsets is None:
        return intercepts, EPS * terms
    return intercepts - points.x @ points.offsets, EPS * (terms + np.abs(points.x) @ np.abs(points.offsets))


def _proofs(
    problem: Any, points: Points, objectives: Array, distances: Array, rounding: Array, intercepts: Array, tol: float
) -> Proofs:
    rounding = rounding + summing_noise(problem.A.precision, objectives, objectives)  # which bound the gains
    optimal = holds(distances, rounding, objectives, tol) & ((points.levels > 0) | (points.ridges > 0))
    optimal &= outsized_in(problem) is None
    if problem.nonneg or problem.bounds is not None or len(problem.norm.held):
        optimal &= [problem._allows(x) for x in points.x]
    return Proofs(objectives, (np.abs(distances) + rounding) / np.maximum(objectives, 1e-300), optimal, intercepts)
