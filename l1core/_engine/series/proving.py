"""Proves a method's batch of points together, and keeps those that pass."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from l1core._common.types import REAL, Array
from l1core._engine.certifier import Certifier
from l1core._engine.certify import CERTIFY_BUDGET
from l1core._engine.outcome import message_of, status_of
from l1core._engine.result import Record, Status
from l1core._engine.search import LeastSquaresEvaluator, evaluator_for
from l1core._engine.search.any_loss import without_pull_on_intercept
from l1core._engine.series.store import Piece, compact
from l1core._operators import Operator
from l1core._problems import Problem, Regression
from l1core._problems.losses import LossState, Squares
from l1core._problems.norms import OneNorm
from l1core._proof import Proof
from l1core._proof.gram import Targets, gram_of, targets_of
from l1core._proof.many import Points, Proofs, by_gram, by_products

FEWEST_DENSE = 8  # points in a product with a dense matrix, which is then read less often
SCORE_ENTRIES = 2**16  # in each array that has a score for every row and point
DISTRIBUTED_ENTRIES = 2**24  # the same where a pass is far dearer than memory


def points_per_product(A: Operator, width: int = 1) -> int:
    """For points with `width` scores in each row."""
    entries = DISTRIBUTED_ENTRIES if A.storage == "distributed" else SCORE_ENTRIES
    return max(entries // (A.shape[0] * width), FEWEST_DENSE // width if A.storage == "dense" else 1, 1)


class Work(NamedTuple):
    """What a run of points cost. Products serve all of them, and are counted with the first."""

    method: str
    stats: dict[str, Any]
    matvecs: int
    seconds: float  # for each


class BatchProver:
    """For penalised problems with one x for each, on `problem`'s data or with the columns of `targets` for b."""

    def __init__(self, problem: Any, targets: Array | None, tol: float) -> None:
        self.problem, self._offsets = problem._centred()
        self._given, self._targets, self._tol = problem, targets, tol

    @staticmethod
    def covers(problem: Problem) -> bool:
        if not isinstance(problem, Regression) or problem.level_name != "lam" or not isinstance(problem.norm, OneNorm):
            return False
        if not problem.loss.is_smooth:
            return False
        if problem.A.storage == "matrix-free" and problem._centred()[1] is not None:  # only `prove` has their noise
            return False
        if len(problem.x_shape) > 1 and problem.loss.is_separable:  # these are proved from the Gram matrix alone
            return "gram" in problem._centred()[0]._kept and problem.features.isdisjoint({"nonneg", "zero_weights"})
        return True

    @functools.cached_property
    def _moments(self) -> Targets:
        if self._targets is not None:
            return targets_of(self.problem, self._targets)
        return self.problem._kept.get("targets") or targets_of(self.problem, self.problem.b)

    def gram(self) -> tuple[Array, Array]:
        if not isinstance(self.problem.loss, Squares) or self.problem.dtype != REAL:
            raise TypeError("only a real least-squares problem has a Gram matrix to share")
        return gram_of(self.problem).matrix, self._moments.correlations

    def prove(
        self, x: Array, intercepts: Array | None, duals: Array | None, levels: Array, ridges: Array, chosen: slice
    ) -> Proofs | None:
        """None if the points must be examined one by one."""
        problem, points = self.problem, Points(x, levels, ridges, self._offsets)
        (m, n), loss = problem.A.shape, problem.loss
        if len(problem.x_shape) > 1 and loss.is_separable:
            return by_gram(problem, gram_of(problem), self._moments, slice(None), points, self._tol)
        proofs, left = None, np.arange(len(x))
        if "gram" in problem._kept and n <= m:
            targeted = slice(None) if self._targets is None else chosen
            proofs = by_gram(problem, gram_of(problem), self._moments, targeted, points, self._tol)
            if not len(left := np.flatnonzero(~proofs.optimal)):
                return proofs
        if not loss.is_separable or (len(problem.norm.free) and not (loss.is_quadratic and problem.bounds is None)):
            is_complete = self._targets is None and (intercepts is not None or not problem.intercept)
            return self._in_turn(x, intercepts, duals, levels, ridges) if is_complete and proofs is None else proofs
        if not loss.is_quadratic and problem.intercept and intercepts is None:
            return None
        if proofs is None:
            proofs = Proofs(*(np.empty(len(x), kind) for kind in (float, float, bool, problem.dtype)))
        for first in range(0, len(left), size := points_per_product(problem.A)):
            rows: Any = slice(first, first + size) if len(left) == len(x) else left[first : first + size]
            if self._targets is not None:
                loss = Squares(self._targets[:, chosen][:, rows], problem.sample_weight)
            own = Points(x[rows], levels[rows], ridges[rows], self._offsets)
            given = None if loss.is_quadratic or intercepts is None else intercepts[rows]
            find_duals = functools.partial(self._duals, None if duals is None else duals[rows])
            found = by_products(problem, loss, own, given, find_duals, self._tol)
            for field, part in zip(proofs, found, strict=True):
                field[rows] = part
        return proofs

    def _in_turn(self, x: Array, intercepts: Any, duals: Array | None, levels: Array, ridges: Array) -> Proofs:
        """For several classes, or unpenalised variables, whose dual points each need a correction of their own."""
        answers = []
        for k, own in enumerate(x.reshape(-1, *self.problem.x_shape)):
            certifier = Certifier(self._given._with_ridge(ridges[k].item()).with_level(levels[k].item()), self._tol)
            intercept = intercepts[k] if self.problem.intercept else 0.0
            dual = None if duals is None else np.ascontiguousarray(duals[k])
            if certifier.evaluator.takes_states:
                answers.append(certifier.prove_by_pull(own, intercept, dual))
                continue
            point = certifier.evaluator.point(own, intercept)
            bound = certifier.evaluator.bound(point, None if dual is None else certifier.evaluator.from_user(dual))
            answers.append(certifier.prove(point, certifier.evaluator.dual_of(bound)))
        fields = [
            (proof.objective, proof.gap, proof.optimal and not proof.is_estimate, intercept)
            for _, intercept, proof, *_ in answers
        ]
        return Proofs(*map(np.array, zip(*fields, strict=True)))

    @functools.cached_property
    def _evaluator(self) -> LeastSquaresEvaluator:
        evaluator = evaluator_for(self.problem._with_ridge(0.0).with_level(1.0))
        assert isinstance(evaluator, LeastSquaresEvaluator)
        return evaluator

    def _duals(self, given: Array | None, state: LossState) -> Array:
        """The pulls, less whatever acts on the intercept or on an unpenalised variable."""
        problem = self.problem
        pulls = state.pull if given is None or problem.loss.is_quadratic else problem.loss.clip(given)
        if len(problem.norm.free):
            evaluator = self._evaluator
            return evaluator.to_user(evaluator.free_fit().project(evaluator.from_user(pulls.T))).T
        curvature = problem.loss._curvature_for(pulls) if problem.intercept else None
        return without_pull_on_intercept(problem, pulls, curvature)


