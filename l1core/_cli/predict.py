"""Opens what `solve`, `path` and `cv` saved, and applies it to the rows of another file."""

import csv
import functools
import json
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._cli.arrays import read_npy
from l1core._cli.dataset import Dataset
from l1core._cli.output import FORMAT_VERSION, INTERCEPT, TABLE_FACTS
from l1core._cli.problem_file import LEVELS
from l1core._tables import storage
from l1core._tables.encoding import Column, LabelColumn, NumberColumn
from l1core._tables.losses import LOSSES
from l1core._tables.messages import InputError, notice, reading
from l1core._tables.model import Model
from l1core._tables.naming import named
from l1core._tables.table import Table

LARGEST_TEXT = 2**30  # bytes


@dataclass(frozen=True)
class SavedModel:
    loss: str | None  # None if the file does not say
    names: list[str]
    is_numbered: bool  # its columns had no names
    x: Any  # with a column for each target or class
    intercept: Any
    classes: list[Any] | None
    roles: dict[str, str]

    @property
    def used(self) -> list[int]:
        return np.flatnonzero(self.x.any(axis=1)).tolist()

    @property
    def needed_names(self) -> tuple[str, ...]:
        return (*(self.names[k] for k in self.used), *self.roles.values(), *self.names)

    def as_model(self, loss: str, table: Table | None) -> Model:
        """A feature is a column of the table, or a column's name and one of its labels with = between them."""
        owners: dict[tuple[str, bool], list[int]] = {}
        is_column = functools.cache(lambda name: table is not None and named(table, name) is not None)
        headings = set() if table is None else set(table.names)
        for k, name in enumerate(self.names):
            ends = [] if name in headings else [end for end, mark in enumerate(name) if mark == "="]
            stems = [name[:end] for end in ends if is_column(name[:end])]
            owners.setdefault((stems[-1] if stems else name, bool(stems)), []).append(k)
        columns: list[Column] = [
            LabelColumn(name, tuple(self.names[k][len(name) + 1 :] for k in own)) if is_labelled else NumberColumn(name)
            for (name, is_labelled), own in owners.items()
        ]
        order = [k for own in owners.values() for k in own]
        return Model(loss, tuple(columns), self.x[order], self.intercept, self.classes, self.roles)


def load_model(path: Path, level: float | None) -> SavedModel | Model:
    """Of a path, the point whose level is nearest to `level`; by default the last."""
    with reading(path, "result"):
        if path.suffix.lower() != ".npz" and path.stat().st_size > LARGEST_TEXT:
            raise InputError(f"{path} is over {LARGEST_TEXT:,} bytes long; save so large a result as .npz")
        readers = {".npz": _from_npz, ".csv": _from_table, ".tsv": _from_table}
        head, points = readers.get(path.suffix.lower(), _from_json)(path)
        if "format" in head:
            return storage.from_document(path, head)[0]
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
        intercept = np.broadcast_to(_numbers(point["intercept"]), x.shape[1])
        classes = head.get("class_labels", head.get("classes"))
        if len(names) != len(x) or (classes is not None and len(classes) != max(x.shape[1], 2)):
            raise ValueError("its names, classes and coefficients differ in number")
        if len(set(names)) < len(names):
            raise ValueError("two of its features have the same name")
        loss = None if "problem" not in head else str(head["problem"]).lower()
        if loss not in (None, *LOSSES, "qplambda", "lstau", "bpsigma"):
            raise ValueError(f"it names the unknown problem {head['problem']!r:.40}")
        roles: dict[str, str] = {role: str(head[role]) for role in ("offset", "exposure") if role in head}
        loss, classes = loss if loss in (None, *LOSSES) else "squares", None if classes is None else list(classes)
        return SavedModel(loss, names, not head.get("names"), x, intercept, classes, roles)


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

    with path.open("rb") as stream:
        content = stream.read(LARGEST_TEXT + 1)  # a pipe has no size to check beforehand
    if len(content) > (storage.LARGEST if storage.FORMAT.encode() in content[:100] else LARGEST_TEXT):
        raise InputError(f"{path} is longer than any model")
    head = json.loads(content, object_hook=with_complex)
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
    start = next((k for k, row in enumerate(rows) if row[0] == TABLE_FACTS), len(rows))
    facts, rows = [row[0][1:-1].partition(": ")[::2] for row in rows[start + 1 :]], rows[:start]
    head: dict[str, Any] = {"problem" if key == "loss" else key: value for key, value in facts}
    head |= {"classes": [value for key, value in facts if key == "class"]} if "class" in head else {}
    values = np.array([[complex(cell) for cell in row[1:]] for row in rows])
    values = values if values.imag.any() else values.real
    has_intercept, stems = rows[0][0] == INTERCEPT, np.array([title.partition(" ")[0] for title in titles[1:]])
    names = [name[1:] if re.match(r"'(\s*[-=+@]|[\t\r])", name) else name for name, *_ in rows[has_intercept:]]
    points = [
        {
            "lam": float(stem.partition("=")[2] or 0),
            "x": values[int(has_intercept) :, stems == stem],
            "intercept": values[0, stems == stem] * has_intercept,
        }
        for stem in dict.fromkeys(stems.tolist())
    ]
    return head | {"version": FORMAT_VERSION, "names": names}, points


def scores_of(model: SavedModel, data: Dataset, path: Path) -> Any:
    """For a file that is no table. A column that a LIBSVM file never reaches counts as zero."""
    for name in model.roles.values():
        raise InputError(f"{path} has no column {name!r}, which the model uses")
    positions = {data.name(j): j for j in range(data.A.shape[1])}
    if model.is_numbered and data.names is None and not data.is_open_ended and len(positions) != len(model.names):
        raise InputError(f"{path} has {len(positions)} columns, but the model has {len(model.names)}")
    if data.names is None and not data.is_open_ended and model.is_numbered:
        positions = dict(zip(model.names, range(len(model.names)), strict=True))
    x = np.zeros((data.A.shape[1], model.x.shape[1]), model.x.dtype)
    for k in model.used:
        if (name := model.names[k]) in positions:
            x[positions[name]] = model.x[k]
        elif not (data.is_open_ended and name.isdecimal()):
            raise InputError(f"{path} has no column {name!r}, which the model uses")
    A = data.A if sp.issparse(data.A) else np.asarray(data.A)
    if A.dtype.kind not in "biufc" or not np.isfinite(A.data if sp.issparse(A) else A).all():
        raise InputError(f"{path} must hold finite numbers")
    return A @ x + model.intercept


def loss_of(model: SavedModel, given: str | None, path: Path) -> str:
    """With a notice of what an older file, or a plain table of coefficients, cannot say."""
    loss = given or model.loss or "squares"
    if model.loss is None and given is None:
        notice(f"{path} does not name its loss, so these are linear scores, as for least squares; see --loss")
    if model.classes is None and loss in ("logistic", "multinomial"):
        notice(f"{path} does not name its classes, so they are numbered from 0, in the labels' sorted order")
    return loss
