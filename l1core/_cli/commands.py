"""One function for each subcommand. Each returns the exit code."""

import argparse
import dataclasses
import fnmatch
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import l1core
from l1core._cli import output
from l1core._cli.dataset import InputError, Request, notice, printable
from l1core._cli.job import Job, load_job, read_data

SUCCESS, FAILURE = 0, 1
CV_TOL = 1e-8  # neighbouring levels can differ by very little in their held-out loss
PLOT_SUFFIXES = (".png", ".pdf", ".svg", ".jpg", ".jpeg")


def solve(flags: argparse.Namespace) -> int:
    job = _prepare(flags, None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", l1core.ConvergenceWarning)  # the status is printed
        result = l1core.solve(job.problem, progress=sys.stderr.isatty(), **job.settings)
    solved = [(job.problem.level, result)]
    print(output.json_text(job, solved, False) if flags.json else output.result_text(job, result))
    shown = _in_file_units(job, result)
    return _finish(flags, job, solved, False, lambda ax: l1core.plot.solution(shown, ax, names=_names(job)))


def path(flags: argparse.Namespace) -> int:
    job = _prepare(flags, 1e-3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", l1core.ConvergenceWarning)
        results = l1core.path(job.problem, flags.count, progress=sys.stderr.isatty(), **job.settings)
    solved = list(zip(results.levels.tolist(), results, strict=True))
    print(output.json_text(job, solved, True) if flags.json else output.path_text(job, solved))
    return _finish(flags, job, solved, True, lambda ax: l1core.plot.path(results, ax, names=_names(job)))


def cv(flags: argparse.Namespace) -> int:
    job = _prepare(flags, 1e-3, intercept=True, tol=CV_TOL)
    problem, folds = job.problem, flags.folds
    if flags.shuffle is not None:
        folds = _shuffled_folds(problem, folds, flags.shuffle)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", l1core.ConvergenceWarning)
        choice = l1core.cross_validate(problem, flags.count, folds, progress=sys.stderr.isatty(), **job.settings)
        results = choice.result, l1core.solve(problem.with_level(choice.one_standard_error), **job.settings)
    level, result = (choice.one_standard_error, results[1]) if flags.sparser else (choice.best, results[0])
    job, solved = dataclasses.replace(job, problem=problem.with_level(level)), [(level, result)]
    curve = {"cross_validation": {name: value for name, value in vars(choice).items() if name != "result"}}
    if flags.json:
        print(output.json_text(job, solved, False, **curve))
    else:
        print(output.choice_text(job, choice, results), output.result_text(job, result), sep="\n\n")
    code = _finish(flags, job, solved, False, lambda ax: l1core.plot.cross_validation(choice, ax), **curve)
    if unproved := [str(each.message) for each in caught if issubclass(each.category, l1core.ConvergenceWarning)]:
        notice(f"{len(unproved)} of the fits were not proved; the first: {unproved[0]}")
    return FAILURE if unproved else code


def _shuffled_folds(problem: Any, count: int, seed: int) -> list[tuple[Any, Any]]:
    """Dealt at random, and class by class if there are classes."""
    m = problem.A.shape[0]
    if not 2 <= count <= m or seed < 0:
        raise InputError(f"--folds must be from 2 to the {m} rows, and --shuffle must not be negative")
    order = np.random.default_rng(seed).permutation(m)
    order = order[np.argsort(problem.y[order], kind="stable")] if hasattr(problem, "classes") else order
    return [(np.setdiff1d(order, order[k::count]), np.sort(order[k::count])) for k in range(count)]


def predict(flags: argparse.Namespace) -> int:
    from l1core._cli.predict import load_model, prediction_table, scores_of

    if flags.output is not None:
        output.check_destination("--output", flags.output, (".csv", ".tsv"), [flags.result, flags.file])
    model = load_model(flags.result, flags.level)
    if model.loss is None and flags.loss is None:
        notice(f"{flags.result} does not name its loss, so these are linear scores; --loss says otherwise")
    fields = {name: getattr(flags, name) for name in ("format", "header", "encoding", "decimal", "sheet")}
    used = tuple(model.names[k] for k in model.used)
    scores = scores_of(model, read_data(Request(flags.file, labels=True, features=used, **fields)), flags.file)
    is_tabbed = flags.output is not None and flags.output.suffix.lower() == ".tsv"
    table = prediction_table(model, flags.loss or model.loss or "squares", scores, "\t" if is_tabbed else ",")
    if flags.output is None:
        print(printable(table), end="")
    else:
        with output.atomically(flags.output) as stream:
            stream.write(table.encode(errors="backslashreplace"))
    return SUCCESS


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
    with output.atomically(path) as stream:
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
    print(printable(str(report)))
    for destination, render in ((flags.json, report.to_json), (flags.junit, report.to_junit)):
        if destination is not None:
            with output.atomically(destination) as stream:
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
    print(demo.describe(recovery))
    if flags.plot is not None:
        _save_figure(flags.plot, lambda figure: demo.draw(recovery, figure))
    return SUCCESS if recovery.result.status == "optimal" else FAILURE
