"""Norms in the package's style: three functions that take the weights as an argument."""

from collections.abc import Callable
from typing import Any

import numpy as np

import l1core
from l1core._common.validation import unmasked


def one_norm(n: int, weights: Any, group_size: int = 1, nonneg: bool = False) -> l1core.OneNorm:
    """The norm whose groups are runs of `group_size` adjacent entries."""
    count = n // group_size
    labels = None if group_size == 1 else np.repeat(np.arange(count), group_size)
    return l1core.OneNorm(
        np.abs(np.broadcast_to(np.ravel(unmasked("weights", weights)), count)).astype(float), labels, nonneg
    )


class CustomNorm(l1core.Norm):
    """The user's functions, with the usual norm standing in for any that is left out."""

    def __init__(self, usual: l1core.OneNorm, weights: Any, functions: list[Callable[..., Any] | None]) -> None:
        self._usual, self._weights = usual, weights
        self._project, self._primal, self._dual = functions

    def __call__(self, x: Any) -> float:
        return self._usual(x) if self._primal is None else float(self._primal(x.copy(), self._weights))

    def dual(self, z: Any) -> float:
        return self._usual.dual(z) if self._dual is None else float(self._dual(z.copy(), self._weights))

    def project(self, x: Any, tau: float) -> Any:
        return self._usual.project(x, tau) if self._project is None else np.ravel(self._project(x, self._weights, tau))


def oneprojector(b: Any, d: Any, tau: float) -> Any:
    """The projection of b on the ball ‖d·x‖₁ ≤ tau."""
    return one_norm(len(b), d).project(unmasked("b", b), tau)


def norm_l12nn_primal(g: int, x: Any, weights: Any) -> float:
    """The sum of the two-norms of runs of g entries, or infinity if an entry is negative."""
    return np.inf if (np.real(x) < 0).any() else one_norm(len(x), weights, g)(np.asarray(x))


def norm_l12nn_dual(g: int, x: Any, weights: Any) -> float:
    return one_norm(len(x), weights, g, nonneg=True).dual(np.real(x))


def norm_l12nn_project(g: int, x: Any, weights: Any, tau: float) -> Any:
    return one_norm(len(x), weights, g, nonneg=True).project(np.real(x), tau)


def norm_l1nn_primal(x: Any, weights: Any) -> float:
    """The weighted one-norm, or infinity if an entry is negative."""
    return norm_l12nn_primal(1, x, weights)


def norm_l1nn_dual(x: Any, weights: Any) -> float:
    return norm_l12nn_dual(1, x, weights)


def norm_l1nn_project(x: Any, weights: Any, tau: float) -> Any:
    return norm_l12nn_project(1, x, weights, tau)
