"""Recognises a CVXPY problem as one of ours. Every term must find its place, or the problem is refused."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Inequality, NonNeg, Zero

from l1core._common.errors import InvalidProblemError, UnsupportedProblemError
from l1core._common.types import Array, Matrix
from l1core._modeling.affine import Affine, Block, misfit, read_affine, require_vector, scaled_rows
from l1core._modeling.terms import Term, split
from l1core._operators.base import dense
from l1core._problems import BPSigma, Logistic, LSTau, Problem, QPLambda


class Translation(NamedTuple):
    problem: Problem
    x: cp.Variable
    intercept: cp.Variable | None


class Limit(NamedTuple):
    """A constraint: the terms sum to no more than the bound."""

    terms: list[Term]
    bound: float
    source: Any


def translate(model: cp.Problem) -> Translation:
    if not isinstance(model, cp.Problem):
        raise InvalidProblemError(f"expected a cvxpy.Problem, not {type(model).__name__}")
    reader = _Reader(model)
    return Translation(reader.problem(), reader.x, reader.intercept)


class _Reader:
    def __init__(self, model: cp.Problem) -> None:
        goal = model.objective.expr
        self.goal, self.terms = goal, split(-goal if isinstance(model.objective, cp.Maximize) else goal)[0]
        self.limits: list[Limit] = []
        signs, equations = [], []
        for constraint in model.constraints:
            if isinstance(constraint, Equality | Zero):
                equations.append(Term("square", np.ones(constraint.size), read_affine(constraint.expr), constraint))
            elif not isinstance(constraint, Inequality | NonNeg):
                raise misfit(constraint, "only equations and inequalities are recognised")
            else:
                excess = constraint.expr if isinstance(constraint, Inequality) else -constraint.expr
                terms, constant = split(excess) if excess.size == 1 else ([], 0.0)
                if excess.size > 1 or (constant == 0 and all(term.kind == "linear" for term in terms)):
                    signs.append((read_affine(excess), constraint))
                else:
                    self.limits.append(Limit(terms, -constant, constraint))
        if equations:
            self.limits.append(Limit(_evenly_weighted(equations), 0.0, equations[0].source))
        self._choose_variables(model.variables())
        self.nonneg = bool(self.x.attributes["nonneg"])
        for affine, constraint in signs:
            diagonal = self._diagonal(affine)
            if diagonal is None or not (diagonal < 0).all():
                raise misfit(constraint, "the only linear inequality recognised is x >= 0")
            self.nonneg = True

    def _choose_variables(self, variables: list[cp.Variable]) -> None:
        if not variables:
            raise UnsupportedProblemError("the CVXPY problem has no variable")
        everywhere = self.terms + [term for limit in self.limits for term in limit.terms]
        penalised = {key for term in everywhere if term.kind == "abs" for key in term.argument.blocks}
        self.x, *others = sorted(variables, key=lambda v: (-v.size, v.id not in penalised))
        require_vector(self.x)
        if len(others) > 1 or (others and others[0].size > 1):
            raise misfit(others[-1], "only one vector variable and one scalar intercept are recognised")
        self.intercept = others[0] if others else None
        for variable in variables:
            allowed = {"complex", "nonneg"} if variable is self.x else {"complex"}
            for name, setting in variable.attributes.items():
                if setting is not None and setting is not False and name not in allowed:
                    raise misfit(variable, f"its attribute {name!r} is not recognised")
            if variable.is_complex() != self.x.is_complex():
                raise misfit(variable, "x and the intercept must be both real or both complex")

    def problem(self) -> Problem:
        if len(self.limits) > 1:
            raise misfit(self.limits[1].source, "only one constraint besides x >= 0 is recognised")
        if not self.terms:
            raise misfit(self.goal, "the objective is constant")
        if not self.limits:
            return self._penalised()
        terms, bound, source = self.limits[0]
        if not terms or bound < 0:
            raise misfit(source, "it is constant, or its bound is negative")
        if terms[0].kind in ("square", "norm"):
            is_norm = terms[0].kind == "norm"
            rows, factor = self._least_squares(_as_squares(terms))
            sigma = (bound if is_norm else np.sqrt(bound)) / np.sqrt(factor)
            return BPSigma(**rows, sigma=sigma, weights=self._penalty(self.terms), nonneg=self.nonneg)
        weights = self._penalty(terms)
        linear = [term for term in self.terms if term.kind == "linear"]
        squares = _as_squares(
            self.terms if self.terms[0].kind == "norm" else [t for t in self.terms if t.kind != "linear"]
        )
        if linear and any(term.kind == "norm" for term in self.terms):
            raise misfit(linear[0].source, "a linear term goes with a sum of squares, not with a two-norm")
        squares, ridge = self._split_ridge(squares, keep_one=True)
        rows, factor = self._least_squares(squares)
        costs = self._linear(linear) / (2 * factor) if linear else None
        return LSTau(**rows, tau=bound, weights=weights, ridge=ridge / factor, linear=costs, nonneg=self.nonneg)

    def _penalised(self) -> Problem:
        for term in self.terms:
            if term.kind == "norm" and len(self.terms) > 1:
                raise misfit(term.source, "an unsquared two-norm beside other terms is a different problem")
        losses = [term for term in self.terms if term.kind == "logistic"]
        squares = _as_squares([term for term in self.terms if term.kind in ("square", "norm")])
        penalties = [term for term in self.terms if term.kind in ("abs", "linear")]
        squares, ridge = self._split_ridge(squares, keep_one=not losses)
        if losses:
            if squares:
                raise misfit(squares[0].source, "only a ridge and a one-norm go with a logistic loss")
            rows, factor, penalties = self._logistic(_stacked(losses), penalties)
            ridge *= 2
        else:
            rows, half = self._least_squares(squares)
            factor, ridge = 2 * half, 2 * ridge
        weights = self._penalty(penalties) / factor
        lam = weights.max()
        form = Logistic if losses else QPLambda
        return form(**rows, lam=lam, weights=weights / lam if lam else None, ridge=ridge / factor, nonneg=self.nonneg)

    # Terms in x alone

    def _entries(self, affine: Affine) -> tuple[Array, Array, Array] | None:
        """The rows, columns and values of a map that sends each row to one entry of x; None for any other."""
        if set(affine.blocks) != {self.x.id} or affine.constant.any():
            return None
        block = affine.blocks[self.x.id]
        if block.matrix is None:
            return np.arange(self.x.size), np.arange(self.x.size), block.factors
        if not sp.issparse(block.matrix) and np.count_nonzero(block.matrix) > len(block.matrix):
            return None
        entries = sp.coo_array(sp.csr_array(block.explicit()))
        entries.eliminate_zeros()
        return (entries.row, entries.col, entries.data) if len(np.unique(entries.row)) == entries.nnz else None

    def _diagonal(self, affine: Affine) -> Array | None:
        entries = self._entries(affine)
        if entries is None or not np.array_equal(np.sort(entries[1]), np.arange(self.x.size)):
            return None
        return entries[2]

    def _linear(self, terms: list[Term]) -> Array:
        total = np.zeros(self.x.size)
        for term in terms:
            if set(term.argument.blocks) != {self.x.id} or self.x.is_complex():
                raise misfit(term.source, "a linear term may involve only a real x")
            total += term.argument.blocks[self.x.id].explicit().T @ term.weights
        return total

    def _penalty(self, terms: list[Term]) -> Array:
        """The weights of N(x). Under x >= 0 a linear term is part of it."""
        weights = np.zeros(self.x.size)
        linear = [term for term in terms if term.kind == "linear"]
        for term in terms:
            entries = self._entries(term.argument) if term.kind == "abs" else None
            if entries is not None:
                np.add.at(weights, entries[1], term.weights[entries[0]] * np.abs(entries[2]))
            elif term.kind != "linear":
                raise misfit(term.source, "a one-norm of x, weighted entry by entry, was expected here")
        weights += self._linear(linear)
        if linear and not (self.nonneg and weights.min() >= 0):
            raise misfit(linear[0].source, "a linear term fits only LSTau, or a one-norm under x >= 0")
        return weights

    def _split_ridge(self, squares: list[Term], keep_one: bool) -> tuple[list[Term], float]:
        """The squares that hold data, and the total factor of ‖x‖² in the others."""
        data, ridge = [], 0.0
        for term in squares:
            entries = self._entries(term.argument)
            factors = np.zeros(self.x.size)
            if entries is not None:
                np.add.at(factors, entries[1], term.weights[entries[0]] * np.abs(entries[2]) ** 2)
            if entries is not None and np.ptp(factors) == 0:
                ridge += factors[0]
            else:
                data.append(term)
        return (squares, 0.0) if keep_one and not data else (data, ridge)

    # Terms that hold the data

    def _rows(self, term: Term) -> tuple[Matrix, Array, Array]:
        """The argument as factors·(A·x + intercept) + constant: returns A, the factors, and the constant."""
        affine, m = term.argument, len(term.argument.constant)
        block = affine.blocks.get(self.x.id, Block(np.ones(m), sp.csr_array((m, self.x.size))))
        A = sp.eye_array(m, format="csr") if block.matrix is None else block.matrix
        if not self.x.is_complex() and any(np.iscomplexobj(part) for part in (A, block.factors, affine.constant)):
            raise misfit(term.source, "it has complex data but a real variable")
        if self.intercept is None:
            return A, block.factors, affine.constant
        column = affine.blocks.get(self.intercept.id)
        factors = np.zeros(m) if column is None else dense(column.explicit())[:, 0]
        if block.factors[factors == 0].any() or (np.iscomplexobj(factors) and not self.x.is_complex()):
            raise misfit(term.source, "the intercept must be added to every row")
        ratios = np.divide(
            block.factors, factors, out=np.ones(m, np.result_type(block.factors, factors)), where=factors != 0
        )
        return scaled_rows(ratios, A), factors, affine.constant

    def _least_squares(self, terms: list[Term]) -> tuple[dict[str, Any], float]:
        """Arguments for a least-squares problem, and the factor by which the terms exceed its squared misfit."""
        if not terms:
            raise misfit(self.goal, "it has no sum of squares and no logistic loss")
        matrices, targets, weights = [], [], []
        for term in terms:
            A, factors, constant = self._rows(term)
            if self.intercept is None and not factors.all():
                A, factors = scaled_rows(factors, A), np.ones(len(factors))
            if constant[factors == 0].any():
                raise misfit(term.source, "the intercept must be added to every row")
            matrices.append(A)
            targets.append(-constant / np.where(factors == 0, 1, factors))
            weights.append(term.weights * np.abs(factors) ** 2)
        b, row_weights = np.concatenate(targets), np.concatenate(weights)
        factor = row_weights.max()
        if not factor:
            raise misfit(terms[0].source, "it is multiplied by zero")
        rows = {
            "A": _piled(matrices),
            "b": b.astype(complex) if self.x.is_complex() else b,
            "intercept": self.intercept is not None,
            "sample_weight": None if (row_weights == factor).all() else row_weights / factor,
        }
        return rows, float(factor)

    def _logistic(self, loss: Term, others: list[Term]) -> tuple[dict[str, Any], float, list[Term]]:
        """Both logistic(−y·z) with y = ±1, and logistic(z) − t·z with t = 0 or 1, which is the same function."""
        A, factors, constant = self._rows(loss)
        if constant.any() or self.x.is_complex() or not loss.weights.any():
            raise misfit(loss.source, "a logistic loss takes real scores A @ x + intercept, with no offset")
        flipped, remaining = self._labelled_one(loss, others)
        factors = np.where(flipped, -factors, factors)
        y = np.where(factors > 0, -1.0, 1.0)
        if self.intercept is not None and np.abs(np.abs(factors) - 1).max() > 1e-13:
            raise misfit(loss.source, "its labels must be −1 or 1, and the intercept must have no other factor")
        if self.intercept is None and np.ptp(y[loss.weights > 0]) == 0:
            y[loss.weights.argmax()] *= -1  # the labels are folded into A, so any will do
        rows = {"A": scaled_rows(-y * factors, A), "y": y, "intercept": self.intercept is not None}
        rows["sample_weight"] = None if np.ptp(loss.weights) == 0 else loss.weights
        return rows, float(loss.weights.sum()), remaining

    def _labelled_one(self, loss: Term, others: list[Term]) -> tuple[Array, list[Term]]:
        """The rows whose score the linear terms subtract from the loss, and the terms that are left."""
        blocks, remaining = loss.argument.blocks, []
        scores = blocks.get(self.x.id, Block(np.zeros(len(loss.weights)), None))
        subtracted, intercept_slope = np.zeros(len(loss.weights)), 0.0
        for term in others:
            (key, block), *more = term.argument.blocks.items()
            if term.kind != "linear" or more:
                remaining.append(term)
            elif key != self.x.id:
                intercept_slope += (block.explicit().T @ term.weights).item()
            elif scores.matrix is not None and _equal(block.matrix, scores.matrix):
                subtracted -= term.weights * block.factors
            else:
                remaining.append(term)
        flipped = subtracted != 0
        column = 0.0 if self.intercept is None else self._rows(loss)[1]
        total = np.abs(loss.weights * column).sum()
        if not np.allclose(subtracted, flipped * loss.weights * scores.factors, rtol=1e-13, atol=0):
            raise misfit(loss.source, "the labels beside it must be 0 or 1")
        if abs(intercept_slope + np.sum(flipped * loss.weights * column)) > 1e-13 * total:
            raise misfit(loss.source, "the labels beside it must multiply the intercept as they do A @ x")
        return flipped, remaining


def _stacked(losses: list[Term]) -> Term:
    """Several logistic sums as one, such as the two halves of a cross-entropy."""
    if len(losses) == 1:
        return losses[0]
    parts = [loss.argument.picked(np.flatnonzero(loss.weights)) for loss in losses]
    if any(part.blocks.keys() != parts[0].blocks.keys() for part in parts):
        raise misfit(losses[-1].source, "the logistic terms must all hold the same variables")
    blocks = {key: _piled([part.blocks[key].explicit() for part in parts]) for key in parts[0].blocks}
    weights = np.concatenate([loss.weights[loss.weights != 0] for loss in losses])
    argument = Affine(
        {key: Block(np.ones(len(weights)), matrix) for key, matrix in blocks.items()},
        np.concatenate([part.constant for part in parts]),
    )
    return Term("logistic", weights, argument, losses[0].source)


def _piled(matrices: list[Matrix]) -> Matrix:
    if len(matrices) == 1:
        return matrices[0]
    return sp.vstack(matrices) if all(map(sp.issparse, matrices)) else np.vstack([dense(part) for part in matrices])


def _equal(first: Matrix | None, second: Matrix) -> bool:
    if first is None or first.shape != second.shape or sp.issparse(first) != sp.issparse(second):
        return False
    return first is second or abs(first - second).max() == 0


def _evenly_weighted(equations: list[Term]) -> list[Term]:
    """An equation means the same at any scale, but beside much larger ones it would vanish in the tolerance."""
    squares = [term.argument.squared_row_norms() for term in equations]
    everywhere = np.concatenate(squares)
    if not everywhere.any() or everywhere.max() < 100 * everywhere[everywhere > 0].min():
        return equations
    return [
        term._replace(weights=1 / np.where(sizes > 0, sizes, everywhere.max()))
        for term, sizes in zip(equations, squares, strict=True)
    ]


def _as_squares(terms: list[Term]) -> list[Term]:
    """Terms that are all sums of squares; or a lone two-norm, which has the same minimisers once squared."""
    if len(terms) == 1 and terms[0].kind == "norm":
        (_, weights, argument, source) = terms[0]
        return [Term("square", np.full(len(argument.constant), weights[0] ** 2), argument, source)]
    for term in terms:
        if term.kind != "square":
            raise misfit(term.source, "a sum of squares, or a two-norm on its own, was expected here")
    return terms
