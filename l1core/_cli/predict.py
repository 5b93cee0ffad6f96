"""Applies a saved result to the rows of another file."""

import csv
import io
import json
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.special

from l1core._cli.arrays import read_npy
from l1core._cli.dataset import Dataset, InputError, notice, reading
from l1core._cli.output import FORMAT_VERSION, INTERCEPT, inert
from l1core._cli.problem_file import LEVELS

LARGEST_TEXT = 2**30  # bytes


@dataclass(frozen=True)
class SavedModel:
    loss: str | None  # None if the file does not say
    names: list[str]
    is_numbered: bool  # its columns had no names
    x: Any  # with a column for each target or class
    intercept: Any
    classes: list[Any] | None

    @property
    def used(self) -> list[int]:
        return np.flatnonzero(self.x.any(axis=1)).tolist()


def load_model(path: Path, level: float | None) -> SavedModel:
    """Of a path, the point whose level is nearest to `level`; by default the last."""
    with reading(path, "result"):
        if path.suffix.lower() != ".npz" and path.stat().st_size > LARGEST_TEXT:
            raise InputError(f"{path} is over {LARGEST_TEXT:,} bytes long; save so large a result as .npz")
        readers = {".npz": _from_npz, ".csv": _from_table, ".tsv": _from_table}
        head, points = readers.get(path.suffix.lower(), _from_json)(path)
        if head.get("version") != FORMAT_VERSION:
            raise InputError(
                f"{path}: this release reads version {FORMAT_VERSION}, but found {head.get('version')!r:.40}"
            )
        point = points[-1]
        if level is not None:
            point = min(points, key=lambda each: abs(next(each[name] for name in LEVELS if name in each) - level))
        if len(points) > 1 and level is None:
            notice(f"{path} holds a path, whose last point is used; --level chooses another")
        x = _numbers(point["x"]).reshape(len(point["x"]), -1)
        first = int(head["first_number"]) if "first_number" in head else _first_number(head, point, x)
        names = [str(name) for name in head.get("names") or range(first, first + len(x))]
        intercept, classes = np.broadcast_to(_numbers(point["intercept"]), x.shape[1]), head.get("classes")
        if len(names) != len(x) or (classes is not None and len(classes) != max(x.shape[1], 2)):
            raise ValueError("its names, classes and coefficients differ in number")
        loss = None if "problem" not in head else str(head["problem"]).lower()
        return SavedModel(loss, names, not head.get("names"), x, intercept, None if classes is None else list(classes))


def _first_number(head: dict[str, Any], point: dict[str, Any], x: Any) -> int:
    """Release 0.1.0 did not save whether unnamed columns count from 0 or 1, but its selected ones show it."""
    if head.get("names") or not point.get("selected"):
        return 1
    return min(map(int, point["selected"])) - int(np.flatnonzero(x.any(axis=1))[0])


def _numbers(value: Any) -> Any:
    array = np.asarray(value)
    if array.dtype.kind not in "fiuc" or not np.isfinite(array).all():
        raise ValueError("its coefficients are not all finite numbers")
    return array


def _from_json(path: Path) -> tuple[dict[str, Any], list[Any]]:
    def with_complex(entry: dict[str, Any]) -> Any:
        return complex(entry["real"], entry["imag"]) if entry.keys() == {"real", "imag"} else entry

    head = json.loads(path.read_bytes(), object_hook=with_complex)
    return head, head.get("path", [head])


def _from_npz(path: Path) -> tuple[dict[str, Any], list[Any]]:
    with zipfile.ZipFile(path) as archive:
        arrays = {
            member.filename.removesuffix(".npy"): read_npy(path, archive.open(member), member.file_size)
            for member in archive.infolist()
        }
    level = next(name for name in LEVELS if name in arrays)
    fields = [arrays[name] if arrays[level].ndim else arrays[name][None] for name in (level, "x", "intercept")]
    head = {name: array.tolist() for name, array in arrays.items() if name not in ("x", "intercept")}
    return head, [dict(zip((level, "x", "intercept"), point, strict=True)) for point in zip(*fields, strict=True)]


