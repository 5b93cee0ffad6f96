"""Recognises a CVXPY problem as one of ours. Every term must find its place, or the problem is refused."""

import contextlib
import copy
import functools
import itertools
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from l1core._common.errors import InvalidProblemError, UnsupportedProblemError
from l1core._common.types import Array
from l1core._modeling import residuals
from l1core._modeling.likelihoods import Likelihood, as_softplus
from l1core._modeling.model import Formulation, Limit, Relation, read_model, without_defined
from l1core._modeling.penalty import Penalty, is_penalty, read_box, split_ridge
from l1core._modeling.refusal import NO_INTERCEPT, misfit
from l1core._modeling.residuals import Data
from l1core._modeling.sums import SumPenalty, is_norm_of_x
from l1core._modeling.terms import Term
from l1core._modeling.unknowns import Unknowns
from l1core._problems import BPSigma, Huber, Logistic, LSTau, Multinomial, Poisson, Problem, QPLambda, Quadratic

LOSSES = ("logistic", "exp", "log_sum_exp", "huber")


class Translation(NamedTuple):
    problem: Problem
    data: Data
    unknowns: Unknowns
    written: Formulation
    model: (
        Formulation  # without the variables that equations define, and with any that hold a variable at zero as sides
    )


def translate(problem: cp.Problem) -> Translation:
    """The simplest reading is tried first: a one-norm of x, with defined variables removed, and with an intercept."""
    if not isinstance(problem, cp.Problem):
        raise InvalidProblemError(f"expected a cvxpy.Problem, not {type(problem).__name__}")
    written = read_model(problem)
    reduced, refusals = without_defined(written), []
    for kind, model in itertools.product((Penalty, SumPenalty), (reduced, written)[: 1 + bool(reduced.definitions)]):
        telling = []
        for intercept in _possible_intercepts(model):
            try:
                return _Reader(model, intercept, kind).translation(written)
            except UnsupportedProblemError as refusal:
                # Read as a part of x, a true intercept would put the blame on sound scores, or on an even ridge.
                if _is_only_in_scores(model, intercept) and NO_INTERCEPT not in str(refusal):
                    telling.append(refusal)
        try:
            return _Reader(model, None, kind).translation(written)
        except UnsupportedProblemError as refusal:
            refusals.append(telling[0] if telling else refusal)
    has_maps = any(
        is_norm_of_x(unknowns := Unknowns(written.variables, None), term) and not is_penalty(unknowns, term)
        for term in (*written.terms, *(term for limit in written.limits for term in limit.terms))
    )
    raise refusals[len(refusals) // 2 if has_maps else 0]


def _possible_intercepts(model: Formulation) -> list[Any]:
    widths = {1, *(size for variable in model.variables if variable.ndim == 2 for size in variable.shape)}
    others = sorted(model.variables, key=lambda variable: -variable.size)
    return [variable for variable in others[::-1] if variable.size in widths and len(others) > 1][:2]


def _is_only_in_scores(model: Formulation, variable: Any) -> bool:
    kinds = {term.kind for term in model.terms if variable.id in term.argument.blocks} - {"linear"}
    is_bounded = any(variable.id in side.affine.blocks for side in model.sides)
    return bool(kinds) and kinds <= set(LOSSES) and not is_bounded


def _of_kind(terms: list[Term], *kinds: str) -> list[Term]:
    return [term for term in terms if term.kind in kinds]


class _Reader:
    def __init__(self, model: Formulation, intercept: Any, kind: type[Penalty]) -> None:
        self.unknowns = unknowns = Unknowns(model.variables, intercept)
        self.kind, self.is_penalty = kind, functools.partial(is_penalty if kind is Penalty else is_norm_of_x, unknowns)
        self.has_data = not all(term.kind == "linear" or self.is_penalty(term) for term in model.terms)
        zeros = [
            equation
            for equation in (model.equations if self.has_data or model.limits else ())
            if not equation.affine.constant.any() and unknowns.entries(equation.affine) and not unknowns.is_complex
        ]
        sides = [Relation(affine.scaled(sign), source) for affine, source in zeros for sign in (1.0, -1.0)]
        equations = [equation for equation in model.equations if not any(equation is zero for zero in zeros)]
        self.model = model._replace(equations=equations, sides=[*model.sides, *sides])
        self.box = read_box(unknowns, self.model.sides)

    def translation(self, written: Formulation) -> Translation:
        model, limits = self.model, list(self.model.limits)
        if model.equations:
            limits.append(Limit(_evenly_weighted(model.equations), 0.0, model.equations[0].source))
        if len(limits) > 1:
            raise misfit(limits[1].source, "only one constraint besides bounds is recognised")
        if not model.terms:
            raise misfit(model.goal, "the objective is constant")
        try:
            problem, data = self._constrained(limits[0]) if limits else self._penalised()
        except InvalidProblemError as error:
            if "finite" in str(error):
                raise
            raise misfit(model.goal, str(error)) from error
        return Translation(problem, data, self.unknowns, written, model)

    def _penalty(self, terms: list[Term]) -> Penalty:
        penalty = self.kind(self.unknowns, terms, self.box)
        if not penalty.absorb(self.unknowns.costs(terms)):
            raise misfit(_of_kind(terms, "linear")[0].source, "a linear term is a one-norm only where x has one sign")
        return penalty

    def _squares(self, squares: list[Term], penalty: Penalty) -> tuple[Data, dict[str, Any]]:
        """The data, and the keywords of the penalty."""
        if not squares:
            raise misfit(self.model.goal, "it has no sum of squares, and no logistic, Poisson or Huber loss")
        data = residuals.several_targets(self.unknowns, squares)
        if data is not None and data.layout is not None and (rows := penalty.as_matrix(data.layout, is_joint=True)):
            with contextlib.suppress(UnsupportedProblemError):
                return data, rows.keywords(may_bound=False)
        may_bound = not (self.model.limits or self.model.equations)
        return residuals.least_squares(self.unknowns, squares), penalty.keywords(may_bound)

    def _ridge_apart(self, terms: list[Term]) -> tuple[list[Term], float]:
        squares = residuals.as_squares(self.unknowns, terms)
        data, ridge = split_ridge(self.unknowns, squares)
        return (data, ridge) if data else (squares, 0.0)

    def _constrained(self, limit: Limit) -> tuple[Problem, Data]:
        (terms, bound, source), goal = limit, self.model.terms
        if not terms or bound < 0:
            raise misfit(source, "it is constant, or its bound is negative")
        if terms[0].kind in ("square", "quad") or (terms[0].kind == "norm" and not self.has_data):
            data, keywords = self._squares(residuals.as_squares(self.unknowns, terms), self._penalty(goal))
            sigma = (bound if terms[0].kind == "norm" else np.sqrt(bound)) / np.sqrt(data.factor / 2)
            return BPSigma(**data.arguments, sigma=sigma, **keywords), data
        penalty, linear = self._penalty(terms), _of_kind(goal, "linear")
        if linear and _of_kind(goal, "norm"):
            raise misfit(linear[0].source, "a linear term goes with a sum of squares, not with a two-norm")
        squares, ridge = self._ridge_apart([term for term in goal if term.kind != "linear"])
        (data, keywords), costs = self._squares(squares, penalty), self.unknowns.costs(linear)
        if costs[self.unknowns.n :].any():
            raise misfit(linear[0].source, "a linear term cannot hold the intercept")
        costs = costs[: self.unknowns.n] if data.layout is None else costs[data.layout]
        return LSTau(
            **data.arguments, tau=bound, ridge=2 * ridge / data.factor, linear=costs / data.factor, **keywords
        ), data

    def _penalised(self) -> tuple[Problem, Data]:
        unknowns, terms = self.unknowns, self.model.terms
        norms = _of_kind(terms, "abs", "norm")
        if len(terms) == 1 and terms[0].kind == "norm" and len(terms[0].weights) == 1:
            terms, norms = residuals.as_squares(unknowns, terms), []
        for term in _of_kind(norms, "norm"):
            if not self.is_penalty(term):
                raise misfit(term.source, "an unsquared two-norm of data, beside other terms, is a different problem")
        squares, losses, linear = (_of_kind(terms, *kinds) for kinds in (("square", "quad"), LOSSES, ("linear",)))
        if not squares and not losses:
            raise misfit(self.model.goal, "it has no sum of squares, and no logistic, Poisson or Huber loss")
        penalty = self.kind(unknowns, norms, self.box)
        if not losses:
            return self._least_squares(squares, linear, penalty)
        others, ridge = split_ridge(unknowns, residuals.as_squares(unknowns, squares))
        for term in (*others, *(loss for loss in losses if loss.kind != losses[0].kind)):
            raise misfit(term.source, "only a one-norm and an even ridge go with a loss that is not a sum of squares")
        form, data, keywords = self._other_loss(losses, linear, penalty)
        return _with_level(form, data, keywords | {"ridge": 2 * ridge / data.factor}), data

    def _least_squares(self, terms: list[Term], linear: list[Term], penalty: Penalty) -> tuple[Problem, Data]:
        unknowns, costs = self.unknowns, self.unknowns.costs(linear)
        costs = 0 * costs if penalty.absorb(costs) else costs
        is_plain = len(np.unique(penalty.labels)) == unknowns.n and self.box.source is unknowns.intercept is None
        is_plain &= self.kind is Penalty
        is_plain &= not (unknowns.is_complex or any(term.argument.is_complex for term in terms))
        if not (is_plain and _of_kind(terms, "quad")):
            squares, ridge = self._ridge_apart(terms)
            data, keywords = self._squares(squares, penalty)
            if (moved := residuals.with_costs(data, costs) if costs.any() else data) is not None:
                return _with_level(QPLambda, moved, keywords | {"ridge": 2 * ridge / data.factor}), moved
        if not is_plain:
            raise misfit(linear[0].source, "beside bounds or groups, a linear term must lie in the span of A's rows")
        data = residuals.quadratic(unknowns, terms, costs)
        return _with_level(Quadratic, data, {"weights": penalty.weights}), data

    def _other_loss(self, losses: list[Term], linear: list[Term], penalty: Penalty) -> tuple[Any, Data, dict[str, Any]]:
        unknowns, kind = self.unknowns, losses[0].kind
        if kind == "huber":
            if not penalty.absorb(unknowns.costs(linear)):
                raise misfit(linear[0].source, "a linear term is a one-norm only where x has one sign")
            return Huber, residuals.huber(unknowns, losses), penalty.keywords(may_bound=True)
        if kind == "log_sum_exp":
            data = Likelihood(unknowns, losses, linear, own := copy.copy(penalty)).multinomial()
            for is_joint in (False, True) if data is not None else ():
                assert data is not None and data.layout is not None
                if rows := own.as_matrix(data.layout, is_joint):
                    return Multinomial, data, rows.keywords(may_bound=not is_joint) | {"joint": is_joint}
            if data is not None and data.layout is not None and data.layout.shape[1] > 2:
                raise self._uneven_penalty(losses[0], data.layout)
            softplus, first = as_softplus(losses)
            losses, linear = [softplus], [*linear, first]
        likelihood = Likelihood(unknowns, losses, linear, penalty)
        form, data = (Poisson, likelihood.poisson()) if kind == "exp" else (Logistic, likelihood.logistic())
        return form, data, penalty.keywords(may_bound=True)

    def _uneven_penalty(self, loss: Term, layout: Array) -> UnsupportedProblemError:
        for term in _of_kind(self.model.terms, "abs", "norm"):
            alone = self.kind(self.unknowns, [term], self.box)
            if not any(alone.as_matrix(layout, is_joint) for is_joint in (False, True)):
                return misfit(term.source, "the penalty of a multinomial loss must treat every class alike")
        return misfit(loss.source, "the penalty beside it must treat every class alike")


def _with_level(form: Any, data: Data, keywords: dict[str, Any]) -> Problem:
    if "norm" in keywords:
        lam = max(term.weight for term in keywords["norm"]._as_sum().terms)
        return form(**data.arguments, lam=lam / data.factor, **(keywords | {"norm": keywords["norm"] / lam}))
    weights = keywords["weights"] / data.factor
    lam = float(weights[np.isfinite(weights)].max(initial=0.0))
    weights = weights / lam if lam else np.maximum(weights, 1.0)
    return form(**data.arguments, lam=lam, **(keywords | {"weights": weights}))


def _evenly_weighted(equations: list[Relation]) -> list[Term]:
    """An equation means the same at any scale, but beside much larger ones it would vanish in the tolerance."""
    squares = [affine.squared_row_norms() for affine, _ in equations]
    everywhere = np.concatenate(squares)
    is_even = not everywhere.any() or everywhere.max() < 100 * everywhere[everywhere > 0].min()
    return [
        Term("square", np.ones(len(sizes)) if is_even else 1 / np.where(sizes > 0, sizes, everywhere.max()), *equation)
        for equation, sizes in zip(equations, squares, strict=True)
    ]
