"""The `l1core` command."""

from l1core._cli.main import main

__all__ = ["main"]
