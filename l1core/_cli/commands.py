"""One function for each subcommand. Each returns the exit code."""

import argparse
import contextlib
import dataclasses
import fnmatch
import os
import sys
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import l1core
from l1core._cli import output
from l1core._cli.dataset import Dataset
from l1core._cli.job import Job, load_job, open_data
from l1core._tables.choosing import shuffled_folds
from l1core._tables.messages import InputError, notice, printable
from l1core._tables.request import Request
from l1core._tables.writing import atomically

SUCCESS, FAILURE = 0, 1
CV_TOL = 1e-8  # neighbouring levels can differ by very little in their held-out loss
PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def fit(flags: argparse.Namespace) -> int:
    from l1core._tables.fitting import fit as fit_table

    _check_plot(flags.plot)
    if flags.output is not None:
        output.check_destination("--output", flags.output, (".json",), [flags.file] * flags.file.exists())
    own = ("run", "file", "json", "output", "plot")
    given = {name: value for name, value in vars(flags).items() if value is not None and name not in own}
    with _unproved_fits() as unproved:
        fitted = fit_table(flags.file, progress=sys.stderr.isatty(), **given)
    _show(fitted.to_json() if flags.json else fitted)
    if flags.output is not None:
        fitted.save(flags.output)
    if flags.plot is not None:
        _save_figure(flags.plot, lambda figure: (figure.set_size_inches(12, 4), fitted.plot(figure.subplots(1, 2))))
    return FAILURE if unproved or fitted.status != "optimal" else SUCCESS


@contextlib.contextmanager
def _unproved_fits() -> Iterator[list[str]]:
    """One notice, in place of a warning for each. The list is filled at the end."""
    unproved: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", l1core.ConvergenceWarning)
        yield unproved
    unproved += [str(each.message) for each in caught if issubclass(each.category, l1core.ConvergenceWarning)]
    if unproved:
        notice(f"{len(unproved)} of the fits were not proved; the first: {unproved[0]}")


def solve(flags: argparse.Namespace) -> int:
    job = _prepare(flags, None)
    _warn_of_no_intercept(job, flags)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", l1core.ConvergenceWarning)  # the status is printed
        result = l1core.solve(job.problem, progress=sys.stderr.isatty(), **job.settings)
    solved = [(job.problem.level, result)]
    _show(output.json_text(job, solved, False) if flags.json else output.result_text(job, result))
    shown = _in_file_units(job, result)
    return _finish(flags, job, solved, False, lambda ax: l1core.plot.solution(shown, ax, names=_names(job)))


