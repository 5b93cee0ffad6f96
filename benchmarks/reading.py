"""The time and memory to read a table and a LIBSVM file, against pandas and scikit-learn. It needs Linux."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.datasets import dump_svmlight_file

from benchmarks import families
from benchmarks.support import hardware, table

COLUMNS, ROWS_IN_A_MEGABYTE = 50, 1000
MEASURE = """
import sys, time, pathlib
{imports}
def peak(): return 1024 * int(pathlib.Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
path, before, started = pathlib.Path(sys.argv[1]), peak(), time.perf_counter()
{call}
print(time.perf_counter() - started, peak() - before)
"""
OURS = (
    "import pyarrow.csv, pyarrow.compute; from l1core._cli.job import Dataset, Request, dataset_of, open_data",
    "found = open_data(Request(path)); isinstance(found, Dataset) or dataset_of(found, Request(path), False)",
)
PANDAS = "import pandas", "pandas.read_csv(path).to_numpy()"
SKLEARN = "from sklearn.datasets import load_svmlight_file", "load_svmlight_file(str(path))"


def _measured(reader: tuple[str, str], path: Path) -> tuple[float, float]:
    """Seconds, and the bytes by which the process's peak grows, after its imports."""
    code = MEASURE.format(imports=reader[0], call=reader[1])
    seconds, peak = map(float, subprocess.check_output([sys.executable, "-c", code, str(path)]).split())
    return seconds, peak


def rows(folder: Path) -> Iterator[list[Any]]:
    rng, path = np.random.default_rng(0), folder / "table.csv"
    megabyte = "".join(
        ",".join(map(repr, row)) + "\n" for row in rng.normal(size=(ROWS_IN_A_MEGABYTE, COLUMNS)).tolist()
    )
    for copies in (100, 1000):
        with path.open("w") as stream:
            stream.writelines([",".join(["y", *(f"c{j}" for j in range(1, COLUMNS))]) + "\n", *[megabyte] * copies])
        (seconds, peak), theirs = _measured(OURS, path), _measured(PANDAS, path)[0]
        yield [
            f"CSV, {path.stat().st_size / 1e6:.0f} MB",
            seconds,
            peak / (8 * COLUMNS * ROWS_IN_A_MEGABYTE * copies),
            "pandas",
            theirs / seconds,
        ]
    path, A = folder / "documents.svm", families.documents(rng, 2000, 50_000, 75)
    dump_svmlight_file(A, np.sign(rng.normal(size=2000)), str(path), zero_based=False)
    path.write_bytes(path.read_bytes() * 25)
    (seconds, peak), theirs = _measured(OURS, path), _measured(SKLEARN, path)[0]
    yield [
        f"LIBSVM, {path.stat().st_size / 1e6:.0f} MB",
        seconds,
        peak / (12 * 25 * A.nnz),
        "scikit-learn",
        theirs / seconds,
    ]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        table(hardware(), ["file", "seconds", "peak memory, in matrices", "against", "speed-up"], rows(Path(scratch)))
