"""The sorted one-norm of SLOPE (Bogdan and others, 2015), as a norm for l1core."""

import numpy as np
from scipy.optimize import brentq, isotonic_regression

import l1core


class SortedNorm(l1core.Norm):
    """The largest weight times the largest |x|, plus the second times the second, and so on, for a real x."""

    def __init__(self, weights: np.ndarray) -> None:
        self.weights = np.sort(np.asarray(weights, float))[::-1]
        if not self.weights[0] > 0 or self.weights[-1] < 0:
            raise ValueError("no weight may be negative, and one must be positive")

    def __call__(self, x: np.ndarray) -> float:
        return float(np.sort(np.abs(x))[::-1] @ self.weights)

    def dual(self, z: np.ndarray) -> float:
        return float(np.max(np.cumsum(np.sort(np.abs(z))[::-1]) / np.cumsum(self.weights)))

    def project(self, x: np.ndarray, tau: float) -> np.ndarray:
        if self(x) <= tau:
            return x
        # Shrinking by dual(x) or more leaves zero, so some amount below that leaves a norm of tau.
        amount = brentq(lambda t: self(self._shrunk(x, t)) - tau, 0, 2 * self.dual(x), xtol=1e-300, disp=False)
        nearest = self._shrunk(x, amount)
        return nearest * min(1.0, tau / (self(nearest) or 1.0))  # rounding must not leave it outside

    def _shrunk(self, x: np.ndarray, amount: float) -> np.ndarray:
        """The z that minimises ½‖z − x‖² + amount·N(z)."""
        order, sizes = np.argsort(-np.abs(x)), np.empty(len(x))
        sizes[order] = isotonic_regression(np.abs(x)[order] - amount * self.weights, increasing=False).x
        return np.sign(x) * np.maximum(sizes, 0)
