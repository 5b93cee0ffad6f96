"""Shows any x as one real vector in which each group is a run, so that one set of kernels serves every problem."""

from typing import Any

import numpy as np

from l1core.numerics import Array


class Layout:
    """`starts` is where each group begins, and is empty if each is one real number."""

    def __init__(self, problem: Any) -> None:
        self.A, self._shape, self._dtype, labels = problem.A, problem.x_shape, problem.dtype, problem.groups
        width = int(np.prod(self._shape[1:])) * (2 if self._dtype.kind == "c" else 1)
        self.size, self._order = problem.n * width, None
        if labels is None:
            self.starts = np.arange(0, self.size + 1, width) if width > 1 else np.empty(0, np.intp)
        else:
            self.starts = np.concatenate([[0], np.cumsum(np.bincount(labels))]) * width
            if (np.diff(labels) < 0).any():
                self._order = np.argsort(labels, kind="stable")

    def flat(self, x: Array) -> Array:
        x = np.ascontiguousarray(x if self._order is None else x[self._order], self._dtype)
        return x.view(float).reshape(-1)

    def shaped(self, flat: Array) -> Array:
        x = flat.view(self._dtype).reshape(self._shape)
        if self._order is None:
            return x
        unsorted = np.empty_like(x)
        unsorted[self._order] = x
        return unsorted

    def forward(self, flat: Array) -> Array:
        return self.A.matvec(self.shaped(flat))

    def adjoint(self, y: Array) -> Array:
        return self.flat(self.A.rmatvec(y))
