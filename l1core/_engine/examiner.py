"""Where the pickles of release 0.2.0 look for `Certificate`."""

from l1core._engine.result import Certificate

__all__ = ["Certificate"]
