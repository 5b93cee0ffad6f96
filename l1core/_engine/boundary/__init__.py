"""The boundary with methods, which are strangers: nothing that they are handed, or yield, is shared with the proof."""

from l1core._engine.boundary.lending import Lender, guarded
from l1core._engine.boundary.receiving import checked_batches, checked_iterates

__all__ = ["Lender", "checked_batches", "checked_iterates", "guarded"]
