"""The time to a relative error of 1e-6: l1core's default solve against the fastest installed peer."""

import logging
import multiprocessing
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np

import l1core
from benchmarks import families as fam
from benchmarks import peers
from benchmarks.peers import Task, column_major
from benchmarks.support import LIBSVM_FILES, best_time, hardware, libsvm, parser, present, table

TARGET = 1e-6
PEER_SECONDS = 30  # for all of one peer's attempts at one case


def _task(form: str, A: Any, b: Any, share: float) -> Task:
    whole = np.linalg.norm(b) if form == "BPSigma" else np.abs(A.T @ b).max()
    return Task(form, A, b, share * float(whole))


def _lasso(rng: fam.Rng, k: int) -> Task:
    A, x = fam.gaussian(rng, 1024, 2048), fam.sparse_signal(rng, 2048, k)
    return Task("LSTau", A, A @ x, 0.99 * float(np.abs(x).sum()))


def _recovery(rng: fam.Rng, A: Any, k: int, share: float, decades: float = 0) -> Task:
    x = fam.sparse_signal(rng, A.shape[1], k, "signs") * 10 ** rng.uniform(0, decades, A.shape[1])
    return _task("BPSigma", A, A @ x, share)


def _regression(rng: fam.Rng, A: Any, k: int, noise: float, share: float) -> Task:
    return _task("QPLambda", A, fam.noisy(rng, A @ fam.sparse_signal(rng, A.shape[1], k), noise), share)


def _classification(rng: fam.Rng, A: Any, k: int) -> Task:
    return Task("Logistic", A, fam.labels_from(rng, A @ fam.sparse_signal(rng, A.shape[1], k)), 1 / A.shape[0])


GENERATED: dict[str, Callable[[fam.Rng], Task]] = {
    "Gaussian, 150 nonzeros": lambda rng: _lasso(rng, 150),
    "Gaussian, 375 nonzeros": lambda rng: _lasso(rng, 375),
    "coherent, gamma 0.1": lambda rng: _recovery(rng, fam.sphere_walk(rng, 200, 2000, 0.1), 50, 0.01),
    "coherent, gamma 0.01": lambda rng: _recovery(rng, fam.sphere_walk(rng, 200, 2000, 0.01), 50, 0.01),
    "exact recovery": lambda rng: _recovery(rng, fam.gaussian(rng, 600, 2560), 100, 0.0),
    "partial DCT": lambda rng: _recovery(rng, fam.subsampled_transform(rng, 2**14, 2**16), 2000, 1e-3, 3),
    "partial Fourier": lambda rng: _recovery(rng, fam.subsampled_transform(rng, 2**12, 2**14, "fft"), 800, 1e-2, 1),
    "spike train": lambda rng: _recovery(rng, fam.ricker_train(1024, 25), 12, 1e-3, 1),
    "orthonormal rows": lambda rng: _regression(rng, fam.orthonormal_rows(rng, 1024, 4096), 160, 0.05, 0.01),
    "wide, large lam": lambda rng: _regression(rng, fam.autoregressive(rng, 500, 10_000), 100, 1 / 3, 0.1),
    "wide, small lam": lambda rng: _regression(rng, fam.autoregressive(rng, 500, 10_000), 100, 1 / 3, 0.005),
    "tall": lambda rng: _regression(rng, fam.autoregressive(rng, 10_000, 500), 100, 1 / 3, 0.001),
    "sparse": lambda rng: _regression(rng, fam.thirty_per_row(rng, 10**6), 250_000, 0.005, 0.1),
    "text-like": lambda rng: _classification(rng, fam.documents(rng, 20_000, 50_000, 75), 5000),
    "correlated classes": lambda rng: _classification(rng, fam.autoregressive(rng, 2000, 1000), 50),
}


def build(source: str | Path, seed: int) -> Task:
    if isinstance(source, str):
        return GENERATED[source](np.random.default_rng(seed))
    A, y = libsvm(source)
    return Task("Logistic", A, y, 1 / len(y))


def problem_of(task: Task) -> Any:
    return getattr(l1core, task.form)(task.A, task.b, task.level)


def _solve(task: Task) -> l1core.Result:
    return l1core.solve(problem_of(task))


