"""Kim, Koh, Lustig, Boyd and Gorinevsky, section V: sparse recovery, MRI, and growth with size."""

from pathlib import Path
from typing import Any

import numpy as np
import pywt
import scipy.fft
from scipy.sparse.linalg import LinearOperator

import l1core
from benchmarks import families
from benchmarks.support import best_time, parser, peak_bytes, table


def at_share_of_lam_max(A: Any, b: Any, share: float) -> l1core.QPLambda:
    problem = l1core.QPLambda(A, b, 1.0)
    return problem.with_level(share * problem.lam_max())


def spikes(rng: np.random.Generator) -> list[Any]:
    A, x = families.orthonormal_rows(rng, 1024, 4096), families.sparse_signal(rng, 4096, 160, "signs")
    result = l1core.solve(at_share_of_lam_max(A, A @ x + 0.01 * rng.standard_normal(1024), 0.01), "ipm", tol=1e-2)
    found = np.count_nonzero(x[np.argsort(-np.abs(result.x))[:160]])
    ours = f"{found} of 160 spikes found, {result.stats['pcg_steps']} PCG steps"
    return ["160 spikes from 1024 x 4096, to 1e-2", result.status, ours, "all found"]


def mri(rng: np.random.Generator) -> list[Any]:
    """The paper's brain scan is not public, so a photograph stands in for it."""
    image = pywt.data.camera() / 255
    chance = 1 / (np.abs(scipy.fft.fftfreq(512, 1 / 512)) + 10) ** 2
    lines = rng.choice(512, 205, replace=False, p=chance / chance.sum())

    def zero_filled(y: Any) -> Any:
        spectrum = np.zeros(image.shape, complex)
        spectrum[lines] = y.reshape(205, 512)
        return scipy.fft.ifft2(spectrum, norm="ortho").ravel()

    def scan(picture: Any) -> Any:
        return scipy.fft.fft2(picture.reshape(image.shape), norm="ortho")[lines].ravel()

    scanner = LinearOperator((205 * 512, image.size), scan, zero_filled, dtype=complex)
    A = scanner @ families.wavelet_synthesis(image.shape, "db2", 5, complex)  # db2 has Daubechies' four taps
    result = l1core.solve(l1core.QPLambda(A, scan(image), 0.01 / 2), "ipm", tol=5e-2)
    return [
        "512 x 512 image from 205 lines, to 5e-2",
        result.status,
        f"{result.stats['pcg_steps']} PCG steps",
        "137 PCG steps",
    ]


def growth(rng: np.random.Generator) -> list[Any]:
    sizes, times, statuses = np.geomspace(1e3, 1e6, 7).round(-1).astype(int), [], set()
    for n in sizes:
        A = families.thirty_per_row(rng, n)
        b = A @ families.sparse_signal(rng, n, n // 4) + 0.01 * rng.standard_normal(n // 10)
        problem = at_share_of_lam_max(A, b, 0.1)
        seconds, result = best_time(lambda problem=problem: l1core.solve(problem, "ipm", tol=1e-2))  # type: ignore[misc]
        times.append(seconds)
        statuses.add(result.status)
    peak, _ = peak_bytes(lambda: l1core.solve(problem, "ipm", tol=1e-2))
    power, late = (np.polyfit(np.log(sizes[first:]), np.log(times[first:]), 1)[0] for first in (0, 4))
    largest = f"{result.stats['pcg_steps']} PCG steps and {peak / 1e6:.0f} MB"
    ours = f"time n^{power:.2f} (n^{late:.2f} from 1e5); at 1e6, {largest}"
    return ["sparse, n from 1e3 to 1e6, to 1e-2", ", ".join(statuses), ours, "time n^1.2"]


def main(folder: Path | None) -> None:
    rows = (experiment(np.random.default_rng(0)) for experiment in (spikes, mri, growth))
    table("ipm, section V.", ["experiment", "status", "ours", "paper"], rows)


if __name__ == "__main__":
    main(parser(__doc__).parse_args().data)
