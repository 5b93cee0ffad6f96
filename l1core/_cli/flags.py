"""The command's flags."""

import argparse
from pathlib import Path
from typing import Any

import l1core
from l1core._cli import commands
from l1core._cli.job import FORMATS
from l1core._tables import opening
from l1core._tables.losses import LOSSES, SCORES

EXIT_CODES = "exit codes: 0 optimal, 1 not converged or infeasible, 2 bad input"
_COLUMNS: dict[str, Any] = {"metavar": "COLUMN", "nargs": "+", "action": "extend"}


def parser() -> argparse.ArgumentParser:
    whole = argparse.ArgumentParser(
        "l1core", description="Solve one-norm problems, with a certificate.", epilog=EXIT_CODES
    )
    whole.add_argument("--version", action="version", version=f"l1core {l1core.__version__}")
    subparsers = whole.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        subparser = subparsers.add_parser(name, help=summary, description=summary, epilog=epilog, allow_abbrev=False)
        subparser.set_defaults(run=getattr(commands, name))
        return subparser

    _add_fit_flags(command("fit", "fit one column of a table by the others, choosing all else itself", EXIT_CODES))
    _add_problem_flags(command("solve", "solve the problem in a file", EXIT_CODES))
    path = command(
        "path", "solve it from the null model down to the given level (by default --lam-ratio 0.001)", EXIT_CODES
    )
    _add_problem_flags(path)
    path.add_argument("--count", type=int, default=100, help="how many levels (default 100)")
    cv = command("cv", "choose lam by cross-validation, with an intercept, down to --lam-ratio 0.001", EXIT_CODES)
    _add_problem_flags(cv, has_intercept=True, tol="1e-8")
    choosing = cv.add_argument_group("choosing")
    choosing.add_argument("--count", type=int, default=100, help="how many levels (default 100)")
    choosing.add_argument("--folds", type=int, default=5, help="runs of consecutive rows (default 5)")
    choosing.add_argument("--shuffle", type=int, nargs="?", const=0, metavar="SEED", help="deal the rows at random")
    _add_choice_flags(choosing)
    predict = command("predict", "apply a saved model to the rows of a file, matching its columns by name")
    predict.add_argument("result", type=Path, help="as written by --output")
    predict.add_argument("file", type=Path)
    predict.add_argument("--key", default=[], help="columns to copy to the output, such as an id", **_COLUMNS)
    predict.add_argument("--level", type=float, help="of a path, the point nearest to this (default the last)")
    predict.add_argument("--loss", choices=LOSSES, help="for a result that does not name its own")
    predict.add_argument("--output", metavar="FILE", type=Path, help="write .csv or .tsv, in place of printing")
    _add_format_flags(predict.add_argument_group("reading the file"), FORMATS)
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
    return whole


def _add_fit_flags(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, help="CSV, TSV, Parquet, Arrow or xlsx")
    columns = parser.add_argument_group("the columns")
    columns.add_argument("--target", metavar="COLUMN", help="the one to fit, by name or number")
    columns.add_argument("--drop", help="leave these out", **_COLUMNS)
    columns.add_argument("--keep", help="use these, although they look like identifiers, dates or codes", **_COLUMNS)
    columns.add_argument("--one-hot", help="take these numbers as labels", **_COLUMNS)
    columns.add_argument("--drop-missing", action="store_true", help="leave out rows with gaps, and fill none")
    columns.add_argument(
        "--standardize", action=argparse.BooleanOptionalAction, help="penalise in standard deviations (the default)"
    )
    model = parser.add_argument_group("the model")
    _add_loss_flags(model, "by default it follows from the flags below, or from the target", "weights")
    model.add_argument("--l1-ratio", type=float, metavar="SHARE", help="below 1, an elastic net")
    choosing = parser.add_argument_group("choosing the penalty")
    choosing.add_argument("--folds", type=int, help="how many (default 5)")
    choosing.add_argument("--seed", type=int, help="for shuffling the rows (default 0)")
    _add_choice_flags(choosing)
    choosing.add_argument("--relax", action="store_true", help="also try moving towards an unpenalised refit")
    choosing.add_argument("--lam", type=float, help="use this, in place of the best")
    _add_format_flags(parser.add_argument_group("reading the file"), opening.FORMATS)
    _add_solving_flags(parser, "1e-6", "write the model as .json, for 'l1core predict'")


