"""One pass over the rows, which gives the loss, its gradient and its Hessian at several points."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from l1core._common.types import EPS, Array, Matrix
from l1core._operators.base import sampled_rows
from l1core._problems.base import derive
from l1core._problems.norms import OneNorm
from l1core._proof.gram import Gram, _moments, large_means


class Hessian:
    """That of the loss on some columns, with their means taken off, as `root`ᵀ·`root`."""

    def __init__(self, columns: Array, matrix: Array) -> None:
        lengths = np.sqrt(np.maximum(matrix.diagonal(), 0.0))
        self.columns, self._units = columns, np.divide(1.0, lengths, out=np.zeros_like(lengths), where=lengths > 0)
        scaled, damping = matrix * self._units * self._units[:, None], 4 * EPS
        while True:  # dependent columns leave it singular, and rounding may then leave it indefinite
            try:
                self._lower = np.linalg.cholesky(scaled + damping * np.eye(len(columns)))
                break
            except np.linalg.LinAlgError:
                damping *= 16
        self.root = self._lower.T * lengths

    def residual_for(self, image: Array) -> Array:
        """The r with `root`ᵀr = image."""
        from scipy.linalg import solve_triangular

        if not len(self.columns):  # which SciPy before 1.14 refuses
            return np.empty(0)
        return solve_triangular(self._lower, image[self.columns] * self._units, lower=True)

    def step_for(self, change: Array) -> Array:
        """The x with `root`·x = change."""
        from scipy.linalg import solve_triangular

        return self._units * solve_triangular(self._lower.T, change)


class Request(NamedTuple):
    x: Array
    intercept: float
    columns: Array | None  # on which a Hessian is wanted


class Summary(NamedTuple):
    """The loss at a point. The columns' means, and `mass`, are weighted by its curvature."""

    value: float
    pull: float  # on the intercept
    mass: float
    means: Array
    image: Array  # minus the gradient, once the intercept has made its reply
    hessian: Hessian | None


def summarise(problem: Any, requests: Sequence[Request], with_scores: bool = False) -> tuple[list[Summary], Array]:
    """A summary for each request, and if they are wanted, the first one's Ax."""
    A, loss = problem.A._on_cluster, problem.loss
    shifts = large_means(A._fetch_rows(sampled_rows(A.shape[0])))

    def data_of(rows: slice) -> tuple[Any, ...]:
        own = derive(problem, type(problem), A=None, norm=OneNorm(), names=None, **problem._data_on(rows))
        share = loss.shares[rows].sum()
        return own, share if loss.is_mean else float(share > 0), requests, shifts, with_scores

    terms, scores = A.over_rows(_on_band, data_of)
    summaries = []
    for k, (_, _, columns) in enumerate(requests):
        value, (pull, mass), (image, sums), squares, shifted_sums = terms[5 * k : 5 * k + 5]
        hessian, mass = None, max(mass, 1e-300)
        if not np.isfinite(squares.diagonal().sum() + image.sum() + sums.sum()):
            value = np.inf
        elif columns is not None:
            gram = Gram(squares, shifted_sums, mass, shifts[columns], np.sqrt(squares.diagonal()), True)
            hessian = Hessian(columns, gram.matrix)
        summaries.append(Summary(value, pull, mass, sums / mass, image - sums * (pull / mass), hessian))
    return summaries, scores


def _on_band(A: Matrix, data: tuple[Any, ...]) -> tuple[list[Any], Array]:
    problem, share, requests, shifts, with_scores = data
    scores, terms = np.ascontiguousarray((A @ np.column_stack([each.x for each in requests])).T), []
    values, rows = np.zeros(len(requests)), np.zeros((len(requests), 2, A.shape[0]))
    for k in range(len(requests) if share else 0):  # rows without weight have no loss
        state = problem.loss.evaluate(scores[k], requests[k].intercept)
        values[k], rows[k, 0], rows[k, 1] = state.value, state.pull, 1.0 if state.curvature is None else state.curvature
    rows *= share
    images = (rows.reshape(2 * len(requests), A.shape[0]) @ A).reshape(len(requests), 2, -1)
    for (_, _, columns), value, own, image in zip(requests, values, rows, images, strict=True):
        columns = np.empty(0, np.intp) if columns is None else columns
        second = np.empty((0, 0)), np.empty(0)
        if len(columns):
            second = _moments(A if len(columns) == A.shape[1] else A[:, columns], own[1], shifts[columns])[:2]
        terms += [share * value, own.sum(axis=1), image, *second]
    return terms, scores[0] if with_scores else np.empty(0)
