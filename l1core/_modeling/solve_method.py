"""`p.solve(method="l1core")`."""

from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.problems.problem import SolverStats
from cvxpy.reductions.solution import Solution

from l1core._engine.result import Result, Status
from l1core._engine.solve import solve
from l1core._modeling.affine import Values
from l1core._modeling.duals import Multipliers
from l1core._modeling.reader import Translation, translate


def solve_model(
    model: cp.Problem, l1core_method: str = "auto", verbose: bool = False, warm_start: bool = False, **settings: Any
) -> Any:
    translation = translate(model)
    unknowns, layout = translation.unknowns, translation.data.layout
    if warm_start and all(variable.value is not None for variable in unknowns.variables):
        x0 = unknowns.x_of({variable.id: np.ravel(variable.value, "F") for variable in unknowns.variables})
        settings.setdefault("x0", x0 if layout is None else x0[layout])
    result = solve(translation.problem, l1core_method, **{"progress": verbose, **settings})
    details = {"solve_time": result.seconds, "num_iters": result.iterations, "solver_specific_stats": result}
    if result.status in (Status.INFEASIBLE, Status.UNBOUNDED):
        worst = -np.inf if isinstance(model.objective, cp.Maximize) else np.inf
        solution = Solution(
            str(result.status), worst if result.status == Status.INFEASIBLE else -worst, {}, {}, details
        )
    else:
        values = _values(translation, result)
        primal = {variable.id: values[variable.id].reshape(variable.shape, order="F") for variable in model.variables()}
        found = Multipliers(translation, result, values).found
        dual = {c.id: found[c.id].reshape(c.shape, order="F")[()] for c in model.constraints if c.id in found}
        # CVXPY's "optimal_inaccurate" would claim a nearness that was not proved.
        solution = Solution(
            cp.OPTIMAL if result.status == Status.OPTIMAL else cp.USER_LIMIT, None, primal, dual, details
        )
    for constraint in model.constraints:
        for multiplier in constraint.dual_variables:
            multiplier.save_value(None)  # any that are there belong to an earlier solve
    model.unpack(solution)
    solution.opt_val = model.value
    model._solver_stats = SolverStats.from_dict(details, "l1core")
    return model.value


def _values(translation: Translation, result: Result) -> Values:
    x, layout = result.x.ravel(), translation.data.layout
    x = x if layout is None else x[np.argsort(layout.ravel())]
    values = translation.unknowns.values(x, result.intercept / translation.data.intercept_factor)
    return values | {variable.id: definition.at(values) for variable, definition, _ in translation.model.definitions}
