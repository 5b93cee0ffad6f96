"""The duality gap of a Quadratic. Any z with |Qz − c| ≤ lam·weights proves the bound −½zᵀQz."""

import math

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import inner, norm2
from l1core._problems import Quadratic
from l1core._proof.penalty import pressure_on
from l1core._proof.verdict import SLACK, Evidence


def quadratic(problem: Quadratic, x: Array, z: Array | None) -> Evidence:
    """The gap is ½(x − z)ᵀQ(x − z) + [lam·N(x) − ⟨c − Qz, x⟩]."""
    Q, c, scales = problem.Q, problem.c, problem._scales
    Qx, penalty = Q.matvec(x), problem.lam * problem.norm(x)
    z, Qz = (x, Qx) if z is None else (z, Q.matvec(z))
    objective, pull = penalty + inner(x, 0.5 * Qx - c), c - Qz
    bulk = norm2(scales * z)  # since |Q[i, j]| ≤ scales[i]·scales[j]

    def slack(columns: Array, _: Array) -> Array:
        return SLACK * Q.precision * (scales[columns] * bulk + np.abs(c[columns]))

    pressure = pressure_on(problem.norm, x, pull, problem.lam, 0.0, 0.0, slack)
    admissible = pressure.steepest <= problem.lam * (1 + SLACK * EPS)
    distance = 0.5 * inner(x - z, Qx - Qz) + penalty - inner(pull, x) + pressure.charge
    rounding = Q.precision * ((norm2(scales * x) + bulk) * max(norm2(scales * x), bulk) + norm2(c * x))
    return Evidence(objective, distance if admissible else math.inf, rounding, z.copy(), measure=penalty)
