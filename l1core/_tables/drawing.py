"""The plot of a fit."""

from typing import Any

import numpy as np

from l1core._common.extras import needs_extra
from l1core._tables.messages import printable
from l1core._tables.report import Report

with needs_extra("plot", "Matplotlib"):
    from matplotlib.axes import Axes

SIZE, MOST_NAMED, LONGEST_NAME = (12, 4), 10, 30


def draw(report: Report, names: list[str], axes: Any) -> Any:
    if axes is None:
        import matplotlib.pyplot as plt

        axes = plt.subplots(1, 2, figsize=SIZE, layout="constrained")[1]
    curve, (held_out, path) = report.curve, axes
    held_out.errorbar(curve.levels, curve.scores, curve.errors, fmt="o-", linewidth=1, ecolor="0.75", markersize=3)
    held_out.axhline(report.scores[0].null, color="0.5", linestyle=":", label="no features")
    held_out.axvline(curve.sparser, color="C2", linestyle="--", label="within one\nstandard error")
    held_out.set(ylabel=_as_text(f"held-out {report.scores[0].name}"))
    for ax in (held_out, path):
        _mark_lam(ax, report)
    held_out.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    effects = np.reshape(curve.effects, (-1, len(curve.levels))).T
    path.plot(curve.levels, effects[:, MOST_NAMED:], linewidth=0.6, color="0.7")
    path.set_prop_cycle(None)
    if lines := path.plot(curve.levels, effects[:, :MOST_NAMED], linewidth=1.4):
        labels = [_as_text(names[k][:LONGEST_NAME]) for k in curve.features[:MOST_NAMED]]
        path.legend(lines, labels, loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
    path.set(ylabel="effect of one standard deviation")
    return axes


def _mark_lam(ax: Axes, report: Report) -> None:
    ax.axvline(report.lam, color="black", linewidth=1, label=f"lam = {report.lam:.4g}")
    ax.set(xscale="log" if min(report.curve.levels) > 0 else "linear", xlabel="lam")
    ax.xaxis.set_inverted(True)


def _as_text(name: str) -> str:
    """Matplotlib would read dollar signs as mathematics, and leave a leading underscore out of a legend."""
    return " " * name.startswith("_") + printable(name).replace("$", r"\$")
