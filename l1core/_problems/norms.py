"""The norm N(x), in plain NumPy: certificates must not rest on the kernels that they check."""

from typing import Any

import numpy as np

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.validation import numeric
from l1core._common.vectors import along_rows, inner
from l1core._problems.norm_base import NO_VARIABLES, Bounds, Confined, Norm
from l1core._problems.sums import Entries, NormSum, Summable

__all__ = ["Bounds", "ColumnsApart", "Norm", "OneNorm"]


class OneNorm(Summable, Confined):
    """The weighted sum of the groups' two-norms. Without labels each variable, or row of x, is a group.

    Attributes:
        weights: one per group, or None when all are one.
        labels: each variable's group, numbered from zero, or None.
        nonneg: whether x is confined to x ≥ 0.
        free: the variables of weight zero, which `dual` leaves out.
        bounds: the limits on x, or None.
        held: the variables that an infinite weight holds at zero. Their entries in `weights` are finite, and their
            columns in the problem's A are zero, so that a method need know nothing of them.
    """

    def __init__(
        self,
        weights: Array | None = None,
        labels: Array | None = None,
        nonneg: bool = False,
        bounds: Bounds | None = None,
        held: Array = NO_VARIABLES,
    ) -> None:
        weights = None if weights is None else np.asarray(numeric("weights", weights).real, float)
        if labels is not None and (labels := np.asarray(labels)).dtype.kind not in "iu":
            labels = np.unique(labels, return_inverse=True)[1]
        self.weights, self.labels, self.nonneg, self.bounds, self.held = weights, labels, nonneg, bounds, held
        self.free = NO_VARIABLES
        if weights is not None:
            if labels is not None and weights.ndim == 1 and not 0 <= labels.min() <= labels.max() < len(weights):
                raise InvalidProblemError(f"with {len(weights)} weights, the labels must be 0 to {len(weights) - 1}")
            self._inverse_weights = np.divide(1.0, weights, out=np.zeros_like(weights), where=weights > 0)
            self.free = np.flatnonzero(self.per_variable(weights) == 0)

    def _as_sum(self) -> NormSum:
        total = NormSum((Entries(self),), self.nonneg)
        total.bounds = self.bounds
        return total

    def __call__(self, x: Array) -> float:
        sizes = self.magnitudes(x)
        return float(sizes.sum()) if self.weights is None else inner(sizes, self.weights)

    def dual(self, z: Array) -> float:
        if self.weights is None and self.labels is None and not self.bounds and z.dtype.kind == "f" and z.ndim == 1:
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
        return self.magnitudes(self._allowed_part(z))

    def _allowed_part(self, z: Array) -> Array:
        """Without what pulls a variable from zero in a direction that it may not take."""
        if self.bounds is not None:
            return np.where(np.where(z > 0, self.bounds.upper, self.bounds.lower) != 0, z, 0.0)
        return np.maximum(z, 0.0) if self.nonneg else z

    def _borne_by_bounds(self, x: Array, pull: Array, level: Any, ridge: Any) -> tuple[Array, Array]:
        """The bounds' multipliers, and for each the bound that bears it. x and `pull` may have a row for each of many.

        Any finite bound may bear any outward pull. It pays to let it bear what the penalty cannot, if it is near x.
        """
        assert self.bounds is not None
        limit = np.where(pull > 0, self.bounds.upper, self.bounds.lower)
        limit = np.where(is_near := np.abs(limit - x) <= np.abs(x), limit, 0.0)
        excess = np.abs(pull) - self.thresholds(level) - ridge * np.abs(limit)
        return np.copysign(np.where(is_near, np.maximum(excess, 0.0), 0.0), pull), limit

    def flat(self, shape: tuple[int, ...]) -> "OneNorm":
        """The same norm of `x.ravel()`, for an x of this shape."""
        if len(shape) == 1:
            return self
        labels = np.repeat(np.arange(shape[0]) if self.labels is None else self.labels, shape[1])
        return OneNorm(self.weights, labels, self.nonneg)

    def _on_rows(self, index: Array) -> "OneNorm":
        """For `x[index]`, which must hold whole groups."""
        members, labels = (index, None) if self.labels is None else np.unique(self.labels[index], return_inverse=True)
        bounds = None if self.bounds is None else Bounds(*(side[index] for side in self.bounds))
        return type(self)(None if self.weights is None else self.weights[members], labels, self.nonneg, bounds)

    def _rescaled(self, weights: Array | None, factors: Array) -> "OneNorm":
        """With other weights, for the variables x / factors."""
        bounds = None if self.bounds is None else Bounds(*(along_rows(1 / factors, side) for side in self.bounds))
        return type(self)(weights, self.labels, self.nonneg, bounds)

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
            z = z - np.minimum(np.maximum(z, -threshold), threshold)
            return z if self.bounds is None else np.clip(z, *self.bounds)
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
            if self.bounds is not None:
                subgradient[np.where(subgradient < 0, self.bounds.upper, self.bounds.lower) == x] = 0.0
            return subgradient
        on_support = gradient + lam * self.slope(x)
        if self.nonneg:
            on_support = np.where(x > 0, on_support, np.minimum(on_support, 0.0))
        active = self.per_variable(self.magnitudes(x) > 0)
        return along_rows(active, on_support) - along_rows(~active, self.shrink(-gradient, lam))


class ColumnsApart(OneNorm):
    """The sum of a `OneNorm` over the columns of x. A group's magnitude and pressure are its largest column's."""

    def flat(self, shape: tuple[int, ...]) -> OneNorm:
        if (known := self.__dict__.setdefault("_flat", {})).get(shape) is None:
            count = shape[1]
            weights = None if self.weights is None else np.repeat(self.weights, count)
            labels = None if self.labels is None else (self.labels[:, None] * count + np.arange(count)).ravel()
            bounds = None if self.bounds is None else Bounds(*(side.ravel() for side in self.bounds))
            known[shape] = OneNorm(weights, labels, self.nonneg, bounds)
        return known[shape]  # type: ignore[no-any-return]

    def __call__(self, x: Array) -> float:
        return self.flat(x.shape)(x.ravel())

    def dual(self, z: Array) -> float:
        return self.flat(z.shape).dual(z.ravel())

    def project(self, x: Array, tau: float) -> Array:
        return self.flat(x.shape).project(x.ravel(), tau).reshape(x.shape)

    def magnitudes(self, x: Array) -> Array:
        return self.flat(x.shape).magnitudes(x.ravel()).reshape(-1, x.shape[1]).max(axis=1)

    def shrink(self, z: Array, level: float | Array) -> Array:
        each = level if np.ndim(level) == 0 else np.repeat(level, z.shape[1])
        return self.flat(z.shape).shrink(z.ravel(), each).reshape(z.shape)

    def slope(self, x: Array) -> Array:
        return self.flat(x.shape).slope(x.ravel()).reshape(x.shape)

    def least_subgradient(self, x: Array, gradient: Array, lam: float) -> Array:
        return self.flat(x.shape).least_subgradient(x.ravel(), gradient.ravel(), lam).reshape(x.shape)
