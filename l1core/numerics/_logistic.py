"""The logistic loss and its derivatives, safe for margins of any size."""

import numpy as np

from l1core._common.compile import Array, kernel
from l1core._common.vectors import inner


def logistic_loss(scores: Array, y: Array, shares: Array, pull: Array, curvature: Array) -> float:
    """Σ shares·log(1 + exp(−y·scores)). Fills in minus its gradient, and its Hessian's diagonal, in the scores."""
    # NumPy's exp and log1p use vector instructions, which Numba's do not.
    decay = np.abs(scores)
    np.exp(np.negative(decay, out=decay), out=decay)
    return _derivatives(scores, y, shares, decay, pull, curvature) + inner(shares, np.log1p(decay, out=decay))


@kernel(allocates=False)
def _derivatives(scores: Array, y: Array, shares: Array, decay: Array, pull: Array, curvature: Array) -> float:
    linear_part = 0.0
    for i in range(len(scores)):
        margin = y[i] * scores[i]
        likelier = 1 / (1 + decay[i])
        other = decay[i] * likelier
        pull[i] = shares[i] * y[i] * (other if margin > 0 else likelier)
        curvature[i] = shares[i] * other * likelier
        linear_part -= shares[i] * min(margin, 0.0)
    return linear_part
