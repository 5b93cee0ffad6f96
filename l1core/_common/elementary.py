"""exp and log1p as plain arithmetic, so that a loop which calls them is vectorised. The C library's are not."""

import math
from typing import Any

import numpy as np

from l1core._common.compile import kernel


@kernel(allocates=False)
def exp_remainder(t: float) -> float:
    """eᵗ − 1 − t, for |t| ≤ 0.35, by Taylor's series."""
    s = t * t
    even = 1 / 2 + s * (1 / 24 + s * (1 / 720 + s * (1 / 40320 + s * (1 / 3628800 + s * (1 / 479001600)))))
    odd = 1 / 6 + s * (1 / 120 + s * (1 / 5040 + s * (1 / 362880 + s * (1 / 39916800 + s * (1 / 6227020800)))))
    return s * (even + t * odd)


@kernel(inline=True)
def _exp(t: float) -> float:
    """To a relative error of about (1 + |t|)·eps. Beyond ±708 it is zero or infinite."""
    inside = t if abs(t) < 708.0 else 0.0
    power = np.rint(inside * (1 / math.log(2)))
    rest = inside - power * math.log(2)
    scale = np.int64((np.int32(power) + 1023) << 52).view(np.float64)
    return (1 + rest + exp_remainder(rest)) * scale if abs(t) < 708.0 else 0.0 if t < 0 else t * math.inf


@kernel(allocates=False)
def _log1p(u: float) -> float:
    """For 0 ≤ u ≤ 1, by the series of 2·atanh(u / (2 + u))."""
    ratio = u / (2 + u)
    s = ratio * ratio
    s4 = (s * s) * (s * s)
    first = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7)))
    second = 1 / 9 + s * (1 / 11 + s * (1 / 13 + s * (1 / 15)))
    third = 1 / 17 + s * (1 / 19 + s * (1 / 21 + s * (1 / 23)))
    fourth = 1 / 25 + s * (1 / 27 + s * (1 / 29 + s * (1 / 31)))
    return 2 * ratio * (first + s4 * (second + s4 * (third + s4 * fourth)))


exp: Any = _exp
log1p: Any = _log1p
exp.twin, log1p.twin = np.exp, np.log1p  # the interpreter has no use for arithmetic that vectorises
