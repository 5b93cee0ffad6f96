"""A proximal gradient step finds the face, and conjugate gradients take Newton's step along it.

On a face, where no group is zero and no variable at a bound, the penalty is smooth. A group's norm has the Hessian
(I − u·uᵀ)/‖x‖ there, with u its direction. The intercept is a last row of the unknowns, added to centred scores.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, ConjugateGradientStep, conjugate_gradient, inner

SUFFICIENT_DECREASE = 1e-4
LOOSEST_FORCING = 0.1
SHIFT = 1e-10  # of the diagonal, which keeps the Hessian definite
MOST_CROSSINGS = 0.2  # the share of a face that may leave it before the step is cut short
HALVINGS = 100
STEPS_PER_REPORT = 10

Map = Callable[[Array], Array]


class NewtonCG:
    """Holds the unknowns as one flat vector z: x, and then the intercepts."""

    _is_cut_short = False

    def __init__(self, problem: Any, x0: Array) -> None:
        self.problem, self.A, self.loss, self.size = problem, problem.A, problem.loss, x0.size
        self.norm, self._width = problem.norm.flat(x0.shape), x0.size // len(x0)
        scores, squares = self.A.matvec(x0), self.A.norms_of(np.arange(len(x0)), self.loss.shares) ** 2
        if x0.any() and not self._value_at(scores) <= self._value_at(np.zeros_like(scores)):
            x0, scores = np.zeros_like(x0), np.zeros_like(scores)  # so far out, the loss is too flat or too steep
        intercept = self.loss.first_intercept(scores) if problem.intercept else 0.0
        self._means = self.A.rmatvec(self.loss.shares) if problem.intercept else np.zeros(len(x0))
        squares = np.repeat(np.maximum(squares - self._means**2, 1e-3 * squares), self._width)
        if self.norm.labels is not None:  # the proximal map needs one metric for a whole group
            squares = (np.bincount(self.norm.labels, squares) / np.bincount(self.norm.labels))[self.norm.labels]
        self.z = np.append(x0, intercept + self._means @ x0 if problem.intercept else [])
        self._squares = np.append(np.where(squares > 0, squares, squares.max() or 1.0), np.ones(len(self.z) - x0.size))
        self._ridges = problem.ridge * (np.arange(len(self.z)) < x0.size)
        self._ones, self._shares = np.ones(self.A.shape[0]), self.loss.shares.reshape(-1, *[1] * (x0.ndim - 1))
        self._step, self._first_size, self.stats = 1.0, 0.0, Counter[str]()
        self._settle(self.z, self.loss.evaluate(scores, intercept))

    def _value_at(self, scores: Array) -> float:
        return self.loss.evaluate(scores, self.loss.first_intercept(scores) if self.problem.intercept else 0.0).value

    def iterates(self, tol: float) -> Iterator[l1core.Iterate]:
        is_moving, is_smooth = True, not (self.problem.lam or self.norm.nonneg or self.norm.bounds)
        share = 0.5 * tol
        while is_moving:
            before, is_converged = self.stats["hessian_products"], False
            if is_moving := is_smooth and self._smooth_step(share):
                # With a ridge the gradient's size tells the gap, and the core need not measure each point.
                for _ in range(STEPS_PER_REPORT - 1 if self.problem.ridge else 0):
                    if (is_converged := inner(self.g, self.g) <= self._enough(share)) or not self._smooth_step(share):
                        break
                share *= 0.03 if is_converged else 1.0
            else:
                # After a step that the face's edge cut short, a proximal step would only free what was just stopped.
                is_moving = (self._is_cut_short or self._proximal_step()) | self._newton_step()
            x, rest = self._parts(self.z)
            gradient, slope = self._parts(self.g)
            yield l1core.Iterate(
                x,
                intercept=rest - self._means @ x if self.problem.intercept else None,
                gradient=gradient + np.multiply.outer(self._means, slope),
                stats=self.stats,
                effort=2 + self.stats["hessian_products"] - before,
                is_converged=is_converged,
                **{self.loss.carried_as: self.state.position},
            )

    def _enough(self, gap: float) -> float:
        """The squared gradient at which a smooth objective with a ridge has this relative gap."""
        return float(2 * self.problem.ridge * gap * (self.state.value + 0.5 * inner(self._ridges * self.z, self.z)))

    def _parts(self, z: Array) -> tuple[Array, Any]:
        x = z[: self.size].reshape(self.problem.x_shape)
        return x, z[self.size :].reshape(x.shape[1:])[()] if self.problem.intercept else np.zeros(x.shape[1:])

    def _scores(self, d: Array) -> Array:
        x, intercept = self._parts(d)
        return self.A.matvec(x) + (intercept - self._means @ x)

    def _pull_of(self, u: Array) -> Array:
        if not self.problem.intercept:
            return self.A.rmatvec(u).ravel()
        total = self._ones @ u  # without it, u pulls on the columns as it does on the centred ones
        return np.concatenate([self.A.rmatvec(u - self._shares * total), total], axis=None)

    def _settle(self, z: Array, state: Any) -> None:
        self.z, self.state, self.g = z, state, self._ridges * z - self._pull_of(state.pull)
        mass = self.A.shape[0] if state.curvature is None else state.curvature.sum() / self._width
        self._diagonal = mass * self._squares + self._ridges
        self._shifts = self._ridges + SHIFT * self._diagonal

    def _search(self, trial_at: Callable[[float], Array], step: float, edge: float = 0.0) -> float:
        """Halve the step, pausing at `edge`, until its trial lowers the objective, and move there; or return zero."""
        x, norm = self.z[: self.size], self.norm
        for _ in range(HALVINGS):
            d = (z := trial_at(step)) - self.z
            if not d.any():
                break
            promised = inner(self.g, d)
            if self.problem.lam:
                sums = norm.magnitudes(x) + norm.magnitudes(z[: self.size])
                growths = self._by_group(d[: self.size] * (x + z[: self.size])) / np.where(sums > 0, sums, 1.0)
                promised += float(np.sum(norm.thresholds(self.problem.lam) * growths))
            if promised < 0:
                state = self.loss.moved(self.state, change := self._scores(d))
                bend = self.loss.bend(self.state, state, change) + 0.5 * inner(self._ridges * d, d)
                if bend <= (SUFFICIENT_DECREASE - 1) * promised:
                    self._settle(z, state)
                    return step
            step = edge if 0.5 * step < edge < step else 0.5 * step
        return 0.0

    def _by_group(self, values: Array) -> Array:
        return values if self.norm.labels is None else np.bincount(self.norm.labels, values)

    def _proximal_step(self) -> bool:
        def trial_at(step: float) -> Array:
            lengths = step / self._diagonal
            z = self.z - lengths * self.g
            per_group = self._by_group(lengths[: self.size]) / self._by_group(np.ones(self.size))
            z[: self.size] = self.norm.shrink(z[: self.size], self.problem.lam * per_group)
            return z

        taken = self._search(trial_at, min(2 * self._step, 1.0))
        self._step = max(taken, 1e-6) if taken else self._step
        self.stats["proximal_steps"] += 1
        return taken > 0

    def _bend(self, d: Array) -> Array:
        """The smooth part's Hessian times d."""
        self.stats["hessian_products"] += 1
        return self._pull_of(self.loss.curved(self.state.curvature, self._scores(d))) + self._shifts * d

    def _direction(
        self, multiply: Map, slope: Array, precondition: Map, is_enough: Callable[[int, ConjugateGradientStep], Any]
    ) -> Array:
        """Newton's, the more exactly the further the slope has fallen, unless `is_enough(count, step)` before that."""
        size, d = inner(slope, precondition(slope)), np.zeros(len(self.z))
        self._first_size = max(self._first_size, size)
        goal = size * min(LOOSEST_FORCING**2, math.sqrt(size / (self._first_size or 1.0)))
        for taken, step in enumerate(conjugate_gradient(multiply, -slope, precondition), 1):
            d = step.x
            if inner(step.residual, precondition(step.residual)) <= goal or is_enough(taken, step):
                break
        self.stats["newton_steps"] += 1
        return d

    def _smooth_step(self, gap: float) -> bool:
        """With no one-norm and no bounds, the whole space is one face."""
        enough = 0.5 * self._enough(gap)

        def is_enough(taken: int, step: ConjugateGradientStep) -> bool:
            return inner(step.residual, step.residual) <= enough or taken > 4 * len(self.z) + 20

        d = self._direction(self._bend, self.g, lambda r: r / self._diagonal, is_enough)
        return self._search(lambda step: self.z + step * d, 1.0) > 0

    def _newton_step(self) -> bool:
        norm, x, extra = self.norm, self.z[: self.size], len(self.z) - self.size
        sizes, levels = (
            norm.magnitudes(x),
            self.problem.lam * np.broadcast_to(norm.thresholds(1.0), norm.magnitudes(x).shape),
        )
        lower, upper = norm.limits(self.size)
        is_kinked = norm.per_variable(levels > 0)
        moving = np.append(
            (norm.per_variable(sizes > 0) | ~is_kinked) & (lower < x) & (x < upper), np.ones(extra, bool)
        )
        inverse = 1 / np.where(sizes > 0, sizes, np.inf)
        directions, stiffness = (
            x * norm.per_variable(inverse),
            norm.per_variable(levels * inverse) * (norm.labels is not None),
        )
        slope = moving * (self.g + np.pad(norm.per_variable(levels) * directions, (0, extra)))

        def multiply(d: Array) -> Array:
            bend = self._bend(d)
            bend[: self.size] += stiffness * across(d[: self.size])
            return moving * bend

        def across(v: Array) -> Array:
            return v - directions * norm.per_variable(self._by_group(directions * v))

        def precondition(r: Array) -> Array:
            v, own = r / self._diagonal, self._diagonal[: self.size]
            v[: self.size] -= stiffness / (stiffness + own) * across(v[: self.size])
            return moving * v

        def on_face(z: Array) -> Array:
            has_turned = is_kinked & norm.per_variable(self._by_group(z[: self.size] * x) <= 0)
            z[: self.size] = np.clip(np.where(has_turned, 0.0, z[: self.size]), lower, upper)
            return z

        def is_enough(taken: int, step: ConjugateGradientStep) -> bool:
            crossings = np.count_nonzero(on_face(self.z + step.x) != self.z + step.x)
            return bool(crossings > max(MOST_CROSSINGS * count, 5) or taken > 4 * count + 20)

        count = int(moving.sum())
        d = self._direction(multiply, slope, precondition, is_enough)
        inward = -self._by_group(d[: self.size] * x)
        edge = min(
            (sizes**2 / inward)[(inward > 0) & (levels > 0)].min(initial=math.inf),
            ((np.where(d[: self.size] > 0, upper, lower) - x) / d[: self.size])[d[: self.size] != 0].min(
                initial=math.inf
            ),
        )
        length = self._search(lambda step: on_face(self.z + step * d), 1.0, edge * (1 + 1e-12))
        self._is_cut_short = edge <= length < 1
        return length > 0
