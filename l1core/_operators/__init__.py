"""Every kind of A behind one interface."""

from l1core._operators.base import Operator
from l1core._operators.composed import (
    ColumnSubset,
    Cumulative,
    Masked,
    Projected,
    Repeated,
    Replaced,
    Ridged,
    Scaled,
    Split,
    WithOnes,
)
from l1core._operators.convert import as_operator

__all__ = [
    "ColumnSubset",
    "Cumulative",
    "Masked",
    "Operator",
    "Projected",
    "Repeated",
    "Replaced",
    "Ridged",
    "Scaled",
    "Split",
    "WithOnes",
    "as_operator",
]
