"""Turns a user's problem into one that a method solves itself, and the method's iterates back."""

from l1core._engine.reductions.plan import Plan, kind_of, obstacle

__all__ = ["Plan", "kind_of", "obstacle"]
