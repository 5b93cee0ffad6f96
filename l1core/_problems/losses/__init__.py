"""A model is loss(Ax + intercept) + penalty(x). Each loss is one file here."""

from l1core._problems.losses.base import Loss, LossState
from l1core._problems.losses.logistic import LogisticLoss
from l1core._problems.losses.squares import Squares

__all__ = ["LogisticLoss", "Loss", "LossState", "Squares"]
