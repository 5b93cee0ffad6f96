"""A matrix on disk that is larger than all the workers' memory together."""

import argparse
import resource
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import l1core
from benchmarks import families
from benchmarks.support import best_time, hardware, table

ROWS, BLOCK_COLUMNS = 8000, 1000


def _load(folder: str, block_id: tuple[int, int] = (0, 0)) -> Any:
    return np.load(Path(folder, f"{block_id[1]}.npy"))


def rows(A: Any) -> Iterator[list[Any]]:
    rng = np.random.default_rng(1)
    x = families.sparse_signal(rng, A.shape[1], 200)
    operator = l1core.QPLambda(A, np.zeros(ROWS), 1.0).A
    clean = operator.matvec(x)
    b = families.noisy(rng, clean, 0.1)
    one_pass, image = best_time(lambda: operator.rmatvec(b), 2, 60)
    y = families.labels_from(rng, clean)
    tasks = [
        (l1core.QPLambda, b, 0.02 * np.abs(image).max()),
        (l1core.LSTau, b, 0.9 * np.abs(x).sum()),
        (l1core.BPSigma, b, 1.1 * np.linalg.norm(b - clean)),
        (l1core.Logistic, y, 0.1 * np.abs(operator.rmatvec(y)).max() / ROWS),
    ]
    for form, target, level in tasks:
        started = time.perf_counter()
        result = l1core.solve(form(A, target, level))
        seconds, gathered = time.perf_counter() - started, result.stats["gathered_columns"]
        passes = result.matvecs + 1  # the problem's own check of A is one more
        yield [form.__name__, result.status, np.count_nonzero(result.x), gathered, passes, seconds, seconds / one_pass]


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--gigabytes", type=float, default=4.2)
    count = round(arguments.parse_args().gigabytes * 1e9 / (8 * ROWS * BLOCK_COLUMNS))
    with tempfile.TemporaryDirectory() as folder:
        for block in range(count):
            np.save(
                Path(folder, f"{block}.npy"), np.random.default_rng([0, block]).standard_normal((ROWS, BLOCK_COLUMNS))
            )
        A = da.map_blocks(_load, folder, chunks=((ROWS,), (BLOCK_COLUMNS,) * count), meta=np.empty((0, 0)))
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": folder}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="1GB", **local) as cluster,
            Client(cluster) as client,
        ):
            title = f"{hardware()}. A is {A.shape[0]} x {A.shape[1]}, {A.nbytes / 1e9:.1f} GB, on two workers of 1 GB."
            header = ["form", "status", "nonzeros", "columns gathered", "passes", "seconds", "in times of one pass"]
            table(title, header, rows(A))
            peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss).values()
    own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"\nPeak resident memory: {max(peaks) / 1e3:.0f} MB on a worker, {own / 1e3:.0f} MB on the client.")


if __name__ == "__main__":
    main()
