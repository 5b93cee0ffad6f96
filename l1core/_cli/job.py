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
from l1core._cli.dataset import Dataset, InputError, Request, read_text
from l1core._cli.libsvm import looks_like_libsvm, read_libsvm
from l1core._cli.problem_file import LEVELS, read_problem_file
from l1core._cli.tables import read_table

READERS: dict[str, Callable[[Request], Dataset]] = {
    "table": read_table,
    "libsvm": read_libsvm,
    "npz": read_npz,
    "mat": read_mat,
    "mtx": read_matrix_market,
}
_SUFFIXES = {".csv": "table", ".tsv": "table", ".svm": "libsvm", ".libsvm": "libsvm", ".mm": "mtx"}
_SUFFIXES |= {f".{name}": name for name in ("npz", "mat", "mtx")}


@dataclass(frozen=True)
class Job:
    problem: Any
    data: Dataset
    scales: Any  # by which the columns were divided
    settings: dict[str, Any]  # for `solve`
    sources: list[Path]


def load_job(flags: argparse.Namespace, default_lam_ratio: float | None = None) -> Job:
    given = {key: value for key, value in vars(flags).items() if value is not None}
    path: Path = flags.file
    stored = read_problem_file(path) if path.suffix.lower() in (".yaml", ".yml") else {"data": path}
    if given.keys() & set(LEVELS):
        stored = {key: value for key, value in stored.items() if key not in LEVELS}
    options = stored | given
    if not options.keys() & set(LEVELS):
        if default_lam_ratio is None:
            raise InputError("give one of --lam, --lam-ratio, --tau or --sigma")
        options["lam_ratio"] = default_lam_ratio
    data = _dataset(path, options)
    scales = _standard_deviations(data.A) if options.get("standardize") else None
    problem = _problem(data.A if scales is None else _divided(data.A, scales), data.b, options)
    if data.names is not None and len(data.names) != problem.n:
        raise InputError(f"{path}: key 'names' has {len(data.names)} entries, but A has {problem.n} columns")
    settings = {key: options[key] for key in ("method", "tol", "max_iter", "time_limit") if key in options}
    return Job(problem, data, scales, settings, [options[key] for key in ("file", "data", "rhs") if key in options])


def _dataset(path: Path, options: dict[str, Any]) -> Dataset:
    fields = {key: options.get(key) for key in ("format", "target", "rhs", "encoding", "decimal", "header")}
    request = Request(
        options.get("data", path), drop=tuple(options.get("drop", ())), labels=options.get("logistic", False), **fields
    )
    if "A" in options:
        request.refuse_unused("data written in a problem file")
        return Dataset(options["A"], options["b"], options.get("names"))
    if "names" in options:
        raise InputError(f"{path}: key 'names' goes with the keys 'A' and 'b'")
    kind = request.format or _SUFFIXES.get(request.path.suffix.lower())
    if kind is None:
        text = read_text(request.path, request.encoding, announce=False)
        kind = "mtx" if text.startswith("%%MatrixMarket") else "libsvm" if looks_like_libsvm(text) else "table"
    if kind not in READERS:
        raise InputError(f"{path}: key 'format' must be one of {', '.join(READERS)}, not {kind!r}")
    return READERS[kind](request)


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
    form: Any = {"tau": l1core.LSTau, "sigma": l1core.BPSigma}.get(level, l1core.QPLambda)
    if options.get("logistic"):
        if form is not l1core.QPLambda or "groups" in options:
            raise InputError("--logistic takes --lam or --lam-ratio, and no groups")
        form = l1core.Logistic
    if form is l1core.BPSigma and "ridge" in options:
        raise InputError("--ridge does not go with --sigma")
    names = ("intercept", "nonneg", "ridge", "weights", "groups", "sample_weight")
    keywords = {name: options[name] for name in names if name in options}
    if level != "lam_ratio":
        return form(A, b, options[level], **keywords)
    if not 0 <= options[level] < np.inf:
        raise InputError(f"--lam-ratio must be finite and not negative, but is {options[level]:g}")
    problem = form(A, b, 0.0, **keywords)
    return problem.with_level(options[level] * problem.lam_max())
