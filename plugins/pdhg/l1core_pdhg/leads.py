"""The proximal map of one leading term, together with a one-norm and the bounds."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

import l1core
from l1core.numerics import Array, Term, slowdown_of
from l1core_pdhg.chain import flatten_chain
from l1core_pdhg.kernels import CHUNK, Planes, Rows, grid_steps, sparse_steps

CALL = 3e7  # entries that a kernel visits between looks at the clock
SINGLE_NOISE = 1e-6  # that single precision leaves in a gap, when v and the step are of one size


class Lead(ABC):
    """Minimises ½‖x − v‖² + level·(term + Σ thresholds·|x|) within the bounds."""

    def __init__(self, term: Term | None, entries: Term | None, norm: Any) -> None:
        self.term, self.entries, self.norm = term, entries, norm
        self.thresholds: Any = None if entries is None else entries.weight * entries.D.column_norms()

    @abstractmethod
    def map(self, v: Array, level: float, steps: int) -> Array: ...

    def dual(self) -> Any:
        """The term's u for a unit lam, at the last map. None if it follows from x."""
        return None

    def _settled(self, x: Array, level: float) -> Array:
        x = np.maximum(x, 0.0) if self.norm.nonneg else x
        if self.entries is not None:
            x = _shrunk(self.entries, x, level * self.thresholds)
        return self.norm.nearest_allowed(x)


def _shrunk(term: Term, x: Array, limits: Array) -> Array:
    sizes = term.sizes(x)
    return term.scaled(x, np.maximum(sizes.T - limits, 0.0).T / np.where(sizes > 0, sizes, 1.0))


class Plain(Lead):
    def map(self, v: Array, level: float, steps: int) -> Array:
        return self.norm.shrink(v, level)  # type: ignore[no-any-return]


class Shrinkage(Lead):
    """Entries, and then any groups."""

    def __init__(self, term: Term | None, entries: Term | None, norm: Any) -> None:
        super().__init__(term, entries, norm)
        if term is not None and term.labels is not None:
            self._weights = np.zeros(term.labels.max() + 1)
            self._weights[term.labels] = term.weight * term.D.column_norms()

    def map(self, v: Array, level: float, steps: int) -> Array:
        x = self._settled(v, level)
        return x if self.term is None else _shrunk(self.term, x, level * self._weights)


class Chain(Lead):
    """Thresholds and bounds that are the same for all entries keep their order, and so can come afterwards."""

    term: Term

    def map(self, v: Array, level: float, steps: int) -> Array:
        centre, flat = v.mean(), np.empty(len(v))
        centred, self._level = v - centre, level * self.term.weight
        # Beyond this level x is constant, and would only lose its digits.
        enough = float(np.abs(np.cumsum(centred)).max())
        if self._level < enough:
            flatten_chain(centred, self._level, flat, np.empty((4, 2 * len(v) + 1)))
        else:
            flat[:] = 0.0
        self._moves = flat - centred
        return self._settled(flat + centre, level)

    def dual(self) -> Array:
        u = np.clip(np.cumsum(self._moves) / (self._level or 1.0), -1.0, 1.0) * self.term.weight
        u[-1] = 0.0
        return u[: self.term.D.shape[0]]


