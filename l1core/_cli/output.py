"""Results as text, JSON, CSV and .npz."""

import csv
import dataclasses
import io
import json
import math
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import l1core
from l1core._cli.job import Job
from l1core._tables.losses import measure_of
from l1core._tables.messages import InputError, printable
from l1core._tables.writing import atomically, inert

FORMAT_VERSION = 1
TABLE_FACTS = "(version: 2)"  # in a table, the row from which the names say what the coefficients cannot
OUTPUT_SUFFIXES = (".json", ".csv", ".tsv", ".npz")
MOST_PRINTED = 200
INTERCEPT = "(intercept)"

Solved = Sequence[tuple[float, l1core.Result]]  # each level with its result


def coefficients(job: Job, result: l1core.Result) -> Any:
    """x in the units of the file's own columns."""
    return result.x if job.data.scales is None else (result.x.T / job.data.scales).T


def _selected(job: Job, result: l1core.Result) -> dict[str, Any]:
    """The nonzero coefficients by name, the largest in the problem's own scaling first."""
    sizes, x = np.abs(result.x).reshape(len(result.x), -1).max(axis=1), coefficients(job, result)
    support = np.flatnonzero(sizes)
    return {job.data.name(j): x[j] for j in support[np.argsort(-sizes[support], kind="stable")]}


def _number(value: Any) -> str:
    return "  ".join(f"{item: .6g}" for item in np.ravel(value))


def result_text(job: Job, result: l1core.Result) -> str:
    problem, selected = job.problem, _selected(job, result)
    rows = [(INTERCEPT, result.intercept)] * problem.intercept + list(selected.items())[:MOST_PRINTED]
    width = max((len(name) for name, _ in rows), default=0)
    lines = [f"{'problem':<13}{problem!r}", repr(result)]
    if hasattr(problem, "classes"):
        classes = [repr(label) for label in job.data.class_labels or problem.classes.tolist()]
        shown = " against ".join(classes[::-1]) if job.loss == "logistic" else ", ".join(classes)
        lines.append(f"{'classes':<13}{shown}")
    lines += ["", *(f"{' '.join(name.split()):<{width}}  {_number(value)}" for name, value in rows)]
    if len(selected) > MOST_PRINTED:
        lines.append(f"... and {len(selected) - MOST_PRINTED} more; --output and --json list them all")
    return printable("\n".join(lines))


def as_shown(job: Job, choice: l1core.CrossValidation) -> l1core.CrossValidation:
    """With the name and the units in which its score is printed and drawn."""
    name, factor = measure_of(job.loss, choice.score)
    if choice.score == "loss" and job.loss != "squares":
        name, factor = "mean loss", 1.0
    return dataclasses.replace(
        choice, score=name, loss=factor * choice.loss, standard_error=factor * choice.standard_error
    )


def choice_text(job: Job, choice: l1core.CrossValidation, results: Sequence[l1core.Result]) -> str:
    """`choice` is as shown. `results` are those at the best lam and at the sparser one."""
    lines = [f"{len(choice.fold_losses)} folds, {len(choice.levels)} levels; held-out {choice.score} ± standard error"]
    for name, level, result in zip(("best", "sparser"), (choice.best, choice.one_standard_error), results, strict=True):
        k, selected = int(np.argmax(choice.levels == level)), list(_selected(job, result))
        error = f"{choice.loss[k]:.6g} ± {choice.standard_error[k]:.3g}"
        kind = "score" if choice.larger_is_better else "error"
        lines.append(f"{name:<13}lam = {level:.6g}, {kind} {error}, {len(selected)} features")
    lines[-1] += ", within one standard error: " + (", ".join(selected[:12]) or "none") + ", ..." * (len(selected) > 12)
    if choice.best == choice.levels.min() and len(choice.levels) > 1:
        lines.append(f"{'':<13}the best is the least that was tried; a smaller --lam-ratio looks further")
    if job.problem.intercept:
        lines.append(f"{'':<13}these fits have an intercept, so 'l1core solve' needs --intercept with such a lam")
    return printable("\n".join(lines))


def path_text(job: Job, solved: Solved) -> str:
    lines = [f"{job.problem.level_name:>12} {'objective':>15} {'gap':>8} {'nonzeros':>8}  {'status':<9} changes"]
    previous: dict[str, Any] = {}
    for level, result in solved:
        selected = _selected(job, result)
        changes = [f"+{name}" for name in selected if name not in previous]
        changes += [f"-{name}" for name in previous if name not in selected]
        shown = " ".join(changes[:8]) + (f" and {len(changes) - 8} more" if len(changes) > 8 else "")
        gap = "none" if result.gap is None else f"{result.gap:.1e}"
        lines.append(
            f"{level:12.5g} {result.objective:15.8g} {gap:>8} {len(selected):8}  {result.status:<9} {shown}".rstrip()
        )
        previous = selected
    return printable("\n".join(lines))


