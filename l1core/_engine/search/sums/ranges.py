"""Splits a pull on x into the part that some u can bear, and the part on what the norm cannot see."""

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.conjugate_gradient import conjugate_gradient
from l1core._common.meter import check_deadline
from l1core._common.sparse import separator_size, symmetric_solver
from l1core._common.types import EPS, Array
from l1core._common.vectors import along_rows, norm2
from l1core._problems.analysis import GraphVariation, TotalVariation, Trend
from l1core._problems.sums import NormSum, Term
from l1core._problems.unpenalised import reciprocal

LARGEST_SEPARATOR = 1500  # variables, beyond which a sparse factor costs more than iterations do
LARGEST_MATERIALISED = 2**18  # entries of an operator
SHIFT = 1e-11  # of the diagonal. A direction that D sees less than this counts as unseen
MOST_STEPS = 100  # of conjugate gradients, which a preconditioner nearly solves


class Range(ABC):
    """The pulls Σ Dᴴu."""

    def __init__(self, terms: tuple[Term, ...]) -> None:
        self.terms = terms

    @abstractmethod
    def unseen(self, pull: Array) -> Array:
        """A direction that every D sends to zero, and along which the pull gains. The map is symmetric."""

    def leftover(self, direction: Array) -> Array:
        """The part of a pull that no u can bear, from its `unseen` direction."""
        return direction

    @abstractmethod
    def preimage(self, pull: Array, goal: float) -> list[Array]:
        """The shortest u that bear a pull without leftover, to within `goal` in each entry."""

    def _duals_of(self, potential: Array) -> list[Array]:
        return [term.D.matvec(term.weight**2 * potential) for term in self.terms]

    def _pull_of(self, duals: list[Array]) -> Array:
        return NormSum(self.terms).pull(duals)

    def _diagonal(self) -> Array:
        return np.sum([(term.weight * term._column_norms) ** 2 for term in self.terms], axis=0)

    def _by_potential(self, pull: Array, goal: float, precondition: Callable[[Array], Array]) -> list[Array]:
        """Conjugate gradients on Σ weight²·DᴴD. Rounding along what is unseen would make them diverge in the end."""
        steps = conjugate_gradient(lambda v: self._pull_of(self._duals_of(v)), pull, precondition)
        best, least = np.zeros_like(pull), float(np.abs(pull).max())
        for step in itertools.islice(steps, MOST_STEPS):
            check_deadline()
            if (miss := float(np.abs(step.residual).max())) < least:
                best, least = step.x, miss
            if least <= goal or not miss < 100 * least:
                break
        return self._duals_of(best)


class _OfEntries(Range):
    def __init__(self, terms: tuple[Term, ...]) -> None:
        super().__init__(terms)
        self._inverse = reciprocal(self._diagonal())

    def unseen(self, pull: Array) -> Array:
        return along_rows(self._inverse == 0, pull)

    def preimage(self, pull: Array, goal: float) -> list[Array]:
        return self._duals_of(along_rows(self._inverse, pull))


class _OfTrend(Range):
    """D cannot see polynomials, and running sums undo it."""

    def __init__(self, term: Trend) -> None:
        super().__init__((term,))
        self._order, basis = term.order, np.polynomial.legendre.legvander(np.linspace(-1, 1, term.n), term.order - 1)
        self._basis = np.linalg.qr(basis)[0] if term.order > 1 else basis / np.sqrt(term.n)

    def unseen(self, pull: Array) -> Array:
        return sum(np.multiply.outer(column, column @ pull) for column in self._basis.T)  # type: ignore[return-value]

    def preimage(self, pull: Array, goal: float) -> list[Array]:
        for _ in range(self._order):
            pull = -np.cumsum(pull[:-1], axis=0)
        return [pull]


class _OfGrid(Range):
    """A cosine transform inverts a grid's Laplacian. Other terms are taken as multiples of the identity."""

    def __init__(self, terms: tuple[Term, ...], grid: TotalVariation, dtype: Any) -> None:
        super().__init__(terms)
        others, ones = [term for term in terms if term is not grid], np.ones(grid.D.shape[1], dtype)
        waves = functools.reduce(np.add.outer, (4 * np.sin(np.pi / 2 * np.arange(s) / s) ** 2 for s in grid.shape))
        probe = np.random.default_rng(0).standard_normal(len(ones) * bool(others)).astype(dtype)
        gains = (term.weight * norm2(term.D.matvec(probe)) / norm2(probe) for term in others)
        self._spectrum = grid.weight**2 * waves + sum(gain**2 for gain in gains)
        self._is_blind = all(norm2(t.D.matvec(ones)) <= 16 * t.D.precision * norm2(t._column_norms) for t in others)
        self._spectrum.flat[0] = np.inf if self._is_blind else self._spectrum.flat[0]

    def unseen(self, pull: Array) -> Array:
        return np.broadcast_to(pull.mean(axis=0) * self._is_blind, pull.shape)

    def _smoothed(self, pull: Array) -> Array:
        from scipy.fft import dctn, idctn

        axes, image = range(self._spectrum.ndim), pull.reshape(*self._spectrum.shape, *pull.shape[1:])
        waves = dctn(image, axes=axes)
        waves /= self._spectrum if pull.ndim == 1 else self._spectrum[..., None]
        return idctn(waves, axes=axes, overwrite_x=True).reshape(pull.shape)

    def preimage(self, pull: Array, goal: float) -> list[Array]:
        if len(self.terms) == 1:
            return self._duals_of(self._smoothed(pull))
        return self._by_potential(pull, goal, self._smoothed)


