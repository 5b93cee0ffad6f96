"""The logistic loss for a method that holds its own labels and weights. `problem.loss` serves any model."""

from l1core._common.types import Array
from l1core._problems.losses import LogisticLoss


def logistic_loss(scores: Array, y: Array, shares: Array, pull: Array, curvature: Array) -> float:
    """Σ shares·log(1 + exp(−y·scores)). Fills in minus its gradient, and its Hessian's diagonal, in the scores."""
    value, pull[:], curvature[:], _ = LogisticLoss(y, shares).at(scores)
    return value
