"""`l1core.fit` on a CSV file of 20 numeric and 10 text columns, against a scikit-learn pipeline. It needs Linux.

Each runs in a process of its own, from the file to a model that five folds chose.
"""

import argparse
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.support import hardware, table

LABEL_COUNTS = (2, 3, 4, 5, 8, 10, 15, 20, 30, 50)
MEASURE = """
import pathlib, sys, time, warnings
warnings.simplefilter("ignore")
started, path, new = time.perf_counter(), sys.argv[1], sys.argv[2]
{fit}
seconds = time.perf_counter() - started
peak = 1024 * int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
import pandas as pd
held = pd.read_csv(new)
guesses = model.predict(held.drop(columns="y"))
score = (guesses == held.y).mean() if held.y.nunique() == 2 else 1 - (guesses - held.y).var() / held.y.var()
print(seconds, peak, score)
"""
OURS = "import l1core; model = l1core.fit(path, 'y')"
PIPELINE = """
import numpy as np, pandas as pd
from sklearn import compose, impute, linear_model, model_selection, pipeline, preprocessing
X = pd.read_csv(path)
y, numbers = X.pop("y"), list(X.select_dtypes("number"))
filled = impute.SimpleImputer(strategy="median", add_indicator=True)
scaled = pipeline.make_pipeline(filled, preprocessing.StandardScaler())
labels = preprocessing.OneHotEncoder(handle_unknown="ignore"), [name for name in X if name not in numbers]
columns = compose.make_column_transformer((scaled, numbers), labels, sparse_threshold={threshold})
folds = model_selection.KFold(5, shuffle=True, random_state=0)
if y.nunique() == 2:
    last = linear_model.LogisticRegressionCV(
        cv=folds, l1_ratios=[1], solver="liblinear", scoring="neg_log_loss", Cs=np.geomspace(1e-4, 1, 12)
    )
else:
    last = linear_model.LassoCV(cv=folds)
model = pipeline.make_pipeline(columns, last).fit(X, y)
"""


def generated(m: int, has_classes: bool) -> pd.DataFrame:
    """Correlated numbers in mixed units, with gaps in two; and labels of uneven frequency."""
    rng = np.random.default_rng(0)
    Z = rng.normal(size=(m, 20)) + 0.5 * rng.normal(size=(m, 1))
    scores = Z[:, :8] @ rng.normal(size=8)
    frame = pd.DataFrame(((Z + 3) * np.geomspace(0.1, 1e4, 20)).round(4)).add_prefix("x")
    frame[["x0", "x9"]] = frame[["x0", "x9"]].mask(rng.random((m, 2)) < 0.05)
    for k, count in enumerate(LABEL_COUNTS):
        codes = rng.choice(count, m, p=(shares := 1 / np.arange(1, count + 1)) / shares.sum())
        frame[f"t{k}"] = np.array([f"kind {label}" for label in range(count)])[codes]
        scores += k % 2 * rng.normal(size=count)[codes]
    scores += 2 * rng.normal(size=m)
    return frame.assign(y=np.where(scores > np.median(scores), "yes", "no") if has_classes else scores.round(4))


def rows(folder: Path, m: int, cap: float) -> Iterator[list[Any]]:
    files = [folder / "train.csv", folder / "new.csv"]
    contestants = {"l1core": OURS} | {
        f"pipeline, {kind}": PIPELINE.format(threshold=threshold) for kind, threshold in (("sparse", 1), ("dense", 0))
    }
    for target in ("numbers", "two classes"):
        frame = generated(m + 20_000, target != "numbers")
        frame[:m].to_csv(files[0], index=False)
        frame[m:].to_csv(files[1], index=False)
        for name, code in contestants.items():
            with subprocess.Popen(
                [sys.executable, "-c", MEASURE.format(fit=code), *files], stdout=subprocess.PIPE
            ) as run:
                try:
                    printed = run.communicate(timeout=cap)[0]
                except subprocess.TimeoutExpired:
                    so_far = 1024 * int(Path(f"/proc/{run.pid}/status").read_text().split("VmHWM:")[1].split()[0])
                    run.kill()
                    yield [target, name, f"over {cap:g}", so_far / 1e9, None]
                    continue
            seconds, peak, score = map(float, printed.split())
            yield [target, name, seconds, peak / 1e9, f"{score:.4f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--cap", type=float, default=300, help="seconds for each")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        titles = ["target", "contestant", "seconds", "peak GB", "R² or accuracy on new rows"]
        table(hardware(), titles, rows(Path(scratch), flags.rows, flags.cap))
