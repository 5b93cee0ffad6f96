"""The problem classes: immutable, and validated once when built."""

from l1core._problems.base import Problem
from l1core._problems.isotonic import Isotonic
from l1core._problems.least_squares import BPSigma, LeastSquares, LSTau, QPLambda
from l1core._problems.logistic import Logistic
from l1core._problems.regression import Regression
from l1core._problems.smooth import Quadratic, Smooth

__all__ = [
    "BPSigma",
    "Isotonic",
    "LSTau",
    "LeastSquares",
    "Logistic",
    "Problem",
    "QPLambda",
    "Quadratic",
    "Regression",
    "Smooth",
]