class _OfMatrices(Range):
    """One factor of Σ weight²·DᴴD, slightly shifted, both inverts it and brings out what it cannot see."""

    def __init__(self, terms: tuple[Term, ...], gram: Any) -> None:
        super().__init__(terms)
        diagonal = gram.diagonal().real
        self._shift = SHIFT * np.where(diagonal > 0, diagonal, diagonal.max() or 1.0)
        self._solve = symmetric_solver(gram + sp.diags_array(self._shift))

    def unseen(self, pull: Array) -> Array:
        return self._solve(along_rows(self._shift, self._solve(pull)))

    def leftover(self, direction: Array) -> Array:
        return along_rows(self._shift, direction)

    def preimage(self, pull: Array, goal: float) -> list[Array]:
        return self._by_potential(pull, goal, self._solve)


class _OfOperators(Range):
    """By LSMR, of which the last answer is kept: both questions are asked of the same pull in turn."""

    _last: tuple[Array, list[Array]] | None = None

    def unseen(self, pull: Array) -> Array:
        duals = self.preimage(pull, 0.0)
        borne = self._pull_of(duals)
        self._last = borne, duals
        return pull - borne

    def preimage(self, pull: Array, goal: float) -> list[Array]:
        from scipy.sparse.linalg import LinearOperator, lsmr

        if self._last is not None and np.abs(self._last[0] - pull).max() <= goal:
            return self._last[1]
        ends = np.cumsum([term.D.shape[0] * pull.size // len(pull) for term in self.terms])

        def duals(flat: Array) -> list[Array]:
            parts = zip(self.terms, np.split(np.ascontiguousarray(flat).view(pull.dtype), ends[:-1]), strict=True)
            return [term.weight * part.reshape(-1, *pull.shape[1:]) for term, part in parts]

        def adjoint(flat: Array) -> Array:
            check_deadline()
            v = np.ascontiguousarray(flat).view(pull.dtype).reshape(pull.shape)
            return np.concatenate([term.weight * term.D.matvec(v).ravel() for term in self.terms]).view(float)

        target = pull.ravel().view(float)  # a complex D may be linear over the reals only
        shape = len(target), int(ends[-1]) * len(target) // pull.size
        operator = LinearOperator(shape, lambda u: self._pull_of(duals(u)).ravel().view(float), adjoint, dtype=float)
        aim = max(EPS, *(term.D.precision for term in self.terms))
        return duals(lsmr(operator, target, atol=aim, btol=aim, conlim=0, maxiter=4 * len(target) + 100)[0])


class _OfGraph(Range):
    """D cannot see a constant on a connected part. Denoising asks no more, so any factor waits until it is needed."""

    def __init__(self, term: GraphVariation) -> None:
        from scipy.sparse.csgraph import connected_components

        super().__init__((term,))
        edges = term.edges[abs(term.D.to_matrix()).sum(axis=1) > 0]
        parts = connected_components(sp.coo_array((np.ones(len(edges)), edges.T), (term.n,) * 2), directed=False)[1]
        self._parts, self._means = parts, sp.csr_array((1 / np.bincount(parts)[parts], (parts, np.arange(term.n))))

    def unseen(self, pull: Array) -> Array:
        return (self._means @ pull)[self._parts]

    @functools.cached_property
    def _general(self) -> Range:
        return _general_range(self.terms)

    def preimage(self, pull: Array, goal: float) -> list[Array]:
        return self._general.preimage(pull, goal)


class Everything(Range):
    """Without a penalty no u bears anything."""

    def unseen(self, pull: Array) -> Array:
        return pull

    def preimage(self, pull: Array, goal: float) -> list[Array]:
        return self._duals_of(0 * pull)


def range_of(norm: NormSum, dtype: Any) -> Range:
    terms = norm.terms
    if all(term.is_diagonal for term in terms):
        return _OfEntries(terms)
    if len(terms) == 1 and isinstance(terms[0], Trend) and terms[0].order:
        return _OfTrend(terms[0])
    if grids := [term for term in terms if isinstance(term, TotalVariation)]:
        return _OfGrid(terms, max(grids, key=lambda term: term.weight), dtype)
    if len(terms) == 1 and isinstance(terms[0], GraphVariation):
        return _OfGraph(terms[0])
    return _general_range(terms)


def _general_range(terms: tuple[Term, ...]) -> Range:
    if all(_has_entries(term) for term in terms):
        matrices = [sp.csr_array(term.weight * term.D.to_matrix()) for term in terms]
        gram = sum(matrix.conj().T @ matrix for matrix in matrices)
        if separator_size(gram) <= LARGEST_SEPARATOR:
            return _OfMatrices(terms, gram)
    return _OfOperators(terms)


def _has_entries(term: Term) -> bool:
    (rows, n), D = term.D.shape, term.D
    return D.is_complex_linear and (D.storage == "sparse" or rows * n <= LARGEST_MATERIALISED)