class Iterative(Lead):
    """Takes some steps on the dual, from the u that the last map left."""

    term: Term
    kernel: Any

    def __init__(self, term: Term, entries: Term | None, norm: Any, like: Array, tol: float) -> None:
        super().__init__(term, entries, norm)
        self._like, self._tol, self._unit = like[:0].copy(), tol, 0.0
        count, n = _as_planes(like).shape
        self.square = 2 * float(np.mean(term.D.column_norms() ** 2))  # about that of the norm of D
        self._allocate(count, n, np.float32 if tol >= SINGLE_NOISE else np.float64)

    @abstractmethod
    def _shapes(self, count: int, n: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """Of u, and of the scratch space."""

    @abstractmethod
    def _arguments(self) -> tuple[Any, ...]: ...

    def _allocate(self, count: int, n: int, dtype: Any) -> None:
        (of_u, of_scratch), confined = self._shapes(count, n), count * bool(self.norm.nonneg or self.norm.bounds)
        shapes = [(count, n), (count, n), (0, n), of_u, of_u, n * (self.entries is not None), *[(confined, n)] * 2]
        self.planes, self._unit = Planes(*(np.zeros(shape, dtype) for shape in (*shapes, of_scratch)), np.ones(1)), 0.0  # type: ignore[call-arg]
        if self.entries is not None:
            self.planes.thresholds[:] = self.thresholds / self.term.weight

    def choose_precision(self, v: Array, level: float) -> None:
        """Single precision resolves neither a step far below v, nor a v far below the step."""
        ratio, old = float(np.abs(v).max()) / (level * self.term.weight), self.planes
        if old.u.dtype == np.float32 and ratio and not SINGLE_NOISE * max(ratio, 1 / ratio / ratio) <= self._tol:
            self._allocate(len(old.x), len(v), np.float64)
            self.planes.u[:] = old.u

    def start(self, v: Array, level: float, has_mean: bool = False) -> None:
        planes, unit = self.planes, level * self.term.weight
        np.multiply(_as_planes(v), 1 / unit, out=planes.v, casting="same_kind")
        if unit != self._unit and len(planes.lower):
            for side, limit in zip((planes.lower, planes.upper), self.norm.limits(v.shape), strict=True):
                np.multiply(_as_planes(limit), 1 / unit, out=side, casting="same_kind")
        planes.ahead[:], planes.momentum[:], self._unit = planes.u, 1.0, unit
        if has_mean != bool(len(planes.mean)):
            self.planes = planes._replace(mean=np.zeros_like(planes.x[: len(planes.x) * has_mean]))

    def advance(self, steps: int) -> None:
        at_once = int(max(CALL / slowdown_of(self.kernel) / self.planes.u.size, 1))
        for done in range(0, steps, at_once):
            l1core.check_deadline()
            self.kernel(self.planes, *self._arguments(), min(at_once, steps - done))

    def point(self, planes: Array) -> Array:
        return self.norm.nearest_allowed(_from_planes(planes, self._unit, self._like))

    def map(self, v: Array, level: float, steps: int) -> Array:
        self.start(v, level)
        self.advance(steps)
        return self.point(self.planes.x)


class Grid(Iterative):
    kernel = staticmethod(grid_steps)

    def _shapes(self, count: int, n: int) -> tuple[tuple[int, int], tuple[int, int]]:
        term: Any = self.term
        self._sides = np.array(term.shape)
        self._strides = np.array([math.prod(term.shape[axis + 1 :]) for axis in range(len(term.shape))])
        return (len(term.shape) * count, n), (len(term.shape) * count + 1, CHUNK)

    def _arguments(self) -> tuple[Any, ...]:
        return self._strides, self._sides, self.term.isotropic  # type: ignore[attr-defined]

    def dual(self) -> Array:
        by_axis = self.planes.u.reshape(len(self._sides), len(self.planes.x), -1)
        return _from_planes(by_axis.transpose(1, 0, 2), self.term.weight, self._like)


class Sparse(Iterative):
    kernel = staticmethod(sparse_steps)

    def _shapes(self, count: int, n: int) -> tuple[tuple[int, int], tuple[int, int]]:
        return (count, self.term.D.shape[0]), (count + 2, max(self.term.D.shape))

    def _allocate(self, count: int, n: int, dtype: Any) -> None:
        super()._allocate(count, n, dtype)
        D, width = sp.csr_array(self.term.D.to_matrix()), self.term.width
        # Each row's sum of |DDᵀ| bounds its curvature, and a group moves at the pace of its slowest row.
        bends = (abs(D) @ (abs(D).T @ np.ones(D.shape[0]))).reshape(width, -1).max(axis=0)
        steps = np.tile(1 / np.where(bends > 0, bends, 1.0), width)
        labels = np.tile(np.arange(len(bends), dtype=np.uint32), width * (width > 1))
        self._matrices = _by_rows(sp.diags_array(steps) @ D, dtype), _by_rows(-D.T, dtype), labels

    def _arguments(self) -> tuple[Any, ...]:
        return self._matrices

    def dual(self) -> Array:
        return _from_planes(self.planes.u, self.term.weight, self._like)


def _by_rows(matrix: Any, dtype: Any) -> Rows:
    matrix = sp.csr_array(matrix)
    return Rows(matrix.data.astype(dtype), matrix.indices.astype(np.uint32), matrix.indptr.astype(np.uint64))


def _as_planes(x: Array) -> Array:
    return np.ascontiguousarray(x).reshape(len(x), -1).view(float).T


def _from_planes(planes: Array, unit: float, like: Array) -> Array:
    rows = np.multiply(np.moveaxis(planes, 0, -1), unit, dtype=float, order="C")
    return rows.view(like.dtype).reshape(-1, *like.shape[1:])
