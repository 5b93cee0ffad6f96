"""Curvature pairs that are kept in the full space, and restricted to whichever variables are free at each step."""

import numpy as np

from l1core._common.compile import Array, kernel
from l1core.numerics._vectors import dot


class CurvaturePairs:
    """Rows of `steps`, and of `bends`, which are the Hessian times those steps."""

    def __init__(self, size: int, memory: int) -> None:
        self.steps, self.bends, self.count = np.zeros((memory, size)), np.zeros((memory, size)), 0

    def add(self, step: Array, before: Array, after: Array, scale: float) -> None:
        """The bend is scale·(before − after)."""
        slot = self.count % len(self.steps)
        _store(step, before, after, scale, self.steps[slot], self.bends[slot])
        self.count += 1

    def on(self, index: Array) -> tuple[Array, Array]:
        """The steps and bends of some variables, the oldest first."""
        both = np.empty((2, min(self.count, len(self.steps)), len(index)))
        _gather(self.steps, self.bends, self.count, index, both[0], both[1])
        return both[0], both[1]


@kernel(allocates=False)
def _store(step: Array, before: Array, after: Array, scale: float, s: Array, y: Array) -> None:
    for i in range(len(step)):
        s[i], y[i] = step[i], scale * (before[i] - after[i])


@kernel(allocates=False)
def _gather(steps: Array, bends: Array, count: int, index: Array, S: Array, Y: Array) -> None:
    for k in range(len(S)):
        slot = (count - len(S) + k) % len(steps)
        s, y = steps[slot], bends[slot]
        for i in range(len(index)):
            S[k, i], Y[k, i] = s[np.uint64(index[i])], y[np.uint64(index[i])]


@kernel(allocates=False)
def first_loop(S: Array, Y: Array, q: Array, curvatures: Array, shares: Array) -> None:
    """Of L-BFGS's two. A pair that has lost its curvature by being restricted is passed over."""
    size = len(q)
    for k in range(len(S) - 1, -1, -1):
        s, y = S[k], Y[k]
        curvature = dot(s, y, size)
        is_sound = curvature > 1e-10 * np.sqrt(dot(s, s, size)) * np.sqrt(dot(y, y, size))
        curvatures[k] = curvature if is_sound else np.inf
        share = shares[k] = dot(s, q, size) / curvatures[k]
        for i in range(size):
            q[i] -= share * y[i]


@kernel(allocates=False)
def second_loop(S: Array, Y: Array, q: Array, curvatures: Array, shares: Array) -> None:
    for k in range(len(S)):
        s, share = S[k], shares[k] - dot(Y[k], q, len(q)) / curvatures[k]
        for i in range(len(q)):
            q[i] += share * s[i]
