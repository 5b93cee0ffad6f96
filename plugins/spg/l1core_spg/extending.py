"""The interface for a method that extends `spg`: subclass `SpectralSteps`, and hand that class to `drive`."""

from l1core_spg.driver import drive
from l1core_spg.steps import SpectralSteps

__all__ = ["SpectralSteps", "drive"]
