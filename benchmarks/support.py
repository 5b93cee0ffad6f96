"""Timing, tables and data files, for every benchmark."""

import argparse
import os
import platform
import time
import tracemalloc
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import scipy.sparse as sp

T = TypeVar("T")


def parser(description: str | None) -> argparse.ArgumentParser:
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("data", nargs="?", type=Path, help="a folder of public data sets; see docs/benchmarks.md")
    return arguments


def best_time(run: Callable[[], T], repeats: int = 3, patience: float = 2.0) -> tuple[float, T]:
    """The least of a few timings, and the last outcome. Repeats end once they have taken `patience` seconds."""
    times: list[float] = []
    while len(times) < repeats and sum(times) < patience:
        started = time.perf_counter()
        outcome = run()
        times.append(time.perf_counter() - started)
    return min(times), outcome


def peak_bytes(run: Callable[[], T]) -> tuple[int, T]:
    """The most memory that a call holds at once, as NumPy, Numba and Python report it."""
    tracemalloc.start()
    try:
        outcome = run()
        return tracemalloc.get_traced_memory()[1], outcome
    finally:
        tracemalloc.stop()


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, each row as soon as it is ready."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print("| " + " | ".join(map(_cell, row)) + " |", flush=True)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.3g}"
    return "–" if value is None else str(value)


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor())
    return f"{name}, {os.cpu_count()} cores; Python {platform.python_version()}, NumPy {np.__version__}"


LIBSVM_FILES = ("heart_scale", "diabetes", "german.numer", "colon-cancer", "mushrooms", "a9a")


def libsvm(path: Path) -> tuple[Any, Any]:
    """The features, dense if most are nonzero, and the labels as ±1."""
    from sklearn.datasets import load_svmlight_file

    features, labels = load_svmlight_file(str(path))
    features.indices, features.indptr = features.indices.astype(np.int32), features.indptr.astype(np.int32)
    is_dense = 2 * features.nnz > np.prod(features.shape)
    return features.toarray() if is_dense else sp.csr_matrix(features), np.sign(labels - labels.mean())


def present(folder: Path | None, *names: str) -> list[Path]:
    found = [folder / name for name in names if folder is not None and (folder / name).exists()]
    if len(found) < len(names):
        print(f"\nSkipping what needs {', '.join(sorted(set(names) - {p.name for p in found}))}: pass a data folder.")
    return found
