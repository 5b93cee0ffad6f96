"""Splits a scalar CVXPY expression into a weighted sum of terms of known kinds."""

from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.quad_form import QuadForm
from scipy.special import expit

from l1core._common.types import Array
from l1core._modeling.affine import Affine, Values, read_affine
from l1core._modeling.atoms import PARTS, is_data_product, is_fixed, linear_parts, reduced_to, value_of
from l1core._modeling.refusal import misfit

ELEMENTWISE = {cp.abs: "abs", cp.logistic: "logistic", cp.exp: "exp"}


class Term(NamedTuple):
    """Σ weights·f(argument), where the kind names f.

    "linear", "abs", "square", "logistic", "exp" and "huber" act on each entry. "norm" and "log_sum_exp" act on the
    entries that share a label, with a weight for each label. "quad" is one quadratic form.
    """

    kind: str
    weights: Array
    argument: Affine
    source: Any
    detail: Any = None  # the labels, Huber's threshold, or the form's matrix

    def slopes(self, values: Values) -> Array:
        """In each entry of the argument, and zero at a kink."""
        z, w, detail = self.argument.at(values), self.weights, self.detail
        if self.kind == "norm":
            lengths = np.sqrt(np.bincount(detail, np.abs(z) ** 2))
            return z * (w / np.where(lengths > 0, lengths, np.inf))[detail]
        if self.kind == "log_sum_exp":
            totals = np.full(len(w), -np.inf)
            np.logaddexp.at(totals, detail, z)
            return w[detail] * np.exp(z - totals[detail])
        derivatives: dict[str, Any] = {
            "linear": lambda: np.ones(len(z)),
            "abs": lambda: z / np.where(z != 0, np.abs(z), 1.0),
            "square": lambda: 2 * z,
            "logistic": lambda: expit(z),
            "exp": lambda: np.exp(z),
            "huber": lambda: 2 * np.clip(z, -detail, detail),
            "quad": lambda: 2 * (detail @ z),
        }
        return w * derivatives[self.kind]()


def split(expression: Any) -> tuple[list[Term], float]:
    """The terms of a scalar expression, and its constant."""
    terms: list[Term] = []
    _collect(expression, np.ones(1), terms)
    for term in terms:
        if term.kind != "linear" and (term.weights < 0).any():
            raise misfit(term.source, "it has a negative factor, so the problem is not convex")
    constant = sum(float(term.weights @ term.argument.constant.real) for term in terms if term.kind == "linear")
    return [term for term in terms if term.argument.blocks], constant


def _collect(e: Any, weights: Array, terms: list[Term]) -> None:
    """Add Σ weights·e to the terms. Weights pass through a linear map by its transpose."""
    if np.iscomplexobj(weights) or e.is_complex():
        raise misfit(e, "it is complex, or has a complex factor")
    # Scores are kept whole, so that labels which multiply them can be told.
    is_leaf = is_fixed(e) or (is_data_product(e) and e.is_affine())
    if (parts := None if is_leaf else linear_parts(e)) is not None:
        for argument, block in parts:
            _collect(argument, block.adjoint(weights), terms)
    elif is_leaf or isinstance(e, cp.Variable) or type(e).__name__ in PARTS:
        terms.append(Term("linear", weights, read_affine(e), e))
    elif isinstance(e, cp.max | cp.min) and e.args[0].size == e.size:
        _collect(e.args[0], weights, terms)
    elif _is_norm(e, 1) and not e.args[0].is_affine() and e.args[0].is_nonneg():  # as in a mixed norm
        _collect(e.args[0], weights[reduced_to(e)], terms)
    else:
        terms.append(_leaf(e, weights))


def _leaf(e: Any, weights: Array) -> Term:
    argument = e.args[0]
    if type(e) in ELEMENTWISE:
        return _real_if_needed(Term(ELEMENTWISE[type(e)], weights, read_affine(argument), e))
    if _is_norm(e, 1):
        return Term("abs", weights[reduced_to(e)], read_affine(argument), e)
    if _is_norm(e, 2):
        return Term(
            "norm",
            weights,
            read_affine(argument.args[0] if isinstance(argument, cp.abs) else argument),
            e,
            reduced_to(e),
        )
    if isinstance(e, cp.log_sum_exp):
        return _real_if_needed(Term("log_sum_exp", weights, read_affine(argument), e, reduced_to(e)))
    if type(e).__name__.lower().startswith("huber"):
        return _real_if_needed(Term("huber", weights, read_affine(argument), e, float(value_of(e.M))))
    if isinstance(e, cp.quad_over_lin) and is_fixed(e.args[1]) and value_of(e.args[1]) > 0:
        return _squares(argument, weights[reduced_to(e)] / np.asarray(value_of(e.args[1])).item(), e)
    if type(e).__name__.lower().startswith("power") and np.all(value_of(e.p) == 2):
        return _squares(argument, weights, e)
    if isinstance(e, QuadForm) and is_fixed(e.args[1]) and not e.args[1].is_complex():
        return _quadratic_form(e, weights)
    raise misfit(e, "it is none of a one-norm, a two-norm, a sum of squares, or a logistic, Poisson or Huber loss")


def _real_if_needed(term: Term) -> Term:
    if term.kind != "abs" and term.source.args[0].is_complex():
        raise misfit(term.source, "its argument is complex")
    return term


def _is_norm(e: Any, p: int) -> bool:
    if isinstance(e, cp.sigma_max):  # which is how CVXPY spells the two-norm of a column
        return p == 2 and min(e.args[0].shape) == 1
    return (isinstance(e, cp.Pnorm) and e.p == p) or (p == 1 and isinstance(e, cp.norm1))


def _squares(e: Any, weights: Array, source: Any) -> Term:
    """The square of |z| or of ‖z‖ is the sum of the squares of z."""
    if isinstance(e, cp.abs) or _is_norm(e, 2):
        return _squares(e.args[0], weights if isinstance(e, cp.abs) else weights[reduced_to(e)], source)
    return Term("square", weights, read_affine(e), source)


def _quadratic_form(e: Any, weights: Array) -> Term:
    P, argument = value_of(e.args[1]), read_affine(e.args[0])
    P = sp.csr_array(P) if sp.issparse(P) else np.atleast_2d(P)
    if (P != 0).sum() == np.count_nonzero(P.diagonal()):
        return Term("square", weights * P.diagonal(), argument, e)
    return _real_if_needed(Term("quad", weights, argument, e, P))
