"""R's glmnet, in a process that holds the data, so that only the fit is timed."""

import functools
import shutil
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks.task import Answer, Task

FAMILIES = {"Logistic": "binomial", "Poisson": "poisson", "Multinomial": "multinomial"}


@functools.cache
def is_installed() -> bool:
    """If it is not, this says so, once."""
    command = ["Rscript", "-e", "library(glmnet)"]
    if shutil.which("Rscript") and not subprocess.run(command, capture_output=True, check=False).returncode:
        return True
    print("Skipping glmnet: it needs Rscript and the R package (on Debian, r-cran-glmnet).", file=sys.stderr)
    return False


def can_solve(task: Task) -> bool:
    is_real_matrix = (isinstance(task.A, np.ndarray) or sp.issparse(task.A)) and task.A.dtype.kind != "c"
    has_lam = task.form in (*FAMILIES, "QPLambda") or (task.form in ("LSTau", "BPSigma") and task.lam > 0)
    return is_real_matrix and has_lam and task.group_size == 1 and not np.iscomplexobj(task.b)


class Session:
    """Fits at `alphas`, which are levels for a loss that is a mean. A call returns the answer, which is read lazily."""

    def __init__(self, task: Task, alphas: Any) -> None:
        self._count, self._n, self._folder = len(alphas), task.A.shape[1], Path(tempfile.mkdtemp())
        self._width = task.b.max() + 1 if task.form == "Multinomial" else task.b.size // len(task.b)
        for name, values in _arrays(task, alphas).items():
            np.asarray(values, float).ravel("F").tofile(self._folder / name)
        words = [
            FAMILIES.get(task.form, "gaussian" if task.b.ndim == 1 else "mgaussian"),
            "grouped" if task.keywords.get("joint") else "ungrouped",
            str(task.keywords.get("intercept", False)),
        ]
        command = ["Rscript", str(Path(__file__).resolve().with_suffix(".R")), *words]
        if shutil.which("setpriv"):  # a contestant that runs out of time is killed, and R must not go on computing
            command = ["setpriv", "--pdeathsig", "KILL", *command]
        self._r = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, cwd=self._folder, text=True)
        weakref.finalize(self, _close, self._r, self._folder)

    def _request(self, line: str) -> None:
        assert self._r.stdin is not None and self._r.stdout is not None
        print(line, file=self._r.stdin, flush=True)
        if not self._r.stdout.readline():
            raise RuntimeError("R ended early")

    def __call__(self, tol: float) -> Answer:
        self._request(f"{1e-3 * tol:.17g}")  # its threshold is on the change in one pass, not on the error

        @functools.cache
        def fitted() -> Any:
            self._request("save")
            points = np.fromfile(self._folder / "coefficients").reshape(-1, self._width, self._n + 1).transpose(0, 2, 1)
            points = np.pad(points, [(0, self._count), (0, 0), (0, 0)], constant_values=np.nan)  # if it gave up
            return points[len(np.fromfile(self._folder / "lambda")) - self._count :][: self._count]

        def part(rows: Any) -> Iterator[Any]:
            yield from fitted()[:, rows, 0 if self._width == 1 else slice(None)]

        return Answer(part(slice(1, None)), part(0))


def _close(process: subprocess.Popen[str], folder: Path) -> None:
    process.kill()
    process.communicate()
    shutil.rmtree(folder)


def _arrays(task: Task, alphas: Any) -> dict[str, Any]:
    n, share = task.A.shape[1], task.ridge_share
    if share and task.form == "QPLambda":  # glmnet divides y by its spread, and so in effect the ridge
        share *= np.sqrt(np.mean((task.b - task.keywords.get("intercept", False) * task.b.mean()) ** 2))
    lower, upper = task.keywords.get("bounds", (0.0 if task.keywords.get("nonneg") else -np.inf, np.inf))
    arrays = {
        "shape": task.A.shape,
        "y": task.b > 0 if task.form == "Logistic" else task.b,
        # A path is its usual way to one level too.
        "lambda": (1 + share) * (alphas if len(alphas) > 1 else alphas * np.geomspace(30, 1, 6)),
        "alpha": 1 / (1 + share),
        "lower": np.broadcast_to(lower, n),
        "upper": np.broadcast_to(upper, n),
    }
    if "offset" in task.keywords:
        arrays["offset"] = task.keywords["offset"]
    if not sp.issparse(task.A):
        return arrays | {"entries": task.A}
    A = task.A.tocsc()
    return arrays | {"entries": A.data, "indices": A.indices, "indptr": A.indptr}
