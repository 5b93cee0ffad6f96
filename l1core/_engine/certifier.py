"""Brings the search and the proof together: candidates from the one, until the other accepts."""

import copy
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from l1core._common.types import NOISY, Array
from l1core._engine.boundary import guarded
from l1core._engine.result import Certificate
from l1core._engine.search import NO_BOUND, Dual, Point, evaluator_for
from l1core._engine.search.any_loss import without_pull_on_intercept
from l1core._problems import Problem
from l1core._problems.centring import plus_products
from l1core._problems.losses import LossState
from l1core._proof import Proof, prove

NEAR_FLOOR = 16  # a gap within this many times its own rounding has little left to gain


class Answer(NamedTuple):
    """A point with its proof. `estimate` is the search's own figure, which tells unproved points apart."""

    point: Point
    intercept: Any  # in the user's own problem
    proof: Proof
    dual: Dual
    estimate: float = 0.0


class Certifier:
    """Gets points of one problem proved.

    Its evaluator and its points are those of the problem without its columns' offsets.
    """

    def __init__(self, problem: Problem, tol: float) -> None:
        self.problem, self.tol = guarded(problem), tol
        centred, self._offsets = self.problem._centred()
        self.evaluator = evaluator_for(centred)
        self.evaluator.tol = tol

    def at_level(self, level: float) -> "Certifier":
        other = copy.copy(self)
        other.problem, other.evaluator = self.problem.with_level(level), self.evaluator.at_level(level)
        return other

    def point(self, x: Array, intercept: Any) -> Point:
        """From the user's own intercept, or None to fit one."""
        return self.evaluator.point(x, None if intercept is None else plus_products(intercept, self._offsets, x))

    def _users_intercept(self, x: Array, intercept: Any) -> Any:
        if not self.problem.intercept:
            return 0.0
        return intercept if self._offsets is None else plus_products(intercept, -self._offsets, x)

    def prove(self, point: Point, dual: Dual, anchor: Point | None = None) -> Answer:
        point = copy.copy(point)  # what is proved is what is returned, whoever made these arrays
        point.x, point.intercept = point.x.copy(), copy.copy(point.intercept)
        if anchor is None and self._offsets is not None:  # rounding the user's intercept may carry it past sigma
            anchor = point
        held = None if anchor is None else (anchor.x, anchor.intercept if self.problem.intercept else 0.0)
        check = functools.partial(
            prove, dual=dual.y, tol=self.tol, multiplier=dual.multiplier, anchor=held, norm_duals=dual.norm_duals
        )
        proof = check(self.problem, point.x, intercept := self._users_intercept(point.x, point.intercept))
        if self._offsets is not None and not proof.optimal:
            proof = _with_floor_of_intercept(proof, check(self.evaluator.problem, point.x, point.intercept))
        return Answer(point, intercept, proof, dual)

    def prove_by_pull(self, x: Array, intercept: Any, dual: Array | None) -> Answer:
        """For an evaluator that `takes_states`. The proof's own evaluation of x is then the only one."""
        problem: Any = self.evaluator.problem
        states, x, intercept = [], x.copy(), copy.copy(intercept)

        def find_dual(state: LossState) -> Array:
            states.append(state)
            y = state.pull if dual is None else problem.loss.clip(dual)
            return without_pull_on_intercept(
                problem, y, state.curvature if dual is None else problem.loss._curvature_for(y)
            )

        users = self._users_intercept(x, intercept)
        proof = prove(self.problem, x, users, find_dual, self.tol)
        point = self.evaluator.point_at(x, intercept, states[0])
        point.image = proof.image
        return Answer(point, users, proof, Dual(proof.dual))

    def examine(self, point: Point, duals: Sequence[Dual], budget: int, may_move: bool = True) -> Answer:
        """The first answer that is proved, or else the best. A positive `budget` allows factorisations."""
        best = None
        for answer in self._answers(point, duals, budget, may_move):
            if answer.proof.optimal:
                return answer
            best = answer if best is None else self.better(answer, best)
            if self.evaluator.precision > NOISY and self.is_at_floor(best):  # the other candidates have the same noise
                break
        assert best is not None
        return best

    def _answers(self, point: Point, duals: Sequence[Dual], budget: int, may_move: bool) -> Iterator[Answer]:
        needs_anchor = self.evaluator.needs_anchor(point)
        for other in self.evaluator.candidates(point, self.tol, budget) if may_move or needs_anchor else [point]:
            if needs_anchor and other is not point and (not may_move or other.x[point.x == 0].any()):
                yield self._with_best_dual(point, duals, budget, other)  # which keeps the zeros of x
            if may_move or other is point:
                yield self._with_best_dual(other, duals, 0 if needs_anchor and other is point else budget, None)

    def _with_best_dual(self, point: Point, given: Sequence[Dual], budget: int, anchor: Point | None) -> Answer:
        evaluator, bound = self.evaluator, NO_BOUND
        answers: list[Answer] = []

        def duals() -> Iterator[Dual]:
            nonlocal bound
            yield from given
            for y in [
                *(evaluator.from_user(dual.y) for dual in given if dual.y is not None and dual.norm_duals is None),
                None,
            ] * evaluator.has_bound:
                bound = evaluator.better(point, bound, evaluator.bound(point, y), self.tol)
            if evaluator.has_bound or not given:
                yield evaluator.dual_of(bound)
            if budget and not any(self.is_at_floor(answer) for answer in answers):
                yield from evaluator.costly_duals(point, budget)

        for dual in duals():
            answers.append(self.prove(point, dual, anchor))
            if answers[-1].proof.optimal:
                return answers[-1]
        best = min(reversed(answers), key=lambda answer: answer.proof.gap)
        return best._replace(estimate=evaluator.error(point, bound))

    def is_at_floor(self, answer: Answer) -> bool:
        """Whether rounding or noise alone is above tol, and the answer has little else to gain."""
        gap, floor = answer.proof.gap, answer.proof.floor
        is_all_rounding = gap == floor and 0 < answer.estimate <= self.tol
        return self.tol < floor and (gap <= min(4 * NEAR_FLOOR * floor, 0.5) or is_all_rounding)

    def better(self, new: Answer, held: Answer) -> Answer:
        """The new answer, unless the other is better."""

        def rank(answer: Answer) -> tuple[float, ...]:
            proof = answer.proof
            if self.problem.level_name == "sigma":  # a low objective may be bought by overstepping
                return not proof.optimal, min(proof.gap, 0.1), answer.estimate
            return not proof.optimal, not proof.feasible, 0 if is_level else proof.objective, proof.gap, answer.estimate

        is_level = math.isclose(new.proof.objective, held.proof.objective, rel_tol=1e-13)
        return min(new, held, key=rank) if math.isfinite(new.proof.objective) else held

    def certificate(self, answer: Answer) -> Certificate:
        proof = answer.proof
        if proof.is_estimate:
            return Certificate(proof.objective, None, proof.gap, None, proof.feasible, proof.optimal)
        answer.point.offer = proof.norm_duals
        stationarity, verdict = self.evaluator.stationarity(answer.point), (proof.feasible, proof.optimal)
        return Certificate(proof.objective, proof.gap, stationarity, proof.dual, *verdict, proof.norm_duals)


def _with_floor_of_intercept(proof: Proof, unrounded: Proof) -> Proof:
    """Whatever is lost in rounding the user's intercept, no better point would win back."""
    if unrounded.optimal and not proof.feasible:
        return proof._replace(gap=1.0, floor=1.0, remark="the intercept has too few digits to meet sigma")
    return proof._replace(floor=max(proof.floor, proof.gap - unrounded.gap)) if proof.gap < math.inf else proof
