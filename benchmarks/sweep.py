"""Hunts for cliffs: "auto" against each of our methods and each peer, on problems drawn at random."""

import argparse
import contextlib
import logging
import multiprocessing
import warnings
from collections.abc import Callable
from functools import partial
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

import l1core
from benchmarks import families as fam
from benchmarks import peers
from benchmarks.support import best_time, hardware, table
from benchmarks.task import Task

ALLOWED_RATIO, ALLOWED_SECONDS = 3.0, 0.005
LONGEST = 10.0  # seconds for one solve
SHAPES = [(50, 2000), (200, 2000), (300, 600), (400, 400), (2000, 200), (5000, 50)]


def _sparse(rng: fam.Rng, m: int, n: int, signed: bool) -> Any:
    sampler = rng.standard_normal if signed else rng.random
    return sp.random_array((2 * m, 2 * n), density=0.02, format="csc", rng=rng, data_sampler=lambda size: sampler(size))


def _decaying(rng: fam.Rng, m: int, n: int) -> Any:
    rank = min(m, n)
    return (fam.gaussian(rng, m, rank) * np.logspace(0, -3, rank)) @ fam.gaussian(rng, rank, n)


MATRICES: dict[str, Callable[[fam.Rng, int, int], Any]] = {
    "Gaussian": fam.gaussian,
    "correlated": lambda rng, m, n: fam.autoregressive(rng, m, n, 0.95),
    "coherent": lambda rng, m, n: fam.sphere_walk(rng, m, n, 0.02),
    "decaying spectrum": _decaying,
    "positive": lambda rng, m, n: rng.lognormal(0, 0.5, (m, n)),
    "raw units": lambda rng, m, n: fam.gaussian(rng, m, n) * 10 ** rng.uniform(-2, 2, n),
    "sparse": partial(_sparse, signed=True),
    "sparse positive": partial(_sparse, signed=False),
    "complex": lambda rng, m, n: fam.autoregressive(rng, m, n, 0.8) + 1j * fam.autoregressive(rng, m, n, 0.8),
}


class Draw(NamedTuple):
    name: str
    task: Task

    def solve(self, method: str) -> l1core.Result:
        return l1core.solve(self.task.problem(), method, time_limit=LONGEST)


