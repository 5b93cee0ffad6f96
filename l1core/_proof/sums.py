"""The penalty's side of a duality gap, for a sum of norms of Dx.

A dual point is y with a u for each term. Each u must be within its bound, and what they leave of y's pull,
Aᴴy − Σ Dᴴu, must be borne by a ridge or a bound, or else be rounding. That also covers whatever D cannot see: no u
pulls on it, so y must not either.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import along_rows, inner, norm2
from l1core._problems.sums import NormSum
from l1core._proof.penalty import Pressure
from l1core._proof.verdict import SLACK

# A u may hold a circulation of any size. Its rounding counts only up to this multiple of y's usual pull.
LARGEST_CIRCULATION = 1e4


def size_noise(norm: NormSum, x: Array) -> float:
    """The rounding of N(x), where the terms of Dx cancel."""
    inexact = (term for term in norm.terms if not term._is_exact)
    return sum(
        t.weight * t.D.precision * math.sqrt(t.D.shape[0] * x.size / len(x)) * norm2(along_rows(t._column_norms, x))
        for t in inexact
    )


def _top(u: Array) -> float:
    """The largest real or imaginary part, without a copy of u."""
    return float(max(max(part.max(), -part.min()) for part in ((u.real, u.imag) if u.dtype.kind == "c" else (u,))))


def pull_noise(norm: NormSum, duals: Sequence[Array], usual_pull: float) -> Array:
    """The rounding of each variable's entry of Σ Dᴴu."""
    largest, pairs = LARGEST_CIRCULATION * usual_pull, zip(norm.terms, duals, strict=True)
    return functools.reduce(np.add, (t.D.precision * np.minimum(_top(u) * t._column_norms, largest) for t, u in pairs))


def charge_of(norm: NormSum, x: Array, excess: Array, ridge: float, is_rounding: Callable[[Array], Array]) -> float:
    """The most that an allowed point could gain from the pull `excess`, less its ridge.

    `is_rounding` is asked about the entries that no bound near x bears. They are charged at x.
    """
    if ridge:
        best = norm.nearest_allowed(excess / ridge)
        return inner(excess - 0.5 * ridge * best, best)
    if not (norm.nonneg or norm.bounds):
        return inner(np.abs(excess), np.abs(x)) if is_rounding(excess != 0).all() else math.inf
    lower, upper = norm.limits(x.shape)
    limit = np.where(excess > 0, upper, np.where(excess < 0, lower, 0.0))
    is_far = np.abs(limit) > 2 * np.abs(x)
    return float(np.where(is_far & is_rounding(is_far), np.abs(excess * x), excess * limit).sum())


def pressure_on_sum(
    norm: NormSum,
    x: Array,
    pull: Array,
    duals: Sequence[Array],
    level: float | None,
    ridge: float,
    slack: Callable[[Array, Array], Array],
    usual_pull: float,
    doubt: Array | None,
) -> tuple[Pressure, Sequence[Array]]:
    """`slack` and `doubt` are as for `pressure_on`. Also returns the u that were used."""
    if level is not None and (ridge or not level):  # y is not scaled down then
        duals = [term.clipped(u, level) for term, u in zip(norm.terms, duals, strict=True)]
    excess, noise = pull - norm.pull(duals), pull_noise(norm, duals, usual_pull)

    def is_rounding(asked: Array) -> Array:
        over = ((np.abs(excess) + (0.0 if doubt is None else doubt)).T - SLACK * noise).T * asked
        largest = over.reshape(len(x), -1).max(axis=1)
        allowed, columns = np.zeros(len(x)), np.flatnonzero(largest > 0)
        if len(columns):
            allowed[columns] = slack(columns, largest[columns])
        return (allowed >= over.T).T

    charge = charge_of(norm, x, excess, ridge, is_rounding)
    if doubt is not None and not (ridge or is_rounding(excess == 0).all()):
        charge = math.inf
    for term, u in zip(norm.terms, duals, strict=True):  # the excess is itself rounded
        charge += EPS * _top(u) * norm2(along_rows(term._column_norms, x))
    charge += 0.0 if doubt is None else inner(doubt, np.abs(x))
    if not charge < math.inf:
        return Pressure(math.inf, 0.0, None), duals
    return Pressure(norm.steepest(duals), charge, None), duals
