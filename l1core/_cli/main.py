"""The command's flags, and its handling of errors."""

import argparse
import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import l1core
from l1core._cli import commands
from l1core._cli.dataset import printable
from l1core._cli.job import LOSSES, READERS

BAD_INPUT, INTERRUPTED = 2, 130
EXIT_CODES = "exit codes: 0 optimal, 1 not converged or infeasible, 2 bad input"


def main(argv: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a column's name may be outside the terminal's code page
    if argv is None:  # a process of its own, where the collector would spend its time on the objects of imports
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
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
    cv = command("cv", "choose lam by cross-validation, with an intercept, down to --lam-ratio 0.001", EXIT_CODES)
    _add_problem_flags(cv)
    choosing = cv.add_argument_group("choosing")
    choosing.add_argument("--count", type=int, default=100, help="how many levels (default 100)")
    choosing.add_argument("--folds", type=int, default=5, help="runs of consecutive rows (default 5)")
    choosing.add_argument("--shuffle", type=int, nargs="?", const=0, metavar="SEED", help="deal the rows at random")
    choosing.add_argument("--sparser", action="store_true", help="keep the sparsest model within one standard error")
    predict = command("predict", "apply a saved result to the rows of a file, matching its columns by name")
    predict.add_argument("result", type=Path, help="as written by --output")
    predict.add_argument("file", type=Path)
    predict.add_argument("--level", type=float, help="of a path, the point nearest to this (default the last)")
    predict.add_argument("--loss", choices=LOSSES, help="for a result that does not name its own")
    predict.add_argument("--output", metavar="FILE", type=Path, help="write .csv or .tsv, in place of printing")
    _add_format_flags(predict.add_argument_group("reading the file"))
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
    command("compile", "compile every method now, so that no later solve waits for that")
    demo = command("demo", "recover a photograph from a third of its cosine coefficients")
    demo.add_argument("--plot", metavar="FILE", type=Path, help="save the pictures")
    return parser


def _add_problem_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="CSV, TSV, Parquet, xlsx, LIBSVM, .npz, .mat, .mtx, or a YAML problem")
    level = parser.add_argument_group("the level, which chooses the form").add_mutually_exclusive_group()
    level.add_argument("--lam", type=float, help="minimise the loss plus LAM times the one-norm")
    level.add_argument(
        "--lam-ratio", type=float, metavar="RATIO", help="the same, as a share of the least lam that gives zero"
    )
    level.add_argument("--tau", type=float, help="minimise the misfit, with a one-norm of at most TAU")
    level.add_argument("--sigma", type=float, help="minimise the one-norm, with a misfit of at most SIGMA")
    model = parser.add_argument_group("the model")
    model.add_argument("--loss", choices=LOSSES, help="default squares")
    model.add_argument("--delta", type=float, help="for --loss huber: the residual beyond which the loss is linear")
    model.add_argument("--intercept", action=argparse.BooleanOptionalAction, help="fit an unpenalised constant")
    for name, meaning in (
        ("logistic", "classify two labels: the same as --loss logistic"),
        ("joint", "for --loss multinomial: a column serves all the classes or none"),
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
    reading.add_argument(
        "--one-hot",
        metavar="COLUMN",
        nargs="*",
        action="extend",
        help="make a group of each column of text, and of these",
    )
    reading.add_argument("--drop-missing", action="store_true", default=None, help="leave out rows with missing cells")
    _add_format_flags(reading)
    solving = parser.add_argument_group("solving")
    solving.add_argument("--method", help="see 'l1core methods' (default auto)")
    solving.add_argument("--tol", type=float, help="the relative gap to prove (default 1e-6)")
    solving.add_argument("--max-iter", type=int, metavar="N")
    solving.add_argument("--time-limit", type=float, metavar="SECONDS")
    results = parser.add_argument_group("results")
    results.add_argument("--json", action="store_true", help="print JSON in place of text")
    results.add_argument("--output", metavar="FILE", type=Path, help="write .json, .csv, .tsv or .npz")
    results.add_argument("--plot", metavar="FILE", type=Path, help="save a plot as .png, .pdf or .svg")


def _add_format_flags(reading: Any) -> None:
    reading.add_argument("--format", choices=READERS, help="by default, known from the file")
    reading.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether a table has one, if unclear")
    reading.add_argument("--encoding", help="of a text file, such as cp1250")
    reading.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, where a table leaves it open"
    )
    reading.add_argument("--sheet", help="of a workbook; by default its first")
