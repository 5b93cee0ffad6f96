"""The vocabulary of the search: a primal point, a dual bound, and the evaluator that makes them."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from l1core._common.types import EPS, Array
from l1core._common.vectors import along_rows, negated, norm2
from l1core._engine.plugin import Iterate
from l1core._problems import Problem
from l1core._problems.norms import OneNorm


@dataclass(slots=True)
class Point:
    """A primal point and what is known at it."""

    x: Array
    intercept: Any
    objective: float
    size: float  # N(x)
    residual: Any = None  # the dual point that x suggests; b − Ax for least squares
    image: Any = None  # Aᴴ·residual, which is minus the loss's gradient; None until needed
    misfit: float = 0.0  # ‖residual‖, for least squares
    state: Any = None  # of the loss, where the evaluator knows it as a `Loss` alone
    offer: Any = None  # for a sum of norms, the dual point that came with it


class Ray(NamedTuple):
    """All that the least-squares duals need to know about a dual point y."""

    image: Array  # Aᴴy
    reach: float  # Re⟨y, b⟩, less its rounding
    length: float  # ‖y‖
    slope: float  # the dual norm of the image


class Bound(NamedTuple):
    """A lower bound on the optimum, with the dual point that proves it."""

    value: float
    y: Any = None  # the dual point is scale · y
    scale: float = 1.0
    price: float = 0.0  # how fast the optimum falls as sigma grows
    ray: Any = None  # what another form needs in order to use the same dual point
    multiplier: float | None = None  # the lam that goes with the dual point, where that is not its dual norm
    norm_duals: Any = None  # for a sum of norms, the u that go with y


NO_BOUND = Bound(-math.inf)


class Dual(NamedTuple):
    """A dual point as the proof takes it."""

    y: Array | None
    multiplier: float | None = None
    norm_duals: Sequence[Array] | None = None


class Verdict(NamedTuple):
    """A finding that there is no optimum."""

    status: str
    message: str
    point: Point | None = None  # the answer that goes with it, if not the best so far


class Evaluator(ABC):
    """Measures points of one problem. It caches what is fixed, and so serves one thread."""

    has_bound = True  # whether every point gives a dual point for the price of a product
    takes_states = False  # whether the loss's pull is a dual point, once it leaves the intercept alone
    precision = EPS
    tol = 1e-6  # that the solve is after

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._null: Point | None = None
        self._gradient_scale: float | None = None

    def at_level(self, level: float) -> Self:
        """An evaluator that shares all that this one knows. For a penalised problem, neither level may be zero."""
        other = copy.copy(self)
        other.problem = self.problem.with_level(level)
        return other

    @abstractmethod
    def point(self, x: Array, intercept: Any = None) -> Point:
        """Evaluate x from scratch, fitting the intercept if none is given."""

    @abstractmethod
    def read(self, iterate: Iterate) -> Point:
        """Evaluate an iterate, taking on trust whatever it carries."""

    def point_at(self, x: Array, intercept: Any, state: Any) -> Point:
        """The point at which the loss has this state."""
        raise NotImplementedError

    @abstractmethod
    def image(self, point: Point) -> Array:
        """`point.image`, computed if need be."""

    def _fit_null(self) -> Point:
        return self.point(np.zeros(self.problem.x_shape, self.problem.dtype))

    @property
    def null(self) -> Point:
        """Every penalised variable at zero, and the others fitted."""
        if self._null is None:
            self._null = self._fit_null()
        return self._null

    def lam_max(self) -> float:
        return self.problem.norm.dual(self.image(self.null))

    def null_may_be_optimal(self, tol: float) -> bool:
        return self.may_be_optimal(self.null, tol)

    def may_be_optimal(self, point: Point, tol: float) -> bool:
        return self.error(point, self.bound(point) if self.has_bound else NO_BOUND) <= tol

    def may_be_unbounded(self) -> bool:
        """Whether the data alone suggests so."""
        return False

    def bound(self, point: Point, y: Array | None = None, image: Array | None = None) -> Bound:
        """The best bound along y, whose image is Aᴴy; by default, along the point's own residual."""
        return NO_BOUND

    def dual_of(self, bound: Bound) -> Dual:
        if bound.y is None:
            return Dual(None)
        # The proof scales a nearly admissible point itself, and the operator remembers its product with this one.
        is_near = 0.999 < bound.scale <= 1 and not self.problem.ridge
        return Dual(self.to_user(bound.y if is_near else bound.scale * bound.y), bound.multiplier)

    def costly_duals(self, point: Point, budget: int) -> Iterator[Dual]:
        """Better dual points, which take a factorisation or up to `budget` iterations."""
        return iter(())

    def candidates(self, point: Point, tol: float, budget: int) -> Iterator[Point]:
        """The point, and any near it that are easier to prove, in the order in which they should be tried."""
        yield point

    def needs_anchor(self, point: Point) -> bool:
        """Whether it oversteps a constraint by more than rounding, and so may lie below the optimum."""
        return False

    def verdict(self, point: Point, tol: float, budget: int, is_last: bool) -> Verdict | None:
        """Try to show the problem infeasible or unbounded, with `point` as a clue, perhaps the last to come."""
        return None

    def suspicion(self, point: Point) -> float:
        """A cheap sign, growing past one, that a costly bound or a verdict would end the solve."""
        return 0.0

    def worth(self, point: Point, bound: Bound, tol: float = math.inf) -> float:
        """What a bound proves about this point, whose violation is counted up to `tol`."""
        return bound.value

    def better(self, point: Point, held: Bound, other: Bound, tol: float) -> Bound:
        return other if self.worth(point, held, tol) < self.worth(point, other, tol) < math.inf else held

    def gap(self, point: Point, bound: Bound) -> float:
        distance, scale = point.objective - self.worth(point, bound), abs(point.objective)
        return max(distance / scale, EPS) if scale else EPS if distance <= 0 else math.inf

    def floor(self, point: Point, bound: Bound) -> float:
        """About the least gap that rounding, or an operator's noise, allows."""
        return self.precision

    def violation(self, point: Point) -> float:
        """The relative distance outside the constraints."""
        return 0.0 if self.problem._allows(point.x) else math.inf

    def error(self, point: Point, bound: Bound) -> float:
        """The figure that says when a proof is worth trying."""
        return self.gap(point, bound) if self.has_bound else self._distance_from_stationary(point)

    def _distance_from_stationary(self, point: Point) -> float:
        """Each penalised variable's least subgradient over its penalty, and the others' share of the objective."""
        problem = self.problem
        assert isinstance(problem.norm, OneNorm)
        excess = problem.norm.least_subgradient(point.x, self.gradient(point), problem.level)
        limits = problem.norm.per_variable(problem.level * problem.weights)
        penalised = limits > 0
        worst = float((np.abs(excess[penalised]).T / limits[penalised]).max()) if penalised.any() else 0.0
        return worst if penalised.all() else max(worst, self._unpenalised_error(point, along_rows(~penalised, excess)))

    def _unpenalised_error(self, point: Point, gradient: Array) -> float:
        """Newton's decrement for a diagonal Hessian, over the objective."""
        raise NotImplementedError

    def merit(self, point: Point, bound: Bound) -> float:
        """Orders points, the best first."""
        return point.objective

    def repair(self, x: Array) -> Array:
        """A point near x that meets the constraints which are cheap to meet; x itself if it does."""
        return self.problem.norm.nearest_allowed(x) if isinstance(self.problem.norm, OneNorm) else x

    def gradient(self, point: Point) -> Array:
        """The gradient of the objective's smooth part."""
        ridge = self.problem.ridge
        return ridge * point.x - self.image(point) if ridge else -self.image(point)

    def stationarity(self, point: Point) -> float:
        """The least-norm subgradient's size over the gradient's size at zero."""
        relative = self._relative_to_first_gradient(self._subgradient_size(point))
        return max(relative, self._intercept_error(point))

    def _relative_to_first_gradient(self, size: float) -> float:
        if self._gradient_scale is None:
            origin = self.point(np.zeros_like(self.null.x)) if self.null.x.any() else self.null
            self._gradient_scale = norm2(self.gradient(origin))
        return size / self._gradient_scale if self._gradient_scale else math.inf if size else 0.0

    def _intercept_error(self, point: Point) -> float:
        """The objective's slope in the intercept, on the scale of one."""
        return 0.0

    def _subgradient_size(self, point: Point) -> float:
        assert isinstance(self.problem.norm, OneNorm)
        return norm2(self.problem.norm.least_subgradient(point.x, self.gradient(point), self.problem.level))

    def to_user(self, y: Array) -> Array:
        """A dual point as users and plugins see it."""
        return y

    def from_user(self, dual: Array) -> Array:
        return dual

    def image_from(self, iterate: Iterate) -> Array | None:
        if iterate.gradient is None:
            return None
        ridge = self.problem.ridge
        return ridge * iterate.x - iterate.gradient if ridge else negated(iterate.gradient)
