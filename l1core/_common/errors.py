"""The errors and warnings that l1core raises."""

import difflib
from collections.abc import Iterable


class L1CoreError(Exception):
    """The base of every error raised by l1core."""


class InvalidProblemError(L1CoreError, ValueError):
    """An argument is malformed. The message names it and the cause."""


class InvalidOptionError(L1CoreError, ValueError):
    """A method, option or limit is unknown or out of range."""


class UnsupportedProblemError(L1CoreError):
    """The problem is valid, but the chosen method cannot solve it."""


class PluginError(L1CoreError):
    """A plugin could not be registered."""


class SolveError(L1CoreError, RuntimeError):
    """A plugin, an operator or a user's function failed during a solve."""


class ConvergenceWarning(UserWarning):
    """A solve ended at a limit or a stall, without a proof of optimality."""


def suggest(name: str, valid: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest valid ones, then all of them."""
    valid = sorted(valid)
    if not valid:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(name, valid, n=2)
    guess = f"Did you mean {' or '.join(map(repr, nearest))}? " if nearest else ""
    return f"{guess}The choices are: {', '.join(valid)}."
