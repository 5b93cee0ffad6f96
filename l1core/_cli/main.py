"""The command's flags, and its handling of errors."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import l1core
from l1core._cli import commands
from l1core._cli.job import READERS
from l1core._cli.output import printable

BAD_INPUT, INTERRUPTED = 2, 130
EXIT_CODES = "exit codes: 0 optimal, 1 not converged or infeasible, 2 bad input"


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a column's name may be outside the terminal's code page
    flags = _parser().parse_args(argv)
    try:
        code: int = flags.run(flags)
        sys.stdout.flush()
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return commands.FAILURE
    except (l1core.L1CoreError, OSError, MemoryError) as error:
        reason = f"{error.filename}: {error.strerror}" if isinstance(error, OSError) and error.filename else str(error)
        print(printable(f"l1core: error: {reason or 'out of memory'}"), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return INTERRUPTED
    return code


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        "l1core", description="Solve one-norm problems, with a certificate.", epilog=EXIT_CODES
    )
    parser.add_argument("--version", action="version", version=f"l1core {l1core.__version__}")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(name, help=summary, description=summary, epilog=epilog, allow_abbrev=False)
        subparser.set_defaults(run=getattr(commands, name))
        return subparser

    _add_problem_flags(command("solve", "solve the problem in a file", EXIT_CODES))
    path = command(
        "path", "solve it from the null model down to the given level (by default --lam-ratio 0.001)", EXIT_CODES
    )
    _add_problem_flags(path)
    path.add_argument("--count", type=int, default=100, help="how many levels (default 100)")
    command("methods", "list the installed methods, and any plugin that failed to load")
    conformance = command("conformance", "check methods against CVXPY", "exit codes: 0 passed, 1 failed, 2 bad input")
    several: dict[str, Any] = {"nargs": "+", "action": "extend"}
    conformance.add_argument("--method", metavar="NAME", help="by default, all that are installed", **several)
    conformance.add_argument(
        "--cases", metavar="FILE", type=Path, help="YAML files, in place of the built-in cases", **several
    )
    conformance.add_argument(
        "--only", metavar="CASE", help="names of cases, or patterns such as 'complex/*'", **several
    )
    conformance.add_argument("--json", metavar="FILE", type=Path, help="write the outcomes as JSON")
    conformance.add_argument("--junit", metavar="FILE", type=Path, help="write the outcomes as JUnit XML")
    demo = command("demo", "recover a photograph from a third of its cosine coefficients")
    demo.add_argument("--plot", metavar="FILE", type=Path, help="save the pictures")
    return parser


def _add_problem_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="CSV, TSV, LIBSVM, .npz, .mat, Matrix Market, or a YAML problem file")
    level = parser.add_argument_group("the level, which chooses the form").add_mutually_exclusive_group()
    level.add_argument("--lam", type=float, help="minimise the loss plus LAM times the one-norm")
    level.add_argument(
        "--lam-ratio", type=float, metavar="RATIO", help="the same, as a share of the least lam that gives zero"
    )
    level.add_argument("--tau", type=float, help="minimise the misfit, with a one-norm of at most TAU")
    level.add_argument("--sigma", type=float, help="minimise the one-norm, with a misfit of at most SIGMA")
    model = parser.add_argument_group("the model")
    for name, meaning in (
        ("logistic", "classify two labels"),
        ("intercept", "fit an unpenalised constant"),
        ("standardize", "penalise each column in units of its standard deviation"),
        ("nonneg", "keep the coefficients from going negative"),
    ):
        model.add_argument(f"--{name}", action="store_true", default=None, help=meaning)
    model.add_argument("--ridge", type=float, help="add RIDGE/2 times the squared two-norm")
    reading = parser.add_argument_group("reading the file")
    reading.add_argument("--target", metavar="COLUMN", help="the column to fit, by name or number; or an array's name")
    reading.add_argument("--drop", metavar="COLUMN", nargs="+", action="extend", help="columns to leave out")
    reading.add_argument(
        "--rhs", metavar="FILE", type=Path, help="the right-hand side, for a file that holds only a matrix"
    )
    reading.add_argument("--format", choices=READERS, help="by default, known from the file")
    reading.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether a table has one, if unclear")
    reading.add_argument("--encoding", help="of a text file, such as cp1250")
    reading.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, where a table leaves it open"
    )
    solving = parser.add_argument_group("solving")
    solving.add_argument("--method", help="see 'l1core methods' (default auto)")
    solving.add_argument("--tol", type=float, help="the relative gap to prove (default 1e-6)")
    solving.add_argument("--max-iter", type=int, metavar="N")
    solving.add_argument("--time-limit", type=float, metavar="SECONDS")
    results = parser.add_argument_group("results")
    results.add_argument("--json", action="store_true", help="print JSON in place of text")
    results.add_argument("--output", metavar="FILE", type=Path, help="write .json, .csv, .tsv or .npz")
    results.add_argument("--plot", metavar="FILE", type=Path, help="save a plot as .png, .pdf or .svg")
