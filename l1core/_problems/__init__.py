"""The problem classes: immutable, and validated once when built."""

from l1core._problems.base import Problem
from l1core._problems.cox import Cox
from l1core._problems.huber import Huber
from l1core._problems.isotonic import Isotonic
from l1core._problems.least_squares import BPSigma, LeastSquares, LSTau, QPLambda
from l1core._problems.logistic import Logistic
from l1core._problems.models import Model
from l1core._problems.multinomial import Multinomial
from l1core._problems.poisson import Poisson
from l1core._problems.quantile import Quantile
from l1core._problems.regression import Regression
from l1core._problems.smooth import Quadratic, Smooth
from l1core._problems.tweedie import Tweedie

__all__ = [
    "BPSigma",
    "Cox",
    "Huber",
    "Isotonic",
    "LSTau",
    "LeastSquares",
    "Logistic",
    "Model",
    "Multinomial",
    "Poisson",
    "Problem",
    "QPLambda",
    "Quadratic",
    "Quantile",
    "Regression",
    "Smooth",
    "Tweedie",
]
