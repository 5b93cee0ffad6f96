"""Norms in the package's style: three functions that take the weights as an argument."""

from collections.abc import Callable
from typing import Any

import numpy as np

import l1core
from l1core._common.validation import unmasked


def one_norm(n: int, weights: Any, group_size: int = 1, nonneg: bool = False) -> l1core.OneNorm:
    """The norm whose groups are runs of `group_size` adjacent entries."""
    count, weights = n // group_size, np.ravel(unmasked("weights", weights))
    if len(weights) not in (1, count):
        raise l1core.InvalidProblemError(f"weights has {len(weights)} entries, but needs one or {count}")
    labels = None if group_size == 1 else np.repeat(np.arange(count), group_size)
    return l1core.OneNorm(np.abs(np.broadcast_to(weights, count)).astype(float), labels, nonneg)


def _projected(norm: l1core.OneNorm, x: Any, tau: float, given: Any) -> Any:
    """In the precision of what was given, and so that no rounding of its norm puts it outside the ball."""
    is_single = np.asarray(given).dtype in (np.float32, np.complex64)
    found = norm.project(x, tau)
    if not np.array_equal(found, x) and (size := norm(found)) > 0:
        margin = 4 * float(np.finfo(np.float32 if is_single else float).eps)
        factors = np.full(len(found), min(tau * (1 - margin) / size, 1.0))
        factors[norm.free] = 1.0
        found *= factors
    return found.astype(np.complex64 if np.iscomplexobj(found) else np.float32) if is_single else found


def _signed(x: Any) -> Any:
    """What the package's norms for x ≥ 0 take a complex group to mean: its moduli."""
    return np.abs(x) if np.iscomplexobj(x) else np.asarray(unmasked("x", x))


def _unless_negative(x: Any) -> Any:
    """NumPy, and so the package, orders complex numbers by their real parts first."""
    x = np.asarray(unmasked("x", x))
    return np.where(x < 0, 0, x)


class CustomNorm(l1core.Norm):
    """The user's functions, with the usual norm standing in for any that is left out."""

    def __init__(self, usual: Any, weights: Any, functions: list[Callable[..., Any] | None]) -> None:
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
    return _projected(one_norm(len(b), d), unmasked("b", b), tau, b)


def norm_l12nn_primal(g: int, x: Any, weights: Any) -> float:
    """The sum of the two-norms of runs of g entries, or infinity if an entry is negative."""
    return np.inf if (np.asarray(x) < 0).any() else one_norm(len(x), weights, g)(np.asarray(x))


def norm_l12nn_dual(g: int, x: Any, weights: Any) -> float:
    return one_norm(len(x), weights, g, nonneg=True).dual(_signed(x).astype(float))


def norm_l12nn_project(g: int, x: Any, weights: Any, tau: float) -> Any:
    return _projected(one_norm(len(x), weights, g, nonneg=True), _signed(x), tau, x)


def norm_l1nn_primal(x: Any, weights: Any) -> float:
    """The weighted one-norm, or infinity if an entry is negative."""
    return norm_l12nn_primal(1, x, weights)


def norm_l1nn_dual(x: Any, weights: Any) -> float:
    return one_norm(len(x), weights).dual(_unless_negative(x))


def norm_l1nn_project(x: Any, weights: Any, tau: float) -> Any:
    return oneprojector(_unless_negative(x), weights, tau)
