"""What all norms share, and the limits on x that travel with a problem's own."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from l1core._common.types import Array

NO_VARIABLES = np.empty(0, np.intp)


class Norm(ABC):
    """A norm, or a gauge such as a norm restricted to x ≥ 0. Subclass it to replace N(x) by your own."""

    @abstractmethod
    def __call__(self, x: Array) -> float:
        """N(x)."""

    @abstractmethod
    def dual(self, z: Array) -> float:
        """The largest Re⟨z, x⟩ with N(x) ≤ 1."""

    @abstractmethod
    def project(self, x: Array, tau: float) -> Array:
        """The nearest point to x with N ≤ tau."""


class Bounds(NamedTuple):
    """Limits with the shape of x, which may be infinite. Beside a `OneNorm` they contain zero."""

    lower: Array
    upper: Array


class Confined(Norm):
    """A norm with the signs and the bounds that x must keep."""

    nonneg: bool = False
    bounds: Bounds | None = None
    held: Array = NO_VARIABLES

    def _allows(self, x: Array) -> bool:
        """Whether x meets the signs and the bounds, and is zero where it is held."""
        if self.bounds is not None and not ((x >= self.bounds.lower) & (x <= self.bounds.upper)).all():
            return False
        return not (self.nonneg and x.min() < 0) and not (len(self.held) and x[self.held].any())

    def nearest_allowed(self, x: Array) -> Array:
        """x itself, if it is allowed."""
        if self._allows(x):
            return x
        x = np.clip(x, *self.bounds) if self.bounds else np.maximum(x, 0.0) if self.nonneg else x.copy()
        x[self.held] = 0.0
        return x

    def limits(self, shape: int | tuple[int, ...]) -> Bounds:
        """The bounds, or else those that `nonneg` sets, or else infinite ones."""
        return self.bounds or Bounds(np.full(shape, 0.0 if self.nonneg else -np.inf), np.full(shape, np.inf))
