"""Norms of differences, or of any other linear map of x."""

import numbers
from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import flag, frozen, non_negative_vector, numeric
from l1core._operators import as_operator
from l1core._operators.differences import Differences, Gradient, Incidence, Uncounted
from l1core._problems.sums import Term

SLAB = 2**15  # points


def _count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or value < least:
        raise InvalidProblemError(f"{name} must be an integer of at least {least}, not {value!r}")
    return int(value)


class Analysis(Term):
    """The sum of the two-norms of the columns of `(D @ x).reshape(width, -1)`. By default that is ‖Dx‖₁.

    D is a matrix, or an operator with `matvec` and `rmatvec`. `check_adjoint=False` skips an operator's dot test.
    """

    def __init__(self, D: Any, width: int = 1, *, check_adjoint: bool = True) -> None:
        self.D, self.width = Uncounted(as_operator("D", D, check_adjoint=check_adjoint)), _count("width", width)
        if self.D.shape[0] % self.width:
            raise InvalidProblemError(f"width is {width}, which does not divide the {self.D.shape[0]} rows of D")

    def __repr__(self) -> str:
        return f"Analysis({self.D!r}{f', width={self.width}' * (self.width > 1)})"


class TotalVariation(Term):
    """The total variation of `x.reshape(shape)`, by forward differences that are zero at the far edge.

    It sums the length of the gradient at each point or, unless `isotropic`, the moduli of its parts.
    """

    _is_exact = True

    def __init__(self, shape: Any, isotropic: bool = True) -> None:
        sides = np.array(shape, ndmin=1).tolist() if isinstance(shape, numbers.Integral | np.ndarray) else shape
        if not isinstance(sides, tuple | list) or not sides:
            raise InvalidProblemError(f"shape must hold the length of each axis, such as (256, 256), not {shape!r}")
        self.shape = tuple(_count("each length in shape", side) for side in sides)
        self.isotropic = flag("isotropic", isotropic)
        self.D, self.width = Gradient(self.shape), len(self.shape) if self.isotropic else 1

    def _as_variables(self, x: Any) -> Array:
        x = numeric("x", x)
        is_gridded = x.shape[: len(self.shape)] == self.shape
        return super()._as_variables(x.reshape(-1, *x.shape[len(self.shape) :]) if is_gridded else x)

    def __call__(self, x: Array) -> float:
        """Slab by slab, so that the differences of a large grid stay in the cache."""
        x, layer, total = self._as_variables(x), self.D.shape[1] // self.shape[0], 0.0
        height = max(SLAB // layer, 4)
        for first in range(0, self.shape[0], height):
            slab = x[first * layer : (first + height + 1) * layer]  # its last layer serves only as a neighbour
            steps = Gradient((len(slab) // layer, *self.shape[1:])).matvec(slab)
            sizes = self.sizes(steps).reshape(len(self.shape) // self.width, len(slab) // layer, -1)
            total += float(sizes[:, :height].sum())
        return self.weight * total

    def __repr__(self) -> str:
        return f"TotalVariation({self.shape}{', isotropic=False' * (not self.isotropic)})"


class Trend(Term):
    """The one-norm of `np.diff(x, order)`, which favours constant pieces for order 1 and straight ones for 2."""

    def __init__(self, n: int, order: int) -> None:
        self.n, self.order = _count("n", n), _count("order", order, least=0)
        if self.order >= self.n:
            raise InvalidProblemError(f"order is {order}, but {n} points have no differences of an order above {n - 1}")
        self.D, self._is_exact = Differences(self.n, self.order), self.order < 2

    def __repr__(self) -> str:
        return f"Trend({self.n}, order={self.order})"


class GraphVariation(Term):
    """The sum of `weights·|x[i] − x[j]|` over `edges`, which has a row (i, j) for each. Nodes count from 0 to n − 1."""

    _is_exact = True

    def __init__(self, edges: Any, n: int, weights: Any = None) -> None:
        self.n = _count("n", n)
        pairs = numeric("edges", edges if hasattr(edges, "shape") or not np.iterable(edges) else list(edges))
        if pairs.ndim != 2 or pairs.shape[1] != 2 or not len(pairs):
            raise InvalidProblemError(f"edges has shape {pairs.shape}, but needs a row of two nodes for each edge")
        if pairs.dtype.kind in "bc" or (pairs != np.round(pairs)).any():
            raise InvalidProblemError("edges must hold whole numbers, which are the positions of nodes in x")
        for row in np.flatnonzero(((pairs < 0) | (pairs >= n)).any(axis=1))[:1]:
            raise InvalidProblemError(f"edge {row} is {tuple(pairs[row].tolist())}, but the nodes are 0 to {n - 1}")
        self.edges = frozen(pairs.astype(np.intp))
        weights = non_negative_vector("weights", 1.0 if weights is None else weights, len(pairs), "edge")
        self.D = Incidence(self.edges, self.n, weights)

    def __repr__(self) -> str:
        return f"GraphVariation({len(self.edges)} edges, n={self.n})"
