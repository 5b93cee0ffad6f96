"""From flags and files to a problem."""

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import l1core
from l1core._cli.arrays import read_mat, read_matrix_market, read_npz
from l1core._cli.binary_tables import read_parquet, read_xlsx
from l1core._cli.dataset import Dataset, InputError, Request
from l1core._cli.libsvm import looks_like_libsvm, read_libsvm
from l1core._cli.problem_file import LEVELS, read_problem_file
from l1core._cli.tables import read_table
from l1core._cli.text import TextFile

READERS: dict[str, Callable[..., Dataset]] = {
    "table": read_table,
    "libsvm": read_libsvm,
    "npz": read_npz,
    "mat": read_mat,
    "mtx": read_matrix_market,
    "parquet": read_parquet,
    "xlsx": read_xlsx,
}
_SUFFIXES = {".csv": "table", ".tsv": "table", ".svm": "libsvm", ".libsvm": "libsvm", ".mm": "mtx"}
_SUFFIXES |= {".pq": "parquet", ".xlsm": "xlsx"} | {
    f".{name}": name for name in ("npz", "mat", "mtx", "parquet", "xlsx")
}
LOSSES: dict[str, Any] = {
    "squares": l1core.QPLambda,
    "logistic": l1core.Logistic,
    "multinomial": l1core.Multinomial,
    "poisson": l1core.Poisson,
    "huber": l1core.Huber,
}


@dataclass(frozen=True)
class Job:
    problem: Any
    data: Dataset
    scales: Any  # by which the columns were divided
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
    data = _dataset(path, options)
    scales = _standard_deviations(data.A) if options.get("standardize") else None
    if data.groups is not None:
        if "groups" in options:
            raise InputError(f"{path}: key 'groups' does not go with one-hot columns, which are groups already")
        options["groups"], scales = data.groups, None if scales is None else np.where(data.is_one_hot, 1.0, scales)
    problem = _problem(data.A if scales is None else _divided(data.A, scales), data.b, options)
    if data.names is not None and len(data.names) != problem.n:
        raise InputError(f"{path}: key 'names' has {len(data.names)} entries, but A has {problem.n} columns")
    settings = {key: options[key] for key in ("method", "tol", "max_iter", "time_limit") if key in options}
    return Job(problem, data, scales, settings, [options[key] for key in ("file", "data", "rhs") if key in options])


def _dataset(path: Path, options: dict[str, Any]) -> Dataset:
    fields = {key: options.get(key) for key in ("format", "target", "rhs", "encoding", "decimal", "header", "sheet")}
    request = Request(
        options.get("data", path),
        drop=tuple(options.get("drop", ())),
        labels=options["loss"] in ("logistic", "multinomial"),
        one_hot=tuple(options["one_hot"]) if "one_hot" in options else None,
        drop_missing=options.get("drop_missing", False),
        **fields,
    )
    if "A" in options:
        request.refuse_unused("data written in a problem file")
        return Dataset(options["A"], options["b"], options.get("names"))
    if "names" in options:
        raise InputError(f"{path}: key 'names' goes with the keys 'A' and 'b'")
    if request.format not in (None, *READERS):
        raise InputError(f"{path}: key 'format' must be one of {', '.join(READERS)}, not {request.format!r}")
    return read_data(request)


def read_data(request: Request) -> Dataset:
    if kind := request.format or _SUFFIXES.get(request.path.suffix.lower()):
        return READERS[kind](request)
    file = TextFile(request.path, request.encoding)
    text = next(file.pieces(100_000), "")
    kind = "mtx" if text.startswith("%%MatrixMarket") else "libsvm" if looks_like_libsvm(text) else "table"
    return READERS[kind](request, file)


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


def _problem(A: Any, b: Any, options: dict[str, Any]) -> Any:
    level = next(name for name in LEVELS if name in options)
    form: Any = {"tau": l1core.LSTau, "sigma": l1core.BPSigma}.get(level, LOSSES[loss := options["loss"]])
    if loss != "squares" and level in ("tau", "sigma"):
        raise InputError(f"the {loss} loss takes --lam or --lam-ratio")
    if ("delta" in options) != (loss == "huber"):
        raise InputError("--loss huber and --delta go together: beyond delta, a residual counts as an outlier")
    if "joint" in options and loss != "multinomial":
        raise InputError("--joint goes with --loss multinomial")
    if form is l1core.BPSigma and "ridge" in options:
        raise InputError("--ridge does not go with --sigma")
    names = ("intercept", "nonneg", "ridge", "weights", "groups", "sample_weight", "delta", "joint")
    keywords = {name: options[name] for name in names if name in options}
    if level != "lam_ratio":
        return form(A, b, options[level], **keywords)
    if not 0 <= options[level] < np.inf:
        raise InputError(f"--lam-ratio must be finite and not negative, but is {options[level]:g}")
    problem = form(A, b, 0.0, **keywords)
    return problem.with_level(options[level] * problem.lam_max())
