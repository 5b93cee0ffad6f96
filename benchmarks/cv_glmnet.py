"""`cross_validate` against R's cv.glmnet, on the same folds and levels: how far the curves differ, and the times."""

import statistics
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import l1core
from benchmarks import families, r_glmnet
from benchmarks.support import best_time, hardware, table

FOLDS, LEVELS = 10, 50


def data_for(family: str, m: int, n: int) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    A = np.asfortranarray(families.autoregressive(rng, m, n, 0.5))
    z, offset = A[:, :100:10] @ rng.normal(size=10) / 4, rng.uniform(-1, 1, m)
    ends, last_seen = rng.exponential(np.exp(-z)), rng.exponential(2, m)
    return {"A": A, "folds": 1 + np.arange(m) % FOLDS} | {
        "gaussian": {"y": z + rng.normal(size=m)},
        "binomial": {"y": 2 * z > rng.logistic(size=m)},
        "poisson": {"y": rng.poisson(np.exp(z + offset)), "offset": offset},
        "cox": {"y": np.minimum(ends, last_seen), "events": ends < last_seen},
    }[family]


def problem_for(family: str, data: dict[str, Any]) -> Any:
    if family == "cox":
        return l1core.Cox(data["A"], data["y"], data["events"], 0.0)
    form = {"gaussian": l1core.QPLambda, "binomial": l1core.Logistic, "poisson": l1core.Poisson}[family]
    return form(data["A"], data["y"], 0.0, intercept=True, **{k: data[k] for k in data.keys() & {"offset"}})


def by_glmnet(family: str, arrays: dict[str, Any]) -> tuple[float, Any]:
    with tempfile.TemporaryDirectory() as folder:
        for name, values in arrays.items():
            np.asarray(values, float).ravel("F").tofile(Path(folder) / name)
        subprocess.run(["Rscript", str(Path(__file__).resolve().with_suffix(".R")), family], cwd=folder, check=True)
        answer = np.fromfile(Path(folder) / "answer")
    return answer[0], answer[1:]


def row(family: str, m: int, n: int) -> list[Any]:
    data = data_for(family, m, n)
    levels = problem_for(family, data).lam_max() * np.geomspace(1, 0.01 if m > n else 0.1, LEVELS)

    def run() -> l1core.CrossValidation:
        return l1core.cross_validate(problem_for(family, data), levels, data["folds"])

    # glmnet's loss is always a mean, and its curve is a deviance: for Cox, that of each event and not of each row.
    curve = 2 * run().loss / (data["events"].mean() if family == "cox" else 1.0)
    ours = statistics.median(best_time(run, repeats=1)[0] for _ in range(3))
    theirs, their_curve = by_glmnet(family, data | {"lambda": levels / (m if family == "gaussian" else 1)})
    difference, is_same = np.abs(curve / their_curve - 1).max(), curve.argmin() == their_curve.argmin()
    return [family, f"{m} x {n}", difference, "yes" if is_same else "no", 1e3 * ours, 1e3 * theirs, theirs / ours]


def rows() -> Iterator[list[Any]]:
    for family in ("gaussian", "binomial", "poisson", "cox"):
        yield from (row(family, *size) for size in ((5000, 200), (400, 4000)))


if __name__ == "__main__":
    if r_glmnet.is_installed():
        header = ["family", "size", "largest difference", "same best lam", "ms", "glmnet's ms", "speed-up"]
        table(hardware(), header, rows())