def path(flags: argparse.Namespace) -> int:
    job = _prepare(flags, 1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", l1core.ConvergenceWarning)
        results = l1core.path(job.problem, flags.count, progress=sys.stderr.isatty(), **job.settings)
    solved = list(zip(results.levels.tolist(), results, strict=True))
    _show(output.json_text(job, solved, True) if flags.json else output.path_text(job, solved))
    return _finish(flags, job, solved, True, lambda ax: l1core.plot.path(results, ax, names=_names(job)))


def cv(flags: argparse.Namespace) -> int:
    job = _prepare(flags, 1e-3, intercept=True, tol=CV_TOL)
    problem, folds = job.problem, flags.folds
    if flags.shuffle is not None:
        labels = problem.y if hasattr(problem, "classes") else getattr(problem, "events", None)
        folds = shuffled_folds(labels, problem.A.shape[0], folds, flags.shuffle)
    with _unproved_fits() as unproved:
        shown = sys.stderr.isatty()
        choice = l1core.cross_validate(problem, flags.count, folds, score=flags.score, progress=shown, **job.settings)
        results = choice.result, l1core.solve(problem.with_level(choice.one_standard_error), **job.settings)
    level, result = (choice.one_standard_error, results[1]) if flags.sparser else (choice.best, results[0])
    job, solved = dataclasses.replace(job, problem=problem.with_level(level)), [(level, result)]
    curve = {"cross_validation": {name: value for name, value in vars(choice).items() if name != "result"}}
    choice = output.as_shown(job, choice)
    if flags.json:
        _show(output.json_text(job, solved, False, **curve))
    else:
        _show(f"{output.choice_text(job, choice, results)}\n\n{output.result_text(job, result)}")
    code = _finish(flags, job, solved, False, lambda ax: l1core.plot.cross_validation(choice, ax), **curve)
    return FAILURE if unproved else code


def _warn_of_no_intercept(job: Job, flags: argparse.Namespace) -> None:
    """A lam may have come from `cv` or `fit`, which have one."""
    problem, b = job.problem, getattr(job.problem, "b", None)
    if flags.lam is None or flags.intercept is not None or problem.intercept or job.data.spreads is None:
        return
    if job.loss != "cox" and (b is None or abs(b.mean()) > 3 * b.std() / np.sqrt(len(b))):
        notice("solve fits no intercept, unlike cv and fit; pass --intercept for one, or --no-intercept to say so")


def predict(flags: argparse.Namespace) -> int:
    from l1core._cli.predict import SavedModel, load_model, loss_of, scores_of

    if flags.output is not None:
        output.check_destination("--output", flags.output, (".csv", ".tsv"), [flags.result, flags.file])
    delimiter = "\t" if flags.output is not None and flags.output.suffix.lower() == ".tsv" else ","
    model = load_model(flags.result, flags.level)
    if not isinstance(model, SavedModel) and (flags.level is not None or flags.loss not in (None, model.loss)):
        raise InputError(f"{flags.result} is one model of the {model.loss} loss, so it takes no --level or --loss")
    fields = {name: getattr(flags, name) for name in ("format", "header", "encoding", "decimal", "sheet")}
    rows = open_data(Request(flags.file, labels=True, features=(*model.needed_names, *flags.key), **fields))
    if not isinstance(rows, Dataset):
        model = (
            model.as_model(loss_of(model, flags.loss, flags.result), rows) if isinstance(model, SavedModel) else model
        )
        table = model.predictions(rows, flags.key, delimiter)
    elif flags.key or not isinstance(model, SavedModel):
        raise InputError(
            f"{flags.file} is no table, so it has no named columns for {'--key' if flags.key else 'this model'}"
        )
    else:
        scores = scores_of(model, rows, flags.file)
        table = model.as_model(loss_of(model, flags.loss, flags.result), None).table_of(scores, {}, delimiter)
    if flags.output is None:
        print(printable(table), end="")
    else:
        with atomically(flags.output) as stream:
            stream.write(table.encode(errors="backslashreplace"))
    return SUCCESS


def _show(text: object) -> None:
    """A reader that leaves early, as `head` does, must not cost the files that are still to be written."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _prepare(flags: argparse.Namespace, default_lam_ratio: float | None, **defaults: Any) -> Job:
    _check_plot(flags.plot)
    job = load_job(flags, default_lam_ratio, **defaults)
    if flags.output is not None:
        output.check_destination("--output", flags.output, output.OUTPUT_SUFFIXES, job.sources)
    return job


def _check_plot(path: Path | None) -> None:
    if path is not None:
        output.check_destination("--plot", path, PLOT_SUFFIXES)
        try:
            l1core.plot  # noqa: B018
        except ImportError as error:
            raise InputError(f"--plot: {error}") from None


def _names(job: Job) -> list[str]:
    return [job.data.name(j) for j in range(job.problem.n)]


def _in_file_units(job: Job, result: l1core.Result) -> l1core.Result:
    return dataclasses.replace(result, x=output.coefficients(job, result))


def _finish(
    flags: argparse.Namespace, job: Job, solved: output.Solved, is_path: bool, draw: Callable[[Any], Any], **more: Any
) -> int:
    if flags.output is not None:
        output.write_output(flags.output, job, solved, is_path, **more)
    if flags.plot is not None:
        _save_figure(flags.plot, lambda figure: draw(figure.subplots()))
    return SUCCESS if all(result.status == "optimal" for _, result in solved) else FAILURE


def _save_figure(path: Path, draw: Callable[[Any], Any]) -> None:
    from matplotlib.figure import Figure

    figure = Figure(layout="constrained", dpi=130)
    draw(figure)
    with atomically(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower())


def methods(flags: argparse.Namespace) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        plugins = l1core.plugins()
    samples = {
        "LSTau": l1core.LSTau([[1.0]], [1.0], 1.0),
        "BPSigma": l1core.BPSigma([[1.0]], [1.0], 1.0),
        "QPLambda": l1core.QPLambda([[1.0]], [1.0], 1.0),
        "Logistic": l1core.Logistic([[1.0], [1.0]], [0, 1], 1.0),
        "Multinomial": l1core.Multinomial([[1.0], [1.0]], [0, 1], 1.0),
        "Poisson": l1core.Poisson([[1.0]], [1.0], 1.0),
        "Huber": l1core.Huber([[1.0]], [1.0], 1.0, 1.0),
        "Tweedie": l1core.Tweedie([[1.0]], [1.0], 1.0, 1.5),
        "Cox": l1core.Cox([[1.0]], [1.0], [1], 1.0),
        "Quantile": l1core.Quantile([[1.0]], [1.0], 1.0),
        "Quadratic": l1core.Quadratic([[1.0]], [1.0], 1.0),
        "Smooth": l1core.Smooth(lambda x: 0.0, lambda x: x, 1, 1.0),
        "Isotonic": l1core.Isotonic([[1.0]], [1.0], 1.0),
    }
    for info in plugins:
        for solver in info.solvers:
            own = [name for name, sample in samples.items() if type(sample) in solver.forms]
            reduced = [
                name for name, sample in samples.items() if name not in own and solver.name in l1core.methods(sample)
            ]
            print(printable(f"{solver.name}  (package {info.package})"))
            print(f"  solves              {', '.join(own)}")
            print(f"  through reductions  {', '.join(reduced) or 'nothing more'}")
            print(f"  handles itself      {', '.join(sorted(solver.features)) or 'no keywords'}")
    for info in plugins:
        if info.error is not None:
            print(printable(f"{info.name}  (package {info.package})\n  FAILED to load: {info.error}"))
    return SUCCESS


def conformance(flags: argparse.Namespace) -> int:
    from tqdm import tqdm

    import l1core_conformance

    for flag, destination in (("--json", flags.json), ("--junit", flags.junit)):
        if destination is not None:
            output.check_destination(flag, destination, None, [file for file in flags.cases or () if file.exists()])
    cases = l1core_conformance.load_cases(flags.cases)
    if flags.only:
        cases = [case for case in cases if any(case.name == p or fnmatch.fnmatchcase(case.name, p) for p in flags.only)]
        if not cases:
            raise InputError(f"--only: no case is called {' or '.join(flags.only)}")
    total = len(cases) * len(set(flags.method or l1core.methods()))
    with tqdm(total=total, unit="case", disable=not sys.stderr.isatty(), leave=False) as bar:
        report = l1core_conformance.run(flags.method, cases, lambda _: bar.update())
    _show(printable(str(report)))
    for destination, render in ((flags.json, report.to_json), (flags.junit, report.to_junit)):
        if destination is not None:
            with atomically(destination) as stream:
                stream.write(render().encode())
    return SUCCESS if report.passed else FAILURE


def compile(flags: argparse.Namespace) -> int:
    from l1core._cli.warm_up import fill_cache

    if fill_cache():
        raise InputError("no folder would take the compiled code: set NUMBA_CACHE_DIR to one that you can write to")
    print("Every method is compiled.")
    return SUCCESS


def demo(flags: argparse.Namespace) -> int:
    from l1core._cli import demo

    _check_plot(flags.plot)
    recovery = demo.recover(sys.stderr.isatty())
    _show(demo.describe(recovery))
    if flags.plot is not None:
        _save_figure(flags.plot, lambda figure: demo.draw(recovery, figure))
    return SUCCESS if recovery.result.status == "optimal" else FAILURE
