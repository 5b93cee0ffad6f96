"""Van den Berg and Friedlander, Tables 6.3 and 6.4: basis pursuit, with and without noise, on Sparco's problems."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pywt

import l1core
from benchmarks import families
from benchmarks.support import parser, table

SHARES = (0.1, 0.001, 0.0)  # of ‖b‖, for sigma
# At each share: the one-norm, the entries that carry 99.9% of it, and SPGL1's products.
PUBLISHED = {
    "blocksig": (("3.8e2", 64, 21), ("4.5e2", 71, 22), ("4.5e2", 71, 21)),
    "blurrycam": (("1.2e3", 299, 34), ("9.1e3", 59010, 2872), ("1.0e4", 62756, 8237)),
    "blurspike": (("1.5e2", 181, 264), ("3.4e2", 15324, 3238), ("3.5e2", 15585, 5066)),
    "dcthdr": (("3.7e4", 133, 34), ("4.4e4", 266, 114), ("4.4e4", 270, 294)),
    "sgnspike": (("1.8e1", 20, 30), ("2.0e1", 20, 44), ("2.0e1", 20, 56)),
    "spiketrn": (("1.0e1", 73, 617), ("1.3e1", 418, 4761), ("1.3e1", 12, 26406)),
}
ROOT_TOLERANCE = 1e-4  # SPGL1's, on the misfit over max(1, misfit)
MOST_PRODUCTS, MOST_ENTRIES = 40_000, 6e8  # for one run; the second counts the entries of x in each product


def problems() -> Iterator[tuple[str, Any, Any]]:
    rng = np.random.default_rng(0)
    yield "blocksig", families.wavelet_synthesis((1024,), "haar", 5), pywt.data.demo_signal("Blocks", 1024)
    blur, picture = families.sparco_blur(256), pywt.data.camera().reshape(256, 2, 256, 2).mean(axis=(1, 3)) / 256
    b = blur @ picture.ravel() + np.sqrt(2) / 256 * rng.standard_normal(256**2)
    yield "blurrycam", blur @ families.wavelet_synthesis((256, 256), "haar", 5), b
    A, spikes = families.sparco_blur(128), np.sign(rng.standard_normal(128**2)) * (rng.random(128**2) < 0.01)
    yield "blurspike", A, A @ spikes + 0.0005 * rng.standard_normal(128**2)
    A = families.subsampled_transform(rng, 2000, 8192)
    yield "dcthdr", A, A @ (families.sparse_signal(rng, 8192, 300, "signs") * 10 ** rng.uniform(0, 3, 8192))
    A = families.orthonormal_rows(rng, 600, 2560)
    yield "sgnspike", families.as_products(A), A @ families.sparse_signal(rng, 2560, 20, "signs")
    A, spikes = families.sparco_spike_train(), families.sparse_signal(rng, 1024, 12)
    yield "spiketrn", A, A @ (spikes + 0.1 * np.sign(spikes))


def carriers(x: Any) -> int:
    """Equation 6.1."""
    totals = np.cumsum(np.sort(np.abs(x))[::-1])
    return int(np.searchsorted(totals, 0.999 * totals[-1])) + 1


def run(problem: l1core.BPSigma, method: str) -> tuple[l1core.Result, int | None, int | None]:
    """The result, and the products after which the paper's rule was met, and ours."""
    met: list[int] = []

    def watch(progress: l1core.Progress) -> bool:
        if abs(progress.misfit - problem.sigma) <= ROOT_TOLERANCE * max(1.0, progress.misfit):
            met.append(progress.matvecs)
        return progress.matvecs > min(MOST_PRODUCTS, MOST_ENTRIES / problem.n)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", l1core.ConvergenceWarning)
        result = l1core.solve(problem, method, callback=watch)
    proved = result.matvecs if result.status == "optimal" else None
    return result, met[0] if met else proved, proved


def rows() -> Iterator[list[Any]]:
    for name, A, b in problems():
        for share, (norm, count, products) in zip(SHARES, PUBLISHED[name], strict=True):
            problem = l1core.BPSigma(A, b, share * np.linalg.norm(b))
            results, loose, strict = zip(*(run(problem, method) for method in ("spg", "hybrid", "lbfgs")), strict=True)
            best = min(results, key=lambda result: result.gap)
            costs = [" / ".join(str(count or "–") for count in counts) for counts in (loose[:2], strict)]
            yield [name, share, f"{best.objective:.5g}", norm, carriers(best.x), count, products, *costs]


def main(folder: Path | None) -> None:
    header = ["problem", "sigma/‖b‖", "‖x‖₁", "paper", "99.9% in", "paper", "paper's products"]
    header += ["at its rule: spg / hybrid", "proved to 1e-6: spg / hybrid / lbfgs"]
    table("spg, Tables 6.3 and 6.4.", header, rows())


if __name__ == "__main__":
    main(parser(__doc__).parse_args().data)
