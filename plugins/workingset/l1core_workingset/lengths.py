"""A Newton step in the groups' lengths alone.

A pull that is off in its direction costs the duality gap only the square of that error, but one that is off in its
length costs the error itself. One small linear system mends all the lengths, and so spares half of the epochs.
"""

import math

import numpy as np

from l1core.numerics import Array, kernel
from l1core_workingset.columns import subtract_block

MOST_STEPS = 60  # of conjugate gradients


@kernel
def mend_lengths(
    data: Array,
    rows: Array,
    ends: Array,
    h: Array,
    means: Array,
    mass: float,
    first_pull: Array,
    ridge: float,
    starts: Array,
    x: Array,
    u: Array,
    penalties: Array,
    scales: Array,
    target: float,
) -> bool:
    """Scale each group of the support, so that the model is least. False if that would take one through zero."""
    count, real = len(starts) - 1, u.dtype.type
    images, vectors = np.empty((count, len(u)), u.dtype), np.zeros((5, count))
    rest, diagonal, ridges, limits, growth = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    for g in range(count):
        first, image, square, mean = starts[g], images[g], 0.0, 0.0
        for j in range(first, starts[g + 1]):
            square, mean = square + x[j] ** 2, mean + (means[j] * x[j] if mass > 0 else 0.0)
            rest[g] += first_pull[j] * x[j]
        if square > 0:
            for i in range(len(u)):
                image[i] = mean
            subtract_block(data, rows, ends, first, starts[g + 1] - first, h[:0], x[first:], image)  # minus the image
            gain = curvature = real(0)
            for i in range(len(u)):
                gain, curvature = (
                    gain + image[i] * u[i],
                    curvature + image[i] * image[i] * (h[i] if len(h) else real(1)),
                )
            ridges[g], limits[g] = ridge * square, target * scales[first] * math.sqrt(square)
            rest[g] -= gain + penalties[first] * math.sqrt(square) + ridges[g]
            diagonal[g] = curvature + ridges[g]
    _conjugate_gradients(images, h, ridges, diagonal, limits, rest, growth)
    for g in range(count):
        if not growth[g] > -1:
            return False
    for g in range(count):
        for j in range(starts[g], starts[g + 1]):
            x[j] += growth[g] * x[j]
    return True


@kernel(inline=True)
def _conjugate_gradients(
    images: Array, h: Array, ridges: Array, diagonal: Array, limits: Array, rest: Array, growth: Array
) -> None:
    """Until each entry of `rest` is within its limit. A group whose diagonal is zero takes no part."""
    (count, m), real, previous = images.shape, images.dtype.type, math.inf
    direction, bend, z = np.zeros(count), np.zeros(count), np.empty(m, images.dtype)
    for _ in range(MOST_STEPS):
        energy, curvature, is_done = 0.0, 0.0, True
        for g in range(count):
            if diagonal[g] > 0:
                energy, is_done = energy + rest[g] ** 2 / diagonal[g], is_done and abs(rest[g]) <= limits[g]
        if is_done:
            return
        for i in range(m):
            z[i] = 0.0
        for g in range(count):
            if diagonal[g] > 0:
                direction[g] = rest[g] / diagonal[g] + energy / previous * direction[g]
                image, amount = images[g], real(direction[g])
                for i in range(m):
                    z[i] += amount * image[i]
        for i in range(len(h)):
            z[i] *= h[i]
        for g in range(count):
            if diagonal[g] > 0:
                image, total = images[g], real(0)
                for i in range(m):
                    total += image[i] * z[i]
                bend[g] = total + ridges[g] * direction[g]
                curvature += direction[g] * bend[g]
        if not curvature > 0:
            return
        for g in range(count):
            growth[g] += energy / curvature * direction[g]
            rest[g] -= energy / curvature * bend[g]
        previous = energy