def _plain(value: Any) -> Any:
    """JSON has no complex numbers, arrays or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, complex):
        return {"real": value.real, "imag": value.imag}
    return None if isinstance(value, float) and not math.isfinite(value) else value


_FIELDS = (
    "status",
    "message",
    "method",
    "objective",
    "gap",
    "stationarity",
    "iterations",
    "matvecs",
    "seconds",
    "intercept",
)


def json_text(job: Job, solved: Solved, is_path: bool, **more: Any) -> str:
    entries = [
        {
            job.problem.level_name: level,
            **{name: _plain(getattr(result, name)) for name in _FIELDS},
            "selected": {name: _plain(value) for name, value in _selected(job, result).items()},
            "x": _plain(coefficients(job, result)),
        }
        for level, result in solved
    ]
    head = {"version": FORMAT_VERSION, "names": None, **_description(job)}
    return json.dumps(head | ({"path": entries} if is_path else entries[0]) | _plain(more), allow_nan=False)


def _description(job: Job) -> dict[str, Any]:
    """What `predict` needs beside the coefficients."""
    found: dict[str, Any] = {"problem": type(job.problem).__name__}
    found |= {"first_number": job.data.first_number} if job.data.names is None else {"names": job.data.names}
    found |= {role: name for role, name in job.data.roles.items() if role in ("offset", "exposure")}
    found |= {"class_labels": job.data.class_labels} if job.data.class_labels else {}
    return found | ({"classes": job.problem.classes.tolist()} if hasattr(job.problem, "classes") else {})


def _facts(job: Job) -> list[str]:
    """Least squares on a table's columns needs none, and so keeps the plain layout."""
    described = _description(job)
    facts = [f"({role}: {described[role]})" for role in ("offset", "exposure") if role in described]
    facts += [f"(class: {label})" for label in described.get("class_labels", described.get("classes", ()))]
    return [TABLE_FACTS, f"(loss: {job.loss})", *facts] if facts or job.loss != "squares" else []


def _table(job: Job, solved: Solved, is_path: bool, delimiter: str) -> str:
    problem = job.problem
    columns = [np.reshape(coefficients(job, result), (problem.n, -1)) for _, result in solved]
    intercepts = [np.ravel(result.intercept) for _, result in solved]
    titles = [f"{problem.level_name}={level!r}" if is_path else "coefficient" for level, _ in solved]
    if columns[0].shape[1] > 1:
        titles = [f"{title} {k + 1}" for title in titles for k in range(columns[0].shape[1])]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter)
    writer.writerow(["feature", *titles])
    if problem.intercept:
        writer.writerow([INTERCEPT, *np.concatenate(intercepts).tolist()])
    writer.writerows([inert(job.data.name(j)), *row.tolist()] for j, row in enumerate(np.hstack(columns)))
    writer.writerows([fact, *[0.0] * len(titles)] for fact in _facts(job))  # zeros, so that the columns stay numeric
    return text.getvalue()


def write_output(path: Path, job: Job, solved: Solved, is_path: bool, **more: Any) -> None:
    suffix = path.suffix.lower()
    with atomically(path) as stream:
        if suffix == ".json":
            stream.write(json_text(job, solved, is_path, **more).encode())
        elif suffix == ".npz":
            readers: dict[str, Callable[[float, l1core.Result], Any]] = {
                job.problem.level_name: lambda level, _: level,
                "x": lambda _, result: coefficients(job, result),
                "intercept": lambda _, result: result.intercept,
                "status": lambda _, result: str(result.status),
                "objective": lambda _, result: result.objective,
                "gap": lambda _, result: np.nan if result.gap is None else result.gap,
            }
            arrays: dict[str, Any] = {
                name: np.array([read(*pair) for pair in solved])[... if is_path else 0]
                for name, read in readers.items()
            }
            np.savez(stream, version=FORMAT_VERSION, **arrays, **_description(job))
        else:
            stream.write(_table(job, solved, is_path, "," if suffix == ".csv" else "\t").encode())


def check_destination(flag: str, path: Path, suffixes: Sequence[str] | None, inputs: Sequence[Path] = ()) -> None:
    """Fail before a long solve, not after it."""
    if suffixes is not None and path.suffix.lower() not in suffixes:
        raise InputError(f"{flag}: {path} must end in one of {', '.join(suffixes)}")
    folder = path.resolve().parent
    if path.is_dir() or not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"{flag}: cannot write {path}: it is a folder, or its folder is missing or read-only")
    if path.exists() and any(path.samefile(source) for source in inputs):
        raise InputError(f"{flag}: {path} is an input file, and would be lost")
