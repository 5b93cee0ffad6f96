"""Runs a command, and turns its errors into messages and exit codes."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

import l1core
from l1core._cli import commands
from l1core._cli.flags import parser as _parser
from l1core._tables.messages import notices_to, printable

BAD_INPUT, INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a column's name may be outside the terminal's code page
    if argv is None:  # a process of its own, where the collector would spend its time on the objects of imports
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    flags = _parser().parse_args(argv)
    try:
        with notices_to(_tell, has_flags=True):
            code: int = flags.run(flags)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return commands.FAILURE
    except (l1core.L1CoreError, OSError, MemoryError) as error:
        reason = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
        _tell(f"error: {reason or 'out of memory'}")
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    return code


def _tell(text: str) -> None:
    print(printable(f"l1core: {text}"), file=sys.stderr)
