"""Turns a user's problem into one that a method solves itself, and the method's iterates back."""

from l1core._engine.reductions.plan import Plan, obstacle

__all__ = ["Plan", "obstacle"]
