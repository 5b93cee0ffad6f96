"""The norm N(x), in plain NumPy: certificates must not rest on the kernels that they check."""

from abc import ABC, abstractmethod

import numpy as np

from l1core._common.types import Array
from l1core._common.vectors import along_rows, inner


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


class OneNorm(Norm):
    """The weighted sum of the groups' two-norms. Without labels each variable, or row of x, is a group.

    Attributes:
        weights: one per group, or None when all are one.
        labels: each variable's group, numbered from zero, or None.
        nonneg: whether x is confined to x ≥ 0.
        free: the variables of weight zero, which `dual` leaves out.
    """

    def __init__(self, weights: Array | None = None, labels: Array | None = None, nonneg: bool = False) -> None:
        self.weights, self.labels, self.nonneg = weights, labels, nonneg
        self.free = _NONE
        if weights is not None:
            self._inverse_weights = np.divide(1.0, weights, out=np.zeros_like(weights), where=weights > 0)
            self.free = np.flatnonzero(self.per_variable(weights) == 0)

    def __call__(self, x: Array) -> float:
        sizes = self.magnitudes(x)
        return float(sizes.sum()) if self.weights is None else inner(sizes, self.weights)

    def dual(self, z: Array) -> float:
        if self.weights is None and self.labels is None and z.dtype.kind == "f" and z.ndim == 1:
            return float(max(z.max(), 0.0 if self.nonneg else -z.min()))
        sizes = self.pressures(z)
        return float((sizes if self.weights is None else sizes * self._inverse_weights).max())

    def project(self, x: Array, tau: float) -> Array:
        from l1core._common.ball import OneNormBall  # loads Numba

        x = np.array(x, np.result_type(x, np.float64))
        return OneNormBall(tau, self.weights, self.labels, self.nonneg, self.free).step(x, np.zeros_like(x), 1.0).x

    def magnitudes(self, x: Array) -> Array:
        """The two-norm of each group."""
        if x.ndim == 1 and self.labels is None:
            return np.abs(x)
        rows = x.reshape(len(x), -1) if len(x) else np.empty((0, 1))
        parts = (
            np.ascontiguousarray(rows, complex).view(float) if x.dtype.kind == "c" else rows.astype(float, copy=False)
        )
        squares = np.einsum("ij,ij->i", parts, parts)
        if (
            not 1e-200 < squares.max(initial=0.0) < 1e200
            and 0 < (top := float(np.abs(parts).max(initial=0.0))) < np.inf
        ):
            return top * self.magnitudes(x / top)  # the squares have left the range of doubles
        return np.sqrt(squares if self.labels is None else np.bincount(self.labels, squares))

    def pressures(self, z: Array) -> Array:
        """How hard z pulls each group away from zero, in the directions that are allowed."""
        return self.magnitudes(np.maximum(z, 0.0) if self.nonneg else z)

    def per_variable(self, per_group: Array) -> Array:
        return per_group if self.labels is None else per_group[self.labels]

    def thresholds(self, level: float) -> float | Array:
        return level if self.weights is None else level * self.weights

    def shrink(self, z: Array, level: float | Array) -> Array:
        """The proximal map of level · N: soft thresholding. The level may differ from group to group."""
        if self.nonneg:
            z = np.maximum(z, 0.0)
        threshold = level if self.weights is None else level * self.weights
        if self.labels is None and z.ndim == 1 and z.dtype.kind == "f":
            return z - np.minimum(np.maximum(z, -threshold), threshold)
        sizes = self.magnitudes(z)
        return along_rows(self.per_variable(np.maximum(sizes - threshold, 0.0) / np.where(sizes > 0, sizes, 1.0)), z)

    def slope(self, x: Array) -> Array:
        """The gradient of N on the nonzero groups of x, and zero on the others."""
        if self.labels is None and x.ndim == 1 and x.dtype.kind == "f":
            return np.sign(x) if self.weights is None else np.sign(x) * self.weights
        sizes = self.magnitudes(x)
        return along_rows(self.per_variable(self.thresholds(1.0) / np.where(sizes > 0, sizes, 1.0)), x)

    def least_subgradient(self, x: Array, gradient: Array, lam: float) -> Array:
        """The shortest element of gradient + lam · ∂N(x), which is zero exactly at a minimiser."""
        if self.labels is None and x.ndim == 1 and x.dtype.kind == "f":
            limit = self.thresholds(lam)
            subgradient = np.maximum(gradient, -limit)
            if not self.nonneg:
                np.minimum(subgradient, limit, out=subgradient)
            np.subtract(gradient, subgradient, out=subgradient)
            support = (x != 0).nonzero()[0]
            subgradient[support] = gradient[support] + np.copysign(
                lam if self.weights is None else lam * self.weights[support], x[support]
            )
            return subgradient
        on_support = gradient + lam * self.slope(x)
        if self.nonneg:
            on_support = np.where(x > 0, on_support, np.minimum(on_support, 0.0))
        active = self.per_variable(self.magnitudes(x) > 0)
        return along_rows(active, on_support) - along_rows(~active, self.shrink(-gradient, lam))


_NONE = np.empty(0, np.intp)
