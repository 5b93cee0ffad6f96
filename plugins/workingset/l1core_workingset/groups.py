"""The metric in which a group steps, which lies just above the group's own block of the Hessian.

For a small group it is that block, held as its eigenvalues and eigenvectors. For a large one, or under x ≥ 0, it is
the least multiple of the block's diagonal that lies above the block, which suits a one-hot factor exactly.
"""

import math
from typing import Any

from l1core.numerics import Array, kernel
from l1core_workingset.columns import fill
from l1core_workingset.model import bend_of, move_by
from l1core_workingset.state import Columns, Entries, Model

LARGEST_EXACT = 32  # entries in a group
POWER_STEPS = 8
MARGIN = 1e-5  # of the diagonal, which covers the rounding of the copies


@kernel(allocates=False)
def set_metric(s: Any, columns: Columns, entries: Entries, model: Model, first: int) -> None:
    """The last of the model's images must be zero, and is left so but for rounding."""
    records, size, basis = entries.records[first:], entries.records[first].span, entries.records[first].basis
    v, product, B = entries.directions[-1], entries.directions[-2], model.small
    if basis >= 0:
        for a in range(size):
            fill(v[:size], 0.0)
            v[a] = 1 / records[a].root if records[a].root > 0 else 0.0
            _multiply(s, columns, entries, model, first, a + 1, v, product)
            for b in range(a):
                B[a, b] = B[b, a] = product[b] * records[a].root
            B[a, a] = records[a].curvature + MARGIN * records[a].root ** 2
        _diagonalise(B, size, model.bases[basis:])
        for a in range(size):
            records[a].stiffness = max(B[a, a], 0.0)
        return
    largest = 1.0
    for a in range(size):
        product[a] = math.sin(1.0 + a * a) * records[a].root  # any start that has no pattern
    for step in range(POWER_STEPS + 1):  # a step still converges if these find only half of the truth
        length = 0.0
        for a in range(size):
            v[a] = product[a] / records[a].curvature if records[a].curvature > 0 else 0.0
            length += v[a] * product[a]
        if not length > 0:
            break
        largest = max(largest, math.sqrt(length) * (step > 0))
        for a in range(size):
            v[a] /= math.sqrt(length)
        _multiply(s, columns, entries, model, first, size, v, product)
    for a in range(size):
        records[a].stiffness = largest * records[a].curvature


@kernel(allocates=False)
def _multiply(
    s: Any, columns: Columns, entries: Entries, model: Model, first: int, size: int, v: Array, out: Array
) -> None:
    """By the Hessian of `size` adjacent entries."""
    records, image = entries.records[first:], model.images[-1]
    if s.is_gram:
        for a in range(size):
            out[a] = 0.0
            for b in range(size):
                out[a] += columns.values[records[a].first + records[b].variable] * v[b]
        return
    for sign in (1.0, -1.0):
        for a in range(size):
            if v[a] != 0:
                move_by(s, columns, entries, model, first + a, sign * v[a], image)
        for a in range(size if sign > 0 else 0):
            out[a] = bend_of(s, columns, entries, model, first + a, image)


@kernel(allocates=False)
def _diagonalise(B: Array, size: int, vectors: Array) -> None:
    """By Jacobi's rotations, which keep the digits of small eigenvalues where the columns' units differ."""
    for a in range(size * size):
        vectors[a] = a % (size + 1) == 0
    for _ in range(30):
        has_turned = False
        for a in range(size):
            for b in range(a):
                if not abs(B[a, b]) > 0.1 * MARGIN * math.sqrt(abs(B[a, a])) * math.sqrt(abs(B[b, b])):
                    continue
                ratio, has_turned = (B[b, b] - B[a, a]) / (2 * B[a, b]), True
                tangent = math.copysign(1 / (abs(ratio) + math.sqrt(1 + ratio * ratio)), ratio)
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine, own, other = tangent * cosine, B[a, a] - tangent * B[a, b], B[b, b] + tangent * B[a, b]
                for c in range(size):
                    p, q = B[a, c], B[b, c]
                    B[a, c], B[b, c] = B[c, a], B[c, b] = cosine * p - sine * q, sine * p + cosine * q
                    p, q = vectors[a * size + c], vectors[b * size + c]
                    vectors[a * size + c], vectors[b * size + c] = cosine * p - sine * q, sine * p + cosine * q
                B[a, a], B[b, b], B[a, b], B[b, a] = own, other, 0.0, 0.0
        if not has_turned:
            return
