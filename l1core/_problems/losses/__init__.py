"""A model is loss(Ax + intercept) + penalty(x). Each loss is one file here."""

from l1core._problems.losses.base import Loss, LossState
from l1core._problems.losses.binomial import BinomialLoss
from l1core._problems.losses.cox import CoxLoss
from l1core._problems.losses.huber import HuberLoss
from l1core._problems.losses.logistic import LogisticLoss
from l1core._problems.losses.poisson import PoissonLoss
from l1core._problems.losses.quantile import QuantileLoss
from l1core._problems.losses.softmax import SoftmaxLoss
from l1core._problems.losses.squares import Squares
from l1core._problems.losses.tweedie import TweedieLoss

__all__ = [
    "BinomialLoss",
    "CoxLoss",
    "HuberLoss",
    "LogisticLoss",
    "Loss",
    "LossState",
    "PoissonLoss",
    "QuantileLoss",
    "SoftmaxLoss",
    "Squares",
    "TweedieLoss",
]
