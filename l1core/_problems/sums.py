"""Norms of something other than x, as sums of terms that each take the two-norms of groups of the entries of Dx."""

import copy
import functools
import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import numeric
from l1core._operators import Operator
from l1core._operators.base import is_zero
from l1core._problems.norm_base import Confined, Norm


class BySolving:
    """What has no formula, for these norms or for a loss with a kink. The engine, above this layer, fills them in."""

    dual: ClassVar[Callable[["NormSum", Array], float]]
    project: ClassVar[Callable[["NormSum", Array, float], Array]]
    solve: ClassVar[Callable[[Any], Any]]
    lam_max: ClassVar[Callable[[Any], float]]
    dual_point: ClassVar[Callable[[Any, Array, float, float], Any]]  # from a problem, an x, its objective, and tol


class Summable(Norm):
    """A norm that can be added to another, and multiplied by a positive number."""

    __array_ufunc__ = None  # so that a NumPy number leaves the product to us

    def _as_sum(self) -> "NormSum":
        raise NotImplementedError

    def __add__(self, other: Any) -> "NormSum":
        if isinstance(other, numbers.Real) and other == 0:  # where the built-in `sum` starts
            return self._as_sum()
        if not isinstance(other, Summable):
            kinds = "OneNorm, Analysis, TotalVariation, Trend and GraphVariation"
            raise InvalidProblemError(f"only {kinds} can be added to one another, not {type(other).__name__}")
        mine, others = self._as_sum(), other._as_sum()
        if mine.bounds or others.bounds:
            raise InvalidProblemError("a norm with bounds cannot be added to another; give the problem the bounds")
        return NormSum((*mine.terms, *others.terms), mine.nonneg or others.nonneg)

    __radd__ = __add__

    def __mul__(self, factor: Any) -> "NormSum":
        if not isinstance(factor, numbers.Real) or not 0 < float(factor) < math.inf:
            raise InvalidProblemError(f"a multiple of a norm must be a positive number, not {factor!r}")
        product = copy.copy(self._as_sum())
        product.terms = tuple(term._changed(weight=float(factor) * term.weight) for term in product.terms)
        return product

    __rmul__ = __mul__

    def __truediv__(self, divisor: Any) -> "NormSum":
        return self * (1 / divisor if isinstance(divisor, numbers.Real) and divisor else divisor)

    def __neg__(self) -> "NormSum":
        return self * -1

    def __sub__(self, other: Any) -> "NormSum":
        return self + -other


