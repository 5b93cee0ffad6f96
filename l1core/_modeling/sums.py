"""Reads norms of any linear map of x, such as `cp.tv(x)` and `norm1(D @ x)`, and sums of norms that overlap."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.errors import UnsupportedProblemError
from l1core._common.types import Array, Matrix
from l1core._modeling.atoms import scaled_rows
from l1core._modeling.penalty import Box, Penalty, is_penalty
from l1core._modeling.refusal import misfit
from l1core._modeling.terms import Term
from l1core._modeling.unknowns import Unknowns
from l1core._operators.differences import Differences
from l1core._problems.analysis import Analysis, Trend
from l1core._problems.norms import OneNorm

HIGHEST_ORDER = 8  # of differences that are looked for


def is_norm_of_x(unknowns: Unknowns, term: Term) -> bool:
    is_bare = term.kind in ("abs", "norm") and not term.argument.constant.any()
    return is_bare and term.argument.blocks.keys() <= unknowns.starts.keys()


class SumPenalty(Penalty):
    def __init__(self, unknowns: Unknowns, terms: list[Term], box: Box) -> None:
        self.box, self.weights, self.labels = box, np.zeros(unknowns.n), np.zeros(unknowns.n, int)
        terms, self._norms = [term for term in terms if term.kind != "linear"], []
        for term in terms:
            if not is_norm_of_x(unknowns, term):
                raise misfit(term.source, "a norm of x, or of a matrix times x, was expected here")
        for kind in ("abs", "norm"):
            plain = [term for term in terms if term.kind == kind and is_penalty(unknowns, term)]
            with contextlib.suppress(UnsupportedProblemError):  # groups that overlap are maps like any other
                own = Penalty(unknowns, plain, Box(-np.ones(1), np.ones(1), None))
                _, firsts, labels = np.unique(own.labels, return_index=True, return_inverse=True)
                self._norms += [OneNorm(own.weights[firsts], labels if kind == "norm" else None)] * bool(plain)
                terms = [term for term in terms if not any(term is each for each in plain)]
        self._norms += [norm for term in terms for norm in _norms_of(term, unknowns.block(term.argument).explicit())]

    def absorb(self, costs: Array) -> bool:
        return not costs.any()

    def as_matrix(self, layout: Array, is_joint: bool) -> None:
        return None

    def keywords(self, may_bound: bool) -> dict[str, Any]:
        lower, upper, source = self.box
        norm = sum(self._norms) if self._norms else OneNorm(np.zeros(len(lower)))
        return {"norm": norm} | ({} if source is None else {"bounds": (lower, upper)})


def _norms_of(term: Term, D: Matrix) -> Iterator[Any]:
    """One for each size of group."""
    cells = np.arange(D.shape[0]) if term.kind == "abs" else term.detail
    D, sizes = scaled_rows(term.weights[cells], D), np.bincount(cells)[cells]
    D = sp.csr_array(D) if sp.issparse(D) or 10 * np.count_nonzero(D) < D.size else D
    for width in np.unique(sizes).tolist():
        rows = np.flatnonzero(sizes == width)
        rows = rows[np.argsort(cells[rows], kind="stable")].reshape(-1, width).T.ravel()
        yield (_as_trend(D[rows]) if width == 1 else None) or Analysis(D[rows], width)


def _as_trend(D: Matrix) -> Any:
    """Differences have exact maps, and need no factor."""
    (rows, n), order = D.shape, D.shape[1] - D.shape[0]
    if not 0 < order <= HIGHEST_ORDER or not rows or D.dtype.kind == "c" or not (factor := float(D[0, order])):
        return None
    is_same = abs(sp.csr_array(D) - factor * Differences(n, order).to_matrix()).max() <= 1e-15 * abs(factor)
    return abs(factor) * Trend(n, order) if is_same else None
