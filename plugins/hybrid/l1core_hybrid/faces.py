"""The faces of the weighted one-norm ball (section 4.2).

Kernels take the weights as an empty array when all are one. A variable of weight zero that may take
either sign bounds no face, and so always counts as part of the support.
"""

import math

import numpy as np

from l1core.numerics import Array, kernel


@kernel
def count_sign_changes(x: Array, previous: Array) -> int:
    changes = 0
    for i in range(len(x)):
        changes += ((x[i] > 0) != (previous[i] > 0)) | ((x[i] < 0) != (previous[i] < 0))
    return changes


@kernel
def in_self_projection_cone(x: Array, g: Array, weights: Array, nonneg: bool, on_boundary: bool) -> bool:
    """Theorem 5 for d = −g: whether a short projected step along d stays on the face of x."""
    if not (on_boundary or nonneg):
        return True
    outward = mass = 0.0
    for i in range(len(x)):
        w = weights[i] if len(weights) else 1.0
        outward -= w * g[i] if x[i] > 0 else -w * g[i] if x[i] < 0 else 0.0
        mass += w * w if x[i] != 0 else 0.0
    threshold = outward / mass if on_boundary else 0.0
    entering = 0
    for i in range(len(x)):
        w = weights[i] if len(weights) else 1.0
        pull = -g[i] if nonneg else abs(g[i]) if w > 0 else 0.0
        entering += (x[i] == 0) & (pull > threshold * w)
    return threshold >= 0 and entering == 0


class Face:
    """A face, with the implicit orthonormal basis Φ of Algorithm 3.

    With u the signed weights on the support and c their running sum of squares, column k of Φ is
    (c[k]·e[k+1] − u[k+1]·u[:k+1]) / √(c[k]·c[k+1]). That is the paper's Q, written in the weights and not
    their inverses, which admits weights of zero. Off the ball's boundary Φ only selects the support.
    """

    def __init__(self, x: Array, weights: Array, nonneg: bool, on_boundary: bool) -> None:
        self.n, self.on_boundary = len(x), on_boundary
        inside = x != 0 if on_boundary or nonneg else np.ones(len(x), bool)
        if len(weights) and not nonneg:
            inside |= weights == 0
        self.support = support = np.flatnonzero(inside)
        self.dimension = len(support) - on_boundary
        if len(weights) and on_boundary:
            heaviest = int(weights[support].argmax())  # goes first, so that no c is zero
            support[[0, heaviest]] = support[[heaviest, 0]]
        self.signs = np.sign(x[support])
        self._u = self.signs * weights[support] if len(weights) else self.signs.copy()
        if not nonneg:
            self.signs[(self._u == 0) | (not on_boundary)] = 0.0
        self._own, self._earlier = np.empty(self.dimension), np.empty(self.dimension)
        if on_boundary:
            _prepare_basis(self._u, self._own, self._earlier)

    def coordinates(self, v: Array) -> Array:
        """Φᵀv."""
        if not self.on_boundary:
            return v[self.support]
        c = np.empty(self.dimension)
        _apply_transpose(self.support, self._u, self._own, self._earlier, v, c)
        return c

    def direction(self, c: Array) -> Array:
        """Φc."""
        d = np.zeros(self.n)
        if self.on_boundary:
            _apply(self.support, self._u, self._own, self._earlier, c, d)
        else:
            d[self.support] = c
        return d

    def longest_step(self, x: Array, d: Array) -> tuple[float, int]:
        """Section 4.2.5: the step at which an entry first reaches zero, and that entry."""
        return _first_zero(self.support, self.signs, x, d)


@kernel
def _prepare_basis(u: Array, own: Array, earlier: Array) -> None:
    c = u[0] ** 2
    for k in range(len(own)):
        following = c + u[k + 1] ** 2
        own[k] = math.sqrt(c / following)
        earlier[k] = -u[k + 1] * own[k] / c
        c = following


@kernel
def _apply_transpose(support: Array, u: Array, own: Array, earlier: Array, v: Array, c: Array) -> None:
    running = 0.0
    for k in range(len(c)):
        running += u[k] * v[support[k]]
        c[k] = own[k] * v[support[k + 1]] + earlier[k] * running


@kernel
def _apply(support: Array, u: Array, own: Array, earlier: Array, c: Array, d: Array) -> None:
    running = 0.0
    for k in range(len(c) - 1, -1, -1):
        d[support[k + 1]] = own[k] * c[k] + u[k + 1] * running
        running += earlier[k] * c[k]
    d[support[0]] = u[0] * running


@kernel
def _first_zero(support: Array, signs: Array, x: Array, d: Array) -> tuple[float, int]:
    longest, blocking = math.inf, -1
    for k in range(len(support)):
        i = support[k]
        if signs[k] * d[i] < 0 and abs(x[i]) < longest * abs(d[i]):
            longest, blocking = -x[i] / d[i], i
    return longest, blocking
