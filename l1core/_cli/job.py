"""From flags and files to a problem."""

import argparse
import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import l1core
from l1core._cli.arrays import read_mat, read_matrix_market, read_npz
from l1core._cli.dataset import Dataset
from l1core._cli.libsvm import looks_like_libsvm, read_libsvm
from l1core._cli.problem_file import LEVELS, read_problem_file
from l1core._cli.table_data import dataset_of, warn_of_swamping
from l1core._tables import opening
from l1core._tables.losses import CONSTANTS, LOSSES, ROLES, check_terms, has_classes, problem_of
from l1core._tables.messages import InputError
from l1core._tables.request import Request
from l1core._tables.table import Table
from l1core._tables.text import TextFile

READERS: dict[str, Callable[..., Dataset]] = {
    "libsvm": read_libsvm,
    "npz": read_npz,
    "mat": read_mat,
    "mtx": read_matrix_market,
}
FORMATS = (*opening.FORMATS, *READERS)
_SUFFIXES = opening.SUFFIXES | {".svm": "libsvm", ".libsvm": "libsvm", ".mm": "mtx"}
_SUFFIXES |= {f".{name}": name for name in ("npz", "mat", "mtx")}


@dataclass(frozen=True)
class Job:
    problem: Any
    data: Dataset
    loss: str
    settings: dict[str, Any]  # for `solve`
    sources: list[Path]


def load_job(flags: argparse.Namespace, default_lam_ratio: float | None = None, **defaults: Any) -> Job:
    given = {key: value for key, value in vars(flags).items() if value is not None}
    path: Path = flags.file
    stored = read_problem_file(path) if path.suffix.lower() in (".yaml", ".yml") else {"data": path}
    if given.keys() & set(LEVELS):
        stored = {key: value for key, value in stored.items() if key not in LEVELS}
    if given.keys() & {"loss", "logistic"}:
        stored = {key: value for key, value in stored.items() if key not in ("loss", "logistic")}
    options = defaults | stored | given
    options["loss"] = loss = options.get("loss", "logistic" if options.get("logistic") else "squares")
    if loss not in LOSSES or (options.get("logistic") and loss != "logistic"):
        raise InputError(f"the loss must be one of {', '.join(LOSSES)}, and --logistic means --loss logistic")
    if not options.keys() & set(LEVELS):
        if default_lam_ratio is None:
            raise InputError("give one of --lam, --lam-ratio, --tau or --sigma; or let 'l1core cv' choose lam for you")
        options["lam_ratio"] = default_lam_ratio
    keys = {role: "weights_column" if role == "weights" else role for role in ROLES}
    roles = {role: str(options[key]) for role, key in keys.items() if key in options}
    check_terms(loss, [*roles, *(name for name in CONSTANTS if name in options)])
    if "weights" in roles and "sample_weight" in options:
        raise InputError(f"{path}: key 'sample_weight' does not go with a column of weights")
    data = _dataset(path, options, roles)
    if options.get("standardize") and data.scales is None:
        scales = _standard_deviations(data.A)
        data = dataclasses.replace(data, A=_divided(data.A, scales), scales=scales)
    elif data.spreads is not None and data.scales is None and "weights" not in options:
        warn_of_swamping(data)
    if data.groups is not None:
        if "groups" in options:
            raise InputError(f"{path}: key 'groups' does not go with one-hot columns, which are groups already")
        options["groups"] = data.groups
    problem = _problem(data, options)
    if data.names is not None and len(data.names) != problem.n:
        raise InputError(f"{path}: key 'names' has {len(data.names)} entries, but A has {problem.n} columns")
    settings = {key: options[key] for key in ("method", "tol", "max_iter", "time_limit") if key in options}
    return Job(problem, data, loss, settings, [options[key] for key in ("file", "data", "rhs") if key in options])


def _dataset(path: Path, options: dict[str, Any], roles: dict[str, str]) -> Dataset:
    fields = {key: options.get(key) for key in ("format", "target", "rhs", "encoding", "decimal", "header", "sheet")}
    request = Request(
        options.get("data", path),
        drop=tuple(options.get("drop", ())),
        labels=has_classes(options["loss"], roles),
        roles=roles,
        one_hot=tuple(options["one_hot"]) if "one_hot" in options else None,
        drop_missing=options.get("drop_missing", False),
        **fields,
    )
    if "A" in options:
        request.refuse_unused("data written in a problem file")
        return Dataset(options["A"], options["b"], options.get("names"))
    if "names" in options:
        raise InputError(f"{path}: key 'names' goes with the keys 'A' and 'b'")
    if request.format not in (None, *FORMATS):
        raise InputError(f"{path}: key 'format' must be one of {', '.join(FORMATS)}, not {request.format!r}")
    opened = open_data(request)
    return dataset_of(opened, request, bool(options.get("standardize"))) if isinstance(opened, Table) else opened


def open_data(request: Request) -> Table | Dataset:
    kind, file = request.format or _SUFFIXES.get(request.path.suffix.lower()), None
    if kind is None:
        file = TextFile(request.path, request.encoding)  # which is handed on, since a pipe can be read only once
        text = next(file.pieces(100_000), "")
        kind = "mtx" if text.startswith("%%MatrixMarket") else "libsvm" if looks_like_libsvm(text) else "table"
    if kind not in READERS:
        return opening.open_file(request, file)
    return READERS[kind](request) if file is None else READERS[kind](request, file)


def _standard_deviations(A: Any) -> Any:
    """Of each column; one for a constant column. Centring is left to the intercept, so sparse data stays sparse."""
    checked = l1core.BPSigma(A, np.zeros(A.shape[0] if hasattr(A, "shape") else len(A))).A
    matrix, m = checked.to_matrix(), checked.shape[0]
    means = checked.rmatvec(np.full(m, 1 / m))
    if sp.issparse(matrix):
        deviations = np.sqrt(np.maximum(checked.column_norms() ** 2 / m - np.abs(means) ** 2, 0.0))
        return np.where(deviations > 1e-7 * np.abs(means), deviations, 1.0)
    deviations = matrix.std(axis=0)
    return np.where(deviations > 1e-14 * np.abs(means), deviations, 1.0)


def _divided(A: Any, scales: Any) -> Any:
    return A @ sp.diags_array(1 / scales) if sp.issparse(A) else np.asarray(A) / scales


def _problem(data: Dataset, options: dict[str, Any]) -> Any:
    level = next(name for name in LEVELS if name in options)
    form: Any = {"tau": l1core.LSTau, "sigma": l1core.BPSigma}.get(level, LOSSES[loss := options["loss"]].form)
    if loss != "squares" and level in ("tau", "sigma"):
        raise InputError(f"the {loss} loss takes --lam or --lam-ratio")
    if form is l1core.BPSigma and "ridge" in options:
        raise InputError("--ridge does not go with --sigma")
    names = ("intercept", "nonneg", "ridge", "weights", "groups", "sample_weight", *CONSTANTS)
    keywords = {name: options[name] for name in names if name in options}
    if level != "lam_ratio":
        return problem_of(form, data.A, data.b, options[level], data.vectors, **keywords)
    if not 0 <= options[level] < np.inf:
        raise InputError(f"--lam-ratio must be finite and not negative, but is {options[level]:g}")
    problem = problem_of(form, data.A, data.b, 0.0, data.vectors, **keywords)
    return problem.with_level(options[level] * problem.lam_max())
