"""A Quadratic, whose whole Gram matrix is at hand."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array
from l1core_workingset.gram import GramSolver
from l1core_workingset.optimality import box_of, penalty_on
from l1core_workingset.stages import STAGE_ACCURACY, next_stage, survey

CALLS = 3  # for one level, after which the core takes over


def quadratic_iterates(problem: l1core.Quadratic, x0: Array, tol: float) -> Iterator[l1core.Iterate]:
    Q: Any = problem.Q.to_matrix()
    G = np.array(Q.toarray() if hasattr(Q, "toarray") else Q, float, order="C")
    solver, norms, every, x = GramSolver(), np.sqrt(G.diagonal()), np.arange(problem.n), np.array(x0)
    c = np.where(norms > 0, problem.c, 0.0)  # a column of zeros is pulled by rounding alone
    g, steps = G @ x - c, []
    level, lowest, pull = survey(x, g, c, np.array(problem.weights), norms, box_of(problem.norm, every))
    while (level := next_stage(level, lowest, problem.lam)) > problem.lam:
        steps.append((level, STAGE_ACCURACY))
    for level, target in [*steps, *((problem.lam, share * tol) for share in (0.1, 1e-3, 1e-5))]:
        before, penalty = x.copy(), penalty_on(problem.norm, every, level, norms, pull)
        for _ in range(CALLS if penalty.violation(x, g) > target else 0):
            if solver.minimise(G, x, g, penalty, target):
                break
        g = problem.Q.matvec(x) - c
        is_diverging = not math.hypot(*x) < 1e4 * math.hypot(*before) and before.any()
        stats = {"gram_sweeps": solver.sweeps, "support_newton_steps": solver.newton_steps}
        yield l1core.Iterate(x, stats=stats, ray=x - before if is_diverging else None)
