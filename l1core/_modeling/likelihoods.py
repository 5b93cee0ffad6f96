"""Reads the losses Σ w·f(z) − t·z, where f is a softplus, an exponential or a log-sum-exp, and t holds the labels."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.types import Array, Matrix
from l1core._modeling.affine import Affine, joined, stacked
from l1core._modeling.atoms import scaled_rows
from l1core._modeling.labels import AGREEMENT, Projection, explains, onto_box, onto_simplices, recovered
from l1core._modeling.penalty import Penalty
from l1core._modeling.refusal import NO_INTERCEPT, misfit
from l1core._modeling.residuals import Data
from l1core._modeling.terms import Term
from l1core._modeling.unknowns import Unknowns
from l1core._operators.base import squared_column_norms


class Likelihood:
    """The losses of one kind, stacked, with the linear terms beside them. Those may also add to the penalty."""

    _intercept_factor = 1.0

    def __init__(self, unknowns: Unknowns, losses: list[Term], linear: list[Term], penalty: Penalty) -> None:
        self.unknowns, self.penalty, self.source, self.losses = unknowns, penalty, losses[0].source, losses
        self.scores, self.weights = (
            stacked([loss.argument for loss in losses]),
            np.concatenate([t.weights for t in losses]),
        )
        self._costs, left = unknowns.costs(linear), list(linear)
        self._written = np.concatenate([self._labels_beside(loss.argument, left) for loss in losses])
        if not self.weights.any():
            raise misfit(self.source, "it is multiplied by zero")

    def _labels_beside(self, scores: Affine, left: list[Term]) -> Array:
        """From those linear terms whose entries are multiples of the scores. They are taken out of `left`."""
        probes, t = np.random.default_rng(0).standard_normal((2, self.unknowns.n)), np.zeros(scores.size)
        own = np.array([self.unknowns.block(scores).times(probe) for probe in probes])
        for k in reversed([k for k, term in enumerate(left) if term.argument.size == scores.size]):
            theirs = np.array([self.unknowns.block(left[k].argument).times(probe) for probe in probes])
            ratios = (own * theirs).sum(axis=0) / np.maximum((own * own).sum(axis=0), 1e-300)
            if theirs.any() and np.allclose(theirs, ratios * own, rtol=1e-9, atol=1e-9 * np.abs(theirs).max()):
                t -= left.pop(k).weights * np.where(np.abs(np.abs(ratios) - 1) < 1e-9, np.sign(ratios), ratios)
        return t

    def _labels(self, order: Array, middle: Array, project: Projection, range_: str) -> Array:
        """t for the scores in this order: as written if that explains the linear terms, and otherwise recovered."""
        unknowns, scores = self.unknowns, self.scores.picked(order)
        own = None if unknowns.intercept is None else scores.blocks.get(unknowns.intercept.id)
        if own is None and unknowns.intercept is not None:
            raise misfit(self.source, NO_INTERCEPT)
        M = joined([unknowns.block(scores).explicit(), *([] if own is None else [own.explicit()])], axis=1)
        t = project(self._written[order])[0]
        if explains(M, t, -self._costs):
            return t
        rest = self._costs + M.T @ t
        if self.penalty.absorb(
            rest * (np.abs(rest) > AGREEMENT * np.sqrt(squared_column_norms(M)) * np.linalg.norm(t))
        ):
            return t
        if (found := recovered(M, -self._costs, middle, project)) is None:
            raise misfit(self.source, f"the linear terms beside it are not its scores times {range_}")
        return found

    def _unit_rows(self, may_flip: bool) -> tuple[Matrix, Array, Array]:
        """A, and the sign and the constant with which each score is A·x + intercept."""
        A, factors, constant = self.unknowns.rows(self.scores, self.source)
        signs = np.where(factors < 0, -1.0, 1.0) if may_flip else np.ones(len(factors))
        if self.unknowns.intercept is not None:
            self._intercept_factor = float((column := (signs * factors)[self.weights > 0])[0])
            if not np.ptp(column) < 1e-14 * abs(self._intercept_factor):
                raise misfit(self.source, NO_INTERCEPT)
        return scaled_rows(signs * factors, A), signs, constant

    def _data(self, A: Matrix, rows: Array, y: Array, weights: Array, **more: Any) -> Data:
        A = A if np.array_equal(rows, np.arange(A.shape[0])) else (sp.csr_array(A) if sp.issparse(A) else A)[rows]
        arguments = {"A": A, "y": y, "sample_weight": weights if np.ptp(weights) else None, **more}
        return Data(
            arguments | {"intercept": self.unknowns.intercept is not None},
            float(weights.sum()),
            intercept_factor=self._intercept_factor,
        )

    def logistic(self) -> Data:
        """A label between 0 and 1 becomes two weighted rows. As softplus(z) − z = softplus(−z), a sign swaps them."""
        w, (A, signs, constant) = self.weights, self._unit_rows(may_flip=True)
        if constant[w > 0].any():
            raise misfit(self.source, "a logistic loss takes scores with no offset")
        t = self._labels(np.arange(len(w)), w / 2, onto_box(w), "labels between 0 and 1")
        rows, y = np.nonzero((masses := np.column_stack([w - t, t])) > 1e-15 * w[:, None])
        weights, y = masses[rows, y], (2.0 * y - 1) * signs[rows]
        if not np.ptp(y):  # the labels may have been folded into A, so that any will do
            if self.unknowns.intercept is not None or len(y) < 2:
                raise misfit(self.source, "it has only one class")
            A, y = scaled_rows(np.where(np.arange(len(w)) == rows[0], -1.0, 1.0), A), np.r_[-y[0], y[1:]]
        return self._data(A, rows, y, weights)

    def poisson(self) -> Data:
        w, (A, _, constant) = self.weights, self._unit_rows(may_flip=False)
        t = self._labels(np.arange(len(w)), w, onto_box(np.where(w > 0, np.inf, 0.0)), "counts")
        rows = np.flatnonzero(w)
        return self._data(A, rows, t[rows] / w[rows], w[rows], offset=constant[rows] if constant.any() else None)

    def multinomial(self) -> Data | None:
        """None unless the scores are A·X + intercept."""
        order, w = by_class(self.losses), self.weights
        shared = self.unknowns.shared_matrix(self.scores.picked(order.ravel()), len(order))
        if shared is None or self.scores.constant.any():
            return None
        middle, project = np.tile(w / len(order), len(order)), onto_simplices(w, len(order))
        masses = self._labels(order.ravel(), middle, project, "each row's class").reshape(order.shape).T
        rows, y = np.nonzero(masses > 1e-15 * w[:, None])
        if len(np.unique(y)) < len(order):
            raise misfit(self.source, "one of its classes has no row")
        return self._data(shared[0], rows, y, masses[rows, y])._replace(layout=shared[1])


def by_class(losses: list[Term]) -> Array:
    """The positions of the stacked arguments of log-sum-exps, with a row for each class."""
    starts = np.cumsum([0, *(len(loss.weights) for loss in losses)])
    labels = np.concatenate([loss.detail + start for loss, start in zip(losses, starts, strict=False)])
    if np.ptp(np.bincount(labels)):
        raise misfit(losses[-1].source, "each log_sum_exp must have as many arguments as the others")
    return np.argsort(labels, kind="stable").reshape(starts[-1], -1).T


def as_softplus(losses: list[Term]) -> list[Term]:
    """log(exp(a) + exp(b)) = softplus(b − a) + a."""
    order, scores, source = by_class(losses), stacked([loss.argument for loss in losses]), losses[0].source
    if len(order) != 2:
        raise misfit(source, "its arguments must be two scores, or a row of A @ X plus an intercept for each class")
    weights, first = np.concatenate([loss.weights for loss in losses]), scores.picked(order[0])
    return [
        Term("logistic", weights, scores.picked(order[1]).plus(first.scaled(-1.0)), source),
        Term("linear", weights, first, source),
    ]
