"""Reads an affine CVXPY expression as matrices, keeping row factors apart so that large data is seldom copied."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.index import index, special_index
from cvxpy.atoms.affine.unary_operators import NegExpression

from l1core._common.errors import UnsupportedProblemError
from l1core._common.types import Array, Matrix
from l1core._operators.base import squared_column_norms

# Atoms that only rearrange or repeat a vector's entries. Some exist in recent versions of CVXPY only.
REARRANGING = ("reshape", "transpose", "Promote", "broadcast_to")


def misfit(term: Any, reason: str) -> UnsupportedProblemError:
    """The refusal of a term, which is shown with its long constants cut short."""
    with np.printoptions(threshold=4, edgeitems=1):
        text = " ".join(str(term).split())
    shown = text if len(text) <= 200 else f"{text[:120]} ... {text[-70:]}"
    return UnsupportedProblemError(
        f"l1core cannot take a {type(term).__name__} term, because {reason}. The term is {shown}"
    )


def is_fixed(expression: Any) -> bool:
    """Unlike is_constant, this is false for a product of zero and a variable."""
    return not expression.variables()


def value_of(expression: Any) -> Any:
    value = expression.value
    if value is None:
        raise misfit(expression, "it holds a Parameter that has no value")
    return value


def entries_of(expression: Any, size: int) -> Array:
    value = value_of(expression)
    return np.broadcast_to(np.ravel(value.toarray() if sp.issparse(value) else value), size)


def require_vector(expression: Any) -> None:
    if expression.size != max(expression.shape, default=1):
        raise misfit(expression, "it is a matrix, and only vectors are recognised")


def scaled_rows(factors: Array, matrix: Matrix) -> Matrix:
    if (factors == 1).all():
        return matrix
    return sp.diags_array(factors) @ matrix if sp.issparse(matrix) else factors[:, None] * matrix


class Block(NamedTuple):
    """diag(factors) · matrix, where a matrix of None is the identity."""

    factors: Array
    matrix: Matrix | None

    def explicit(self) -> Matrix:
        return (
            sp.diags_array(self.factors, format="csr")
            if self.matrix is None
            else scaled_rows(self.factors, self.matrix)
        )


class Affine(NamedTuple):
    """The sum of a block times each variable, keyed by its id, and a constant."""

    blocks: dict[int, Block]
    constant: Array

    def scaled(self, factors: Any) -> "Affine":
        blocks = {key: Block(factors * block.factors, block.matrix) for key, block in self.blocks.items()}
        return Affine(blocks, factors * self.constant)

    def mapped(self, matrix: Matrix) -> "Affine":
        blocks = {}
        for key, block in self.blocks.items():
            plain = block.matrix is None and (block.factors == 1).all()
            blocks[key] = Block(np.ones(matrix.shape[0]), matrix if plain else matrix @ block.explicit())
        return Affine(blocks, matrix @ self.constant if self.constant.any() else np.zeros(matrix.shape[0]))

    def plus(self, other: "Affine") -> "Affine":
        blocks = dict(self.blocks)
        for key, block in other.blocks.items():
            mine = blocks.get(key)
            if mine is None:
                blocks[key] = block
            elif mine.matrix is block.matrix:
                blocks[key] = Block(mine.factors + block.factors, mine.matrix)
            else:
                blocks[key] = Block(np.ones(len(self.constant)), mine.explicit() + block.explicit())
        return Affine(blocks, self.constant + other.constant)

    def squared_row_norms(self) -> Array:
        parts = (squared_column_norms(block.explicit().T) for block in self.blocks.values())
        return sum(parts, np.zeros(len(self.constant)))

    def picked(self, rows: Array) -> "Affine":
        shape = len(rows), len(self.constant)
        return self.mapped(sp.csr_array((np.ones(len(rows)), rows, np.arange(len(rows) + 1)), shape))


def read_affine(expression: Any, size: int | None = None) -> Affine:
    """The expression as a flat vector, with a scalar repeated to `size`."""
    require_vector(expression)
    affine = _read(expression)
    return affine if size in (None, len(affine.constant)) else affine.picked(np.zeros(size or 0, int))


def _read(e: Any) -> Affine:
    if is_fixed(e):
        return Affine({}, entries_of(e, e.size))
    if isinstance(e, cp.Variable):
        return Affine({e.id: Block(np.ones(e.size), None)}, np.zeros(e.size))
    if isinstance(e, AddExpression):
        total = read_affine(e.args[0], e.size)
        for argument in e.args[1:]:
            total = total.plus(read_affine(argument, e.size))
        return total
    if isinstance(e, NegExpression):
        return read_affine(e.args[0]).scaled(-1.0)
    if type(e).__name__ in REARRANGING:
        return read_affine(e.args[0], e.size)
    if isinstance(e, index | special_index):
        positions = np.arange(e.args[0].size).reshape(e.args[0].shape)
        return read_affine(e.args[0]).picked(np.ravel(e.numeric([positions])))
    factored = factor_out(e)
    if factored is not None:
        return read_affine(factored[1], e.size).scaled(factored[0])
    if isinstance(e, MulExpression) and not isinstance(e, multiply) and any(map(is_fixed, e.args)):
        on_left = is_fixed(e.args[0])
        matrix, operand = value_of(e.args[not on_left]), e.args[on_left]
        matrix = sp.csc_array(matrix) if sp.issparse(matrix) and matrix.ndim == 2 else np.asarray(matrix)
        if matrix.ndim == 1:
            matrix = matrix[None, :]
        elif not on_left:
            matrix = matrix.T
        if matrix.shape == (e.size, operand.size):
            return read_affine(operand).mapped(matrix)
    raise misfit(e, "it is not a matrix times a variable, plus constants")


def factor_out(e: Any) -> tuple[Array, Any] | None:
    """The constant and the operand of an elementwise product or quotient."""
    if isinstance(e, DivExpression):
        divisor = entries_of(e.args[1], e.size) if is_fixed(e.args[1]) else np.zeros(1)
        return (1 / divisor, e.args[0]) if divisor.all() else None
    if isinstance(e, MulExpression):
        for constant, operand in (e.args, e.args[::-1]):
            if is_fixed(constant) and (isinstance(e, multiply) or constant.size == 1):
                return entries_of(constant, e.size), operand
    return None
