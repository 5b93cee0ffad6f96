"""A loss of your own, with a proved gap: subclass `RowLoss`, and build a `Custom` problem with it."""

from l1core._problems.custom import Custom
from l1core._problems.losses.custom import RowLoss

__all__ = ["Custom", "RowLoss"]
