"""Follows the path from breakpoint to breakpoint, on the Gram matrix G of a working set.

x solves the problem with penalties lam·w and correlations c, which are Aᵀ(b − Ax) less an error e.
As t goes from 0 to 1, lam moves to its goal and e is worked off. With e = 0 that is the usual path in lam;
with lam fixed it repairs a point that has left the path, or starts from any point at all.
"""

import math

import numpy as np

from l1core.numerics import Array, axpy, cholesky_append, cholesky_remove, cholesky_solve, kernel

SHIFT = 1e-14
BATCH_WORK = 3e8  # multiply-adds between looks at the clock
BY_LAM, BY_TAU, BY_SIGMA = 0, 1, 2


@kernel
def follow(
    G: Array,
    L: Array,
    members: Array,
    size: int,
    x: Array,
    signs: Array,
    c: Array,
    e: Array,
    w: Array,
    nonneg: bool,
    lam: float,
    goal: float,
    form: int,
    room: float,
) -> tuple[int, float, int, bool]:
    """Stop at the goal, or where N(x) or ‖r‖² has changed by `room`.

    Returns the support's size, lam, the number of breakpoints, and whether it got there.
    """
    k = len(x)
    d, rate, cosines, sines = np.empty(k), np.empty(k), np.empty(k), np.empty(k)
    fall, left, work, steps, stuck = lam - goal, 1.0, 0.0, 0, 0
    while work < BATCH_WORK and stuck < 2 * k + 10:
        for i in range(size):
            j = members[i]
            d[i] = e[j] + fall * w[j] * signs[j]
        cholesky_solve(L, size, d)
        _set_rates(G, members, size, d, e, rate)
        last = _distance_to_level(members, size, signs, c, w, d, rate, form, room)
        t, entering, sign = _next_entry(signs, c, e, w, rate, nonneg, lam, fall, min(left, last))
        leaving = size - size - 1  # not the literal −1, for which `cholesky_remove` would be compiled again
        for i in range(size):
            j = members[i]
            if d[i] * signs[j] < 0 and x[j] * signs[j] < -t * d[i] * signs[j]:
                t, leaving = max(-x[j] / d[i], 0.0), i
        for i in range(size):
            j = members[i]
            room -= t * d[i] * (w[j] * signs[j] if form == BY_TAU else -2 * c[j] - t * rate[j])
            x[j] += t * d[i]
        axpy(t, rate, c, k)
        left, lam = left - t, lam - t * fall
        if leaving >= 0:
            x[members[leaving]] = signs[members[leaving]] = 0.0
            cholesky_remove(L, members, size, leaving, cosines, sines)
            size -= 1
        elif entering >= 0:
            members[size], signs[entering] = entering, sign
            cholesky_append(L, G, members, size, size + 1, SHIFT)
            size += 1
        else:
            return size, lam if left > 0 else goal, steps, True
        steps, work, stuck = steps + 1, work + (size + 10.0) * (size + k), 0 if t > 0 else stuck + 1
    return size, lam, steps, False


@kernel(allocates=False)
def _set_rates(G: Array, members: Array, size: int, d: Array, e: Array, rate: Array) -> None:
    """e − G[:, members]·d, four rows at a time so that `rate` is written less often."""
    for j in range(len(rate)):
        rate[j] = e[j]
    for i in range(0, size - 3, 4):
        p, q, r, s = G[members[i]], G[members[i + 1]], G[members[i + 2]], G[members[i + 3]]
        dp, dq, dr, ds = d[i], d[i + 1], d[i + 2], d[i + 3]
        for j in range(len(rate)):
            rate[j] -= dp * p[j] + dq * q[j] + dr * r[j] + ds * s[j]
    for i in range(size - size % 4, size):
        axpy(-d[i], G[members[i]], rate, len(rate))


@kernel(allocates=False)
def _next_entry(
    signs: Array, c: Array, e: Array, w: Array, rate: Array, nonneg: bool, lam: float, fall: float, t: float
) -> tuple[float, int, float]:
    """The first inactive correlation to reach ±lam·w before t. One that rides along the bound stays out."""
    entering, entering_sign = -1, 0.0
    for j in range(len(c)):
        # Few are past their bound at the earliest time so far, and this test of it is cheap and predictable.
        if abs(c[j] + t * rate[j]) > (lam - t * fall) * w[j] * (1 + 1e-12) and signs[j] == 0:
            for sign in (1.0, -1.0):
                closing, slack = sign * rate[j] + fall * w[j], max(lam * w[j] - sign * c[j], 0.0)
                rounding = 1e-11 * (abs(fall) * w[j] + abs(e[j]))
                if slack < t * closing and closing > rounding and (sign > 0 or not nonneg):
                    t, entering, entering_sign = slack / closing, j, sign
    return t, entering, entering_sign


@kernel(allocates=False)
def _distance_to_level(
    members: Array, size: int, signs: Array, c: Array, w: Array, d: Array, rate: Array, form: int, room: float
) -> float:
    """The t at which N(x), which is linear in it, or ‖r‖², which is quadratic, has changed by `room`."""
    linear = quadratic = 0.0
    for i in range(size):
        j = members[i]
        linear += d[i] * (w[j] * signs[j] if form == BY_TAU else -2 * c[j])
        quadratic -= 0.0 if form == BY_TAU else d[i] * rate[j]
    discriminant = linear**2 + 4 * quadratic * room
    if form == BY_LAM or linear == 0 or discriminant < 0:
        return math.inf
    return max(2 * room / (linear + math.copysign(math.sqrt(discriminant), linear)), 0.0)
