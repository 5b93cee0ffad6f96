"""The model of rounding that docs/proof.md derives, for one point or for arrays of many."""

from typing import Any

import numpy as np

from l1core._common.types import EPS
from l1core._proof.verdict import SLACK


def pull_slack(precision: float, length: Any, column_norm: Any) -> Any:
    """The pull that a dual point of this length may seem to have on a column by rounding alone."""
    return SLACK * precision * length * column_norm


def dual_noise(length: Any, noise: Any, mismatch: Any) -> Any:
    """Of ⟨y, Ax⟩ = ⟨Aᴴy, x⟩, on which the gap rests. `mismatch` is the difference of the two as computed."""
    return length * noise + abs(mismatch)


def divergence_noise(divergence: Any, error: Any) -> Any:
    """The most that a divergence, which is about half a squared distance, grows when the scores move by `error`."""
    return (np.sqrt(2 * abs(divergence)) + 0.5 * error) * error


def summing_noise(precision: float, objective: Any, gain: Any) -> Any:
    """Of adding up the objective, and of taking ⟨Aᴴy, x⟩ from the penalty."""
    return precision * abs(objective) + 2 * EPS * abs(gain)
