"""The linear map that an affine CVXPY atom applies to each of its arguments, on entries in column-major order."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.affine_atom import AffAtom
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression, multiply
from cvxpy.atoms.affine.sum import Sum
from cvxpy.atoms.affine.unary_operators import NegExpression

from l1core._common.types import Array, Matrix
from l1core._modeling.refusal import misfit
from l1core._operators.base import dense

# Atoms that only pick, repeat or rearrange entries. Some exist in recent versions of CVXPY only.
PICKING = {
    "index",
    "special_index",
    "reshape",
    "transpose",
    "Promote",
    "broadcast_to",
    "Hstack",
    "Vstack",
    "Concatenate",
}
PARTS: dict[str, Any] = {"real": np.real, "imag": np.imag, "conj": np.conj}  # these are linear over the reals only


def is_fixed(expression: Any) -> bool:
    """Unlike is_constant, this is false for a product of zero and a variable."""
    return not expression.variables()


def value_of(expression: Any) -> Any:
    value = expression.value
    if value is None:
        raise misfit(expression, "it holds a Parameter that has no value")
    return value


def flat(value: Any, shape: tuple[int, ...]) -> Array:
    value = np.asarray(dense(value))
    return np.broadcast_to(value.reshape(()) if value.size == 1 else value, shape).ravel(order="F")


def positions(shape: tuple[int, ...]) -> Array:
    return np.arange(np.prod(shape, dtype=int)).reshape(shape, order="F")


def scaled_rows(factors: Array, matrix: Matrix) -> Matrix:
    if (factors == 1).all():
        return matrix
    return sp.diags_array(factors) @ matrix if sp.issparse(matrix) else factors[:, None] * matrix


class Block(NamedTuple):
    """diag(factors) · matrix, where a matrix of None is the identity. Apart, they spare copies of large data."""

    factors: Array
    matrix: Matrix | None

    def explicit(self) -> Matrix:
        if self.matrix is None:
            return sp.diags_array(self.factors, format="csr")
        return scaled_rows(self.factors, self.matrix)

    def times(self, v: Array) -> Array:
        return self.factors * (v if self.matrix is None else self.matrix @ v)

    def adjoint(self, u: Array) -> Array:
        scaled = self.factors * np.conj(u)
        return np.conj(scaled if self.matrix is None else self.matrix.T @ scaled)


def picking(sources: Array, size: int) -> Block:
    """Entry i is entry `sources[i]` of a vector of this size, or zero where that is out of range."""
    if len(sources) == size and (sources == np.arange(size)).all():
        return Block(np.ones(size), None)
    rows = np.flatnonzero((sources >= 0) & (sources < size))
    return Block(np.ones(len(sources)), sp.csr_array((np.ones(len(rows)), (rows, sources[rows])), (len(sources), size)))


def reduced_to(e: Any) -> Array:
    """For an atom that works along an axis: the entry of its result to which each entry of its argument goes."""
    shape = e.args[0].shape
    kept = np.zeros(shape, bool).any(axis=getattr(e, "axis", None), keepdims=True).shape
    return flat(positions(kept), shape)


def is_data_product(e: Any) -> bool:
    """Whether it is a true product of matrices with more than one entry."""
    return type(e) is MulExpression and e.size > 1 and min(argument.size for argument in e.args) > 1


def linear_parts(e: Any) -> list[tuple[Any, Block]] | None:
    """Arguments and maps whose products sum to e, or None if it is no such sum."""
    if isinstance(e, AddExpression):
        return [(argument, _broadcast(argument, e)) for argument in e.args]
    if isinstance(e, NegExpression):
        return [(e.args[0], Block(-np.ones(e.size), None))]
    if isinstance(e, Sum):
        spread = picking(reduced_to(e), e.size).matrix
        return [(e.args[0], Block(np.ones(e.size), None if spread is None else spread.T.tocsr()))]
    if type(e).__name__ in PICKING:
        starts = np.cumsum([0, *(argument.size for argument in e.args)])
        sources = np.ravel(
            e.numeric([positions(a.shape) + start for a, start in zip(e.args, starts, strict=False)]), "F"
        )
        return [(a, picking(sources.astype(int) - start, a.size)) for a, start in zip(e.args, starts, strict=False)]
    varying = [k for k, argument in enumerate(e.args) if not is_fixed(argument)]
    if not isinstance(e, AffAtom) or type(e).__name__ in PARTS or len(varying) != 1:
        return None
    operand, constant = e.args[varying[0]], e.args[-1 - varying[0]]
    if isinstance(e, DivExpression):
        divisor = flat(value_of(constant), e.shape) if varying == [0] else np.zeros(1)
        return [(operand, _broadcast(operand, e)._replace(factors=1 / divisor))] if divisor.all() else None
    if isinstance(e, multiply):
        return [(operand, _broadcast(operand, e)._replace(factors=flat(value_of(constant), e.shape)))]
    if isinstance(e, MulExpression) and all(1 <= argument.ndim <= 2 for argument in e.args):
        return [(operand, Block(np.ones(e.size), _product(value_of(constant), operand, on_left=varying == [1])))]
    probed = _probed(e, varying[0]) if _is_affine_in(e, varying[0]) else None
    return None if probed is None else [(operand, Block(np.ones(e.size), probed))]


def _is_affine_in(e: Any, k: int) -> bool:
    """By CVXPY's own word. Some of its affine atoms are so only with constants, and `cumprod` never is."""
    stand_in = cp.Variable(e.args[k].shape, complex=e.args[k].is_complex())
    return bool(e.copy([stand_in if i == k else argument for i, argument in enumerate(e.args)]).is_affine())


def _broadcast(argument: Any, e: Any) -> Block:
    if argument.size == e.size:
        return Block(np.ones(e.size), None)
    return picking(flat(positions(argument.shape), e.shape), argument.size)


def _product(constant: Any, operand: Any, on_left: bool) -> Matrix:
    matrix = sp.csc_array(constant) if sp.issparse(constant) and constant.ndim == 2 else np.asarray(dense(constant))
    matrix = matrix[None, :] if matrix.ndim == 1 else matrix if on_left else matrix.T
    copies = operand.size // matrix.shape[1]
    if copies == 1:
        return matrix
    factors = sp.eye_array(copies), sp.csr_array(matrix)
    return sp.csr_array(sp.kron(*(factors if on_left else factors[::-1])))


def _probed(e: Any, k: int) -> Matrix | None:
    """Any other affine atom, such as a convolution, from its own value at each unit vector."""
    operand = e.args[k]
    values = [np.zeros(operand.shape) if i == k else dense(value_of(argument)) for i, argument in enumerate(e.args)]
    if np.any(dense(e.numeric(values))):
        return None
    entries, rows = [], []
    for j in range(operand.size):
        values[k] = np.eye(1, operand.size, j).reshape(operand.shape, order="F")
        column = np.ravel(dense(e.numeric(values)), "F")
        rows.append(np.flatnonzero(column))
        entries.append(column[rows[-1]])
    ends = np.cumsum([0, *map(len, rows)])
    return sp.csc_array((np.concatenate(entries), np.concatenate(rows), ends), (e.size, operand.size))
