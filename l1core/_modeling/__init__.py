"""Translation to and from CVXPY. CVXPY is loaded on first use."""

from typing import Any

from l1core._problems import Problem


def from_cvxpy(model: Any) -> Problem:
    """The l1core problem with the same minimisers as a CVXPY problem, at its Parameters' present values.

    The two objectives may differ by a constant, a positive factor, or the squaring of a two-norm. Several variables
    are laid end to end as x, each in column-major order, unless they fit an intercept or a matrix x.
    Raises `UnsupportedProblemError`, naming the term, for anything that is not recognised.
    """
    from l1core._modeling.reader import translate

    return translate(model).problem


def register_cvxpy() -> None:
    """Let CVXPY problems be solved with `p.solve(method="l1core")`.

    That call takes the keywords of `solve`, with `l1core_method` for its `method`.
    """
    import cvxpy

    from l1core._modeling.solve_method import solve_model

    cvxpy.Problem.register_solve("l1core", solve_model)
