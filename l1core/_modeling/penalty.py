"""Reads the terms and constraints in x alone: the weights, groups, bounds and ridge."""

from typing import Any, NamedTuple

import numpy as np

from l1core._common.types import Array
from l1core._modeling.model import Relation
from l1core._modeling.refusal import misfit
from l1core._modeling.terms import Term
from l1core._modeling.unknowns import Unknowns


class Box(NamedTuple):
    lower: Array
    upper: Array
    source: Any  # a constraint that goes beyond x ≥ 0, if one does


def read_box(unknowns: Unknowns, sides: list[Relation]) -> Box:
    lower, upper, beyond = np.full(unknowns.n, -np.inf), np.full(unknowns.n, np.inf), None
    for affine, source in sides:
        entries = unknowns.entries(affine)
        if entries is None or affine.is_complex or unknowns.is_complex:
            raise misfit(source, "a linear inequality must bound single entries of a real x")
        rows, columns, values = entries
        if not (np.delete(affine.constant, rows) <= 0).all():
            raise misfit(source, "it cannot hold")
        limits = -affine.constant[rows] / values
        np.minimum.at(upper, columns[values > 0], limits[values > 0])
        np.maximum.at(lower, columns[values < 0], limits[values < 0])
        beyond = source if beyond is None or np.isfinite(limits[(values > 0) | (limits != 0)]).any() else beyond
    return Box(lower + 0.0, upper + 0.0, beyond)


def is_penalty(unknowns: Unknowns, term: Term) -> bool:
    is_bare = term.kind in ("abs", "norm") and not term.argument.constant.any()
    return is_bare and unknowns.entries(term.argument) is not None


class Penalty:
    """A weight for each variable, which is that of its group, and each group's label, which is its first variable."""

    def __init__(self, unknowns: Unknowns, terms: list[Term], box: Box) -> None:
        self.box, self.weights, self.labels = box, np.zeros(unknowns.n), np.arange(unknowns.n)
        self._sizes = np.ones(unknowns.n, int)
        if (box.lower > 0).any() or (box.upper < 0).any():
            raise misfit(box.source, "its bounds must contain zero")
        for term in (term for term in terms if term.kind != "linear"):
            entries = unknowns.entries(term.argument)
            if entries is None or not is_penalty(unknowns, term):
                raise misfit(term.source, "a one-norm of x, or a sum of two-norms of its groups, was expected here")
            rows, columns, values = entries
            cells = rows if term.kind == "abs" else term.detail[rows]
            counted = term.weights[cells] > 0
            self._add(term, cells[counted], columns[counted], (term.weights[cells] * np.abs(values))[counted])

    def _add(self, term: Term, cells: Array, columns: Array, weights: Array) -> None:
        order = np.lexsort((columns, cells))
        cells, columns, weights = cells[order], columns[order], weights[order]
        _, firsts, cell, counts = np.unique(cells, return_index=True, return_inverse=True, return_counts=True)
        labels, sizes = columns[firsts][cell], counts[cell]
        if (
            not np.allclose(weights, weights[firsts][cell], rtol=1e-14, atol=0)
            or (np.diff(columns)[np.diff(cells) == 0] == 0).any()
        ):
            raise misfit(term.source, "the entries of a group must be distinct, and have one weight")
        is_taken = self.weights[columns] > 0
        is_other = (self.labels[columns] != labels) | (self._sizes[columns] != sizes)
        self.labels[columns], self._sizes[columns] = labels, sizes
        if (
            (is_taken & is_other).any()
            or (self.labels[columns] != labels).any()
            or (self._sizes[columns] != sizes).any()
        ):
            raise misfit(term.source, "it overlaps another group, or a one-norm")
        np.add.at(self.weights, columns, weights)
        if (np.bincount(self.labels)[labels] != sizes).any():
            raise misfit(term.source, "it overlaps another group, or a one-norm")

    def absorb(self, costs: Array) -> bool:
        """On a variable of one sign, a linear term is a one-norm. False, with nothing changed, if these are not."""
        n, (lower, upper, _) = len(self.weights), self.box
        signs = np.where(lower == 0, 1.0, np.where(upper == 0, -1.0, 0.0)) * (self._sizes == 1)
        weights = self.weights + signs * costs[:n]
        if costs[n:].any() or costs[:n][signs == 0].any() or weights.min() < 0:
            return False
        self.weights = weights
        return True

    def as_matrix(self, layout: Array, is_joint: bool) -> "Penalty | None":
        """For the rows of X = x[layout], if it treats all of X's columns alike, together or each by itself."""
        labels, first = self.labels[layout], self.labels[layout[:, 0]]
        is_free = self.weights[layout] == 0
        own = np.unique(first, return_inverse=True)[1][:, None] * layout.shape[1] + np.arange(layout.shape[1]) * (
            not is_joint
        )
        pairs = np.unique(np.c_[labels[~is_free], own[~is_free]], axis=0)
        is_same_partition = len(pairs) == len(np.unique(pairs[:, 0])) == len(np.unique(pairs[:, 1]))
        if not is_same_partition or np.ptp(self.weights[layout], axis=1).any():
            return None
        other = object.__new__(Penalty)
        other.weights, other.labels = self.weights[layout[:, 0]], first
        other.box = Box(self.box.lower[layout], self.box.upper[layout], self.box.source)
        return other

    def keywords(self, may_bound: bool) -> dict[str, Any]:
        """For a problem's constructor. A variable that is held at zero gets an infinite weight."""
        (lower, upper, source), n = self.box, len(self.weights)
        firsts, groups = np.unique(self.labels, return_index=True, return_inverse=True)[1:]
        is_zero = ((lower == 0) & (upper == 0)).reshape(n, -1).all(axis=1)
        is_held = np.bincount(groups, ~is_zero) == 0
        keywords: dict[str, Any] = {"weights": np.where(is_held, np.inf, self.weights[firsts])}
        keywords |= {"groups": groups} if len(firsts) < n else {}
        low, high = lower[~is_held[groups]], upper[~is_held[groups]]
        if (high == np.inf).all() and ((low == 0).all() or (low == -np.inf).all()):
            return keywords | ({"nonneg": True} if (low == 0).any() else {})
        if not may_bound or len(firsts) < n:
            raise misfit(
                source, "beside groups, a budget or a limit on the misfit, the only bound recognised is x >= 0"
            )
        return keywords | {"bounds": (lower, upper)}


def split_ridge(unknowns: Unknowns, squares: list[Term]) -> tuple[list[Term], float]:
    """The squares that hold data, and the factor of ‖x‖² in the others, if those treat all of x alike."""
    data, factors = [], np.zeros(unknowns.n)
    for term in squares:
        entries = None if term.argument.constant.any() else unknowns.entries(term.argument)
        if entries is None:
            data.append(term)
        else:
            np.add.at(factors, entries[1], term.weights[entries[0]] * np.abs(entries[2]) ** 2)
    return (data, float(factors[0])) if np.ptp(factors) <= 1e-14 * factors[0] else (squares, 0.0)
