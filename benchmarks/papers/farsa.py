"""Chen, Curtis and Robinson, Tables 2 to 5: logistic regression with lam = 1/N and no intercept."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.special

import l1core
from benchmarks import families
from benchmarks.support import LIBSVM_FILES, libsvm, parser, present, table

# Zeros in x, and Hessian products. The paper's mushrooms is scaled in a way that it does not say.
PUBLISHED = {
    "heart_scale": (1, 40),
    "diabetes": (0, 72),
    "german.numer": (0, 140),
    "colon-cancer": (1974, 168),
    "a9a": ("not unique", 483),
}


def products_at_the_papers_rule(A: Any, y: Any) -> int:
    """Hessian products until max(‖β‖, ‖φ‖) ≤ 1e-6, in the paper's own unscaled terms."""
    lam = 1 / len(y)

    def is_done(progress: l1core.Progress) -> bool:
        x = progress.x
        z = x + A.T @ (y * scipy.special.expit(-y * (A @ x))) / len(y)
        step = np.sign(z) * np.maximum(np.abs(z) - lam, 0) - x  # −(β + φ), by Lemma A.1
        return bool(max(np.linalg.norm(step[x == 0]), np.linalg.norm(step[x != 0])) <= 1e-6)

    result = l1core.solve(l1core.Logistic(A, y, lam), "farsa", tol=1e-14, callback=is_done)
    assert result.status == "stopped", result
    return int(result.stats["hessian_products"])


def rows(datasets: dict[str, tuple[Any, Any]]) -> Iterator[list[Any]]:
    for name, (A, y) in datasets.items():
        problem = l1core.Logistic(A, y, 1 / len(y))
        by_cg, by_cd = (l1core.solve(problem, "farsa", tol=1e-8, subsolver=kind) for kind in ("cg", "cd"))
        zeros, products = PUBLISHED.get(name, (None, None))
        ours = products_at_the_papers_rule(A, y)
        yield [name, f"{by_cg.status} / {by_cd.status}", int((by_cg.x == 0).sum()), zeros, ours, products]


def main(folder: Path | None) -> None:
    datasets = {path.name: libsvm(path) for path in present(folder, *LIBSVM_FILES)}
    rng = np.random.default_rng(0)
    spread = 30 * rng.standard_normal((1000, 100))
    datasets["generated, 500 ± 30"] = (
        500 + spread,
        families.labels_from(rng, spread @ families.sparse_signal(rng, 100, 20)),
    )
    header = ["data", "at 1e-8, cg / cd", "zeros", "paper", "Hessian products", "paper"]
    table("farsa, Tables 2 to 5. Products are at the paper's stopping rule.", header, rows(datasets))


if __name__ == "__main__":
    main(parser(__doc__).parse_args().data)
