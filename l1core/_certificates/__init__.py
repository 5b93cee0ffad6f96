"""Proofs of how good a point is. This is the only code that can call an answer optimal."""

from l1core._certificates.certify import Certificate, certificate_of, certify, certify_point, judge_for
from l1core._certificates.fitting import LinearFit
from l1core._certificates.judge import NO_BOUND, Bound, Judge, Point, Verdict
from l1core._certificates.least_squares import LeastSquaresJudge

__all__ = [
    "NO_BOUND",
    "Bound",
    "Certificate",
    "Judge",
    "LeastSquaresJudge",
    "LinearFit",
    "Point",
    "Verdict",
    "certificate_of",
    "certify",
    "certify_point",
    "judge_for",
]
