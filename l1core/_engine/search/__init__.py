"""Estimates how good a point is, and looks for the dual points that would prove it.

None of this is trusted. It may be wrong, and that costs only time.
"""

from typing import Any

from l1core._common.errors import InvalidProblemError
from l1core._engine.plugin import FORMS
from l1core._engine.search.any_loss import LossEvaluator
from l1core._engine.search.evaluator import NO_BOUND, Bound, Dual, Evaluator, Point, Verdict
from l1core._engine.search.forms import BPSigmaEvaluator, LSTauEvaluator, QPLambdaEvaluator
from l1core._engine.search.isotonic import IsotonicEvaluator
from l1core._engine.search.kinked import KinkEvaluator
from l1core._engine.search.least_squares import LeastSquaresEvaluator
from l1core._engine.search.smooth import QuadraticEvaluator, SmoothEvaluator
from l1core._engine.search.sums import SumEvaluator, SumInBall, SumWithinMisfit
from l1core._problems import BPSigma, Isotonic, LSTau, Model, Problem, QPLambda, Quadratic, Regression, Smooth
from l1core._problems.sums import NormSum

__all__ = [
    "NO_BOUND",
    "Bound",
    "Dual",
    "Evaluator",
    "LeastSquaresEvaluator",
    "Point",
    "Verdict",
    "evaluator_for",
    "form_of",
]

_EVALUATORS: dict[type, Any] = {
    LSTau: LSTauEvaluator,
    BPSigma: BPSigmaEvaluator,
    QPLambda: QPLambdaEvaluator,
    Quadratic: QuadraticEvaluator,
    Smooth: SmoothEvaluator,
    Isotonic: IsotonicEvaluator,
}


def form_of(problem: Any) -> type[Problem]:
    for kind in type(problem).__mro__:
        if kind in FORMS:
            return kind
    names = ", ".join(kind.__name__ for kind in FORMS)
    advice = ". For a loss of your own, see l1core.custom" if isinstance(problem, Problem) else ""
    raise InvalidProblemError(f"problem must be one of {names}, not {type(problem).__name__}{advice}")


def evaluator_for(problem: Problem) -> Evaluator:
    if isinstance(problem.norm, NormSum):
        assert isinstance(problem, Regression)
        return {"lam": SumEvaluator, "tau": SumInBall, "sigma": SumWithinMisfit}[problem.level_name](problem)
    if isinstance(problem, Model) or (isinstance(problem, QPLambda) and problem.bounds is not None):
        return LossEvaluator(problem) if problem.loss.is_smooth else KinkEvaluator(problem)
    return _EVALUATORS[form_of(problem)](problem)
