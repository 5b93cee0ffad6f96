"""The operators inside norms. Their products are not those of A, and so are not counted."""

import functools
import math
from abc import abstractmethod
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._common.meter import check_deadline, unmetered
from l1core._common.types import REAL, Array, Matrix
from l1core._common.vectors import along_rows
from l1core._operators.base import Operator, dense, squared_column_norms


class Stencil(Operator):
    """A real sparse map that is applied without its matrix."""

    storage, dtype = "sparse", REAL

    def __init__(self, rows: int, n: int, entries: float) -> None:
        self.shape, self.work = (rows, n), entries

    @abstractmethod
    def to_matrix(self) -> Any: ...

    def columns(self, index: Array) -> Matrix:
        return self.to_matrix()[:, index].tocsc()

    def column_norms(self) -> Array:
        return np.sqrt(squared_column_norms(self.to_matrix()))

    def norms_of(self, index: Array, row_weights: Array | None, *, rough: bool = False) -> Array:
        return self.column_norms()[index] if row_weights is None else super().norms_of(index, row_weights)


class Diagonal(Stencil):
    def __init__(self, factors: Array) -> None:
        super().__init__(len(factors), len(factors), len(factors))
        self._factors = factors

    def matvec(self, x: Array) -> Array:
        return along_rows(self._factors, x)

    def rmatvec(self, y: Array) -> Array:
        return along_rows(self._factors, y)

    def to_matrix(self) -> Any:
        return sp.diags_array(self._factors.copy(), format="csr")

    def column_norms(self) -> Array:
        return self._factors.copy()


def _difference_matrix(n: int, order: int) -> Any:
    weights = [(-1.0) ** (order - k) * math.comb(order, k) for k in range(order + 1)]
    return sp.diags_array(weights, offsets=range(order + 1), shape=(n - order, n), format="csr")


class Differences(Stencil):
    """`np.diff(x, order)`."""

    def __init__(self, n: int, order: int) -> None:
        super().__init__(n - order, n, (order + 1) * n)
        self._order = order

    def matvec(self, x: Array) -> Array:
        return np.diff(x, self._order, axis=0) if self._order else x.copy()

    def rmatvec(self, y: Array) -> Array:
        margin = np.zeros((self._order, *y.shape[1:]), y.dtype)
        return (-1.0) ** self._order * np.diff(np.concatenate([margin, y, margin]), self._order, axis=0)

    def to_matrix(self) -> Any:
        return _difference_matrix(self.shape[1], self._order)


class Gradient(Stencil):
    """The forward differences of a grid along each axis in turn, which are zero at the far edge."""

    def __init__(self, grid: tuple[int, ...]) -> None:
        super().__init__(len(grid) * (n := math.prod(grid)), n, 2 * len(grid) * n)
        self._grid = grid

    def _sides(self) -> list[tuple[Any, Any]]:
        before = [(slice(None),) * axis for axis in range(len(self._grid))]
        return [((*skipped, slice(None, -1)), (*skipped, slice(1, None))) for skipped in before]

    def matvec(self, x: Array) -> Array:
        image = x.reshape(*self._grid, *x.shape[1:])
        steps = np.zeros((len(self._grid), *image.shape), np.result_type(x, REAL))
        for step, (near, far) in zip(steps, self._sides(), strict=True):
            np.subtract(image[far], image[near], out=step[near], dtype=steps.dtype)
        return steps.reshape(-1, *x.shape[1:])

    def rmatvec(self, y: Array) -> Array:
        image = np.zeros((*self._grid, *y.shape[1:]), np.result_type(y, REAL))
        for step, (near, far) in zip(y.reshape(-1, *image.shape), self._sides(), strict=True):
            image[far] += step[near]
            image[near] -= step[near]
        return image.reshape(-1, *y.shape[1:])

    def to_matrix(self) -> Any:
        blocks = []
        for axis, side in enumerate(self._grid):
            own = sp.csr_array(sp.diags_array(1.0 * (np.arange(side) < side - 1)) @ _cycle(side))
            before, after = (sp.eye_array(math.prod(part)) for part in (self._grid[:axis], self._grid[axis + 1 :]))
            blocks.append(sp.kron(sp.kron(before, own, format="csr"), after, format="csr"))
        return sp.csr_array(sp.vstack(blocks))

    def column_norms(self) -> Array:
        neighbours = (1.0 * (np.arange(side) > 0) + (np.arange(side) < side - 1) for side in self._grid)
        return np.sqrt(functools.reduce(np.add.outer, neighbours)).ravel()


def _cycle(side: int) -> Any:
    return sp.eye_array(side, k=1) - sp.eye_array(side) if side > 1 else sp.csr_array((1, 1))


class Incidence(Stencil):
    """The weighted difference across each edge of a graph. The difference comes first, so equal ends give zero."""

    def __init__(self, edges: Array, n: int, weights: Array) -> None:
        super().__init__(len(edges), n, 2 * len(edges))
        signs = np.outer(edges[:, 0] != edges[:, 1], [1.0, -1.0]).ravel()
        self._signs = sp.csr_array((signs, (np.repeat(np.arange(len(edges)), 2), edges.ravel())), self.shape)
        self._weights = weights

    def matvec(self, x: Array) -> Array:
        return along_rows(self._weights, self._signs @ x)

    def rmatvec(self, y: Array) -> Array:
        return self._signs.T @ along_rows(self._weights, y)

    def to_matrix(self) -> Any:
        return sp.csr_array(sp.diags_array(self._weights) @ self._signs)


class Uncounted(Operator):
    """A user's D. With `in_parts` it maps a real x to the real parts of Dx, and then the imaginary ones."""

    def __init__(self, inner: Operator, in_parts: bool = False) -> None:
        self.inner, self._in_parts = inner, in_parts
        self.shape = (1 + in_parts) * inner.shape[0], inner.shape[1]
        self.dtype, self.storage, self.work = REAL if in_parts else inner.dtype, inner.storage, inner.work

    @functools.cached_property
    def precision(self) -> float:
        return self.inner.precision

    @functools.cached_property
    def is_complex_linear(self) -> bool:
        return self._in_parts or self.inner.is_complex_linear

    def _asked(self, name: str, *arguments: Any, **keywords: Any) -> Any:
        check_deadline()
        with unmetered():
            return getattr(self.inner, name)(*arguments, **keywords)

    def _parts(self, image: Matrix) -> Matrix:
        if not self._in_parts:
            return image
        parts = [image.real, image.imag]
        return sp.vstack(parts, format="csc") if sp.issparse(image) else np.concatenate(list(map(dense, parts)))

    def matvec(self, x: Array) -> Array:
        return self._parts(self._asked("matvec", x))

    def rmatvec(self, y: Array) -> Array:
        if not self._in_parts:
            return self._asked("rmatvec", y)
        return np.ascontiguousarray(self._asked("rmatvec", y[: len(y) // 2] + 1j * y[len(y) // 2 :]).real)

    def columns(self, index: Array) -> Matrix:
        return self._parts(self._asked("columns", index))

    def column_norms(self) -> Array:
        return self._asked("norms_of", np.arange(self.shape[1]), None, rough=True)
