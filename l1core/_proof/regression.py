"""Duality gaps for loss(Ax + intercept) with a penalty, a ball or a bound on the misfit.

A gap is summed from Fenchel's inequalities, which are each positive, and is never the difference of two large
objectives. For the penalised form and a dual point y whose image v = Aᴴy is admissible, it is

    [loss(z) + loss*(−y) + ⟨y, z⟩]  +  [lam·N(x) − ⟨v, x⟩],   where z = Ax + intercept.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import along_rows, inner, norm2, weighted_length
from l1core._problems import BPSigma, LSTau, Regression
from l1core._problems.centring import plus_products
from l1core._problems.losses import LossState
from l1core._problems.norms import ColumnsApart, OneNorm
from l1core._problems.sums import NormSum
from l1core._proof.outsized import outsized_in
from l1core._proof.penalty import Pressure, pressure_on, ridge_conjugate
from l1core._proof.rounding import divergence_noise, dual_noise, pull_slack, summing_noise
from l1core._proof.sums import pressure_on_sum, size_noise
from l1core._proof.verdict import SLACK, Evidence

FindDual = Callable[[LossState], Array]  # search: it must leave the state as it is, and what it returns is checked

TAU_ROUNDING = 1e-12  # the share by which N(x) may pass tau
ROUGH_MARGIN = 1e3  # a rough column norm is never this much too small


class Measured:
    """A point and a dual point, evaluated afresh. Rounding is measured in the rows' own scales."""

    def __init__(
        self,
        problem: Regression,
        x: Array,
        intercept: Any,
        y: Array | FindDual | None,
        norm_duals: Sequence[Array] | None = None,
    ) -> None:
        problem, offsets = problem._centred()
        A, self.problem, self.x, self.size = problem.A, problem, x, problem.norm(x)
        scores = A.matvec(x)
        intercept = plus_products(intercept, offsets, x)
        self.state = state = problem._state(scores, intercept)
        self.y = y = np.zeros_like(state.pull) if y is None else y(state) if callable(y) else y
        self.rows = problem.loss._row_scales(state, y)
        self.length = self.ordinary_length = weighted_length(y, self.rows)
        self.outsized = outsized_in(problem)
        self.ordinary_rows: Any = self.rows  # only these earn any slack
        if self.outsized is not None:
            self.ordinary_rows = along_rows(self.outsized.ordinary, np.ones(len(y)) if self.rows is None else self.rows)
            self.ordinary_length = weighted_length(along_rows(self.outsized.ordinary, y), self.rows)
        self.noise = A.precision * self._bulk(x) + problem.loss._rounding(state, self.rows)  # of the scores
        self.drift = 0.0  # of the scores, all in one direction, because the intercept is rounded
        if (ones := problem._ones) is not None:
            extent = norm2(ones if self.rows is None else np.sqrt(self.rows) * ones)
            self.drift = EPS * extent * norm2(np.asarray(intercept))
            if offsets is not None and A.storage == "matrix-free":  # its columns came from products, offsets and all
                self.noise += A.precision * extent * norm2(along_rows(np.abs(offsets), x))
            pull = norm2(np.asarray(ones @ y))
            if self.outsized is not None:
                extent = norm2(np.sqrt(self.ordinary_rows) * ones)
                pull += self.outsized.noise_of(y) * norm2((1 - self.outsized.ordinary) * ones)
            if not pull <= pull_slack(A.precision, self.ordinary_length, extent):
                self.length = math.inf
        if not 0 < self.length < math.inf:  # the dual point is of no use, but zero is always admissible
            self.y, self.length, self.ordinary_length = np.zeros_like(y), 0.0, 0.0
        self.image = A.rmatvec(self.y) if self.length else np.zeros_like(x)
        self.gain = inner(self.image, x)
        self.dual_noise = dual_noise(self.length, self.noise, inner(self.y, scores) - self.gain)
        self.size_noise, self.norm_duals = 0.0, None
        if isinstance(norm := problem.norm, NormSum):
            self.size_noise, self.norm_duals = size_noise(norm, x), norm_duals
            if norm_duals is None or not self.length:
                self.norm_duals = [np.zeros((term.D.shape[0], *x.shape[1:]), x.dtype) for term in norm.terms]

    def _bulk(self, x: Array) -> float:
        """The size of the terms that Ax sums, which may be far above that of Ax."""
        support = np.flatnonzero(x if x.ndim == 1 else x.any(axis=1))
        if not len(support):
            return 0.0
        return norm2(along_rows(self.problem.A.norms_of(support, self.rows, rough=True), x[support]))

    def pressure(self, level: float | None, tol: float) -> tuple[Pressure, float]:
        """The pull on x, and the level that it was held against: by default, its own dual norm."""
        problem, unit = self.problem, pull_slack(self.problem.A.precision, self.ordinary_length, 1.0)
        pull, doubt = self.image if problem.linear is None else self.image - problem.linear, None
        if self.outsized is not None and (noise := self.outsized.noise_of(self.y)):
            doubt = along_rows(noise * self.outsized.column_norms, np.ones(pull.shape))
        norm, x, width = problem.norm, self.x, 1
        if isinstance(norm, ColumnsApart):
            norm, x, pull, width = norm.flat(x.shape), x.ravel(), pull.ravel(), x.size // len(x)
            doubt = None if doubt is None else doubt.ravel()

        def slack(entries: Array, excess: Array) -> Array:
            columns = entries // width
            allowed = unit * problem.A.norms_of(columns, self.ordinary_rows, rough=True)
            if problem.A.storage not in ("dense", "sparse"):
                near, allowed = excess <= ROUGH_MARGIN * allowed, np.zeros(len(columns))
                if near.any():
                    allowed[near] = unit * problem.A.norms_of(columns[near], self.ordinary_rows)
            return allowed

        if isinstance(norm, NormSum):
            assert self.norm_duals is not None
            parts = self.norm_duals, level, problem.ridge, slack, self.ordinary_length * self._usual_column, doubt
            pressure, self.norm_duals = pressure_on_sum(norm, x, pull, *parts)
            return pressure, pressure.steepest if level is None else level
        level = norm.dual(pull) if level is None else level
        return pressure_on(norm, x, pull, level, problem.ridge, tol, slack, doubt), level

    @functools.cached_property
    def _usual_column(self) -> float:
        """The root mean square of the columns' norms."""
        problem = self.problem
        return norm2(problem.A.norms_of(np.arange(problem.n), self.ordinary_rows, rough=True)) / math.sqrt(problem.n)

    def usual_size(self) -> float:
        """N(x) for a rough x of the size that the data suggests. An N(x) that is rounding beside it is zero."""
        norm, plain = self.problem.norm, self.ordinary[0]
        if not isinstance(norm, NormSum) or not self._usual_column:
            return 0.0
        entry = math.sqrt(2 * plain.loss._data_size / self.x.size) / self._usual_column
        return size_noise(norm, np.full(self.x.shape, entry)) / EPS

    def scaled_norm_duals(self, scale: float) -> tuple[Array, ...] | None:
        if self.norm_duals is None:
            return None
        return tuple(scale * u if scale else np.zeros(u.shape, u.dtype) for u in self.norm_duals)

    def evidence(self, divergence: float, rest: float, scale: float, feasible: bool, tol: float = 0.0) -> Evidence:
        """From the loss's share of the gap and the penalty's, for the dual point scale·y."""
        problem, value, dual = self.problem, self.state.value, scale * self.y
        objective = problem._total(value, self.x, self.size)
        distance = divergence + rest
        if not distance <= objective and problem.linear is None:  # the objective is never negative
            distance, divergence, scale, dual = objective, value, 0.0, 0 * self.y
        error, is_smooth = self.noise + self.drift, problem.loss.is_smooth  # beside a kink it counts in full
        rounding = scale * self.dual_noise + (float(divergence_noise(divergence, error)) if is_smooth else error)
        rounding += summing_noise(problem.A.precision, objective, scale * self.gain)
        lam = problem.level if problem.level_name == "lam" else 0.0
        rounding += lam * self.size_noise
        if 0 < objective < problem.loss._resolution:
            rounding += 0.5 * objective
        # The rule on exact fits is of no use to a point that is far from the optimum, or that passes without it.
        if abs(distance) > SLACK * rounding or abs(distance) + rounding < tol * objective:
            return Evidence(objective, distance, rounding, dual, feasible, norm_duals=self.scaled_norm_duals(scale))
        # Where there is a penalty the optimum is not zero, and an operator's noise must not pass for an exact fit.
        noise = 0.0 if lam else (100 * problem.A.precision) ** 2
        plain, share = self.ordinary
        null = share * plain._keep("null loss", lambda: plain._state(0 * self.y, plain._lone_intercept()).value)
        blur = SLACK**2 * EPS * share * plain.loss._data_size  # a target's mean is no part of the fit; its rounding is
        negligible = null * max(EPS, noise) + EPS * blur + lam * SLACK**2 * EPS * self.usual_size()
        negligible += 0.0 if is_smooth else 2 * share * plain.loss._resolution + blur
        exact_fit = math.inf, null + blur, negligible
        return Evidence(
            objective, distance, rounding, dual, feasible, *exact_fit, norm_duals=self.scaled_norm_duals(scale)
        )

    @property
    def ordinary(self) -> tuple[Any, float]:
        """The problem by whose size the allowances go, and the factor on its loss."""
        return (self.problem, 1.0) if self.outsized is None else self.outsized.rest

    @property
    def is_allowed(self) -> bool:
        return self.problem._allows(self.x)


