"""The search for a sum of norms of Dx, whose dual point has a u for each term."""

from l1core._engine.search.sums.evaluator import SumEvaluator
from l1core._engine.search.sums.forms import SumInBall, SumWithinMisfit

__all__ = ["SumEvaluator", "SumInBall", "SumWithinMisfit"]
