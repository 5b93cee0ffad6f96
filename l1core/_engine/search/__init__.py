"""Estimates how good a point is, and looks for the dual points that would prove it.

None of this is trusted. It may be wrong, and that costs only time.
"""

from typing import Any

from l1core._common.errors import InvalidProblemError
from l1core._engine.plugin import FORMS
from l1core._engine.search.any_loss import LossScout
from l1core._engine.search.forms import BPSigmaScout, LSTauScout, QPLambdaScout
from l1core._engine.search.isotonic import IsotonicScout
from l1core._engine.search.least_squares import LeastSquaresScout
from l1core._engine.search.scout import NO_BOUND, Bound, Dual, Point, Scout, Verdict
from l1core._engine.search.smooth import QuadraticScout, SmoothScout
from l1core._problems import BPSigma, Isotonic, LSTau, Model, Problem, QPLambda, Quadratic, Smooth

__all__ = ["NO_BOUND", "Bound", "Dual", "LeastSquaresScout", "Point", "Scout", "Verdict", "form_of", "scout_for"]

_SCOUTS: dict[type, Any] = {
    LSTau: LSTauScout,
    BPSigma: BPSigmaScout,
    QPLambda: QPLambdaScout,
    Quadratic: QuadraticScout,
    Smooth: SmoothScout,
    Isotonic: IsotonicScout,
}


def form_of(problem: Any) -> type[Problem]:
    for kind in type(problem).__mro__:
        if kind in FORMS:
            return kind
    names = ", ".join(kind.__name__ for kind in FORMS)
    raise InvalidProblemError(f"problem must be one of {names}, not {type(problem).__name__}")


def scout_for(problem: Problem) -> Scout:
    if isinstance(problem, Model) or (isinstance(problem, QPLambda) and problem.bounds is not None):
        return LossScout(problem)
    return _SCOUTS[form_of(problem)](problem)