def error(task: Task, x: Any, optimum: float) -> float:
    """The relative excess of the objective, or the relative violation of the constraint if that is larger."""
    excess = problem_of(task).objective(x) / optimum - 1
    if task.form == "BPSigma":
        return max(excess, (np.linalg.norm(task.A @ x - task.b) - task.level) / np.linalg.norm(task.b))
    return max(excess, np.abs(x).sum() / task.level - 1) if task.form == "LSTau" else excess


def _time_in_child(source: str | Path, seed: int, who: str, optimum: float, to_beat: float, pipe: Connection) -> None:
    """A process to itself keeps one library's idle threads from slowing the next."""
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)  # spgl1 logs every failed line search
    task = build(source, seed)
    if who == "l1core":
        times = []
        for held in (task, task._replace(A=column_major(task.A))):
            _solve(held)
            seconds, result = best_time(partial(_solve, held), 5)
            assert result.status == "optimal" and error(task, result.x, optimum) <= TARGET * 1.001
            times.append(seconds)
        A, y = problem_of(task).A, -task.b  # not b itself, whose product the problem already holds
        pipe.send((min(times), result.method, best_time(lambda: A.rmatvec(y), 20)[0]))
        return
    attempt = getattr(peers, who)(task)
    for earlier_runs, tol in enumerate(np.logspace(-2, -14, 25)):  # the first run also warms it up
        seconds, x = best_time(partial(attempt, tol), 1)
        if error(task, x, optimum) <= TARGET * 1.001:
            pipe.send(min(seconds, best_time(partial(attempt, tol), 5)[0]))
            return
        if earlier_runs and seconds > 3 * to_beat:  # a tighter tolerance can only take longer
            return


def _timed(source: str | Path, seed: int, who: str, optimum: float, to_beat: float = np.inf) -> Any:
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    child = context.Process(target=_time_in_child, args=(source, seed, who, optimum, to_beat, theirs))
    child.start()
    child.join(None if who == "l1core" else PEER_SECONDS)
    child.kill()
    return ours.recv() if ours.poll() else None


def rows(sources: list[str | Path], seed: int, ratios: dict[str, float]) -> Iterator[list[Any]]:
    for source in sources:
        task, name = build(source, seed), getattr(source, "name", str(source))
        optimum = l1core.solve(problem_of(task), tol=1e-9).objective
        seconds, method, one_pass = _timed(source, seed, "l1core", optimum)
        fastest, to_beat = None, np.inf
        for peer in peers.rivals(task):
            taken = _timed(source, seed, peer.__name__, optimum, to_beat)
            if taken is not None and taken < to_beat:
                fastest, to_beat, ratios[name] = peer.__name__, taken, taken / seconds
        shape = " x ".join(map(str, task.A.shape))
        theirs = [None, "none gets there"] if fastest is None else [1e3 * to_beat, fastest]
        yield [name, task.form, shape, method, 1e3 * seconds, round(seconds / one_pass), *theirs, ratios.get(name)]


def draw(ratios: dict[str, float], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 0.26 * len(ratios) + 0.9), dpi=110, layout="constrained")
    ax = figure.subplots()
    names = sorted(ratios, key=ratios.__getitem__)
    bars = ax.barh(names, [ratios[name] - 1 for name in names], left=1)
    ax.bar_label(bars, [f"{ratios[name]:.1f}" for name in names], padding=3)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set(xscale="log", xlabel="time of the fastest peer / time of l1core", xlim=(0.5, 1.5 * max(ratios.values())))
    ax.set_xticks([1, 3, 10], ["1", "3", "10"], minor=False)
    figure.savefig(path)


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("--seed", type=int, default=0)
    arguments.add_argument("--only", default="", help="run the cases whose name holds this")
    arguments.add_argument("--plot", type=Path)
    flags = arguments.parse_args()
    sources = [s for s in (*GENERATED, *present(flags.data, *LIBSVM_FILES)) if flags.only in getattr(s, "name", str(s))]
    ratios: dict[str, float] = {}
    header = ["case", "form", "size", "method", "ms", "passes", "peer's ms", "fastest peer", "speed-up"]
    table(hardware(), header, rows(sources, flags.seed, ratios))
    if ratios:
        print(f"\nGeometric mean {np.exp(np.log(list(ratios.values())).mean()):.2f}, worst {min(ratios.values()):.2f}.")
        if flags.plot:
            draw(ratios, flags.plot)


if __name__ == "__main__":
    main()
