"""Van den Berg and Friedlander, Table 6.3: basis pursuit denoise on matrix-free problems.

Only blocksig can be rebuilt exactly. The others are in the manner of their Sparco namesakes.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pywt

import l1core
from benchmarks import families
from benchmarks.support import parser, table

# For sigma = 0.1‖b‖ and 0.001‖b‖: the one-norm, the entries that carry 99.9% of it, and SPGL1's products.
PUBLISHED = {
    "blocksig": (("3.8e2", 64, 21), ("4.5e2", 71, 22)),
    "dcthdr": (("3.7e4", 133, 34), ("4.4e4", 266, 114)),
    "blurspike": (("1.5e2", 181, 264), ("3.4e2", 15324, 3238)),
    "spiketrn": (("1.0e1", 73, 617), ("1.3e1", 418, 4761)),
}


def problems() -> Iterator[tuple[str, Any, Any]]:
    rng = np.random.default_rng(0)
    yield "blocksig", families.wavelet_synthesis((1024,), "haar", 5), pywt.data.demo_signal("Blocks", 1024)
    A = families.subsampled_transform(rng, 2000, 8192)
    yield "dcthdr", A, A @ (families.sparse_signal(rng, 8192, 300, "signs") * 10 ** rng.uniform(0, 3, 8192))
    A = families.circular_filter(np.pad(np.full((8, 8), 1 / 64), (0, 120)))
    yield "blurspike", A, A @ np.abs(families.sparse_signal(rng, 128**2, 160, "uniform"))
    A = families.ricker_train(1024, 25)
    yield "spiketrn", A, A @ families.sparse_signal(rng, 1024, 12)


def carriers(x: Any) -> int:
    """Equation 6.1."""
    totals = np.cumsum(np.sort(np.abs(x))[::-1])
    return int(np.searchsorted(totals, 0.999 * totals[-1])) + 1


def rows() -> Iterator[list[Any]]:
    for name, A, b in problems():
        for share, (norm, count, products) in zip((0.1, 0.001), PUBLISHED[name], strict=True):
            problem = l1core.BPSigma(A, b, share * np.linalg.norm(b))
            results = [l1core.solve(problem, method) for method in ("spg", "hybrid")]
            values = " / ".join(f"{result.objective:.2f}" for result in results)
            counts = " / ".join(str(carriers(result.x)) for result in results)
            costs = " / ".join(str(r.matvecs) if r.status == "optimal" else r.status for r in results)
            yield [name, share, values, norm, counts, count, costs, products]


def main(folder: Path | None) -> None:
    header = ["problem", "sigma/‖b‖", "‖x‖₁", "paper", "99.9% in", "paper", "products", "paper"]
    table("spg, Table 6.3. Ours are spg / hybrid, certified to 1e-6.", header, rows())


if __name__ == "__main__":
    main(parser(__doc__).parse_args().data)