def penalised(at: Measured, tol: float) -> Evidence:
    problem, x, lam = at.problem, at.x, at.problem.level
    pressure, _ = at.pressure(lam, tol)
    scale = 1.0 if problem.ridge or pressure.steepest <= lam else lam / pressure.steepest
    rest = lam * at.size + scale * (pressure.charge - at.gain) + _ridge_share(problem, x, pressure, lam)
    evidence = at.evidence(problem.loss.divergence(at.state, scale * at.y), rest, scale, at.is_allowed, tol)
    # With nothing penalised, all rests on Aᴴy vanishing to rounding, and the distance is Newton's decrement.
    return evidence._replace(is_estimate=problem.loss.is_smooth and not (lam or problem.ridge))


def in_ball(at: Measured, lam: float | None, tol: float) -> Evidence:
    """The gap of the penalised form at any lam ≥ 0, plus lam·(tau − N(x))."""
    problem, x = at.problem, at.x
    assert isinstance(problem, LSTau)
    pressure, lam = at.pressure(lam, tol)
    lam = lam if problem.ridge else max(lam, pressure.steepest)
    gain = at.gain if problem.linear is None else at.gain - inner(problem.linear, x)
    rest = (
        (lam * problem.tau if lam < math.inf else lam)
        + pressure.charge
        - gain
        + _ridge_share(problem, x, pressure, lam)
    )
    feasible = at.is_allowed and at.size <= problem.tau * (1 + TAU_ROUNDING) + _forgiven_size(at)
    evidence = at.evidence(problem.loss.divergence(at.state, at.y), rest, 1.0, feasible)
    # A point that passes tau by rounding may lie below the optimum, by up to this much.
    terms = 0.0 if problem.linear is None else inner(np.abs(problem.linear), np.abs(x))
    overstep = lam * max(at.size + at.size_noise - problem.tau, 0.0) if feasible and lam < math.inf else 0.0
    return evidence._replace(rounding=evidence.rounding + overstep + 2 * EPS * terms)


