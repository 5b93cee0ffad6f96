"""From a cold start a small lam is approached through larger ones, which keep the support small."""

import math

from l1core.numerics import Array, kernel
from l1core_workingset.optimality import excess
from l1core_workingset.selection import CONTINUATION

STAGE_ACCURACY = 0.05
DEEPEST_STAGE = 1e-10  # of lam_max
RESIDUAL_SHARE = 1e-3  # a Gram matrix does not show the residual, which may be as small as the rounding of c allows


@kernel(allocates=False)
def survey(x: Array, g: Array, c: Array, weights: Array, norms: Array, box: Array) -> tuple[float, float, float]:
    """For ½xᵀGx − cᵀx with gradient g: the lam at which a variable enters, the lowest stage, and the pull's size."""
    level = lowest = pull = 0.0
    for j in range(len(x)):
        pull = max(pull, abs(c[j]) / (norms[j] + 1e-300))
        if weights[j] > 0 and x[j] == 0:
            level = max(level, excess(0.0, g[j], 0.0, box[0, j], box[1, j]) / weights[j])
            lowest = max(lowest, DEEPEST_STAGE * abs(c[j]) / weights[j])
    return level, lowest, RESIDUAL_SHARE * pull


@kernel(allocates=False)
def next_stage(level: float, lowest: float, lam: float) -> float:
    """lam itself, once no stage is left."""
    return CONTINUATION * level if max(lowest, lam) < CONTINUATION * level < math.inf else lam