def draw(seed: int) -> Draw:
    rng = np.random.default_rng(seed)
    kind = str(rng.choice(list(MATRICES)))
    A = MATRICES[kind](rng, *SHAPES[rng.integers(len(SHAPES))])
    (m, n), is_real = A.shape, kind != "complex"
    form = str(rng.choice(["QPLambda", "QPLambda", "LSTau", "BPSigma", "Logistic" if is_real else "QPLambda"]))
    offered = {"intercept": True, "weights": rng.uniform(0.2, 2, n), "nonneg": True, "groups": np.arange(n) // 5}
    offered["ridge"] = 0.01 * float(abs(A).mean()) ** 2 * (1 if form == "Logistic" else m)
    barred = {"nonneg": not is_real, "groups": form == "Logistic", "ridge": form == "BPSigma"}
    keywords = {name: value for name, value in offered.items() if rng.random() < 0.15 and not barred.get(name)}
    if "groups" in keywords and "weights" in keywords:
        keywords["weights"] = keywords["weights"][::5]
    x = fam.sparse_signal(rng, n, max(2, int(min(m, n) * rng.choice([0.03, 0.2, 0.6]))))
    scores = A @ (np.abs(x) if "nonneg" in keywords or "positive" in kind else x)
    b = fam.noisy(rng, scores, float(rng.choice([0.01, 0.2])))
    share = float(rng.choice([0.3, 0.03, 3e-3, 1e-4]))
    if form == "Logistic":
        b = fam.labels_from(rng, scores - scores.mean())
        task = Task(form, A, b, share * l1core.Logistic(A, b, 1.0, **keywords).lam_max(), keywords)
    else:
        penalised = l1core.QPLambda(A, b, 1.0, **keywords)
        level = share * penalised.lam_max()
        if form != "QPLambda":
            near = l1core.solve(penalised.with_level(level), tol=1e-3, time_limit=LONGEST)
            level = penalised.norm(near.x) if form == "LSTau" else np.linalg.norm(b - A @ near.x - near.intercept)
        task = Task(form, A, b, float(level), keywords)
    return Draw(f"{form}, {kind} {m} x {n}, {share:g} of lam_max" + "".join(f", {k}" for k in keywords), task)


def _time_method(drawn: Draw, method: str, pipe: Connection) -> None:
    for _ in range(2):
        seconds, result = best_time(partial(drawn.solve, method), 1)
        if result.status == "optimal":
            pipe.send(seconds)


def _time_peer(task: Task, attempt: peers.Attempt, optimum: float, pipe: Connection) -> None:
    for tol in np.logspace(-3, -11, 5):
        seconds, x = best_time(partial(attempt, tol), 1)
        if task.error(x, [optimum]) <= task.target * 1.001:
            pipe.send(seconds)
            pipe.send(best_time(partial(attempt, tol), 1)[0])
            return


def _within(patience: float, contest: Callable[[Connection], None]) -> float:
    """The least time that a forked process reports before it is killed. A peer cannot be stopped in any other way."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    child = context.Process(target=contest, args=(theirs,))
    child.start()
    child.join(patience)
    child.kill()
    times = [np.inf]
    while ours.poll():
        times.append(ours.recv())
    return min(times)


def _applicable_peers(drawn: Draw) -> list[Callable[[Task], peers.Attempt]]:
    """A peer is not told the lam of a tau or a sigma here, nor given an environment of its own."""
    task = drawn.task
    able = [peer for peer in peers.in_python(task) if peer not in (peers.adelie, peers.fista)]
    return [] if task.keywords else able if task.form in ("QPLambda", "Logistic") else [peers.spgl1]


def contest(seed: int) -> list[Any]:
    drawn = draw(seed)
    drawn.solve("auto")  # loads any kernel that the warm-up missed
    seconds, result = best_time(partial(drawn.solve, "auto"), 2, 0.3)
    times = {"none": np.inf}
    if seconds > ALLOWED_SECONDS:
        problem = drawn.task.problem()
        for method in set(l1core.methods(problem)) - {result.method}:
            times[method] = _within(seconds + 0.02, partial(_time_method, drawn, method))
        for peer in _applicable_peers(drawn):
            attempt = peer(drawn.task)
            times[peer.__name__] = _within(
                1.5 * seconds + 0.02, partial(_time_peer, drawn.task, attempt, result.objective)
            )
    best = min(times, key=lambda name: times[name])
    ratio = (seconds - ALLOWED_SECONDS) / times[best] if result.status == "optimal" else np.inf
    return [ratio, seed, drawn.name, result.method, 1e3 * seconds, best, 1e3 * times[best]]


def _warm_up() -> None:
    """Load all compiled code here, so that no forked process spends its time on that."""
    rng = np.random.default_rng(0)
    A = fam.autoregressive(rng, 300, 800)
    b = A[:, :40].sum(axis=1)
    for matrix in (A, sp.csc_matrix(A * (A > 1))):
        for task in (Task("QPLambda", matrix, b, 3.0), Task("Logistic", matrix, np.sign(b), 0.01)):
            for peer in _applicable_peers(Draw("", task)):
                peer(task)(1e-2)
    small = [(A[:30, :60], {}), (A[:30, :60] * 1j, {}), (A[:30, :60], {"groups": np.arange(60) // 3})]
    for matrix, keywords in [*small, (sp.csc_array(A[:30, :60]), {"nonneg": True})]:
        problem = l1core.QPLambda(matrix, b[:30], 3.0, **keywords)
        for method in l1core.methods(problem):
            l1core.solve(problem, method)
    with contextlib.suppress(ImportError):
        import spgl1  # noqa: F401


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--first", type=int, default=0, help="the first seed")
    arguments.add_argument("--draws", type=int, default=300)
    arguments.add_argument("--worst", type=int, default=10, help="how many to list")
    args = arguments.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)  # spgl1 logs every failed line search
    _warm_up()
    rows = sorted((contest(seed) for seed in range(args.first, args.first + args.draws)), reverse=True)
    header = ["ratio", "seed", "problem", "auto ran", "ms", "fastest other", "its ms"]
    table(f"The worst of {args.draws} draws, on {hardware()}", header, rows[: args.worst])
    cliffs = sum(row[0] > ALLOWED_RATIO for row in rows)
    print(f"\n{cliffs} take over {ALLOWED_RATIO:g} times the fastest other, beyond {1e3 * ALLOWED_SECONDS:g} ms.")


if __name__ == "__main__":
    main()
