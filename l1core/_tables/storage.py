"""A fit as JSON. A file is a stranger's: every value is checked, and none is run."""

import dataclasses
import json
import math
import types
import typing
from pathlib import Path
from typing import Any

import numpy as np

from l1core._tables.encoding import LabelColumn, NumberColumn
from l1core._tables.losses import LOSSES
from l1core._tables.messages import InputError, reading
from l1core._tables.model import Model
from l1core._tables.report import Report

FORMAT, VERSION = "l1core fit", 1
LARGEST = 2**27  # bytes


@dataclasses.dataclass(frozen=True)
class _Document:
    format: str
    version: int
    loss: str
    classes: list[bool | int | float | str] | None
    roles: dict[str, str]
    decimal: str | None
    columns: list[LabelColumn | NumberColumn]
    intercept: list[float]
    coefficients: list[list[float]]
    report: Report


def to_json(model: Model, report: Report) -> str:
    classes, columns = None if model.classes is None else list(model.classes), list(model.columns)
    intercept, x = model.intercept.tolist(), model.x.tolist()
    document = _Document(
        FORMAT, VERSION, model.loss, classes, model.roles, model.decimal, columns, intercept, x, report
    )
    text = json.dumps(dataclasses.asdict(document), allow_nan=False)
    if len(text) > LARGEST:
        raise InputError(f"the model would take over {LARGEST:,} bytes, and could not be opened again")
    return text


def from_file(path: Path) -> tuple[Model, Report]:
    with path.open("rb") as stream:
        return from_json(path, stream.read(LARGEST + 1))


def from_json(path: Path | str, content: bytes) -> tuple[Model, Report]:
    if len(content) > LARGEST:
        raise InputError(f"{path} is over {LARGEST:,} bytes long, which no model is")
    with reading(path, "model"):
        return from_document(path, json.loads(content))


def from_document(path: Path | str, found: Any) -> tuple[Model, Report]:
    if not isinstance(found, dict) or found.get("format") != FORMAT:
        raise InputError(f"{path} was not saved by fit; 'l1core predict' also opens what cv, solve and path save")
    if found.get("version") != VERSION:
        raise InputError(f"{path}: this release reads version {VERSION}, but found {found.get('version')!r:.40}")
    return _checked(_built(_Document, found, "the model"))


def _checked(document: _Document) -> tuple[Model, Report]:
    loss, classes, report, curve = document.loss, document.classes, document.report, document.report.curve
    _require(loss in LOSSES, f"it has the unknown loss {loss!r:.40}")
    _require(set(document.roles) <= {"offset", "exposure"} & set(LOSSES[loss].takes), "its roles do not suit its loss")
    _require((classes is not None) == (loss in ("logistic", "multinomial")), "its classes do not suit its loss")
    count = 2 if classes is None else len(classes)
    _require(count == 2 or (count > 2 and loss == "multinomial"), "it has the wrong number of classes")
    _require(classes is None or len(set(map(str, classes))) == count, "a class is repeated")
    names = [name for column in document.columns for name in column.features]
    _require(len({column.name for column in document.columns}) == len(document.columns), "a column is repeated")
    _require(len(set(names)) == len(names) > 0, "a feature is repeated, or there is none")
    width = count if loss == "multinomial" else 1
    _require(
        {len(document.intercept), *map(len, document.coefficients)} == {width}
        and len(names) == len(document.coefficients) == len(report.spreads),
        "its features, classes and coefficients differ in number",
    )
    _require(
        len({len(curve.levels), len(curve.scores), len(curve.errors), *map(len, curve.effects)}) == 1
        and len(curve.features) == len(curve.effects)
        and all(0 <= k < len(names) for k in curve.features)
        and min(*curve.levels, *curve.errors, 0.0) == 0
        and len(report.scores) * len(curve.levels) > 0,
        "its curve is incomplete",
    )
    x, intercept = np.array(document.coefficients), np.array(document.intercept)
    return Model(loss, tuple(document.columns), x, intercept, classes, document.roles, True, document.decimal), report


def _require(condition: bool, complaint: str) -> None:
    if not condition:
        raise ValueError(complaint)


def _built(kind: Any, value: Any, where: str) -> Any:
    """`value` as the type `kind`. Only the classes that the annotations above name can be made."""
    origin, parts = typing.get_origin(kind), typing.get_args(kind)
    if origin is types.UnionType:
        complaints = []
        for part in parts:
            try:
                return _built(part, value, where)
            except ValueError as error:
                complaints.append(str(error))
        raise ValueError(complaints[0])
    if origin in (list, tuple) and isinstance(value, list):
        _require(origin is list or parts[1] is ... or len(value) == len(parts), f"{where} has the wrong length")
        return origin(_built(parts[0], item, where) for item in value)
    if origin is dict and isinstance(value, dict):
        return {key: _built(parts[1], item, where) for key, item in value.items()}
    if isinstance(kind, type) and dataclasses.is_dataclass(kind) and isinstance(value, dict):
        fields = {field.name: field.type for field in dataclasses.fields(kind)}
        for name in sorted(fields.keys() - value.keys())[:1]:
            raise ValueError(f"{where} lacks the key {name!r}")
        return kind(**{name: _built(own, value[name], repr(name)) for name, own in fields.items()})
    if kind is float and type(value) in (int, float) and math.isfinite(value):
        return float(value)
    _require(type(value) is kind and kind is not float, f"{where} must not hold {value!r:.40}")
    return value
