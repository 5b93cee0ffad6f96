"""`p.solve(method="l1core")`."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from l1core._engine.result import Status
from l1core._engine.solve import solve
from l1core._modeling.reader import translate


def solve_model(
    model: cp.Problem, l1core_method: str = "auto", verbose: bool = False, warm_start: bool = False, **settings: Any
) -> Any:
    problem, x, intercept = translate(model)
    if warm_start and x.value is not None:
        settings.setdefault("x0", np.ravel(x.value))
    result = solve(problem, l1core_method, **{"progress": verbose, **settings})
    details = {"solve_time": result.seconds, "num_iters": result.iterations, "solver_specific_stats": result}
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        worst = -np.inf if isinstance(model.objective, cp.Maximize) else np.inf
        solution = Solution(
            str(result.status), worst if result.status == Status.INFEASIBLE else -worst, {}, {}, details
        )
    else:
        values = {x.id: result.x.reshape(x.shape)}
        if intercept is not None:
            values[intercept.id] = np.full(intercept.shape, result.intercept)
        # CVXPY's "optimal_inaccurate" would claim a nearness that was not proved.
        solution = Solution(cp.OPTIMAL if result.status == Status.OPTIMAL else cp.USER_LIMIT, None, values, {}, details)
    for constraint in model.constraints:
        for multiplier in constraint.dual_variables:
            multiplier.save_value(None)  # any that are there belong to an earlier solve
    model.unpack(solution)
    solution.opt_val = model.value
    model._solver_stats = SolverStats.from_dict(details, "l1core")
    return model.value
