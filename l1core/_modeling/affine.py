"""Reads any affine CVXPY expression as matrices."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from l1core._common.types import Array, Matrix
from l1core._modeling.atoms import PARTS, Block, flat, is_fixed, linear_parts, picking, value_of
from l1core._modeling.refusal import misfit
from l1core._operators.base import dense, squared_column_norms

Values = dict[int, Array]  # a flat array for each variable, by its id


class Affine(NamedTuple):
    """The sum of a block times each variable, keyed by its id, and a constant."""

    blocks: dict[int, Block]
    constant: Array

    @property
    def size(self) -> int:
        return len(self.constant)

    @property
    def is_complex(self) -> bool:
        parts: list[Any] = [self.constant, *(part for block in self.blocks.values() for part in block)]
        return any(map(np.iscomplexobj, parts))

    def at(self, values: Values) -> Array:
        return sum((block.times(values[key]) for key, block in self.blocks.items()), self.constant)

    def scaled(self, factors: Any) -> "Affine":
        blocks = {key: Block(factors * block.factors, block.matrix) for key, block in self.blocks.items()}
        return Affine(blocks, factors * self.constant)

    def mapped(self, by: Block) -> "Affine":
        if by.matrix is None:
            return self.scaled(by.factors)
        blocks = {}
        for key, block in self.blocks.items():
            is_scalar = block.matrix is None and (block.factors == block.factors[0]).all()
            blocks[key] = (
                Block(by.factors * block.factors[0], by.matrix)
                if is_scalar
                else Block(by.factors, by.matrix @ block.explicit())
            )
        return Affine(blocks, by.times(self.constant) if self.constant.any() else np.zeros(len(by.factors)))

    def picked(self, rows: Array) -> "Affine":
        return self.mapped(picking(rows, self.size))

    def plus(self, other: "Affine") -> "Affine":
        blocks = dict(self.blocks)
        for key, block in other.blocks.items():
            mine = blocks.get(key)
            if mine is None:
                blocks[key] = block
            elif mine.matrix is block.matrix:
                blocks[key] = Block(mine.factors + block.factors, mine.matrix)
            else:
                blocks[key] = Block(np.ones(self.size), mine.explicit() + block.explicit())
        return Affine(blocks, self.constant + other.constant)

    def with_definition(self, key: int, definition: "Affine") -> "Affine":
        if key not in self.blocks:
            return self
        others = Affine({other: block for other, block in self.blocks.items() if other != key}, self.constant)
        return others.plus(definition.mapped(self.blocks[key]))

    def part(self, take: Callable[[Any], Any]) -> "Affine":
        """The real part, the imaginary part or the conjugate, for real variables."""

        def of_matrix(matrix: Matrix) -> Matrix:
            matrix = matrix.tocsr() if sp.issparse(matrix) else matrix
            if sp.issparse(matrix):
                return sp.csr_array((np.array(take(matrix.data)), matrix.indices, matrix.indptr), matrix.shape)
            return np.array(take(matrix))

        blocks = {key: Block(np.ones(self.size), of_matrix(block.explicit())) for key, block in self.blocks.items()}
        return Affine(blocks, take(self.constant))

    def squared_row_norms(self) -> Array:
        return sum((squared_column_norms(block.explicit().T) for block in self.blocks.values()), np.zeros(self.size))

    def single_entries(self) -> dict[int, Any] | None:
        """Each block's nonzeros in COO form, if no row has more than one in all; otherwise None."""
        for _, matrix in self.blocks.values():
            if isinstance(matrix, np.ndarray) and np.count_nonzero(matrix[0]) > 1:  # data is told apart at once
                return None
        found = {key: sp.coo_array(sp.csr_array(block.explicit())) for key, block in self.blocks.items()}
        for entries in found.values():
            entries.eliminate_zeros()
        rows = np.concatenate([np.empty(0, int), *(entries.row for entries in found.values())])
        return found if len(np.unique(rows)) == len(rows) else None


def stacked(parts: Sequence[Affine]) -> Affine:
    if len(parts) == 1:
        return parts[0]
    constant, blocks = np.concatenate([part.constant for part in parts]), {}
    for key in dict.fromkeys(key for part in parts for key in part.blocks):
        own = [part.blocks[key].explicit() if key in part.blocks else None for part in parts]
        width = next(matrix.shape[1] for matrix in own if matrix is not None)
        filled = [sp.csr_array((part.size, width)) if M is None else M for part, M in zip(parts, own, strict=True)]
        blocks[key] = Block(np.ones(len(constant)), joined(filled, axis=0))
    return Affine(blocks, constant)


def joined(matrices: Sequence[Matrix], axis: int) -> Matrix:
    """Sparse, if most of the result is."""
    if len(matrices) == 1:
        return matrices[0]
    if 3 * sum(matrix.size for matrix in matrices) < sum(np.prod(matrix.shape) for matrix in matrices):
        return (sp.hstack if axis else sp.vstack)([sp.csr_array(matrix) for matrix in matrices], format="csr")
    return np.concatenate([dense(matrix) for matrix in matrices], axis=axis)


def read_affine(e: Any) -> Affine:
    """The expression's entries, in column-major order."""
    if is_fixed(e):
        return Affine({}, flat(value_of(e), e.shape))
    if isinstance(e, cp.Variable):
        return Affine({e.id: Block(np.ones(e.size), None)}, np.zeros(e.size))
    if type(e).__name__ in PARTS and not any(variable.is_complex() for variable in e.variables()):
        return read_affine(e.args[0]).part(PARTS[type(e).__name__])
    parts = linear_parts(e)
    if parts is None:
        raise misfit(e, "it is not a matrix times the variables, plus constants")
    return functools.reduce(Affine.plus, (read_affine(argument).mapped(block) for argument, block in parts))
