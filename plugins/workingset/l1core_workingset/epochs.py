"""Drives coordinate descent on a quadratic model: what to visit, when to extrapolate, and when to give way to CG."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, conjugate_gradient
from l1core_workingset.optimality import Penalty

DEPTH = 5  # epochs behind each Anderson extrapolation
SETTLED = 0.003  # of the worst violation: a variable this near its optimum sits out until the next full epoch
SLOW, PATIENCE = 0.1, 12  # the violation's logarithm falls by less than this in an epoch, after this many
UNSETTLED = 0.002  # the share of the support that may still be changing when conjugate gradients begin
MOMENTUM = 0.9  # at most, since more would amplify the noise of a random order
CG_STEPS = 40  # between sweeps, which alone can change the support


class Epochs(ABC):
    """The model is carried as an array u, which is linear in x and gives the pull on it."""

    ridge: Any  # one for all the variables, or for each
    _units: Array  # the variables or groups
    _curvatures: Array  # of each variable, without the ridge
    _rng: np.random.Generator | None = None  # for a random order
    needs_momentum = False  # once plain epochs have proved slow, later calls do not try them again

    @abstractmethod
    def _sweep(self, x: Array, u: Array, penalty: Penalty, visited: Array, violations: Array) -> float:
        """One epoch. Records the violation that it met at each unit, and returns the worst."""

    @abstractmethod
    def _model_pull(self, u: Array) -> Array:
        """On each variable, without the ridge."""

    @abstractmethod
    def _bend(self, d: Array) -> Array:
        """The Hessian times d, without the ridge."""

    @abstractmethod
    def _effect(self, index: Array, d: Array, u: Array) -> tuple[float, Array]:
        """If these variables moved by d: the rise of the loss's model, and the fall of u."""

    def minimise(
        self, x: Array, u: Array, penalty: Penalty, target: float, budget: float, may_quit: bool
    ) -> tuple[bool, float, float]:
        """Update x and the model's pull u in place, for about `budget` epochs at most.

        Returns whether the violation came within `target`, the epochs spent, and the logarithm of the
        violation's fall in each. With `may_quit` it stops once that rate shows the budget to be too small.
        """
        units, violations = self._units, np.empty(len(self._units))

        def sweep(visited: Array) -> float:
            l1core.check_deadline()
            if self._rng is not None:
                visited = self._rng.permutation(visited)
            return self._sweep(x, u, penalty, visited, violations)

        first = worst = sweep(units)
        spent, speed, is_slow = 1.0, 0.0, self.needs_momentum and self._rng is not None
        while worst > target and spent < budget:
            if is_slow and self._rng is not None:
                self.needs_momentum = True
                before, (worst, more) = worst, self._with_momentum(sweep, x, u, penalty, target, budget - spent)
                return not worst > target, spent + more, math.log(max(before / max(worst, 0.1 * target), 1.01)) / more
            unsettled = np.flatnonzero(violations > max(SETTLED * worst, 0.3 * target))
            # Dropping a few variables saves little, and spoils the sequence that is extrapolated.
            visited = unsettled if len(unsettled) < 0.3 * len(units) else np.flatnonzero(violations > 0)
            share, before, spent_before = len(visited) / len(units), worst, spent
            support, enough = x != 0, max(target, SETTLED * before * (visited is unsettled))
            moving = visited if penalty.starts is None else slice(None)
            for _ in range(max(1, min(int(0.5 / share), 10))):
                past = [x[moving].copy()]
                while len(past) <= DEPTH and (worst := sweep(visited)) > enough:
                    past.append(x[moving].copy())
                spent += share * len(past)
                if len(past) <= DEPTH:
                    break
                if self._rng is None:
                    self._extrapolate(np.array(past), moving, x, u, penalty)
            if is_slow and np.count_nonzero(support != (x != 0)) <= UNSETTLED * np.count_nonzero(support):
                spent += self._conjugate_gradients(x, u, penalty, max(0.3 * target / before, 0.02))
            # Those that have just been found within the target need no second look.
            rest = units if worst > target else np.delete(units, visited)
            worst, spent = max(sweep(rest), worst * (worst <= target)), spent + len(rest) / len(units)
            speed = math.log(max(before / worst, 1.01)) / (spent - spent_before) if worst > 0 else 1.0
            is_slow = is_slow or (speed < SLOW and spent > PATIENCE and penalty.starts is None)
            if may_quit and worst > target and spent + math.log(worst / target) / speed > budget:
                break
        if speed and 0 < worst <= target:  # the last few epochs alone may show no fall at all
            speed = max(speed, math.log(first / worst) / spent)
        return not worst > target, spent, speed

    def _with_momentum(
        self, sweep: Callable[[Array], float], x: Array, u: Array, penalty: Penalty, target: float, budget: float
    ) -> tuple[float, int]:
        """Nesterov's extrapolation between epochs, which unlike Anderson's bears a random order. It takes no product.

        Returns the last violation, and the epochs spent.
        """
        last_x, last_u, run, spent = x.copy(), u.copy(), 0, 0
        while True:
            launch, worst, spent = x.copy(), sweep(self._units), spent + 1
            if not worst > target or spent >= budget:
                return worst, spent
            step = x - last_x
            run = run + 1 if (self._curvatures * step) @ (x - launch) > 0 else 0
            share = min(run / (run + 3), MOMENTUM)
            push, free = share * (u - last_u), x + share * step
            last_x[:], last_u[:] = x, u
            x[:] = np.clip(np.where(free * x > 0, free, 0.0), *penalty.box)
            held = np.flatnonzero(x != free)
            u += push - self._effect(held, x[held] - free[held], u)[1]

    def _extrapolate(self, past: Array, moving: Any, x: Array, u: Array, penalty: Penalty) -> None:
        """Anderson's combination of the last iterates, kept if it lowers the model."""
        moves = past[1:] - past[:-1]
        gram = moves @ moves.T
        try:
            mix = np.linalg.solve(gram + 1e-12 * gram.trace() * np.eye(len(gram)), np.ones(len(gram)))
        except np.linalg.LinAlgError:
            return
        self._accept_if_lower((mix / mix.sum()) @ past[1:], moving, x, u, penalty)

    def _conjugate_gradients(self, x: Array, u: Array, penalty: Penalty, reduction: float) -> int:
        """On the support, until its gradient has fallen by `reduction`. Returns the steps, each as dear as an epoch."""
        support = (x != 0) & (penalty.box[0] < x) & (x < penalty.box[1])
        inverse = support / np.maximum(self._curvatures + self.ridge, 1e-300)
        rest = self._model_pull(u) - self.ridge * x - penalty.levels * np.sign(x)
        d, first, steps = np.zeros(len(x)), rest @ (inverse * rest), 0
        for step in conjugate_gradient(lambda v: self._bend(v) + self.ridge * v, rest, lambda r: inverse * r):
            d, steps = step.x, steps + 1
            if steps == CG_STEPS or step.residual @ (inverse * step.residual) <= reduction**2 * first:
                break
        moving = np.flatnonzero(support)
        any(self._accept_if_lower((x + share * d)[moving], moving, x, u, penalty) for share in (1.0, 0.4, 0.1))
        return steps

    def _accept_if_lower(self, trial: Array, moving: Any, x: Array, u: Array, penalty: Penalty) -> bool:
        """Move to `trial`, with any variable that has changed its sign at zero, if that lowers the model."""
        last = x[moving]
        trial[trial * last <= 0 if penalty.starts is None or penalty.nonneg else last == 0] = 0.0
        if penalty.starts is None:
            trial = np.minimum(np.maximum(trial, penalty.box[0, moving]), penalty.box[1, moving])
            index, growth = moving, penalty.levels[moving] @ (np.abs(trial) - np.abs(last))
        else:
            index, growth = np.arange(len(x)), penalty(trial) - penalty(last)
        d = trial - last
        change, fall = self._effect(index, d, u)
        ridge = self.ridge[index] if np.ndim(self.ridge) else self.ridge
        if is_lower := bool(change + (ridge * d) @ (last + 0.5 * d) + growth < 0):
            x[moving] = trial
            u -= fall
        return is_lower
