"""Chooses the reductions that bring a problem within a method's reach."""

import copy
import math
from collections.abc import Callable, Generator, Iterator
from typing import Any

import numpy as np

from l1core._common.types import Array
from l1core._engine.boundary import Lender, checked_iterates
from l1core._engine.plugin import Iterate, Solver
from l1core._engine.reductions import rewrites
from l1core._engine.reductions.bracketing import bracket_root
from l1core._engine.reductions.root_finding import Reading, find_root
from l1core._engine.search import Bound, Evaluator, LeastSquaresEvaluator, Point, evaluator_for, form_of
from l1core._engine.search.sums.forms import Constrained
from l1core._problems import BPSigma, Isotonic, LeastSquares, LSTau, Problem, QPLambda, Regression
from l1core._problems.sums import NormSum

Reader = Callable[[Evaluator, Iterate], tuple[Point, Bound]]

_LEAST_SQUARES_FORMS = (QPLambda, LSTau, BPSigma)  # in order of preference as the form to iterate on
SMALL_LAM = 1e-3  # of lam_max
_NEVER_REDUCED = frozenset({"complex", "nonneg", "groups", "linear", "norm"})


def _solved_form(solver: Solver, problem: Problem, lender: Lender | None = None) -> type[Problem] | None:
    form = form_of(problem)
    if form in solver.forms and (
        solver.is_direct is None or solver.is_direct(problem if lender is None else lender.problem(problem))
    ):
        return form
    if isinstance(problem.norm, NormSum):
        return QPLambda if form in (LSTau, BPSigma) and QPLambda in solver.forms else None
    if form is Isotonic or (form in _LEAST_SQUARES_FORMS and problem.bounds is None):
        return next((other for other in _LEAST_SQUARES_FORMS if other in solver.forms and other is not form), None)
    return None


def _storage(problem: Problem) -> str | None:
    operator = vars(problem).get("A") or vars(problem).get("Q")
    return None if operator is None else operator.storage


def kind_of(problem: Problem) -> tuple[Any, ...]:
    """All that `obstacle` reads of a problem, unless the solver has `is_direct`."""
    return type(problem), problem.features, _storage(problem), len(problem.x_shape)


def _obstacle_to_sum(solver: Solver, problem: Problem) -> str | None:
    """No keyword is reduced away beside such a norm."""
    missing = problem.features.difference(solver.features, ["sparse_groups"] * ("analysis" in solver.features))
    if missing & {"analysis", "sparse_groups"}:
        return "it does not handle " + ("sparse groups" if "sparse_groups" in missing else "norms of Dx, or their sums")
    return f"it does not handle {' or '.join(sorted(missing))} beside such a norm" if missing else None


def obstacle(solver: Solver, problem: Problem) -> str | None:
    """Why no chain of reductions fits a lent problem to the solver, or None if one does."""
    if isinstance(problem.norm, NormSum) and (reason := _obstacle_to_sum(solver, problem)) is not None:
        return reason
    form, features = _solved_form(solver, problem), problem.features
    if "bounds" in features and "bounds" not in solver.features:
        return "it does not handle bounds"
    if form is None:
        return f"it does not solve {form_of(problem).__name__} problems"
    if solver.needs_entries and _storage(problem) == "matrix-free":
        return "it needs the entries of a matrix, not an operator"
    if isinstance(problem, Isotonic) and form is not Isotonic:
        features = frozenset({"nonneg"})
    if not features or isinstance(problem.norm, NormSum):
        return None
    missing = features.difference(solver.features)
    if "zero_weights" in missing and "weights" in solver.features:
        missing -= {"zero_weights"}
    if form in _LEAST_SQUARES_FORMS and "bounds" not in features:
        blocked = missing & _NEVER_REDUCED
        if form is not LSTau and "linear" in features:
            blocked |= {"linear"}
        if form is QPLambda and "norm" in features and "norm" not in missing:
            return "a method is handed a custom norm only in an LSTau or a BPSigma, so it must not declare QPLambda"
        if features & {"nonneg", "linear"}:  # these leave unpenalised variables no closed form
            blocked |= missing & {"zero_weights"}
    else:
        reducible = set() if "ridge" in features else {"weights"}
        if (
            not features & {"nonneg", "ridge", "groups", "bounds"}
            and len(problem.x_shape) == 1
            and "weights" in solver.features
        ):
            reducible.add("intercept")
        blocked = missing - reducible
    return f"it does not handle {' or '.join(sorted(blocked))} here" if blocked else None


