"""Reads the losses of a residual: sums of squares, quadratic forms and Huber's."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from l1core._common.types import Array
from l1core._modeling.affine import joined, stacked
from l1core._modeling.atoms import Block, scaled_rows
from l1core._modeling.refusal import misfit
from l1core._modeling.terms import Term
from l1core._modeling.unknowns import Unknowns
from l1core._operators.base import dense

LARGEST_FACTORISED = 4000  # variables


class Data(NamedTuple):
    """Arguments for a problem's constructor, and the factor by which the terms exceed that problem's loss."""

    arguments: dict[str, Any]
    factor: float
    row_factors: Any = None  # by which the terms' arguments exceed the problem's residuals
    layout: Array | None = None  # of a matrix x, in the flat one
    intercept_factor: float = 1.0  # by which the problem's intercept exceeds the model's


def as_squares(unknowns: Unknowns, terms: list[Term]) -> list[Term]:
    """Terms that are all sums of squares; or a lone two-norm, which has the same minimisers once squared."""
    if len(terms) == 1 and terms[0].kind == "norm" and len(terms[0].weights) == 1:
        terms = [Term("square", terms[0].weights[terms[0].detail] ** 2, *terms[0][2:4])]
    squares = []
    for term in map(_factorised, terms):
        if term.kind != "square":
            raise misfit(term.source, "a sum of squares, or a two-norm on its own, was expected here")
        if term.argument.is_complex and not unknowns.is_complex:
            parts = stacked([term.argument.part(np.real), term.argument.part(np.imag)])
            term = term._replace(weights=np.tile(term.weights, 2), argument=parts)
        squares.append(term)
    return squares


def _factorised(term: Term) -> Term:
    if term.kind != "quad":
        return term
    P = dense(term.detail)
    units = np.sqrt(np.where(P.diagonal() > 0, P.diagonal(), 1.0))
    values, vectors = np.linalg.eigh((P + P.T) / 2 / np.outer(units, units))
    if values[0] < -1e-10 * abs(values[-1]):
        raise misfit(term.source, "its matrix is not positive semidefinite, so the problem is not convex")
    kept = values > 1e-15 * len(P) * values[-1]
    root = Block(np.ones(kept.sum()), np.sqrt(values[kept])[:, None] * vectors[:, kept].T * units)
    return Term("square", np.full(kept.sum(), term.weights[0]), term.argument.mapped(root), term.source)


def _relative(weights: Array, source: Any) -> tuple[Array | None, float]:
    if not weights.any():
        raise misfit(source, "it is multiplied by zero")
    return None if (weights == weights.max()).all() else weights / weights.max(), float(weights.max())


def least_squares(unknowns: Unknowns, terms: list[Term]) -> Data:
    rows = [unknowns.rows(term.argument, term.source) for term in terms]
    factors, constant = (np.concatenate([each[k] for each in rows]) for k in (1, 2))
    weights, factor = _relative(
        np.concatenate([term.weights for term in terms]) * np.abs(factors) ** 2, terms[0].source
    )
    factors = np.where(factors == 0, 1, factors)
    b = (-constant / factors).astype(complex if unknowns.is_complex else float)
    arguments = {"A": joined([each.A for each in rows], axis=0), "b": b, "sample_weight": weights}
    return Data(arguments | {"intercept": unknowns.intercept is not None}, 2 * factor, factors)


def several_targets(unknowns: Unknowns, terms: list[Term]) -> Data | None:
    """The misfit of A·X + intercept to a matrix, with the same weights for each column."""
    shape = unknowns.variables[0].shape
    if len(terms) > 1 or len(shape) != 2 or min(shape) < 2 or terms[0].argument.size % shape[1]:
        return None
    (_, weights, argument, source, _), width = terms[0], shape[1]
    own = argument.blocks.get(getattr(unknowns.intercept, "id", -1))
    factors = np.ones(argument.size) if own is None else own.times(np.ones(unknowns.intercept.size))
    shared = unknowns.shared_matrix(argument.scaled(1 / np.where(factors == 0, 1, factors)), width)
    weights = (weights * np.abs(factors) ** 2).reshape(width, -1)
    if shared is None or np.ptp(weights, axis=0).any():
        return None
    relative, factor = _relative(weights[0], source)
    b = (-argument.constant / factors).reshape(width, -1).T.astype(complex if unknowns.is_complex else float)
    arguments = {"A": shared[0], "b": b, "sample_weight": relative, "intercept": own is not None}
    return Data(arguments, 2 * factor, factors, shared[1])


def with_costs(data: Data, costs: Array) -> Data | None:
    """A linear term moves b, if it lies in the span of A's rows."""
    A, weights, n = data.arguments["A"], data.arguments["sample_weight"], data.arguments["A"].shape[1]
    if data.layout is not None or np.iscomplexobj(data.arguments["b"]) or min(A.shape) > LARGEST_FACTORISED:
        return None
    root = np.ones(A.shape[0]) if weights is None else np.sqrt(weights)
    rows = root[:, None] * np.column_stack([dense(A), np.ones((A.shape[0], len(costs) - n))])
    units = 1 / np.maximum(np.linalg.norm(rows, axis=0), 1e-150)
    wanted = units * costs / data.factor
    shift = np.linalg.lstsq((rows * units).T, wanted, rcond=1e-10)[0]
    if not np.linalg.norm(shift @ rows * units - wanted) <= 1e-11 * np.linalg.norm(wanted):
        return None
    return data._replace(arguments=data.arguments | {"b": data.arguments["b"] - shift / np.where(root > 0, root, 1.0)})


def quadratic(unknowns: Unknowns, terms: list[Term], costs: Array) -> Data:
    Q: Any = sp.csr_array((unknowns.n, unknowns.n))
    for term in terms:
        P = term.weights[0] * term.detail if term.kind == "quad" else sp.diags_array(term.weights)
        M = unknowns.block(term.argument).explicit()
        Q, costs = Q + 2 * (M.T @ (P @ M)), costs + 2 * (M.T @ (P @ term.argument.constant))
    return Data({"Q": Q, "c": -costs}, 1.0)


def huber(unknowns: Unknowns, terms: list[Term]) -> Data:
    """CVXPY's is twice ours. A factor of the residual divides the threshold."""
    argument, source = stacked([term.argument for term in terms]), terms[0].source
    thresholds = np.concatenate([np.full(term.argument.size, term.detail) for term in terms])
    A, factors, constant = unknowns.rows(argument, source)
    if not thresholds.all():
        raise misfit(source, "its threshold is zero")
    if not factors.all() or np.ptp(thresholds / np.abs(factors)):
        if unknowns.intercept is not None:
            raise misfit(source, "the intercept must be added to every row")
        A, factors = scaled_rows(factors * thresholds[0] / thresholds, A), thresholds / thresholds[0]
    weights, factor = _relative(np.concatenate([term.weights for term in terms]) * factors**2, source)
    arguments = {
        "A": A,
        "b": -constant / factors,
        "delta": float(thresholds[0] / abs(factors[0])),
        "sample_weight": weights,
    }
    return Data(arguments | {"intercept": unknowns.intercept is not None}, 2 * factor)