def proved_piece(
    x: Array, proofs: Proofs, problem_at: Callable[[int], Problem], work: Work, tol: float, names: Any
) -> Piece:
    """Results for points that all passed."""
    objectives, gaps, intercepts = proofs.objectives.tolist(), proofs.gaps.tolist(), proofs.intercepts
    intercepts = intercepts.tolist() if intercepts.ndim == 1 else intercepts
    status = status_of(bool(proofs.optimal.all()), Status.STALLED)

    def known(i: int) -> dict[str, Any]:
        return {
            "status": status,
            "objective": objectives[i],
            "gap": gaps[i],
            "intercept": intercepts[i],
            "iterations": 1,
            "names": names,
        }

    def rest(i: int, name: str, x: Array) -> dict[str, Any]:
        if name in ("dual", "stationarity"):
            with np.errstate(all="ignore"):
                certifier = Certifier(problem_at(i), tol)
                point = certifier.point(x, intercepts[i])
                certificate = certifier.certificate(certifier.examine(point, [], CERTIFY_BUDGET, may_move=False))
            return {"dual": certificate.dual, "stationarity": certificate.stationarity}
        proof, matvecs = Proof(objectives[i], gaps[i], 0.0, None, True, True, False, ""), work.matvecs * (i == 0)
        return {
            "message": message_of(proof, status, "", work.method, tol),
            "method": work.method,
            "matvecs": matvecs,
            "seconds": work.seconds,
            "stats": dict(work.stats),
            "history": [Record(1, work.seconds, matvecs, objectives[i], gaps[i])],
        }

    return Piece(compact(x), proofs.intercepts, known, rest)
