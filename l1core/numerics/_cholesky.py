"""A Cholesky factor that follows a changing subset of a Gram matrix's rows and columns.

The factor L is lower triangular, in the leading rows of a C-ordered buffer, and L·Lᵀ = G[S, S] for
S = members[:size]. Entries above its diagonal are scratch space.
"""

import math

from l1core._common.compile import Array, kernel
from l1core.numerics._vectors import axpy, dot


@kernel(allocates=False)
def cholesky_append(L: Array, G: Array, members: Array, size: int, new_size: int, shift: float) -> None:
    """Extend the factor from members[:size] to members[:new_size].

    The diagonal is raised by the share `shift`. A dependent column then gives a very long step along the
    null space, which is just what an active-set method needs in order to exchange it for another.
    """
    for i in range(size, new_size):
        for j in range(i + 1):
            L[i, j] = G[members[i], members[j]]
    eliminate(L, size, new_size, shift)


@kernel(allocates=False)
def eliminate(L: Array, size: int, new_size: int, shift: float) -> None:
    """Turn these rows of L, which hold those of the matrix, into those of its factor."""
    first = size
    while first < new_size:
        last = first + 4 if first + 4 <= new_size else first + 1
        done = _eliminate_block(L, first) if last > first + 1 else 0
        for i in range(first, last):
            for j in range(done, i):
                L[i, j] = (L[i, j] - dot(L[i], L[j], j)) / L[j, j]
            pivot = L[i, i] - dot(L[i], L[i], i)
            L[i, i] = math.sqrt(abs(pivot) + shift * L[i, i] + 1e-300)
        first = last


@kernel(allocates=False)
def _eliminate_block(L: Array, first: int) -> int:
    """Forward-substitute four rows against four earlier ones at a time: sixteen sums from eight streams."""
    a, b, c, d = L[first], L[first + 1], L[first + 2], L[first + 3]
    done = first - first % 4
    for j in range(0, done, 4):
        p, q, r, s = L[j], L[j + 1], L[j + 2], L[j + 3]
        ap = aq = ar = as_ = bp = bq = br = bs = cp = cq = cr = cs = dp = dq = dr = ds = 0.0
        for k in range(j):
            ak, bk, ck, dk, pk, qk, rk, sk = a[k], b[k], c[k], d[k], p[k], q[k], r[k], s[k]
            ap, aq, ar, as_ = ap + ak * pk, aq + ak * qk, ar + ak * rk, as_ + ak * sk
            bp, bq, br, bs = bp + bk * pk, bq + bk * qk, br + bk * rk, bs + bk * sk
            cp, cq, cr, cs = cp + ck * pk, cq + ck * qk, cr + ck * rk, cs + ck * sk
            dp, dq, dr, ds = dp + dk * pk, dq + dk * qk, dr + dk * rk, ds + dk * sk
        _finish_row(L, first, j, ap, aq, ar, as_)
        _finish_row(L, first + 1, j, bp, bq, br, bs)
        _finish_row(L, first + 2, j, cp, cq, cr, cs)
        _finish_row(L, first + 3, j, dp, dq, dr, ds)
    return done


@kernel(allocates=False)
def _finish_row(L: Array, i: int, j: int, p: float, q: float, r: float, s: float) -> None:
    p = L[i, j] = (L[i, j] - p) * (1 / L[j, j])
    q = L[i, j + 1] = (L[i, j + 1] - q - p * L[j + 1, j]) * (1 / L[j + 1, j + 1])
    r = L[i, j + 2] = (L[i, j + 2] - r - p * L[j + 2, j] - q * L[j + 2, j + 1]) * (1 / L[j + 2, j + 2])
    L[i, j + 3] = (L[i, j + 3] - s - p * L[j + 3, j] - q * L[j + 3, j + 1] - r * L[j + 3, j + 2]) * (
        1 / L[j + 3, j + 3]
    )


@kernel(allocates=False)
def cholesky_remove(L: Array, members: Array, size: int, position: int, cosines: Array, sines: Array) -> None:
    """Drop members[position] by Givens rotations. `cosines` and `sines` are scratch vectors of length `size`."""
    for first in range(position, size - 1, 4):
        last = min(first + 4, size - 1)
        for i in range(first, last):
            members[i] = members[i + 1]
            for j in range(i + 2):
                L[i, j] = L[i + 1, j]
        done = position
        if last == first + 4:  # four rows at once, because each row's rotations wait on one another
            a, b, c, d = L[first], L[first + 1], L[first + 2], L[first + 3]
            ta, tb, tc, td = a[position], b[position], c[position], d[position]
            for j in range(position, first):
                cosine, sine = cosines[j], sines[j]
                a[j], ta = cosine * ta + sine * a[j + 1], cosine * a[j + 1] - sine * ta
                b[j], tb = cosine * tb + sine * b[j + 1], cosine * b[j + 1] - sine * tb
                c[j], tc = cosine * tc + sine * c[j + 1], cosine * c[j + 1] - sine * tc
                d[j], td = cosine * td + sine * d[j + 1], cosine * d[j + 1] - sine * td
            a[first], b[first], c[first], d[first] = ta, tb, tc, td
            done = first
        for i in range(first, last):
            t = L[i, done]
            for j in range(done, i):
                L[i, j], t = cosines[j] * t + sines[j] * L[i, j + 1], cosines[j] * L[i, j + 1] - sines[j] * t
            L[i, i] = math.sqrt(t * t + L[i, i + 1] ** 2)
            cosines[i], sines[i] = t / L[i, i], L[i, i + 1] / L[i, i]


@kernel(allocates=False)
def cholesky_solve(L: Array, size: int, v: Array) -> None:
    """Overwrite v[:size] with (L·Lᵀ)⁻¹ v."""
    for i in range(size):
        v[i] = (v[i] - dot(L[i], v, i)) / L[i, i]
    for i in range(size - 1, -1, -1):
        v[i] /= L[i, i]
        axpy(-v[i], L[i], v, i)
