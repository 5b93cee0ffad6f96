"""Lays the variables of a model end to end as x, perhaps with one of them set apart as the intercept."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from l1core._common.types import EPS, Array, Matrix
from l1core._modeling.affine import Affine, Values, joined
from l1core._modeling.atoms import Block, positions, scaled_rows
from l1core._modeling.refusal import NO_INTERCEPT, misfit
from l1core._modeling.terms import Term
from l1core._operators.base import dense


class Rows(NamedTuple):
    """factors·(A·x + intercept) + constant."""

    A: Matrix
    factors: Array
    constant: Array


class Unknowns:
    def __init__(self, variables: list[Any], intercept: Any) -> None:
        self.variables, self.intercept = [variable for variable in variables if variable is not intercept], intercept
        ends = np.cumsum([variable.size for variable in self.variables])
        self.starts = {
            variable.id: int(end) - variable.size for variable, end in zip(self.variables, ends, strict=True)
        }
        self.n, self.is_complex = int(ends[-1]), variables[0].is_complex()
        for variable in variables:
            if variable.is_complex() != self.is_complex:
                raise misfit(variable, "the variables must be all real or all complex")

    def values(self, x: Array, intercept: Any) -> Values:
        found = {variable.id: x[self.starts[variable.id] :][: variable.size] for variable in self.variables}
        return found if self.intercept is None else found | {self.intercept.id: np.ravel(intercept)}

    def x_of(self, values: Values) -> Array:
        return np.concatenate([values.get(variable.id, np.zeros(variable.size)) for variable in self.variables])

    def block(self, affine: Affine) -> Block:
        own = [
            affine.blocks.get(v.id) or Block(np.ones(affine.size), sp.csr_array((affine.size, v.size)))
            for v in self.variables
        ]
        return (
            own[0]
            if len(own) == 1
            else Block(np.ones(affine.size), joined([block.explicit() for block in own], axis=1))
        )

    def entries(self, affine: Affine) -> tuple[Array, Array, Array] | None:
        """The rows, columns and values of a map that sends each row to one entry of x; None for any other."""
        found = affine.single_entries() if affine.blocks.keys() <= self.starts.keys() and affine.blocks else None
        if found is None:
            return None
        parts = [(entries.row, entries.col + self.starts[key], entries.data) for key, entries in found.items()]
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return rows, columns, values

    def costs(self, terms: list[Term]) -> Array:
        """The slopes of the linear terms, in x and then in any intercept."""
        every = [*self.variables, *([] if self.intercept is None else [self.intercept])]
        slopes = {variable.id: np.zeros(variable.size) for variable in every}
        for term in (term for term in terms if term.kind == "linear"):
            for key, block in term.argument.blocks.items():
                slopes[key] = slopes[key] + block.adjoint(term.weights).real
        return np.concatenate(list(slopes.values()))

    def rows(self, affine: Affine, source: Any) -> Rows:
        factors, A = self.block(affine)
        A = sp.eye_array(affine.size, format="csr") if A is None else A
        if self.intercept is None:
            return (
                Rows(A, factors, affine.constant)
                if factors.all()
                else Rows(scaled_rows(factors, A), np.ones(affine.size), affine.constant)
            )
        own = affine.blocks.get(self.intercept.id)
        column = np.zeros(affine.size) if own is None or self.intercept.size > 1 else dense(own.explicit())[:, 0]
        if (factors.astype(bool) | affine.constant.astype(bool))[column == 0].any():
            raise misfit(source, NO_INTERCEPT)
        ratios = np.divide(
            factors, column, out=np.ones(affine.size, np.result_type(factors, column)), where=column != 0
        )
        return Rows(scaled_rows(ratios, A), column, affine.constant)

    def shared_matrix(self, affine: Affine, width: int) -> tuple[Matrix, Array] | None:
        """If the entries are the columns of A·X + intercept in turn: A, and where each entry of X lies in x."""
        m, (variable, *others) = affine.size // width, self.variables
        if others or variable.ndim != 2 or affine.size % width or variable.id not in affine.blocks:
            return None
        if self.intercept is not None:
            own, ones = affine.blocks.get(self.intercept.id), sp.kron(sp.eye_array(width), np.ones((m, 1)))
            if own is None or self.intercept.size != width or not _is_same(sp.csr_array(own.explicit()), ones):
                return None
        whole = sp.csc_array(affine.blocks[variable.id].explicit())
        for layout in (positions(variable.shape), positions(variable.shape).T):
            if layout.shape[1] == width:
                A = whole[:, layout[:, 0]][:m]
                if _is_same(whole[:, layout.ravel("F")], sp.kron(sp.eye_array(width), A)):
                    return A.toarray() if 3 * A.nnz > m * len(layout) else A, layout
        return None


def _is_same(first: Any, second: Any) -> bool:
    """Entry by entry, to rounding."""
    return bool((abs(first - second) - 4 * EPS * abs(first)).max() <= 0)
