"""Plots of results. Each function draws on the given Matplotlib axes, or on new ones, and returns them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

import l1core
from l1core._common.extras import needs_extra

with needs_extra("plot", "Matplotlib"):
    from matplotlib.axes import Axes

__all__ = ["convergence", "cross_validation", "pareto", "path", "solution"]

MOST_LABELS = 30
MOST_LEGEND_ENTRIES = 10
BELOW_LEGEND = 0.8  # the share of the height that is left to the data under a legend of two lines


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _heights(x: Any, row_ndim: int) -> tuple[Any, str]:
    """One real number for each variable, and what it is."""
    if x.ndim > row_ndim:
        return np.linalg.norm(x, axis=-1), "row norm"
    return (np.abs(x), "modulus") if np.iscomplexobj(x) else (x, "coefficient")


def _as_text(name: str) -> str:
    """Matplotlib would read dollar signs as mathematics."""
    return str(name).replace("$", r"\$")


def _image(result: l1core.Result, ax: Axes, shape: tuple[int, ...]) -> Axes:
    if np.prod(shape) != len(result.x):
        raise l1core.InvalidOptionError(f"shape is {shape}, which does not hold the {len(result.x)} variables of x")
    is_colour = result.x.shape[1:] == (3,) and not np.iscomplexobj(result.x)
    values, meaning = (result.x, "") if is_colour else _heights(result.x, 1)
    image = values.reshape(*shape, *values.shape[1:])[tuple(side // 2 for side in shape[:-2])]
    if is_colour:
        ax.imshow((image - image.min()) / (np.ptp(image) or 1.0))
    else:
        ax.figure.colorbar(ax.imshow(image, cmap="gray"), ax=ax, label=meaning.replace("coefficient", "value"))
    size = " x ".join(map(str, shape))
    ax.set(title=f"{'middle slice of ' * (len(shape) > 2)}{size} ({result.status})", xticks=[], yticks=[])
    return ax


def _curve(result: l1core.Result, ax: Axes, truth: Any) -> Axes:
    heights, meaning = _heights(result.x, 1)
    ax.plot(heights, color="C0", label="solution")
    if truth is not None:
        ax.plot(_heights(np.asarray(truth), 1)[0], color="C1", linestyle="--", label="truth")
        ax.legend()
    ax.set(xlabel="variable", ylabel=meaning, title=f"{len(heights)} variables ({result.status})")
    return ax


def solution(
    result: l1core.Result,
    ax: Axes | None = None,
    *,
    truth: Any = None,
    names: Sequence[str] | None = None,
    shape: Sequence[int] | None = None,
) -> Axes:
    """The nonzero entries of x as stems, beside those of `truth`. A short support is labelled with `names`.

    An x with a `shape`, by default that of its `TotalVariation`, is shown as an image, and a volume by its middle
    slice. One that a norm of Dx has left with few zeros is shown as a curve.
    """
    ax, names, shape = _axes(ax), result.names if names is None else names, result.grid if shape is None else shape
    if shape is not None and len(shape) > 1:
        return _image(result, ax, tuple(shape))
    heights, meaning = _heights(result.x, 1)
    support = np.flatnonzero(heights)
    if result.norm_duals is not None and names is None and 2 * len(support) > len(heights):
        return _curve(result, ax, truth)
    labelled = names is not None and len(support) <= MOST_LABELS and truth is None
    positions = np.arange(len(support)) if labelled else support
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.vlines(positions, 0, heights[support], color="C0", linewidth=1)
    ax.plot(positions, heights[support], "o", color="C0", markersize=4 if len(support) < 200 else 1.5, label="solution")
    if truth is not None:
        true_heights = _heights(np.asarray(truth), 1)[0]
        where = np.flatnonzero(true_heights)
        ax.plot(where, true_heights[where], "o", color="C1", fillstyle="none", markersize=8, label="truth")
        ax.legend()
    if labelled and names is not None:
        ax.set_xticks(
            positions, [_as_text(names[j]) for j in support.tolist()], rotation=60, ha="right", rotation_mode="anchor"
        )
    else:
        ax.set(xlim=(-0.5 - 0.01 * len(heights), 1.01 * len(heights) - 0.5), xlabel="variable")
    ax.set(ylabel=meaning, title=f"{len(support)} of {len(heights)} variables are nonzero ({result.status})")
    return ax


def convergence(result: l1core.Result, ax: Axes | None = None, *, against: str = "matvecs") -> Axes:
    """The best gap so far, against "matvecs", "iteration" or "seconds". Call it again to compare methods."""
    labels = {"matvecs": "products with A or its adjoint", "iteration": "iteration", "seconds": "seconds"}
    if against not in labels:
        raise l1core.InvalidOptionError(f"against must be one of {', '.join(labels)}, not {against!r}")
    ax = _axes(ax)
    final = result.stationarity if result.gap is None else result.gap
    records = result.history or [l1core.Record(0, result.seconds, result.matvecs, result.objective, final)]
    gaps = np.maximum([record.gap for record in records], 1e-16)
    style = "o-" if len(records) < 40 else "-"
    ax.semilogy(
        [getattr(record, against) for record in records], gaps, style, markersize=3, label=_as_text(result.method)
    )
    ax.set(xlabel=labels[against], ylabel="stationarity" if result.gap is None else "relative duality gap")
    ax.legend()
    return ax


def path(results: l1core.Path, ax: Axes | None = None, *, names: Sequence[str] | None = None) -> Axes:
    """Each variable that is ever nonzero, from the sparsest solution on the left. The first to enter get `names`."""
    ax, names = _axes(ax), results[0].names if names is None else names
    by_tau = results.level_name == "tau"
    order = np.argsort(results.levels if by_tau else -results.levels)
    heights, meaning = _heights(results.x[order], 2)
    used = np.flatnonzero(heights.any(axis=0))
    used = used[np.argsort((heights[:, used] != 0).argmax(axis=0), kind="stable")]
    levels = results.levels[order]
    leading = ax.plot(levels, heights[:, used[:MOST_LEGEND_ENTRIES]], linewidth=1.4, zorder=3)
    ax.plot(levels, heights[:, used[MOST_LEGEND_ENTRIES:]], linewidth=0.6, color="0.65")
    if names is not None and len(used):
        labels = [_as_text(names[j]) for j in used[: len(leading)]]
        if ax.figure.figure.get_layout_engine() is None:  # nothing would make room beside the axes
            ax.legend(leading, labels, fontsize="small", ncols=1 + len(leading) // 6)
        else:
            ax.legend(leading, labels, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    if results.level_name == "lam" and levels.min() > 0:
        ax.set_xscale("log")
    ax.xaxis.set_inverted(not by_tau)
    ax.set(xlabel=results.level_name, ylabel=meaning)
    return ax


def cross_validation(choice: l1core.CrossValidation, ax: Axes | None = None) -> Axes:
    """The held-out score with a bar of one standard error either way, and both choices of lam."""
    ax = _axes(ax)
    order = np.argsort(-choice.levels)
    levels = choice.levels[order]
    ax.errorbar(
        levels, choice.loss[order], choice.standard_error[order], fmt="o-", linewidth=1, ecolor="0.75", markersize=3
    )
    ax.axvline(choice.best, ymax=BELOW_LEGEND, color="C1", label=f"best {choice.score}: lam = {choice.best:.3g}")
    label = f"within one standard error: lam = {choice.one_standard_error:.3g}"
    ax.axvline(choice.one_standard_error, ymax=BELOW_LEGEND, color="C2", linestyle="--", label=label)
    ax.autoscale(axis="y")  # in case the axes hold an earlier curve
    low, high = ax.get_ylim()
    ax.set_ylim(low, low + (high - low) / BELOW_LEGEND, auto=None)
    if levels.min() > 0:
        ax.set_xscale("log")
    ax.xaxis.set_inverted(True)
    ax.set(xlabel="lam", ylabel=f"held-out {choice.score}")
    ax.legend(loc="upper center")
    return ax


def pareto(curve: l1core.ParetoCurve, ax: Axes | None = None) -> Axes:
    """The samples, the curve between them, and the range of its extrapolations."""
    ax = _axes(ax)
    known = np.linspace(0, curve.tau[-1], 300)
    ax.plot(known, curve(known), color="C0", label="interpolated")
    ax.plot(curve.tau, curve.sigma, "o", color="C0", label="samples")
    if curve.reach > 1.001 * curve.tau[-1]:
        beyond = np.linspace(curve.tau[-1], curve.reach, 100)
        ax.fill_between(beyond, curve(beyond, 1.0), curve(beyond, 0.0), color="C0", alpha=0.25, label="extrapolated")
    ax.set(xlabel="tau, the norm of x", ylabel="sigma, the norm of the residual")
    ax.set_ylim(bottom=0)
    ax.legend()
    return ax