def _forgiven_size(at: Measured) -> float:
    """The rounding of N(x), unless x is so large that this could hide anything."""
    return SLACK * min(at.size_noise, SLACK**2 * EPS * at.usual_size()) if at.size_noise else 0.0


def _ridge_share(problem: Regression, x: Array, pressure: Pressure, lam: float) -> float:
    if not problem.ridge:
        return 0.0
    norm = problem.norm
    if isinstance(norm, NormSum):  # its conjugate is in the charge
        return 0.5 * problem.ridge * inner(x, x) if pressure.steepest < math.inf else math.inf
    assert isinstance(norm, OneNorm) and pressure.by_group is not None
    norm = norm.flat(x.shape) if isinstance(norm, ColumnsApart) else norm
    return 0.5 * problem.ridge * inner(x, x) + ridge_conjugate(norm, pressure.by_group, lam, problem.ridge)


def within_misfit(at: Measured, lam: float | None, anchor: Any, tol: float) -> Evidence:
    """The dual point bounds the optimum from below, and only a point that truly meets sigma bounds it from above.

    A point that oversteps sigma, however slightly, can lie far below the optimum. It needs an `anchor` that does not.
    """
    problem = at.problem
    assert isinstance(problem, BPSigma)
    misfit, blur = _misfit(at)
    pressure, lam = at.pressure(lam, tol)
    lam, lowest, rounding, dual = max(lam, pressure.steepest), 0.0, 0.0, 0 * at.y
    reach = at.gain - pressure.charge + inner(at.y, at.state.position) - problem.sigma * at.length
    if 0 < lam < math.inf and reach > 0 and at.size > 0:
        lowest, dual = reach / lam, at.y / lam
        # An overstep that is forgiven as rounding is paid for at the dual point's price.
        overstep = math.inf if problem.A._is_noisy else max(misfit - problem.sigma, 0.0)
        rounding = (at.dual_noise + at.length * min(overstep, SLACK * blur)) / lam
    found = functools.partial(Evidence, at.size, norm_duals=at.scaled_norm_duals(1 / lam if lowest else 0.0))
    ordinary = at.ordinary[0]
    allowance = tol * ordinary._keep("null misfit", lambda: _null_misfit(ordinary))
    highest = at.size if _meets_sigma(at, allowance) else math.inf
    feasible = highest < math.inf or (at.is_allowed and misfit + blur <= problem.sigma + allowance)
    if highest == math.inf and anchor is not None:
        held = Measured(problem._centred()[0], anchor[0], anchor[1], None)
        if _meets_sigma(held, allowance):
            highest, rounding = held.size, rounding + (at.length * SLACK * _misfit(held)[1] / lam if lowest else 0.0)
            rounding += held.size_noise
    if highest == math.inf:  # the optimum may be any multiple of N(x), and the gap is relative to the larger
        remark = (
            f"x may overstep sigma by {misfit + blur - problem.sigma:.1e}, and no point near it was found that does not"
        )
        is_hidden = blur > problem.sigma + allowance and misfit <= SLACK * at.drift  # by the intercept's own rounding
        rounding = at.size if is_hidden else 0.0
        return found((at.size or math.inf) - rounding, rounding, dual, feasible, remark=remark)
    rounding += 2 * EPS * at.size + at.size_noise
    if at.size_noise and highest == at.size <= _forgiven_size(at):
        remark = "N(x) is zero to rounding, so the gap is relative to that of a rough x"
        return found(at.size / at.usual_size(), 0.0, dual, feasible, is_relative=True, remark=remark)
    if not at.size:  # a gap of zero cannot show that tol is below the rounding of the misfit
        feasible = feasible and misfit <= problem.sigma + tol * math.sqrt(2 * ordinary.loss._data_size)
    if lowest > highest + SLACK * rounding:
        return found(highest - lowest, rounding, dual, feasible)
    return found(max(abs(at.size - lowest), abs(highest - at.size)), rounding, dual, feasible)


def _misfit(at: Measured) -> tuple[float, float]:
    """The misfit, and its rounding."""
    misfit = math.sqrt(2 * at.state.value)
    return misfit, at.noise + math.hypot(misfit, at.drift) - misfit


def _meets_sigma(at: Measured, allowance: float) -> bool:
    """To rounding, unless terms that cancel have made the rounding so large that it could hide anything."""
    (misfit, blur), problem = _misfit(at), at.problem
    if problem.A._is_noisy and problem.level > SLACK**2 * blur:  # noise is too coarse to forgive, where there is room
        return at.is_allowed and misfit + blur <= problem.level
    of_data = SLACK**2 * problem.A.precision * math.sqrt(2 * at.ordinary[0].loss._data_size)
    return at.is_allowed and misfit <= problem.level + min(SLACK * blur, max(allowance, of_data) - blur)


def _null_misfit(problem: BPSigma) -> float:
    """The unit in which an overstep is measured. A poor fit could raise it no further than to ‖b‖."""
    centred = problem._centred()[0]
    x, intercept = centred._null_model()
    return math.sqrt(2 * centred._state(centred.A.matvec(x), intercept).value)
