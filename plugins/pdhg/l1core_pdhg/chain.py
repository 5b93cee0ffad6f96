"""The exact proximal map of the total variation of a vector, in linear time, by dynamic programming.

N. A. Johnson, "A dynamic programming algorithm for the fused lasso and L0-segmentation", Journal of Computational and
Graphical Statistics 22(2), 2013.
"""

from l1core.numerics import Array, kernel


@kernel(allocates=False)
def flatten_chain(v: Array, level: float, x: Array, knots: Array) -> None:
    """Minimise ½‖x − v‖² + level·Σ|x[k + 1] − x[k]|. `knots` is scratch space: four rows, twice as long as v.

    The least cost of the first k entries has a piecewise linear slope in x[k], which the penalty clips to ±level. Each
    knot holds its place, and how the slope's gain and offset change there.
    """
    n, places, gains, offsets, highs = len(v), knots[0], knots[1], knots[2], knots[3]
    left, right = n, n - 1
    for k in range(n):
        clip, aim = level if k else 0.0, level if k < n - 1 else 0.0
        gain, offset = 1.0, -v[k] - clip
        while left <= right and gain * places[left] + offset <= -aim:
            gain, offset, left = gain + gains[left], offset + offsets[left], left + 1
        x[k], left = (-aim - offset) / gain, left - 1
        places[left], gains[left], offsets[left] = x[k], gain, offset + aim
        gain, offset = 1.0, -v[k] + clip
        while left < right and gain * places[right] + offset >= aim:
            gain, offset, right = gain - gains[right], offset - offsets[right], right - 1
        highs[k], right = (aim - offset) / gain, right + 1
        places[right], gains[right], offsets[right] = highs[k], -gain, aim - offset
    for k in range(n - 2, -1, -1):
        x[k] = min(max(x[k + 1], x[k]), highs[k])
