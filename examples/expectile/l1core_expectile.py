"""Expectile regression (Newey and Powell, 1987), as a loss for l1core."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from l1core.custom import RowLoss


@dataclass(frozen=True)
class Expectile(RowLoss):
    """A squared error that counts `share` where the target is above the fit, and 1 − `share` where it is below."""

    share: float

    def __post_init__(self) -> None:
        if not 0 < self.share < 1:
            raise ValueError(f"share must be between 0 and 1, not {self.share}")

    def value(self, scores: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 0.5 * self.curvature(scores, y) * (scores - y) ** 2

    def slope(self, scores: np.ndarray, y: np.ndarray) -> np.ndarray:
        return self.curvature(scores, y) * (scores - y)

    def curvature(self, scores: np.ndarray, y: np.ndarray) -> np.ndarray:
        return 2 * np.where(y > scores, self.share, 1 - self.share)

    def expression(self, scores: Any, y: np.ndarray) -> Any:
        import cvxpy as cp

        return self.share * cp.square(cp.pos(y - scores)) + (1 - self.share) * cp.square(cp.pos(scores - y))
