"""How a point of BPSigma is judged, whatever the norm: by its N(x), and by how far it oversteps sigma."""

import math
from collections.abc import Callable

from l1core._common.types import EPS
from l1core._engine.search.evaluator import Bound, Evaluator, Point
from l1core._problems import BPSigma


class WithinMisfit(Evaluator):
    problem: BPSigma
    rounding: float  # of a residual's norm
    blur: Callable[[Point], float]  # the rounding of one point's misfit

    def violation(self, point: Point) -> float:
        excess = max(point.misfit - self.problem.sigma, 0.0)
        if self.null.misfit <= self.rounding:
            return max(super().violation(point), 0.0 if excess <= self.rounding else math.inf)
        return max(super().violation(point), excess / self.null.misfit)

    def may_be_optimal(self, point: Point, tol: float) -> bool:
        """An exact fit has no residual to make a dual point from, so only its support can tell."""
        return (not self.problem.sigma and self.violation(point) <= tol) or super().may_be_optimal(point, tol)

    def needs_anchor(self, point: Point) -> bool:
        if (margin := self._margin(point)) > 0:
            return point.misfit > self.problem.sigma - 0.5 * margin
        return point.misfit > self.problem.sigma and point.misfit > self.problem.sigma + 2 * self.blur(point)

    def _margin(self, point: Point) -> float:
        """How far inside sigma to aim, so that an operator's noise cannot hide an overstep."""
        blur = self.blur(point) if self.problem.A._is_noisy else 0.0
        return 2.5 * blur if self.problem.sigma > 8 * blur else 0.0

    def floor(self, point: Point, bound: Bound) -> float:
        return self.precision * (1 + bound.price * self.null.misfit / (point.size or math.inf))

    def worth(self, point: Point, bound: Bound, tol: float = math.inf) -> float:
        """A point that oversteps sigma is held to the optimum at its own misfit.

        With b just outside the range of A the dual at sigma itself is unbounded, and would prove any point optimal.
        """
        excess = min(max(point.misfit - self.problem.sigma, 0.0), tol * self.null.misfit)
        return bound.value - bound.price * excess

    def error(self, point: Point, bound: Bound) -> float:
        """The gap at the point's own misfit, or to first order what its overstep has saved."""
        worth = self.worth(point, bound)
        scale = max(point.size, self.worth(point, bound, 1e-3))
        if not 0 < scale < math.inf:
            return self.violation(point)
        return max(self.violation(point), (point.size - worth) / scale, (bound.value - worth) / scale, EPS)

    merit = error
