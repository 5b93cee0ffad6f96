"""The two kinds of constraint in the primal-dual method, each with its multipliers.

Both take a step in the same way: `scale` at the present point, `aim` for the right-hand side of Newton's equations,
`complete` a step from their solution, and `advance` along it.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from l1core.numerics import Array, inner


class Pair(NamedTuple):
    """A point of each second-order cone: a head for each group, and a tail with its entries."""

    head: Array
    tail: Array


class Balls:
    """‖z‖ ≤ t for each group, with the multiplier (radius, −u), in the scaling of Nesterov and Todd."""

    def __init__(self, z: Array, radii: Array, labels: Array | None, centring: float) -> None:
        self.radii, self.labels, self.count = radii, labels, len(radii)
        self.z, self.u, lengths = z, np.zeros_like(z), self.lengths(z)
        self.t = lengths + centring / radii + (lengths.mean() if len(z) else 0.0)
        self.rows = self.columns = np.arange(len(z))  # of the entries of `block`
        if labels is not None:
            members = sp.csr_array((np.ones(len(z)), (self.rows, labels)))
            self.rows, self.columns = (members @ members.T).nonzero()

    def _total(self, v: Array) -> Array:
        return v if self.labels is None else np.bincount(self.labels, v, self.count)

    def spread(self, v: Array) -> Array:
        return v if self.labels is None else v[self.labels]

    def lengths(self, v: Array) -> Array:
        return np.abs(v) if self.labels is None else np.sqrt(self._total(v * v))

    def _determinants(self, head: Array, tail: Array) -> Array:
        lengths = self.lengths(tail)
        return (head - lengths) * (head + lengths)

    def gap(self, length: float = 0.0) -> float:
        """After a step of this length."""
        if not length:
            return inner(self.t, self.radii) - inner(self.z, self.u)
        return inner(self.t + length * self._dt, self.radii) - inner(
            self.z + length * self._dz, self.u + length * self._du
        )

    def scale(self) -> None:
        self._primal, self._dual = self._determinants(self.t, self.z), self._determinants(self.radii, self.u)
        primal, dual = np.sqrt(self._primal), np.sqrt(self._dual)
        self._product = primal * dual
        twice = np.sqrt(2 + 2 * (self.t * self.radii - self._total(self.z * self.u)) / self._product)
        of_z, of_u = 1 / (primal * twice), 1 / (dual * twice)
        self._w = Pair(self.t * of_z + self.radii * of_u, self.z * self.spread(of_z) + self.u * self.spread(of_u))
        self._square = primal / dual

    def block(self, is_inverse: bool = False, least: float = 0.0) -> Array:
        """The entries of the map from a change of u to that of z, or of its inverse, once t is eliminated."""
        w, square = self._w.tail, np.maximum(self._square, least)
        if self.labels is None:
            return 1 / (square * (1 + 2 * w * w)) if is_inverse else square * (1 + 2 * w * w)
        groups, outer = self.labels[self.rows], 2 * w[self.rows] * w[self.columns]
        if is_inverse:
            return ((self.rows == self.columns) - outer / (1 + 2 * self._total(w * w))[groups]) / square[groups]
        return square[groups] * ((self.rows == self.columns) + outer)

    def softness(self, extra: Array) -> tuple[Array, Any]:
        """d and V, such that diag(d) + V·Vᵀ is the inverse of `block`'s inverse plus diag(extra). V may be None."""
        if self.labels is None:
            return 1 / (self.block(is_inverse=True) + extra), None
        soft, w = 1 / (self.spread(1 / self._square) + extra), self._w.tail
        sizes = np.sqrt(2 / (self._square * (1 + 2 * self._total(w * w * extra * soft))))
        return soft, sp.csr_array((w * soft * self.spread(sizes), (np.arange(len(w)), self.labels)))

    def response(self, du: Array) -> Array:
        """`block` times a change of u."""
        return self.spread(self._square) * (du + 2 * self._w.tail * self.spread(self._total(self._w.tail * du)))

    def _turned(self, head: Array | float, tail: Array) -> Pair:
        """Times the scaling, without its factor."""
        along = self._total(self._w.tail * tail)
        return Pair(self._w.head * head + along, tail + self._w.tail * self.spread(head + along / (1 + self._w.head)))

    def aim(self, centring: float | None, trust: float) -> Array:
        """For the predictor, or with `centring` for the corrector. `trust` multiplies the predictor's curvature."""
        self._aim = Pair(-self.t, -self.z)
        if centring is not None:
            v, a = self._turned(self.radii, -self.u), self._turned(0.0, -self._du)
            other = Pair(v.head + a.head, v.tail + a.tail)
            head = other.head * a.head + self._total(other.tail * a.tail)
            tail = self.spread(other.head) * a.tail + self.spread(a.head) * other.tail
            head = (v.head * head - self._total(v.tail * tail)) / self._dual
            second = self._turned(head, (tail - self.spread(head) * v.tail) / self.spread(v.head))
            share, bend = centring / self._dual, trust * self._square
            self._aim = Pair(
                share * self.radii + bend * second.head - self.t,
                self.spread(share) * self.u + self.spread(bend) * second.tail - self.z,
            )
        return self._aim.tail

    def complete(self, du: Array) -> float:
        """Returns the longest step that stays in the cones."""
        self._du, self._dz = du, self._aim.tail + self.response(du)
        self._dt = self._aim.head + 2 * self._square * self._w.head * self._total(self._w.tail * du)
        primal = self._exit_rate(
            self.t * self._dt - self._total(self.z * self._dz), self._determinants(self._dt, self._dz), self._primal
        )
        dual = self._exit_rate(-self._total(self.u * du), -self._total(du * du), self._dual)
        return 1 / max(primal, dual, 1e-300)

    @staticmethod
    def _exit_rate(slope: Array, bend: Array, now: Array) -> float:
        return float(((np.sqrt(np.maximum(slope * slope - bend * now, 0.0)) - slope) / now).max(initial=0.0))

    def advance(self, length: float) -> bool:
        """False if rounding has carried a point out of its cone."""
        self.t, self.z, self.u = self.t + length * self._dt, self.z + length * self._dz, self.u + length * self._du
        return bool((self.t > self.lengths(self.z)).all() and (self.radii > self.lengths(self.u)).all())


