"""What "auto" does with a tall distributed A: the workers sum its rows, and the client solves the summary."""

from l1core._engine.tall.solver import cost_of_summaries, has_whole_gram, summarising_solver

__all__ = ["cost_of_summaries", "has_whole_gram", "summarising_solver"]
