"""The penalty with its logarithmic barrier, ψ(x), for the centring problem: minimise t·f(x) + ψ(x).

The paper keeps a bound u ≥ |x| as a second variable. Its Newton rows are diagonal, so they are eliminated
here before PCG: the system in x alone has the same solution, in half the memory.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from l1core.numerics import Array

Map = Callable[[Array], Array]


class NewtonTerms(NamedTuple):
    """The barrier's share of the Newton system in x."""

    gradient: Array
    hessian: Map
    preconditioner: Callable[[Any], Map]  # takes the diagonal of t·∇²f, and inverts it plus the Hessian


def _times(diagonal: Array) -> Map:
    return lambda p: diagonal * p


class Barrier(ABC):
    x: Array
    degree: int  # a central point's duality gap is degree / t

    @abstractmethod
    def terms(self, t: float) -> NewtonTerms: ...

    @abstractmethod
    def line(self, dx: Array) -> tuple[float, Callable[[float], float]]:
        """ψ's slope along the step, and its change as a function of the length; NaN outside the domain."""

    @abstractmethod
    def advance(self, length: float) -> None: ...


class Orthant(Barrier):
    """Section VI-B: ψ = t·Σ lam·w·x − Σ log x."""

    def __init__(self, x0: Array, penalties: Array, margin: Any) -> None:
        self.x, self.penalties, self.degree = x0 + margin, penalties, len(x0)

    def terms(self, t: float) -> NewtonTerms:
        self._t, D = t, self.x**-2.0
        return NewtonTerms(t * self.penalties - 1 / self.x, _times(D), lambda diagonal: _times(1 / (diagonal + D)))

    def line(self, dx: Array) -> tuple[float, Callable[[float], float]]:
        self._dx, relative, linear = dx, dx / self.x, self._t * (self.penalties @ dx)
        return linear - relative.sum(), lambda s: s * linear - np.log1p(s * relative).sum()

    def advance(self, length: float) -> None:
        self.x = self.x + length * self._dx


class Cones(Barrier):
    """Sections IV-A and VI-D: ψ = t·Σ lam·w·u − Σ log(u² − |x|²), for real, complex or grouped x."""

    def __init__(self, x0: Array, norm: Any, penalties: Array, t: float) -> None:
        self.x, self.norm, self.penalties, self.degree = x0, norm, penalties, 2 * len(penalties)
        self.scalar = x0.dtype.kind == "f" and norm.labels is None
        centre = 1 / (t * penalties)
        self.u = centre + np.hypot(centre, norm.magnitudes(x0))  # the best u for this x
        self.q = 2 * centre * self.u  # u² − |x|², which is updated since the difference would cancel

    def _group_inner(self, a: Array, b: Array) -> Array:
        products = a * b if a.dtype.kind == "f" else a.real * b.real + a.imag * b.imag
        return products if self.norm.labels is None else np.bincount(self.norm.labels, products)

    def terms(self, t: float) -> NewtonTerms:
        x, u, q, spread = self.x, self.u, self.q, self.norm.per_variable
        squares = self._group_inner(x, x)
        self._t, self._sum = t, u * u + squares
        self._u_gradient = t * self.penalties - 2 * u / q
        gradient = spread((2 * u * t * self.penalties - 2) / self._sum) * x
        # After elimination the Hessian has one eigenvalue along x, and another across it.
        along, across = 2 / self._sum, 2 / q
        if self.scalar:
            return NewtonTerms(gradient, _times(along), lambda diagonal: _times(1 / (diagonal + along)))
        unit = x * spread(1 / np.sqrt(np.where(squares > 0, squares, 1.0)))

        def with_eigenvalues(radial: Array, tangential: Array) -> Map:
            tangential = spread(tangential)

            def apply(p: Array) -> Array:
                part = self._group_inner(unit, p)
                return spread(radial * part) * unit + tangential * (p - spread(part) * unit)

            return apply

        def preconditioner(diagonal: Any) -> Map:
            return with_eigenvalues(1 / (diagonal + along), 1 / (diagonal + across))

        return NewtonTerms(gradient, with_eigenvalues(along, across), preconditioner)

    def line(self, dx: Array) -> tuple[float, Callable[[float], float]]:
        u, q = self.u, self.q
        radial = self._group_inner(self.x, dx)
        du = (2 * u * radial - 0.5 * q * q * self._u_gradient) / self._sum
        # q changes by first·s + second·s². The first is 2(u·du − x·dx), in a form that does not cancel.
        first = q * (2 * radial - u * q * self._u_gradient) / self._sum
        second = du * du - self._group_inner(dx, dx)
        if self.scalar:
            second = (du - dx) * (du + dx)
        self._step = dx, first, second
        linear = self._t * (self.penalties @ du)

        def change(s: float) -> float:
            if not (u + s * du).min() > 0:
                return np.nan
            return s * linear - np.log1p(s * (first + s * second) / q).sum()

        return linear - (first / q).sum(), change

    def advance(self, length: float) -> None:
        dx, first, second = self._step
        self.x, self.q = self.x + length * dx, self.q + length * (first + length * second)
        self.u = np.sqrt(self.q + self._group_inner(self.x, self.x))
        del self._step
