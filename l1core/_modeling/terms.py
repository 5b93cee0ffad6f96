"""Splits a scalar CVXPY expression into a weighted sum of terms of known kinds."""

from typing import Any, NamedTuple

import numpy as np
from cvxpy.atoms import Pnorm, logistic, norm1, quad_over_lin
from cvxpy.atoms import abs as modulus
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import MulExpression
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression

from l1core._common.types import Array
from l1core._modeling.affine import (
    REARRANGING,
    Affine,
    entries_of,
    factor_out,
    is_fixed,
    misfit,
    read_affine,
    require_vector,
    value_of,
)


class Term(NamedTuple):
    """Σ weights·f(argument) for the kinds "abs", "square", "logistic" and "linear"; for "norm", weights·‖argument‖."""

    kind: str
    weights: Array
    argument: Affine
    source: Any


def split(expression: Any) -> tuple[list[Term], float]:
    """The terms of a scalar expression, and its constant."""
    terms: list[Term] = []
    _collect(expression, np.ones(1), terms)
    constant = 0.0
    for term in terms:
        if term.kind == "linear":
            constant += float(term.weights @ term.argument.constant.real)
        elif (term.weights < 0).any():
            raise misfit(term.source, "it has a negative factor, so the problem is not convex")
    return [term for term in terms if term.argument.blocks], constant


def _collect(e: Any, weights: Array, terms: list[Term]) -> None:
    """Add Σ weights·e to the terms. A scalar e stands for itself repeated."""
    require_vector(e)
    weights = np.broadcast_to(weights, e.size) if len(weights) == 1 or e.size > 1 else weights.sum(keepdims=True)
    if np.iscomplexobj(weights) or e.is_complex():
        raise misfit(e, "it is complex, or has a complex factor")
    single = e.args[0] if len(e.args) == 1 else None
    if is_fixed(e):
        terms.append(Term("linear", weights, read_affine(e), e))
    elif isinstance(e, AddExpression):
        for argument in e.args:
            _collect(argument, weights, terms)
    elif isinstance(e, NegExpression):
        _collect(single, -weights, terms)
    elif isinstance(e, Sum) or type(e).__name__ in REARRANGING:
        _collect(single, weights, terms)
    elif (factored := factor_out(e)) is not None:
        _collect(factored[1], weights * factored[0], terms)
    elif isinstance(e, MulExpression) and e.size == 1 and any(map(is_fixed, e.args)):
        constant, operand = e.args if is_fixed(e.args[0]) else e.args[::-1]
        _collect(operand, weights * entries_of(constant, operand.size), terms)
    else:
        kind, argument, factor = _leaf(e)
        affine = read_affine(argument)
        size = 1 if kind == "norm" else len(affine.constant)
        terms.append(Term(kind, np.broadcast_to(factor * weights, size), affine, e))


def _leaf(e: Any) -> tuple[str, Any, float]:
    if isinstance(e, modulus | norm1) or _is_norm(e, 1):
        return "abs", e.args[0], 1.0
    if _is_norm(e, 2):
        return "norm", e.args[0], 1.0
    if isinstance(e, logistic):
        return "logistic", e.args[0], 1.0
    if isinstance(e, quad_over_lin) and is_fixed(e.args[1]) and value_of(e.args[1]) > 0:
        return "square", _unsigned(e.args[0]), 1 / np.asarray(value_of(e.args[1])).item()
    if type(e).__name__.lower().startswith("power") and np.all(value_of(e.p) == 2):
        return "square", _unsigned(e.args[0]), 1.0
    if e.is_affine():
        return "linear", e, 1.0
    raise misfit(e, "it is none of a one-norm, a sum of squares, a two-norm or a logistic loss")


def _is_norm(e: Any, p: int) -> bool:
    return isinstance(e, Pnorm) and e.p == p and e.size == 1


def _unsigned(e: Any) -> Any:
    """What is being squared: the square of |z| or ‖z‖ is the sum of the squares of z."""
    return e.args[0] if isinstance(e, modulus) or _is_norm(e, 2) else e
