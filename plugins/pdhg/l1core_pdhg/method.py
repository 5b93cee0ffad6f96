"""The iteration, and its choice of steps.

The dual variable of the loss is its pull at a running mean of the scores. For least squares that is Chambolle and
Pock's step exactly, and for other losses it is theirs in the loss's own distance, so no conjugate is needed.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, Term, inner
from l1core_pdhg.leads import Iterative
from l1core_pdhg.proximal import ProximalMap

INNER_STEPS = 10  # on the dual of the proximal map, for each pair of products with A
REVIEW, LONGEST_REVIEW = 10, 100  # iterations between reports. They grow with the run, as its changes slow down
RELAXATION = 1.6  # each variable moves this many times its step, which must be under two
STABLE = 1.3  # the iteration bears steps whose product is up to 4/3 of the usual limit
NOISE = 1e3  # times the precision of a product: a smaller change of it tells nothing

# The primal step, times the loss's curvature. The best is about the square root of the condition number.
FIRST_STEP, STEP_RANGE = 5.0, (1e-3, 1e12)
BALANCE = 1.2  # a longer step than the balanced one favours the dual point, which is what the proof waits for
LEAST_LAG = 0.4  # the pull is taken to have moved at least this share of the way that the scores have
INNER_SHARE = 3 / INNER_STEPS**2  # the weight of the map's own dual, which its accelerated steps move that much faster

# Near the end, u is fitted to the present pull by a proximal map with a far longer step.
NEAR, POLISH_STEPS, POLISH_REACH = 30.0, 60, 1e3


class Denoiser:
    """Least squares with the identity for A is a single proximal map, so its dual steps keep their momentum."""

    def __init__(self, problem: Any, proximal: ProximalMap, tol: float) -> None:
        self.problem, self.proximal = problem, proximal

    def iterates(self, lam: float, x0: Array) -> Iterator[l1core.Iterate]:
        problem, lead, done = self.problem, self.proximal.lead, 0
        v, level = problem.b / (1 + problem.ridge), lam / (1 + problem.ridge)
        if not (lam and isinstance(lead, Iterative)):
            yield self._iterate(self.proximal(v, level, 0), lam, 0, 1.0)
            return
        lead.choose_precision(v, level)
        lead.start(v, level, has_mean=lead.entries is None)  # a mean would lose the zeros
        del v, x0
        while True:
            lead.advance(steps := min(max(REVIEW * INNER_STEPS // 2, done // 4), LONGEST_REVIEW * INNER_STEPS))
            points = (lead.point(planes) for planes in (lead.planes.x, lead.planes.mean) if len(planes))
            yield self._iterate(
                min(points, key=lambda x: self._objective(x, lam)), lam, done := done + steps, steps / INNER_STEPS
            )

    def _objective(self, x: Array, lam: float) -> float:
        problem = self.problem
        return float(problem.loss.evaluate(x).value + 0.5 * problem.ridge * inner(x, x) + lam * problem.norm(x))

    def _iterate(self, x: Array, lam: float, steps: int, effort: float) -> l1core.Iterate:
        residual, ridge = self.problem.b - x, self.problem.ridge
        duals = self.proximal.duals(x, residual - ridge * x if ridge else residual, lam, [])
        known = {"residual": residual, "dual": residual, "dual_image": residual, "norm_duals": duals}
        return l1core.Iterate(x, stats={"proximal_steps": steps}, effort=effort, is_converged=not steps, **known)


class _Block:
    """A term that the proximal map leaves out, with its own dual variable."""

    def __init__(self, term: Term, like: Array) -> None:
        self.term, self.pull = term, np.zeros_like(like)
        image = term.D.matvec(np.random.default_rng(0).standard_normal(like.shape).astype(like.dtype))
        back = term.D.rmatvec(image)
        self.u, self.square = np.zeros_like(image), inner(back, back) / (inner(image, image) or 1.0) or 1.0

    def step(self, ahead: Array, lam: float, share: float) -> None:
        """`share` over the squared norm of D is its step. That norm is learnt from the steps themselves."""
        u = self.term.clipped(self.u + share / self.square * self.term.D.matvec(ahead), lam)
        self.allowed = u, (pull := self.term.D.rmatvec(u))  # the relaxed u may lie outside its bound
        change, growth = u - self.u, pull - self.pull
        if _square(growth) > (NOISE * self.term.D.precision) ** 2 * _square(pull):
            self.square = max(self.square, _square(growth) / (_square(change) or math.inf))
        self.u, self.pull = self.u + RELAXATION * change, self.pull + RELAXATION * growth


class PrimalDual:
    """Serves every level of one problem, keeping its steps and its dual point between them."""

    def __init__(self, problem: Any, proximal: ProximalMap, tol: float) -> None:
        self.problem, self.A, self.loss, self.proximal, self.tol = problem, problem.A, problem.loss, proximal, tol
        self.blocks = [_Block(term, np.zeros(problem.x_shape, problem.dtype)) for term in proximal.others]
        self.share = 1 / (1 + len(self.blocks))  # of the limit on the steps, for each dual variable
        self.reported: Array | None = None
        self.curvature = self.step = self.lam = 0.0  # the loss's largest in x, as far as it has shown; the primal step

    def _state_at(self, scores: Array) -> Any:
        return self.loss.evaluate(scores, self.loss.best_intercept(scores) if self.problem.intercept else 0.0)

    def _start(self, x0: Array, lam: float) -> None:
        if self.reported is None or not np.array_equal(x0, self.reported):
            self.x, self.scores = x0, self.A.matvec(x0)
            self.mean, self.state = self.scores, self._state_at(self.scores)
            self.image = self.A.rmatvec(self.state.pull)
        if not self.step:
            probe = self.image if self.image.any() else np.random.default_rng(0).standard_normal(x0.shape)
            change = self.A.matvec(probe)
            change -= self.loss.shares @ change if self.problem.intercept else 0.0
            self.curvature = inner(change, self.loss.curved(self.state.curvature, change)) / inner(probe, probe) or 1.0
            self.step = FIRST_STEP / self.curvature
        for block in self.blocks if self.lam else ():
            block.u, block.pull = block.u * (lam / self.lam), block.pull * (lam / self.lam)
        self.lam = lam

    def iterates(self, lam: float, x0: Array) -> Iterator[l1core.Iterate]:
        self._start(x0, lam)
        done, lead = 0, self.proximal.lead
        del x0
        while True:
            if lam and isinstance(lead, Iterative):
                lead.choose_precision(self.x + self.step * self.image, self.step * lam)
            marks, self.reported = self._marks(), None
            count = min(max(REVIEW, done // 10), LONGEST_REVIEW)
            for _ in range(count - 1):
                self._advance()
            (x, scores, imbalance), done = self._advance(), done + count
            self._review(marks, x, imbalance)
            del marks
            yield self._iterate(x, scores, imbalance, done, count)
            del x, scores

    def _advance(self) -> tuple[Array, Array, float]:
        """One iteration. Returns its x and scores, and how far the dual variables are from balancing their pulls."""
        step, shrink = self.step, 1 / (1 + self.step * self.problem.ridge)
        x = step * sum((-block.pull for block in self.blocks), self.image)
        x += self.x
        x = self.proximal(x if shrink == 1 else shrink * x, shrink * step * self.lam, INNER_STEPS)
        scores, change = self.A.matvec(x), x - self.x
        imbalance = math.sqrt(_square(change) / (_square(self.image) or math.inf)) / step
        for block in self.blocks:
            block.step(x + change, self.lam, self.share / step)
        self.x = self.x + np.multiply(change, RELAXATION, out=change)
        change = scores - self.scores
        self.scores = self.scores + RELAXATION * change
        self._step_loss(np.add(change, scores, out=change))
        return x, scores, imbalance

    def _step_loss(self, ahead: Array) -> None:
        """The step is shortened until it is stable, so that the curvature need not be known."""
        change, share = np.subtract(ahead, self.mean, out=ahead), 1.0
        for _ in range(100):
            before, share = share, RELAXATION * self.share / (self.share + self.step * self.curvature)
            change *= share / before
            state = self._state_at(mean := self.mean + change)
            if not state.value < math.inf:
                self.curvature *= 4
                continue
            bend, image = inner(self.state.pull - state.pull, change), self.A.rmatvec(state.pull)
            growth, known = _square(image - self.image), self.curvature
            is_clear = bend > 1e-22 * state.value and growth > (NOISE * self.A.precision) ** 2 * _square(image)
            seen = growth / bend if is_clear else 0.0
            self.curvature = min(max(known, seen), 4 * known)
            if seen <= STABLE * known:
                self.mean, self.state, self.image = mean, state, image
                return

    def _marks(self) -> tuple[Any, ...]:
        lead = self.proximal.lead
        u = lead.planes.u.copy() if isinstance(lead, Iterative) else None
        return self.x, self.scores, self.mean, self.state.pull, [block.u for block in self.blocks], u

    def _review(self, marks: tuple[Any, ...], latest: Array, imbalance: float) -> None:
        """Balance the steps, so that the primal and the dual variables have moved equally far in their own metrics."""
        x, scores, mean, pull, duals, u = marks
        # The pull lags the scores. Where it lags far, the step is too long, though the two may seem to be in balance.
        rise, bend = (
            self.scores - scores,
            self.loss.curved_without_intercept if self.problem.intercept else self.loss.curved,
        )
        ahead = LEAST_LAG * inner(rise, bend(self.state.curvature, rise))
        moved = self.curvature * max(inner(pull - self.state.pull, self.mean - mean), ahead, 0.0)
        for block, before in zip(self.blocks, duals, strict=True):
            moved += block.square * _square(block.u - before)
        moved /= self.share
        if self.lam and isinstance(lead := self.proximal.lead, Iterative):
            # The map's own u also drift where D cannot see, so they count only while the map is what lags.
            steps, term = lead.term.D.matvec(latest), lead.term
            lag = 1 - inner(lead.dual(), steps) / (term.weight * float(term.sizes(steps).sum()) or math.inf)
            share = min(max(lag, 0.0) / (INNER_STEPS * imbalance or math.inf), 1.0)
            moved += INNER_SHARE * share * (self.lam * term.weight) ** 2 * lead.square * _square(lead.planes.u - u)
        if (own := _square(self.x - x)) > 0 and moved > 0:
            self.step *= min(max(BALANCE * math.sqrt(own / moved) / self.step, 0.1), 10.0) ** 0.5
            self.step = float(np.clip(self.step * self.curvature, *STEP_RANGE)) / self.curvature
        if not self.loss.is_quadratic:  # it may have flattened
            self.curvature = max(0.8 * self.curvature, 1e-100)

    def _iterate(self, x: Array, scores: Array, imbalance: float, done: int, effort: int) -> l1core.Iterate:
        problem, lead, self.reported = self.problem, self.proximal.lead, x
        pull = sum((-block.allowed[1] for block in self.blocks), self.image)
        pull = pull - problem.ridge * x if problem.ridge else pull
        of_others = [block.allowed[0] for block in self.blocks]
        if imbalance <= NEAR * self.tol and self.lam and isinstance(lead, Iterative):
            kept, reach = lead.planes.u.copy(), POLISH_REACH * self.step
            lead.map(x + reach * pull, reach * self.lam, POLISH_STEPS)
            duals = self.proximal.duals(x, pull, self.lam, of_others)
            lead.planes.u[:] = kept
        else:
            duals = self.proximal.duals(x, pull, self.lam, of_others)
        intercept = self.loss.best_intercept(scores) if problem.intercept else 0.0
        known = {self.loss.carried_as: self.loss.evaluate(scores, intercept).position, "norm_duals": duals}
        stats = {"steps": done, "primal_step": self.step * self.curvature}
        return l1core.Iterate(
            x, intercept=intercept, dual=self.state.pull, dual_image=self.image, stats=stats, effort=effort, **known
        )


def _square(v: Array) -> float:
    return inner(v, v)