class Sides:
    """signs·(limits − x[index]) = slacks ≥ 0, for each finite bound of a variable that is free to move."""

    def __init__(self, x: Array, lower: Array, upper: Array, margin: float, centring: float) -> None:
        """Moves x inside, in place."""
        self.is_fixed, self._n = lower == upper, len(x)
        room = np.minimum(margin, (upper - lower) / 4)
        np.clip(x, lower + room, upper - room, out=x)
        below, above = (np.flatnonzero(np.isfinite(side) & ~self.is_fixed) for side in (lower, upper))
        self.index, self.limits = np.r_[below, above], np.r_[lower[below], upper[above]]
        self.signs, self.count = np.repeat([-1.0, 1.0], [len(below), len(above)]), len(below) + len(above)
        self.slacks = np.maximum(self.signs * (self.limits - x[self.index]), room[self.index])
        self.multipliers = centring / self.slacks
        self._ds = self._dm = np.zeros(self.count)

    def _on_x(self, values: Array) -> Array:
        return np.bincount(self.index, values, self._n)

    def gap(self, length: float = 0.0) -> float:
        if not length:
            return inner(self.slacks, self.multipliers)
        return inner(self.slacks + length * self._ds, self.multipliers + length * self._dm)

    def diagonal(self) -> Array:
        return self._on_x(self.multipliers / self.slacks)

    def aim(self, centring: float | None, trust: float) -> Array:
        """The push on x that the multipliers would have after a step that left x where it is."""
        self._aim = np.zeros(self.count) if centring is None else (centring - trust * self._ds * self._dm) / self.slacks
        return self._on_x(self.signs * self._aim)

    def complete(self, dx: Array) -> float:
        self._ds = -self.signs * dx[self.index]
        self._dm = self._aim - self.multipliers * (1 + self._ds / self.slacks)
        rate = max((-self._ds / self.slacks).max(initial=0.0), (-self._dm / self.multipliers).max(initial=0.0))
        return 1 / float(rate) if rate else math.inf

    def advance(self, length: float) -> None:
        self.slacks, self.multipliers = self.slacks + length * self._ds, self.multipliers + length * self._dm


def total_gap(constraints: Sequence[Balls | Sides], length: float = 0.0) -> float:
    return sum(each.gap(length) for each in constraints)


def corrector_goal(constraints: Sequence[Balls | Sides], longest: float) -> tuple[float | None, float]:
    """Mehrotra's rule: the centring and the trust for `aim`, after a predictor that could go as far as `longest`."""
    if not (gap := total_gap(constraints)):
        return None, 1.0
    left = max(total_gap(constraints, min(longest, 1.0)) / gap, 0.0)
    trust = min(5 * longest, 1.0) ** 2  # a predictor that is cut very short says little of the corrector
    return left**3 * gap / sum(each.count for each in constraints), trust
