"""The far outliers of a robust loss add a constant that would swamp a relative gap, so they are moved in first.

An answer is optimal only if it is proved twice: with the targets moved in, and with the user's own.
"""

import math
from typing import Any

import numpy as np

from l1core._engine.certifier import Answer
from l1core._proof import prove


def has_reached_a_cap(problem: Any, capped: Any, answer: Answer) -> bool:
    """Whether a moved target is no longer an outlier at this point, and on its own side."""
    residuals = capped._net_b - capped.A.matvec(answer.point.x) - answer.intercept
    moves = np.sign(problem._net_b - capped._net_b) * (problem.loss.shares > 0)
    return bool((moves * residuals < problem._knee)[moves != 0].any())


def with_own_targets(problem: Any, capped: Any, answer: Answer, tol: float) -> Answer:
    first = answer.proof
    own = prove(problem, answer.point.x, answer.intercept, first.dual, tol, norm_duals=first.norm_duals)
    is_optimal = first.optimal and own.optimal and not has_reached_a_cap(problem, capped, answer)
    remark = first.remark if math.isfinite(own.objective) else "the outliers are so large that the objective overflows"
    proof = first._replace(objective=own.objective, gap=max(first.gap, own.gap), optimal=is_optimal, remark=remark)
    return answer._replace(proof=proof)
