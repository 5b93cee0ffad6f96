"""The time to a given error: l1core at its defaults against the fastest installed peer."""

import dataclasses
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.contestant import build, solve
from benchmarks.suites import SUITES
from benchmarks.support import hardware, parser, table
from benchmarks.task import Task


def solved(task: Task) -> tuple[Task, list[float]]:
    """The task with its true levels and its lam, and the optimum at each level."""
    if task.is_relative:
        task = dataclasses.replace(task, levels=task.grid * task.problem().lam_max(), is_relative=False)
    results = solve(task, 0.01 * task.target)
    assert all(result.status == "optimal" for result in results)
    if task.form in ("LSTau", "BPSigma") and task.grid[0]:
        problem = task.problem()
        task = dataclasses.replace(task, lam=problem.norm.dual(problem.A.rmatvec(task.b - task.A @ results[0].x)))
    optima = [result.objective for result in results]
    return task, [sum(optima)] if task.form == "each" else optima


def _timed(order: dict[str, Any], who: str, patience: float | None) -> dict[str, Any] | None:
    """adelie pins an old NumPy, so it may have an environment of its own."""
    python = os.environ.get("ADELIE_PYTHON", sys.executable) if who == "adelie" else sys.executable
    command, given = [python, "-m", "benchmarks.contestant"], json.dumps(order | {"who": who}).encode()
    try:
        done = subprocess.run(command, input=given, capture_output=True, timeout=patience, check=False)
        output = done.stdout
        if done.returncode:
            print(f"{who} failed on {order['task'][1]}: {done.stderr.decode().splitlines()[-1:]}", file=sys.stderr)
    except subprocess.TimeoutExpired as late:
        output = late.stdout or b""
    reports = [json.loads(line) for line in output.splitlines() if line.startswith(b"{")]
    return min(reports, key=lambda report: report["seconds"], default=None)


def rows(suite: str, flags: Any, ratios: dict[str, float]) -> Iterator[list[Any]]:
    for name in (name for name in SUITES[suite] if flags.only in name):
        source = [suite, name, flags.seed, str(flags.data)]
        try:
            task, optima = solved(build(*source))
        except FileNotFoundError:
            print(f"Skipping {name}: pass a data folder.", file=sys.stderr)
            continue
        order = {"task": source, "levels": task.grid.tolist(), "lam": task.lam, "optima": optima, "to_beat": 1e9}
        ours, fastest = _timed(order, "l1core", None), None
        assert ours is not None
        for peer in peers.rivals(task):
            theirs = _timed(order, peer.__name__, flags.patience)
            if theirs is not None and theirs["seconds"] < order["to_beat"]:
                fastest, order["to_beat"], ratios[name] = (
                    peer.__name__,
                    theirs["seconds"],
                    theirs["seconds"] / ours["seconds"],
                )
        rival = [None, f"none in {flags.patience:g} s"] if fastest is None else [1e3 * order["to_beat"], fastest]
        yield [
            name,
            " x ".join(map(str, task.A.shape)),
            ours["method"],
            1e3 * ours["seconds"],
            *rival,
            ratios.get(name),
        ]


def draw(ratios: dict[str, float], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 0.26 * len(ratios) + 0.9), dpi=110, layout="constrained")
    ax = figure.subplots()
    names = sorted(ratios, key=ratios.__getitem__)
    bars = ax.barh(names, [ratios[name] - 1 for name in names], left=1)
    ax.bar_label(bars, [f"{ratios[name]:.1f}" for name in names], padding=3)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(xscale="log", xlabel="time of the fastest peer / time of l1core", xlim=(0.5, 2 * max(ratios.values())))
    ax.set_xticks([1, 3, 10], ["1", "3", "10"], minor=False)
    figure.savefig(path)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--suite", choices=SUITES, action="append", help="by default, all")
    arguments.add_argument("--only", default="", help="run the tasks whose name holds this")
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--patience", type=float, default=30, help="seconds for all of a peer's attempts at a task")
    arguments.add_argument("--plots", type=Path, help="a folder in which to draw each suite")
    flags = arguments.parse_args()
    print(hardware())
    for suite in flags.suite or SUITES:
        ratios: dict[str, float] = {}
        table(
            suite, ["task", "size", "method", "ms", "peer's ms", "fastest peer", "speed-up"], rows(suite, flags, ratios)
        )
        if ratios:
            mean = np.exp(np.log(list(ratios.values())).mean())
            print(f"\nGeometric mean {mean:.2f}, worst {min(ratios.values()):.2f}.")
        if ratios and flags.plots:
            draw(ratios, flags.plots / f"{suite}.png")


if __name__ == "__main__":
    main()
