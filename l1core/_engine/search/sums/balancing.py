"""Moves a dual point until it meets Aᴴy = Σ Dᴴu, as the proof demands.

The miss goes to the u, but for what a bound bears and what D cannot see. Only y can mend that last part.
"""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from l1core._common.conjugate_gradient import conjugate_gradient
from l1core._common.types import EPS, Array
from l1core._common.vectors import along_rows, inner, norm2, weighted_length
from l1core._engine.search.any_loss import without_pull_on_intercept
from l1core._engine.search.sums.ranges import Everything, Range, range_of
from l1core._problems import Regression
from l1core._problems.sums import NormSum
from l1core._problems.unpenalised import reciprocal
from l1core._proof.sums import pull_noise

ROUNDS = 6  # each mends the rounding of the last, and whatever had to be clipped to the loss's domain
REACH = 1e-10  # the share of a pull that one round can be trusted to leave
MOST_STEPS = 2000  # of conjugate gradients, which need one for each direction that D cannot see


class DualPoint(NamedTuple):
    y: Array
    image: Array  # Aᴴy
    norm_duals: Sequence[Array]
    excess: Array  # Aᴴy − Σ Dᴴu


class Balancer:
    """For one problem's data, at any level above zero or else at zero."""

    def __init__(self, problem: Regression) -> None:
        assert isinstance(problem.norm, NormSum)
        self.problem, self.norm, self.loss, self.A = problem, problem.norm, problem.loss, problem.A
        self.is_confined = bool(self.norm.nonneg or self.norm.bounds)

    @functools.cached_property
    def range(self) -> Range:
        if self.problem.level_name == "lam" and not self.problem.level:
            return Everything(self.norm.terms)
        return self.problem._keep("range", lambda: range_of(self.norm, self.problem.dtype))

    @functools.cached_property
    def column_norms(self) -> Array:
        return self.A.norms_of(np.arange(self.problem.n), self.loss.largest_curvature, rough=True)

    def centred(self, y: Array, curvature: Any) -> Array:
        """Without a pull on the intercept."""
        if self.loss.is_separable:
            return without_pull_on_intercept(self.problem, y.T, curvature).T
        return without_pull_on_intercept(self.problem, y, curvature)

    def unseen_step(self, pull: Array, curvature: Any, goal: Any, give: Any = 0.0) -> tuple[Array, Array, Array] | None:
        """Newton's step among the directions that D cannot see, and the fall that it brings to y and to Aᴴy.

        `give` is the curvature of the bounds that bear something, which can then bear a little more or less.
        None if the pull on them is within `goal` already, or A cannot see them either.
        """
        bend = self.loss.curved_without_intercept if self.problem.intercept else self.loss.curved
        latest: list[Any] = [None, None, None]  # the last pull with its unseen direction; the last bend

        def precondition(v: Array) -> Array:
            if v is not latest[0]:
                latest[:2] = v, self.range.unseen(v)
            return latest[1]

        def leftover(v: Array) -> Array:
            return np.abs(self.range.leftover(precondition(v))).T

        def multiply(direction: Array) -> Array:
            change = self.A.matvec(direction)
            latest[2] = bend(curvature, change)
            noise = 64 * self.A.precision * norm2(along_rows(self.column_norms, direction))
            if not inner(latest[2], change) > noise * noise:  # also where either overflows
                latest[2] = np.zeros_like(change)
                return give * direction
            return self.A.rmatvec(latest[2]) + give * direction

        goal = np.maximum(goal, 16 * EPS * np.abs(pull).max())
        if ((first := leftover(pull)) <= goal).all():
            return None
        found, fall, goal = None, 0.0, np.maximum(goal, REACH * first.max())
        for step in itertools.islice(conjugate_gradient(multiply, pull, precondition), MOST_STEPS):
            if step.length == math.inf:
                break
            found = step.x, (fall := fall + step.length * latest[2]), pull - step.residual - give * step.x
            if (leftover(step.residual) <= goal).all():
                break
        return found

    def rounding(self, y: Array, duals: Sequence[Array]) -> Array:
        """Of each entry of the excess. The proof forgives a few times as much."""
        length = weighted_length(y, self.loss.largest_curvature)
        usual = length * norm2(self.column_norms) / math.sqrt(self.problem.n)
        return pull_noise(self.norm, duals, usual) + 0.5 * self.A.precision * length * self.column_norms

    def dual_point(self, y: Array, image: Array | None, duals: Sequence[Array]) -> DualPoint:
        """With y in the loss's domain, and without a pull on the intercept."""
        given, y = y, self.loss.clip(y)
        for _ in range(ROUNDS if self.problem.intercept else 0):
            y = self.loss.clip(centred := self.centred(y, self.loss._curvature_for(y)))
            if np.array_equal(y, centred):
                break
        if image is None or not (y is given or np.array_equal(y, given)):
            image = self.A.rmatvec(y)
        return DualPoint(y, image, duals, image - self.norm.pull(duals))

    def borne(self, x: Array, excess: Array, reach: float, budget: float) -> Any:
        """What the ridge bears, and those bounds that are within `reach` of x or cost no more than `budget`."""
        borne = self.problem.ridge * x if self.problem.ridge else 0.0
        if not self.is_confined:
            return borne
        rest, (lower, upper) = excess - borne, self.norm.limits(x.shape)
        distances = np.where(rest > 0, upper - x, x - lower)
        return np.where((distances <= reach) | (distances * np.abs(rest) <= budget), excess, borne)

    def balanced(self, dual: DualPoint, x: Array, borne: Any) -> DualPoint | None:
        """With an excess of about `borne`. None if that cannot be reached."""
        y, image, duals, excess = dual
        if self.A.is_identity:  # y can then take all of the miss, and the gap only its square
            y, image, duals, excess = self.dual_point(y := self.norm.pull(duals) + borne, y, duals)
        for _ in range(ROUNDS):
            miss, rounding = excess - borne, self.rounding(y, duals)
            if (3 * rounding + EPS * np.abs(excess).T >= np.abs(miss).T).all():
                return DualPoint(y, image, duals, excess)
            give = self._give(borne - self.problem.ridge * x) if self.is_confined else 0.0
            if (step := self.unseen_step(miss, self.loss._curvature_for(y), rounding, give)) is not None:
                y, image, miss = y - step[1], image - step[2], miss - step[2] - give * step[0]
                borne = borne + give * step[0] if self.is_confined else borne
            # After a large step the image would have lost its digits.
            image = image if step is None or norm2(step[1]) < norm2(y) else self.A.rmatvec(y)
            miss, step, excess = miss - self.range.leftover(self.range.unseen(miss)), None, miss[:0].copy()
            changes = self.range.preimage(miss, 0.5 * float(np.median(rounding[:: len(rounding) // 100 + 1])))
            duals = [np.add(u, change, out=change) for u, change in zip(duals, changes, strict=True)]
            y, image, duals, excess = self.dual_point(y, image, duals)
        return None

    def _give(self, multipliers: Array) -> Array:
        """In proportion to what each bound bears, so that a small change leaves its sign alone."""
        sizes = np.abs(multipliers)
        return sizes * (np.mean(self.column_norms**2) / (sizes.max() or 1.0))

    def split(self, pull: Array) -> list[Array]:
        """For sparse groups, the u that bear this pull at the least lam."""
        groups = self.norm.sparse_groups
        assert groups is not None
        limits, sizes = groups.dual(pull) * groups.entry_weights, np.abs(pull)
        on_entries = pull * np.minimum(limits * reciprocal(sizes), 1.0)
        on_entries = np.where(groups.group_weights[groups.labels] > 0, on_entries, pull)
        shares = (pull - on_entries if term.labels is not None else on_entries for term in self.norm.terms)
        return [share * reciprocal(term._column_norms) for term, share in zip(self.norm.terms, shares, strict=True)]
