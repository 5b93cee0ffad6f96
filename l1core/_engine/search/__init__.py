"""Proofs of how good a point is. This is the only code that can call an answer optimal."""

from l1core._engine.search.certify import Certificate, certificate_of, certify, certify_point, judge_for
from l1core._engine.search.judge import NO_BOUND, Bound, Judge, Point, Verdict
from l1core._engine.search.least_squares import LeastSquaresJudge

__all__ = [
    "NO_BOUND",
    "Bound",
    "Certificate",
    "Judge",
    "LeastSquaresJudge",
    "Point",
    "Verdict",
    "certificate_of",
    "certify",
    "certify_point",
    "judge_for",
]
