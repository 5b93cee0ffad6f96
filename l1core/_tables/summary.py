"""A fit as text that reads without the manual."""

import textwrap
from collections.abc import Sequence

import numpy as np

from l1core._common.types import Array
from l1core._tables.losses import LOSSES
from l1core._tables.messages import counted, listed, printable
from l1core._tables.model import Model
from l1core._tables.report import Report, Score

WIDTH, MOST_SHOWN, MOST_CLASSES_SHOWN, LONGEST_NAME = 100, 40, 8, 48


def effects_of(x: Array, spreads: Sequence[float] | Array) -> Array:
    """Each feature's coefficient times its standard deviation; among several classes, the largest in size."""
    return np.take_along_axis(x, np.abs(x).argmax(axis=-1)[..., None], -1)[..., 0] * spreads


def by_effect(model: Model, report: Report) -> list[int]:
    sizes = np.abs(effects_of(model.x, report.spreads))
    selected = np.flatnonzero(model.x.any(axis=1))
    return selected[np.argsort(-sizes[selected], kind="stable")].tolist()


def summary(model: Model, report: Report, names: list[str]) -> str:
    title = ", ".join([LOSSES[model.loss].title, *report.settings])
    sections = [
        _wrapped(f"{report.target}, by {title}, from {counted(report.rows, 'row')}", ""),
        *(["Notices", *map(_wrapped, report.notices)] if report.notices else ()),
        "Columns",
        *map(_wrapped, report.column_notes),
        _aligned([[f"Held out, in {report.folds} folds", "this model", "no features"], *map(_row, report.scores)]),
        _verdict(report),
        _coefficients(model, report, names),
    ]
    lines = (section if section.startswith("  ") else "\n" + section for section in sections)
    return printable("\n".join(lines).lstrip("\n"))


def _wrapped(text: str, indent: str = "  ") -> str:
    return textwrap.fill(
        " ".join(text.split()), WIDTH, initial_indent=indent, subsequent_indent=2 * indent, break_on_hyphens=False
    )


def _aligned(rows: list[list[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    padded = ([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])] for row in rows)
    return "\n".join("   ".join(row).rstrip() for row in padded)


def _figure(value: float, digits: int) -> str:
    """To so many significant digits, and with no exponent at the sizes of everyday amounts."""
    text = f"{value:.{digits}g}"
    return f"{float(text):.0f}" if "e+" in text and abs(value) < 1e7 else text


def _row(score: Score) -> list[str]:
    error = "" if score.error is None else f" ± {_figure(score.error, 2)}"
    return [f"  {_short(score.name)}", _figure(score.value, 4) + error, _figure(score.null, 4)]


def _short(name: str, longest: int = LONGEST_NAME) -> str:
    name = " ".join(name.split())
    return name if len(name) <= longest else name[: longest - 3] + "..."


def _verdict(report: Report) -> str:
    gap = "" if report.gap is None else f", with a gap of {report.gap:.1e}"
    proof = f"The fit is proved optimal{gap}." if report.gap is not None else "The fit converged, with no proof."
    proof = proof if report.status == "optimal" else f"The fit is NOT proved: it ended as {report.status}{gap}."
    relaxed = f"\nIt is then relaxed: {1 - report.blend:.0%} of the way to an unpenalised refit." * (report.blend < 1)
    return f"The penalty is lam = {report.lam:.4g}, {report.reason}.\n{proof}{relaxed}"


def _coefficients(model: Model, report: Report, names: list[str]) -> str:
    order, effects, scale = by_effect(model, report), effects_of(model.x, report.spreads), LOSSES[model.loss].scale
    titles, of = ["coefficient"], f"the {scale}" if scale else report.target
    if model.loss == "multinomial":
        titles, of = [_short(str(label), 16) for label in model.classes or ()], "each class's log odds"
    elif model.classes is not None:
        of += f" of {model.classes[1]!r} against {model.classes[0]!r}"
    shown = slice(MOST_CLASSES_SHOWN)
    rows = [
        ["", *titles[shown], "effect"],
        ["  (intercept)", *(_figure(value, 5) for value in model.intercept[shown]), ""],
    ]
    rows += [
        [f"  {_short(names[k])}", *(_figure(value, 5) for value in model.x[k, shown]), _figure(effects[k], 3)]
        for k in order[:MOST_SHOWN]
    ]
    heading = (
        f"{len(order):,} of {counted(len(names), 'feature')} are used. A coefficient is the change in {of} for one "
        "unit of a feature, and its effect that for one standard deviation."
    )
    more = [f"  ... and {len(order) - MOST_SHOWN:,} more features"] * (len(order) > MOST_SHOWN)
    more += [f"  ... and the classes {listed(titles[MOST_CLASSES_SHOWN:])}"] * (len(titles) > MOST_CLASSES_SHOWN)
    return "\n".join([_wrapped(heading, ""), _aligned(rows), *more])