def _from_table(path: Path) -> tuple[dict[str, Any], list[Any]]:
    with path.open(encoding="utf-8-sig", newline="") as stream:
        titles, *rows = filter(None, csv.reader(stream, delimiter="," if path.suffix.lower() == ".csv" else "\t"))
    if titles[0] != "feature":
        raise ValueError("its first column is not called 'feature'")
    values = np.array([[complex(cell) for cell in row[1:]] for row in rows])
    values = values if values.imag.any() else values.real
    has_intercept, stems = rows[0][0] == INTERCEPT, np.array([title.partition(" ")[0] for title in titles[1:]])
    names = [name[1:] if inert(name[1:]) == name else name for name, *_ in rows[has_intercept:]]
    points = [
        {
            "lam": float(stem.partition("=")[2] or 0),
            "x": values[int(has_intercept) :, stems == stem],
            "intercept": values[0, stems == stem] * has_intercept,
        }
        for stem in dict.fromkeys(stems.tolist())
    ]
    return {"version": FORMAT_VERSION, "names": names}, points


def scores_of(model: SavedModel, data: Dataset, path: Path) -> Any:
    """A label that the model never saw, like a column that a LIBSVM file never reaches, counts as zero."""
    positions = {data.name(j): j for j in range(data.A.shape[1])}
    if model.is_numbered and data.names is None and not data.is_open_ended and len(positions) != len(model.names):
        raise InputError(f"{path} has {len(positions)} columns, but the model has {len(model.names)}")
    if data.names is None and not data.is_open_ended and model.is_numbered:
        positions = dict(zip(model.names, range(len(model.names)), strict=True))
    x = np.zeros((data.A.shape[1], model.x.shape[1]), model.x.dtype)
    for k in model.used:
        if (name := model.names[k]) in positions:
            x[positions[name]] = model.x[k]
        elif data.names is None and not (data.is_open_ended and name.isdecimal()):
            raise InputError(f"{path} has no column {name!r}, which the model uses")
    for name in sorted(positions.keys() - set(model.names))[:1] if data.groups is not None else ():
        notice(f"{path}: the model has no coefficient for {name!r}, nor perhaps for other labels; they count as zero")
    A = data.A if sp.issparse(data.A) else np.asarray(data.A)
    if A.dtype.kind not in "biufc" or not np.isfinite(A.data if sp.issparse(A) else A).all():
        raise InputError(f"{path} must hold finite numbers")
    return A @ x + model.intercept


def prediction_table(model: SavedModel, loss: str, scores: Any, delimiter: str) -> str:
    titles = ["prediction"] if scores.shape[1] == 1 else [f"prediction {k + 1}" for k in range(scores.shape[1])]
    rows = scores.tolist()
    if loss in ("logistic", "multinomial", "poisson") and (
        np.iscomplexobj(scores) or (loss == "multinomial") != (scores.shape[1] > 1)
    ):
        raise InputError(f"the saved coefficients are not those of a {loss} model")
    if loss == "poisson":
        rows = np.exp(np.minimum(scores, 709.0)).tolist()
    elif loss in ("logistic", "multinomial"):
        scores = np.hstack([0 * scores, scores]) if loss == "logistic" else scores
        labels = [_label(label) for label in model.classes or range(scores.shape[1])]
        titles = ["prediction", *(f"probability of {label}" for label in labels)]
        chances = scipy.special.softmax(scores, axis=1).tolist()
        rows = [[labels[k], *row] for k, row in zip(scores.argmax(axis=1).tolist(), chances, strict=True)]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows([titles, *rows])
    return text.getvalue()


def _label(label: Any) -> Any:
    if isinstance(label, str):
        return inert(label)
    return int(label) if isinstance(label, float) and label.is_integer() else label
