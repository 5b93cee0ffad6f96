"""Passes over a tall matrix on disk, as its rows grow tenfold, to more than all the workers' memory."""

import argparse
import contextlib
import os
import resource
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import l1core
from benchmarks import families
from benchmarks.support import hardware, table

COLUMNS, BLOCK_ROWS, WORKER_MEMORY = 80, 25_000, "450MB"
JOBS: dict[str, Callable[[Any, Any, Any], l1core.Result]] = {
    "Lasso": lambda A, b, y: l1core.solve(l1core.QPLambda(A, b, 0.01 * len(b), intercept=True)),
    "cross-validation": lambda A, b, y: l1core.cross_validate(l1core.QPLambda(A, b, 0.0, intercept=True)).result,
    "logistic": lambda A, b, y: l1core.solve(l1core.Logistic(A, y, 0.002, intercept=True)),
}


def write(folder: Path, blocks: int) -> tuple[Any, Any]:
    """Correlated columns, of which the last is like a timestamp. It returns b and the labels."""
    x, targets = families.sparse_signal(rng := np.random.default_rng(0), COLUMNS, 15), []
    with (folder / "A").open("wb") as file:
        for _ in range(blocks):
            block = rng.standard_normal((BLOCK_ROWS, COLUMNS)) + 0.5 * rng.standard_normal((BLOCK_ROWS, 1))
            scores = block @ x
            targets.append((scores + rng.standard_normal(BLOCK_ROWS), scores + rng.logistic(size=BLOCK_ROWS) > 0))
            block[:, -1] += 1e9
            block.tofile(file)
    (folder / "reads").touch()
    return tuple(map(np.concatenate, zip(*targets, strict=True)))


def _load(folder: Path, block_id: tuple[int, int] = (0, 0)) -> Any:
    with (folder / "reads").open("ab") as log:  # a count that no lost worker takes with it
        log.write(b".")
    size = BLOCK_ROWS * COLUMNS
    return np.fromfile(folder / "A", count=size, offset=8 * size * block_id[0]).reshape(BLOCK_ROWS, COLUMNS)


def reads(folder: Path) -> int:
    return (folder / "reads").stat().st_size


@contextlib.contextmanager
def losing_a_worker(client: Client, is_due: Callable[[], bool]) -> Iterator[None]:
    client.wait_for_workers(2)
    victim, is_over = min(client.run(os.getpid).values()), threading.Event()

    def watch() -> None:
        while not is_due():
            if is_over.wait(0.005):
                return
        os.kill(victim, signal.SIGKILL)

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield
    finally:
        is_over.set()
        watcher.join()
    client.wait_for_workers(2)
    if victim in client.run(os.getpid).values():
        raise RuntimeError("the job ended before a worker was killed")


def measure(
    client: Client, folder: Path, name: str, targets: Any, is_lossy: bool
) -> tuple[l1core.Result, float, float]:
    """The result, the passes from the building of the problem to its proof, and the seconds."""
    blocks, before, started = len(targets[0]) // BLOCK_ROWS, reads(folder), time.perf_counter()
    A = da.map_blocks(_load, folder, chunks=((BLOCK_ROWS,) * blocks, (COLUMNS,)), meta=np.empty((0, 0)))
    with (
        losing_a_worker(client, lambda: reads(folder) > before + 3.5 * blocks) if is_lossy else contextlib.nullcontext()
    ):
        result = JOBS[name](A, *targets)
    return result, (reads(folder) - before) / blocks, time.perf_counter() - started


def compared(folder: Path, targets: Any, runs: dict[tuple[str, int, bool], Any]) -> Iterator[list[Any]]:
    for (name, m, is_lossy), (result, passes, seconds) in runs.items():
        A = np.memmap(folder / "A", float, "r", shape=(m, COLUMNS))
        local = JOBS[name](A, *(each[:m] for each in targets))
        errors = abs(result.objective / local.objective - 1), np.abs(result.x - local.x).max()
        yield [name, f"{m:,}", "yes" if is_lossy else "no", result.status, passes, *errors, seconds]


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--rows", type=int, default=375_000, help="of the smallest matrix")
    m = max(arguments.parse_args().rows // BLOCK_ROWS, 1) * BLOCK_ROWS
    with tempfile.TemporaryDirectory() as name:
        folder, runs = Path(name), {}
        targets = write(folder, 10 * m // BLOCK_ROWS)
        local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": name, "silence_logs": 50}
        with (
            LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=WORKER_MEMORY, **local) as cluster,
            Client(cluster) as client,
        ):
            for rows, is_lossy in ((m, False), (10 * m, False), (4 * m, True)):
                for job in JOBS:
                    runs[job, rows, is_lossy] = measure(
                        client, folder, job, [each[:rows] for each in targets], is_lossy
                    )
                    print(f"{job} on {rows:,} rows: {runs[job, rows, is_lossy][1]:.3g} passes", file=sys.stderr)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        title = f"{hardware()}. {COLUMNS} columns, up to {80e-9 * m * COLUMNS:.2g} GB"
        header = ["job", "rows", "worker killed", "status", "passes", "objective's difference", "x's", "seconds"]
        table(f"{title}, on two workers of {WORKER_MEMORY}.", header, compared(folder, targets, runs))
    print(f"\nPeak resident memory of the client and the scheduler together: {peak / 1e3:.0f} MB.")


if __name__ == "__main__":
    main()
