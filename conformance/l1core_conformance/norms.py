"""The norms of Dx that a case can name."""

import math

import numpy as np

import l1core
from l1core_conformance.storage import stored


def norm_named(name: str, n: int, rng: np.random.Generator) -> l1core.Norm:
    height = max(side for side in range(1, math.isqrt(n) + 1) if n % side == 0)
    variation = l1core.TotalVariation((height, n // height), isotropic=name != "anisotropic")
    if name in ("variation", "anisotropic"):
        return variation
    if name in ("steps", "kinks"):
        return l1core.Trend(n, order=1 + (name == "kinks"))
    if name == "fused":
        return l1core.OneNorm() + 2 * l1core.Trend(n, order=1)
    if name == "sparse_groups":
        return l1core.OneNorm(rng.uniform(0.3, 2, n)) + 1.5 * l1core.OneNorm(labels=rng.integers(n // 3, size=n))
    if name == "graph":  # with a node that no edge reaches
        return l1core.GraphVariation(rng.integers(n - 1, size=(2 * n, 2)), n, rng.uniform(0.3, 3, 2 * n))
    D = rng.normal(size=(2 * (n // 3), n))  # which has a null space
    analysis = l1core.Analysis(stored(D, "operator" if name == "operator" else "dense"), width=2)
    return variation + 0.2 * analysis if name == "variation_and_matrix" else analysis