def _add_loss_flags(model: Any, default: str, weights_key: str) -> None:
    model.add_argument("--loss", choices=LOSSES, help=default)
    model.add_argument("--weights", dest=weights_key, metavar="COLUMN", help="each row's weight")
    for name, meaning in (
        ("exposure", "for poisson and tweedie: the time or size to which the mean is proportional"),
        ("offset", "is added to the linear score"),
        ("trials", "for logistic, where the target counts the successes"),
        ("events", "for cox, where the target is a time: 1 for an event, and 0 if it is censored"),
        ("strata", "for cox: rows are compared within these groups"),
    ):
        model.add_argument(f"--{name}", metavar="COLUMN", help=meaning)
    model.add_argument("--delta", type=float, help="for huber: the residual beyond which the loss is linear")
    model.add_argument("--power", type=float, help="for tweedie: above 1 and at most 2, which is the Gamma model")
    model.add_argument("--quantile", type=float, help="for quantile: between 0 and 1 (default 0.5)")
    model.add_argument(
        "--joint", action="store_true", default=None, help="for multinomial: a column serves all the classes or none"
    )


def _add_choice_flags(choosing: Any) -> None:
    choosing.add_argument("--score", choices=SCORES, default="loss", help="on held-out rows (default the loss)")
    choosing.add_argument("--sparser", action="store_true", help="keep the sparsest model within one standard error")


def _add_problem_flags(parser: argparse.ArgumentParser, has_intercept: bool = False, tol: str = "1e-6") -> None:
    parser.add_argument("file", type=Path, help="CSV, TSV, Parquet, xlsx, LIBSVM, .npz, .mat, .mtx, or a YAML problem")
    level = parser.add_argument_group("the level, which chooses the form").add_mutually_exclusive_group()
    level.add_argument("--lam", type=float, help="minimise the loss plus LAM times the one-norm")
    level.add_argument(
        "--lam-ratio", type=float, metavar="RATIO", help="the same, as a share of the least lam that gives zero"
    )
    level.add_argument("--tau", type=float, help="minimise the misfit, with a one-norm of at most TAU")
    level.add_argument("--sigma", type=float, help="minimise the one-norm, with a misfit of at most SIGMA")
    model = parser.add_argument_group("the model")
    _add_loss_flags(model, "default squares", "weights_column")
    model.add_argument(
        "--intercept",
        action=argparse.BooleanOptionalAction,
        help=f"fit an unpenalised constant (by default {'one' if has_intercept else 'none, unlike cv and fit'})",
    )
    for name, meaning in (
        ("logistic", "classify two labels: the same as --loss logistic"),
        ("standardize", "penalise each column in units of its standard deviation"),
        ("nonneg", "keep the coefficients from going negative"),
    ):
        model.add_argument(f"--{name}", action="store_true", default=None, help=meaning)
    model.add_argument("--ridge", type=float, help="add RIDGE/2 times the squared two-norm")
    reading = parser.add_argument_group("reading the file")
    reading.add_argument("--target", metavar="COLUMN", help="the column to fit, by name or number; or an array's name")
    reading.add_argument("--drop", help="columns to leave out", **_COLUMNS)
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
    _add_format_flags(reading, FORMATS)
    _add_solving_flags(parser, tol, "write .json, .csv, .tsv or .npz")


def _add_solving_flags(parser: argparse.ArgumentParser, tol: str, written: str) -> None:
    solving = parser.add_argument_group("solving")
    solving.add_argument("--method", help="see 'l1core methods' (default auto)")
    solving.add_argument("--tol", type=float, help=f"the relative gap to prove (default {tol})")
    solving.add_argument("--max-iter", type=int, metavar="N")
    solving.add_argument("--time-limit", type=float, metavar="SECONDS")
    results = parser.add_argument_group("results")
    results.add_argument("--json", action="store_true", help="print JSON in place of text")
    results.add_argument("--output", metavar="FILE", type=Path, help=written)
    results.add_argument("--plot", metavar="FILE", type=Path, help="save a plot as .png, .pdf or .svg")


def _add_format_flags(reading: Any, formats: tuple[str, ...]) -> None:
    reading.add_argument("--format", choices=formats, help="by default, known from the file")
    reading.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether a table has one, if unclear")
    reading.add_argument("--encoding", help="of a text file, such as cp1250")
    reading.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, where a table leaves it open"
    )
    reading.add_argument("--sheet", help="of a workbook; by default its first")
