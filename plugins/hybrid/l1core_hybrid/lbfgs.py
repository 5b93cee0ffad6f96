"""A limited-memory BFGS model of the inverse Hessian."""

import numpy as np

from l1core.numerics import Array, kernel


class InverseHessian:
    def __init__(self, dimension: int, memory: int) -> None:
        self._s, self._y = np.empty((memory, dimension)), np.empty((memory, dimension))
        self._curvatures = np.empty(memory)
        self.updates = 0

    def update(self, s: Array, y: Array) -> None:
        curvature = s @ y
        if curvature > 0:
            slot = self.updates % len(self._curvatures)
            self._s[slot], self._y[slot], self._curvatures[slot] = s, y, curvature
            self.updates += 1

    def descent_direction(self, gradient: Array) -> Array:
        """−H · gradient."""
        direction = -gradient
        _two_loops(self._s, self._y, self._curvatures, self.updates, direction)
        return direction


@kernel
def _two_loops(s: Array, y: Array, curvatures: Array, updates: int, q: Array) -> None:
    memory = len(curvatures)
    oldest = max(updates - memory, 0)
    shares = np.empty(memory)
    for age in range(updates - 1, oldest - 1, -1):
        k = age % memory
        total = 0.0
        for i in range(len(q)):
            total += s[k, i] * q[i]
        share = shares[k] = total / curvatures[k]
        for i in range(len(q)):
            q[i] -= share * y[k, i]
    newest, total = (updates - 1) % memory, 0.0
    for i in range(len(q)):
        total += y[newest, i] ** 2
    scale = curvatures[newest] / total
    for i in range(len(q)):
        q[i] *= scale
    for age in range(oldest, updates):
        k = age % memory
        total = 0.0
        for i in range(len(q)):
            total += y[k, i] * q[i]
        share = shares[k] - total / curvatures[k]
        for i in range(len(q)):
            q[i] += share * s[k, i]
