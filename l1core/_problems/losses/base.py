"""What the proof, the search and the methods may ask of a loss."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from l1core._common.compile import kernel
from l1core._common.types import EPS, Array
from l1core._common.vectors import along_rows, inner, row_inner, weighted_length


class LossState(NamedTuple):
    """A loss and its derivatives at some scores."""

    value: Any
    pull: Array  # minus the gradient
    curvature: Any  # the second derivatives; None when all are one
    position: Array  # the scores, or the residual if the loss is carried as one


class Loss(ABC):
    """A convex function of the scores Ax + intercept: a sum over the rows that is never negative.

    Attributes:
        shares: the rows' weights, summing to one.
        largest_curvature: a bound on each row's second derivatives, or their usual size if there is none;
            None when all are one.
        is_smooth: whether it has a gradient everywhere. If not, a pull is one subgradient among many.
        is_quadratic: whether the curvature is constant.
        is_separable: whether each row has one score, or several that do not interact. If not, a row's Hessian is
            diag(curvature) − v·vᵀ, with v from `coupling`.
        couples_rows: whether a row's score bears on the other rows' terms. `curvature` is then only a bound on the
            Hessian, which `curved` applies whole, and a common shift of the scores changes nothing.
        carried_as: the field of an `Iterate` that takes a state's `position`.
        is_mean: whether it is a mean over the rows, and not a sum.
    """

    shares: Array
    largest_curvature: Array | None
    is_smooth: ClassVar[bool] = True
    is_quadratic: ClassVar[bool] = False
    is_separable: ClassVar[bool] = True
    couples_rows: ClassVar[bool] = False
    carried_as: ClassVar[str] = "scores"
    is_mean: ClassVar[bool] = True
    _is_self_concordant: ClassVar[bool] = False  # no row's third derivative exceeds its second in size
    _resolution: float = 0.0  # a value that is zero for every purpose, where the infimum may never be reached

    @property
    def _data_size(self) -> float:
        """The value that an error of 100% in the data would cause, where the data is rounded."""
        return 0.0

    @abstractmethod
    def at(self, position: Array) -> LossState:
        """The state with this position."""

    @abstractmethod
    def conjugate(self, dual: Array) -> Any:
        """The convex conjugate at −dual, which is infinite unless some scores have about that pull."""

    @abstractmethod
    def clip(self, dual: Array) -> Array:
        """The nearest dual point whose conjugate is finite."""

    @abstractmethod
    def _curvature_for(self, dual: Array) -> Any:
        """The curvature at the scores whose pull is `dual`."""

    @abstractmethod
    def first_intercept(self, scores: Array) -> Any:
        """A cheap guess at the best intercept, which is exact for equal scores."""

    @abstractmethod
    def expression(self, scores: Any) -> Any:
        """The loss of a CVXPY expression. It shares no arithmetic with the rest, so that each checks the other."""

    def evaluate(self, scores: Array, intercept: Any = 0.0) -> LossState:
        return self.at(scores + intercept)

    def _evaluate_many(self, scores: Array, intercepts: Array) -> LossState:
        """For scores with a row for each of many points. `at` and `conjugate` must then give a value for each."""
        return self.at(scores + intercepts[:, None])

    def _divergences(self, state: LossState, duals: Array) -> Array:
        """`divergence`, for many points."""
        return state.value + self.conjugate(duals) + np.einsum("ij,ij->i", duals, state.position)

    def _divergence_bounds(self, state: LossState, duals: Array) -> Array:
        """At least `_divergences`, and nearly so for duals near the pulls, where it needs no logarithm."""
        if not self._is_self_concordant:
            return self._divergences(state, duals)
        misses = np.abs(state.pull - duals)
        ratios = misses / (state.curvature + 1e-300)
        largest, misses = ratios.max(axis=1), np.multiply(misses, ratios, out=misses)
        bounds = 0.5 * (misses.sum(axis=1) + row_inner(misses, ratios))
        if (is_far := ~(largest < 0.9)).any():  # from one on, the dual point may be outside the conjugate's domain
            bounds[is_far] = self._divergences(LossState(*(field[is_far] for field in state)), duals[is_far])
        return bounds

    def by_rows(self) -> tuple[Callable[[float, float, float], tuple[float, float, float]], Array]:
        """For compiled methods: a function of one score, and for each row its weight and two numbers to pass on.

        The function gives the row's value, pull and curvature, before its weight. `numerics.compiled_rows` compiles it.
        """
        raise NotImplementedError("only a loss with one score for each row has such a function")

    def by_arrays(self) -> tuple[Callable[..., tuple[float, float]], Array]:
        """For compiled methods: a function of all the scores at once, and the numbers to pass on to it.

        It is `f(numbers, scores, intercepts, expected, pull, curvature, coupling)`, where all arrays but the first and
        third have a row for each class. It fills in the last three, and returns the value and about twice the
        `divergence` of `expected`, which is the pull that the caller's last model predicted.
        """
        raise NotImplementedError(f"{type(self).__name__} has no compiled form")

    def coupling(self, curvature: Array) -> Array:
        raise NotImplementedError("only a loss that is not separable couples its scores")

    def curved(self, curvature: Array | None, change: Array) -> Array:
        """The Hessian in the scores, times a change of them."""
        if self.is_separable:
            return change if curvature is None else along_rows(curvature, change)
        assert curvature is not None
        v = self.coupling(curvature)
        return curvature * change - v * row_inner(v, change)[:, None]

    def curved_without_intercept(self, curvature: Array | None, change: Array) -> Array:
        """`curved`, after the intercept has made its best reply to the change."""
        if self.is_separable:
            rows = np.ones(len(change)) if curvature is None else curvature
            return self.curved(curvature, change - rows @ change / max(rows.sum(), 1e-300))
        assert curvature is not None
        v = self.coupling(curvature)
        reply = np.linalg.lstsq(np.diag(curvature.sum(axis=0)) - v.T @ v, self.curved(curvature, change).sum(axis=0))[0]
        return self.curved(curvature, change - reply)

    def _target_sizes(self) -> Array | None:
        """The size of each row's target, as a residual, if that has no bound."""
        return None

    def _rounding(self, state: LossState, rows: Array | None) -> float:
        """Of the arithmetic between the scores and the pull, as an error of the scores that is weighted by `rows`."""
        return EPS * weighted_length(state.pull, rows)

    def _roundings(self, state: LossState) -> Any:
        """For many points: the rounding of the scores by whatever the loss adds to them, without weights."""
        return 0.0

    def moved(self, state: LossState, change: Array) -> LossState:
        """The state after the scores have changed."""
        return self.at(state.position + change)

    def bend(self, before: LossState, after: LossState, change: Array) -> float:
        """How far the loss rose above its tangent. This stays accurate when the two values agree to rounding."""
        bend = after.value - before.value + inner(before.pull, change)
        return 0.5 * inner(before.pull - after.pull, change) if abs(bend) <= 1e-10 * before.value else bend

    def divergence(self, state: LossState, dual: Array) -> float:
        """The loss's share of a duality gap, which is zero when `dual` is the pull: Fenchel's inequality."""
        return state.value + self.conjugate(dual) + inner(dual, state.position)

    def _row_scales(self, state: LossState, dual: Array) -> Array | None:
        """How much an error in each row's score matters, at least the curvature. None means that all are one."""
        return np.maximum(np.maximum(np.abs(state.pull), np.abs(dual)), state.curvature)

    def best_intercept(self, scores: Array) -> Any:
        """By Newton's method, with steps cut back until they lower the loss."""
        intercept = self.first_intercept(scores)
        if not scores.any():
            return intercept
        state, reach = self.evaluate(scores, intercept), 1.0 + float(np.ptp(scores))
        for _ in range(100):
            slope = float(state.pull.sum())
            if not abs(slope) > 4 * EPS * np.abs(state.pull).sum():
                break
            step = slope / max(state.curvature.sum(), abs(slope) / reach)
            while (trial := self.evaluate(scores, intercept + step)).value > state.value * (1 + 4 * EPS):
                step *= 0.5
            if intercept + step == intercept:
                break
            intercept, state = intercept + step, trial
        return float(intercept)


def shares_of(sample_weight: Array | None, m: int) -> Array:
    return np.full(m, 1 / m) if sample_weight is None else sample_weight / sample_weight.sum()


@kernel(allocates=False)
def surprise(expected: float, pull: float, curvature: float) -> float:
    """About twice a row's divergence, for a loss whose curvature is at most the pull's distance from its limits."""
    miss = abs(expected - pull)
    # A larger miss may have to be clipped, which costs the gap a multiple of the miss and not of its square.
    return miss * miss / curvature if 2 * miss < curvature else 50 * miss