class Term(Summable):
    """One term of a sum: `weight` times the sum of the two-norms of some groups of the entries of Dx.

    Attributes:
        D: an `Operator`. For a matrix x it acts on each column.
        width: the groups are the columns of `(D @ x).reshape(width, -1)`, unless there are `labels`.
        labels: each entry's group, numbered from zero, or None.
        is_joint: whether a group reaches across the columns of a matrix x.
        is_diagonal: whether it came from a `OneNorm`, so that D holds only the variables' weights.
    """

    D: Operator
    weight, width, is_joint, is_diagonal = 1.0, 1, True, False
    labels: Array | None = None
    _is_exact = False  # each entry of Dx is rounded once, however its terms cancel

    def _as_sum(self) -> "NormSum":
        return NormSum((self,))

    def _changed(self, **changes: Any) -> Self:
        other = copy.copy(self)
        vars(other).update(changes)
        return other

    def __call__(self, x: Array) -> float:
        x = self._as_variables(x)
        return 0.0 if is_zero(x) else self.weight * float(self.sizes(self.D.matvec(x)).sum())

    def _as_variables(self, x: Any) -> Array:
        x = numeric("x", x)
        if x.ndim not in (1, 2) or len(x) != self.D.shape[1]:
            raise InvalidProblemError(f"x has shape {x.shape}, but {self!r} takes {self.D.shape[1]} variables")
        return x.astype(np.result_type(x, float), copy=False)

    def dual(self, z: Array) -> float:
        return self._as_sum().dual(self._as_variables(z))

    def project(self, x: Array, tau: float) -> Array:
        return self._as_sum().project(self._as_variables(x), tau).reshape(np.shape(x))

    def sizes(self, v: Array) -> Array:
        """The two-norm of each group of v, which has the shape of Dx."""
        is_merged = v.ndim > 1 and self.is_joint
        if self.width == 1 and self.labels is None and not is_merged:
            return np.abs(v)
        rows = v.reshape(self.width, len(v) // self.width, *v.shape[1:])
        parts = (rows.real, rows.imag) if v.dtype.kind == "c" else (rows,)
        squares = functools.reduce(np.add, (np.einsum("ij...,ij...->j...", part, part) for part in parts))
        if not 1e-200 < squares.max(initial=0.0) < 1e200 and v.any() and (top := np.abs(v).max()) < math.inf:
            return top * self.sizes(v / top)  # the squares have left the range of doubles
        squares = squares.sum(axis=1) if is_merged else squares
        if self.labels is not None:
            squares = np.apply_along_axis(functools.partial(np.bincount, self.labels), 0, squares)
        return np.sqrt(squares, out=squares)

    def scaled(self, v: Array, factors: Array) -> Array:
        """v with each group multiplied by its factor."""
        factors = factors if self.labels is None else factors[self.labels]
        factors = factors[:, None] if factors.ndim < v.ndim else factors
        return (v.reshape(self.width, len(factors), *v.shape[1:]) * factors).reshape(v.shape)

    def clipped(self, u: Array, level: float) -> Array:
        """The nearest u whose groups are no longer than level·weight."""
        radius = level * self.weight
        return self.scaled(u, radius / np.maximum(self.sizes(u), radius)) if radius else np.zeros_like(u)

    @functools.cached_property
    def _column_norms(self) -> Array:
        return self.D.column_norms()


class Entries(Term):
    """A `OneNorm` as a term. It gets its D, and its labels their numbers, once a problem gives the size of x."""

    is_diagonal = _is_exact = True

    def __init__(self, source: Any) -> None:
        self._source = source

    def __call__(self, x: Array) -> float:
        return super().__call__(x) if "D" in vars(self) else self.weight * self._source(np.asarray(x))

    def __repr__(self) -> str:
        return "OneNorm()"


class SparseGroups(NamedTuple):
    """N(x) = Σ entry_weights·|x| + Σ group_weights·‖x[labels == group]‖."""

    entry_weights: Array
    group_weights: Array
    labels: Array

    def dual(self, z: Array) -> float:
        """Newton's method rises to the least level at which no group of z outweighs its share. Free entries aside."""
        sizes, totals = np.abs(z), self.entry_weights + self.group_weights[self.labels]
        sizes[totals == 0] = 0.0
        level = float((sizes / np.where(totals > 0, totals, 1.0)).max())
        unit, sizes, level = level, sizes / (level or 1.0), 1.0
        for _ in range(100 if unit else 0):
            rest = np.maximum(sizes - level * self.entry_weights, 0.0)
            lengths = np.sqrt(np.bincount(self.labels, rest * rest))
            over = np.flatnonzero(lengths > level * self.group_weights)
            slopes = np.bincount(self.labels, rest * self.entry_weights)[over] / lengths[over]
            step = ((lengths - level * self.group_weights)[over] / (slopes + self.group_weights[over])).max(initial=0.0)
            level += float(step)
            if not step > 1e-15 * level:
                break
        return unit * level


class NormSum(Summable, Confined):
    """A sum of positive multiples of norms, as `+` and `*` make it.

    It is the type of `problem.norm` whenever that is more than a `OneNorm`, and then also holds `nonneg` and `bounds`.

    Attributes:
        terms: each a `Term`.
        sparse_groups: for a problem's one-norm plus group norm of a vector without bounds, their weights; else None.
    """

    sparse_groups: SparseGroups | None = None

    def __init__(self, terms: Sequence[Term], nonneg: bool = False) -> None:
        self.terms, self.nonneg = tuple(terms), nonneg
        if len(counts := {term.D.shape[1] for term in self.terms if "D" in vars(term)}) > 1:
            raise InvalidProblemError(f"the terms of {self!r} take different numbers of variables: {sorted(counts)}")

    def __repr__(self) -> str:
        return " + ".join(f"{term.weight:g} * " * (term.weight != 1) + repr(term) for term in self.terms)

    def _as_sum(self) -> "NormSum":
        return self

    def __call__(self, x: Array) -> float:
        flat = next((term._as_variables(x) for term in self.terms if "D" in vars(term)), x)
        return sum(term(flat) for term in self.terms)

    def dual(self, z: Array) -> float:
        """Infinite if z pulls on what the norm cannot see. It takes a solve, and may be slightly too large."""
        return BySolving.dual(self, numeric("z", z))

    def project(self, x: Array, tau: float) -> Array:
        """It takes a solve."""
        return BySolving.project(self, numeric("x", x), tau).reshape(np.shape(x))

    @property
    def grid(self) -> tuple[int, ...] | None:
        """The shape of the first `TotalVariation` among the terms."""
        return next((vars(term)["shape"] for term in self.terms if "shape" in vars(term)), None)

    def pull(self, duals: Sequence[Array]) -> Array:
        """Σ Dᴴu, for a u for each term."""
        return functools.reduce(np.add, (term.D.rmatvec(u) for term, u in zip(self.terms, duals, strict=True)))

    def steepest(self, duals: Sequence[Array]) -> float:
        """The least lam for which each u is within its bound."""
        tops = [term.sizes(u).max(initial=0.0) / term.weight for term, u in zip(self.terms, duals, strict=True)]
        return float(np.max(tops))