class Plan:
    """A problem rewritten for one solver. Its iterates are points of `self.problem`."""

    def __init__(self, solver: Solver, evaluator: Evaluator, lender: Lender) -> None:
        self.solver, self.problem, self._lender = solver, evaluator.problem, lender
        self._rewrites: list[rewrites.Rewrite] = []
        if isinstance(self.problem, Isotonic) and Isotonic not in solver.forms:
            self._apply(rewrites.by_differences(self.problem))
        self._form = _solved_form(solver, self.problem, lender)
        problem = self.problem
        if (
            "zero_weights" in problem.features
            and problem.level_name == "lam"
            and not problem.level * problem.weights.any()
        ):
            self._apply(rewrites.drop_penalty(problem))
        is_reducible = not isinstance(problem.norm, NormSum) and not isinstance(problem, Isotonic)
        if is_reducible and isinstance(self.problem, LeastSquares) and problem.bounds is None:
            self._reduce_least_squares()
        elif is_reducible:
            self._reduce_penalised()
        self.evaluator = evaluator_for(self.problem) if self._rewrites else evaluator
        self.is_rewritten = bool(self._rewrites)

    def at_level(self, evaluator: Evaluator) -> "Plan":
        """The same rewrites, for the evaluator's problem, which differs in its level alone."""
        other = copy.copy(self)
        other.evaluator = self.evaluator.at_level(evaluator.problem.level) if self._rewrites else evaluator
        other.problem = other.evaluator.problem
        if self.solver.is_direct is not None:
            other._form = _solved_form(self.solver, other.problem, self._lender)
        return other

    def _apply(self, rewrite: rewrites.Rewrite) -> None:
        self._rewrites.append(rewrite)
        self.problem = rewrite.problem

    def _wants_equilibration(self) -> bool:
        return "weights" in self.solver.features and "unscaled" not in self.solver.features

    def _reduce_least_squares(self) -> None:
        problem: Any = self.problem
        used = problem.features
        missing = used.difference(self.solver.features)
        projects = "zero_weights" in missing and not used & {"nonneg", "linear"} and problem.weights.any()
        augments = "ridge" in used and (projects or missing & {"ridge", "weights"} or self._form is BPSigma)
        splits = not problem.A.is_complex_linear and "groups" in self.solver.features and "norm" not in used
        flattens = problem.b.ndim > 1 and "matrix_b" not in self.solver.features
        rows_change = projects or augments or splits or flattens
        if used & {"intercept", "sample_weight"} and (rows_change or missing & {"intercept", "sample_weight"}):
            self._apply(rewrites.scale_rows(problem))
        if augments:
            self._apply(rewrites.append_ridge(self.problem))  # type: ignore[arg-type]
        if projects:
            self._apply(rewrites.project_out_free(self.problem))  # type: ignore[arg-type]
        if splits:
            self._apply(rewrites.split_complex(self.problem))  # type: ignore[arg-type]
        if "norm" not in used:
            self._reduce_columns()
        if flattens:
            self._apply(rewrites.flatten(self.problem))  # type: ignore[arg-type]

    def _reduce_penalised(self) -> None:
        problem = self.problem
        if isinstance(problem, Regression) and problem.intercept and "intercept" not in self.solver.features:
            self._apply(rewrites.append_ones(problem))
        if not problem.ridge:  # scaling the columns would make a ridge uneven
            self._reduce_columns()

    def _reduce_columns(self) -> None:
        problem: Any = self.problem
        if "weights" not in self.solver.features:
            if "weights" in problem.features and problem.weights.all():
                self._apply(rewrites.scale_columns(problem, 1 / problem.weights, clear_weights=True))
        elif self._wants_equilibration() and (factors := rewrites.equilibrating_factors(problem)) is not None:
            if problem.ridge:
                if problem.intercept or problem.sample_weight is not None:
                    self._apply(rewrites.scale_rows(problem))
                self._apply(rewrites.append_ridge(self.problem))  # type: ignore[arg-type]
                factors = 1 / np.hypot(
                    1 / factors, math.sqrt(problem.ridge) / (np.median(problem.A.column_norms()) or 1.0)
                )
            self._apply(rewrites.scale_columns(self.problem, factors))

    def _needs_continuation(self) -> bool:
        """With a tiny lam and more columns than rows, a cold start crawls along the null space of A."""
        problem = self.problem
        if (
            not isinstance(problem, QPLambda)
            or isinstance(problem.norm, NormSum)
            or "continuation" in self.solver.features
            or problem.ridge
            or problem.bounds
        ):
            return False
        return problem.A.shape[0] < problem.n and 0 < problem.lam < SMALL_LAM * self.evaluator.lam_max()

    def lower(self, x: Array) -> Array:
        for rewrite in self._rewrites:
            x = rewrite.lower(x)
        return x

    def lift(self, x: Array, intercept: Any) -> tuple[Array, Any]:
        for rewrite in reversed(self._rewrites):
            x, intercept = rewrite.lift(x, intercept)
        return x, intercept

    def lift_dual(self, y: Array) -> Array:
        for rewrite in reversed(self._rewrites):
            y = rewrite.lift_dual(y)
        return y

    def iterates(self, x0: Array, options: Any, read: Reader) -> Iterator[Reading]:
        """Points of `self.problem`, each with its bound and the iterate that it came from."""

        def run(evaluator: Evaluator, start: Array) -> Generator[Reading, None, None]:
            iterates = checked_iterates(
                self.solver, self._lender, evaluator.problem, evaluator.repair(start).copy(), options
            )
            del start
            for iterate in iterates:
                yield *read(evaluator, iterate), iterate
                del iterate

        if self._form is form_of(self.problem) and not self._needs_continuation():
            return run(self.evaluator, x0)
        if isinstance(self.evaluator, Constrained):
            return bracket_root(self.evaluator, x0, run)
        assert isinstance(self.evaluator, LeastSquaresEvaluator) and self._form is not None
        return find_root(self.evaluator, self._form, x0, run)
