"""What `fit` returns, and `load` opens."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from l1core._common.types import Array
from l1core._tables import storage
from l1core._tables.messages import InputError
from l1core._tables.model import Model
from l1core._tables.opening import open_source
from l1core._tables.report import Report
from l1core._tables.summary import by_effect, summary
from l1core._tables.writing import atomically


class Fit:
    """A model of one column of a table, as `fit` and `load` return it. Its text is its summary.

    Attributes:
        target: the column's name.
        loss: "squares", "logistic" and so on.
        classes: the target's labels, or None.
        features: every feature's name: a column of numbers, or "column=label".
        lam: the penalty that was chosen, on the standardised features.
        status, gap: those of the solve on all the rows, as in `Result`.
        scores: for each held-out score by its name, its value and that of a model with no features.
        notes: what was done to the rows and columns.
    """

    def __init__(self, model: Model, report: Report) -> None:
        self._model, self._report = model, report
        self.target, self.loss = report.target, model.loss
        self.classes = None if model.classes is None else np.array(model.classes)
        self.features = [name for column in model.columns for name in column.features]
        self.lam, self.status, self.gap = report.lam, report.status, report.gap
        self.scores = {score.name: (score.value, score.null) for score in report.scores}
        self.notes = report.notices + report.column_notes

    @property
    def coefficients(self) -> dict[str, Any]:
        """Those that are not zero, in the table's units, largest effect first. A multinomial has one for each class."""
        return {self.features[k]: self._plain(self._model.x[k]) for k in by_effect(self._model, self._report)}

    @property
    def intercept(self) -> Any:
        """For the Cox loss, the constant that makes the average row's hazard one."""
        return self._plain(self._model.intercept)

    def _plain(self, row: Array) -> Any:
        return row.copy() if self.loss == "multinomial" else float(row[0])

    def predict(self, table: Any, **reading: Any) -> Array:
        """For each row, the likeliest class, or else the expected value.

        Columns are matched by name. A row that cannot be scored, such as an empty one, gets NaN, or None for a class.

        Args:
            table: as for `fit`.
            **reading: `format`, `header`, `encoding`, `decimal` and `sheet`, as for `fit`.
        """
        means = self._means(table, reading)
        if self.classes is None:
            return means[:, 0]
        likeliest, is_unknown = self.classes[means.argmax(axis=1)], np.isnan(means[:, 0])
        if is_unknown.any():
            likeliest = likeliest.astype(object)
            likeliest[is_unknown] = None
        return likeliest

    def predict_proba(self, table: Any, **reading: Any) -> Array:
        """For each row, the probability of each of `classes`."""
        if self.classes is None:
            raise InputError(f"predict_proba needs classes, which the {self.loss} loss has not; use predict")
        return self._means(table, reading)

    def _means(self, source: Any, reading: dict[str, Any]) -> Array:
        for name in reading.keys() - {"format", "header", "encoding", "decimal", "sheet"}:
            raise TypeError(f"predict got an unexpected keyword argument {name!r}")
        table = open_source(source, features=self._model.needed_names, **reading)[0]
        return self._model.means(self._model.scores(table))

    def plot(self, axes: Any = None) -> Any:
        """Draws the held-out score and the features' effects against lam, on two Matplotlib axes, and returns them."""
        from l1core._tables.drawing import draw

        return draw(self._report, self.features, axes)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes JSON, which `load` and `l1core predict` open."""
        if Path(path).suffix.lower() not in (".json", ""):
            raise InputError(f"a fit is saved as JSON, so {path} must end in .json")
        content = self.to_json().encode()
        with atomically(Path(path)) as stream:
            stream.write(content)

    def to_json(self) -> str:
        """The text that `save` writes."""
        return storage.to_json(self._model, self._report)

    def __repr__(self) -> str:
        return summary(self._model, self._report, self.features)

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the versioned format, and none of the classes behind it."""
        return Fit._from_json, (self.to_json().encode(),)

    @staticmethod
    def _from_json(content: bytes) -> "Fit":
        return Fit(*storage.from_json("the pickle", content))


def load(path: str | os.PathLike[str]) -> Fit:
    """Open what `Fit.save` or `l1core fit --output` wrote. The file is checked, and nothing in it is run."""
    return Fit(*storage.from_file(Path(path)))
