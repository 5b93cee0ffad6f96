"""A CVXPY problem as terms, limits, equations and sides, and the removal of variables that an equation defines."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero

from l1core._common.errors import UnsupportedProblemError
from l1core._modeling.affine import Affine, read_affine
from l1core._modeling.atoms import flat, is_fixed, picking, value_of
from l1core._modeling.refusal import misfit
from l1core._modeling.terms import Term, split


class Limit(NamedTuple):
    """A scalar constraint: the terms sum to no more than the bound."""

    terms: list[Term]
    bound: float
    source: Any


class Relation(NamedTuple):
    """What is zero in an equation, and at most zero in a side. A side's source may be a variable."""

    affine: Affine
    source: Any


class Formulation(NamedTuple):
    variables: list[Any]
    goal: Any
    terms: list[Term]
    limits: list[Limit]
    equations: list[Relation]
    sides: list[Relation]
    definitions: list[tuple[Any, Affine, Any]]  # each removed variable, in the others, with its constraint

    def defining(self, variable: Any, definition: Affine, constraint: Any) -> "Formulation":
        def anew(affine: Affine) -> Affine:
            return affine.with_definition(variable.id, definition)

        def terms(old: list[Term]) -> list[Term]:
            return [term._replace(argument=anew(term.argument)) for term in old]

        def bound(limit: Limit) -> float:
            linear = (term for term in limit.terms if term.kind == "linear")
            return limit.bound - sum(t.weights @ (anew(t.argument).constant - t.argument.constant).real for t in linear)

        return Formulation(
            [other for other in self.variables if other is not variable],
            self.goal,
            terms(self.terms),
            [Limit(terms(limit.terms), bound(limit), limit.source) for limit in self.limits],
            [Relation(anew(affine), source) for affine, source in self.equations if source is not constraint],
            [Relation(anew(affine), source) for affine, source in self.sides],
            [*((v, anew(old), source) for v, old, source in self.definitions), (variable, definition, constraint)],
        )


def read_model(problem: cp.Problem) -> Formulation:
    if not problem.variables():
        raise UnsupportedProblemError("the CVXPY problem has no variable")
    goal = problem.objective.expr
    terms = split(-goal if isinstance(problem.objective, cp.Maximize) else goal)[0]
    model = Formulation(problem.variables(), goal, terms, [], [], [], [])
    for variable in model.variables:
        model.sides.extend(Relation(side, variable) for side in _own_sides(variable))
    for constraint in problem.constraints:
        if isinstance(constraint, Equality | Zero):
            model.equations.append(Relation(read_affine(constraint.expr), constraint))
        elif isinstance(constraint, Inequality | NonNeg):
            _add_inequality(model, constraint)
        else:
            raise misfit(constraint, "only equations and inequalities are recognised")
    return model


def _own_sides(variable: Any) -> list[Affine]:
    entries, sides = read_affine(variable), []
    for name, setting in variable.attributes.items():
        if name in ("nonneg", "nonpos") and setting:
            sides.append(entries.scaled(-1.0 if name == "nonneg" else 1.0))
        elif name == "bounds" and setting is not None:
            for sign, side in zip((-1.0, 1.0), variable.bounds, strict=True):
                if isinstance(side, cp.Expression) and not is_fixed(side):
                    raise misfit(variable, "its bounds hold a variable")
                limit = sign * np.inf if side is None else value_of(side) if isinstance(side, cp.Expression) else side
                sides.append(Affine(entries.scaled(sign).blocks, -sign * flat(limit, variable.shape)))
        elif setting is not None and setting is not False and name != "complex":
            raise misfit(variable, f"its attribute {name!r} is not recognised")
    return sides


def _add_inequality(model: Formulation, constraint: Any) -> None:
    excess, smaller = constraint.expr if isinstance(constraint, Inequality) else -constraint.expr, constraint.args[0]
    is_box = (
        isinstance(constraint, Inequality)
        and isinstance(smaller, cp.abs | cp.norm_inf)
        and is_fixed(constraint.args[1])
    )
    if is_box and constraint.size in (1, smaller.args[0].size) and not smaller.args[0].is_complex():
        inside = read_affine(smaller.args[0])
        limits = Affine({}, -flat(value_of(constraint.args[1]), smaller.args[0].shape))
        if inside.single_entries() is not None and smaller.shape in ((), smaller.args[0].shape):
            model.sides.extend(Relation(inside.scaled(sign).plus(limits), constraint) for sign in (-1.0, 1.0))
            return
    if excess.size > 1 or (excess.is_affine() and read_affine(excess).single_entries() is not None):
        model.sides.append(Relation(read_affine(excess), constraint))
    else:
        terms, constant = split(excess)
        model.limits.append(Limit(terms, -constant, constraint))


def without_defined(model: Formulation) -> Formulation:
    """Replace each variable that an equation gives in terms of the others, unless a one-norm holds it."""
    everywhere = [*model.terms, *(term for limit in model.limits for term in limit.terms)]
    penalised, in_norms = (
        {key for t in everywhere if t.kind == kind for key in t.argument.blocks} for kind in ("abs", "norm")
    )
    bounded = {key for side in model.sides for key in side.affine.blocks}
    for variable in sorted(model.variables, key=lambda v: (v.id in in_norms, v.id in bounded)):
        for affine, constraint in model.equations if variable.id not in penalised else ():
            definition = _solved_for(variable, affine)
            if definition is None or (definition.is_complex or _has_complex(model, definition)) > variable.is_complex():
                continue
            if variable.id not in bounded or definition.single_entries() is not None:
                return without_defined(model.defining(variable, definition, constraint))
    return model


def _has_complex(model: Formulation, affine: Affine) -> bool:
    return any(variable.is_complex() for variable in model.variables if variable.id in affine.blocks)


def _solved_for(variable: Any, equation: Affine) -> Affine | None:
    if variable.id not in equation.blocks or len(equation.blocks) < 2 or variable.size != equation.size:
        return None
    found = Affine({variable.id: equation.blocks[variable.id]}, equation.constant).single_entries()
    if found is None or len(np.unique((entries := found[variable.id]).col)) < variable.size:
        return None
    others = Affine({key: block for key, block in equation.blocks.items() if key != variable.id}, equation.constant)
    order = np.argsort(entries.col)
    return others.mapped(picking(entries.row[order], variable.size)).scaled(-1 / entries.data[order])
