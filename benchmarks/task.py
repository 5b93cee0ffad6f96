"""What is raced, and the judge of an answer. Neither needs l1core, which a peer's environment may lack."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import logsumexp, xlogy


class Answer(NamedTuple):
    """An x and an intercept for each level."""

    xs: Any
    intercepts: Any = 0.0


@dataclass(frozen=True)
class Task:
    """One problem, or a path. `keywords` are l1core's, with groups of equal size and consecutive variables."""

    form: str  # the name of an l1core problem class, or "each" for a QPLambda on each column of b
    A: Any
    b: Any
    levels: Any  # a number, or a falling sequence
    keywords: dict[str, Any] = field(default_factory=dict)
    target: float = 1e-6
    is_relative: bool = False  # the levels are shares of lam_max
    lam: float = 0.0  # of the solution of an LSTau or a BPSigma, which peers of the penalised form are told for free
    ridge_share: float = 0.0  # the ridge over the level, as in an elastic net

    @property
    def grid(self) -> Any:
        return np.atleast_1d(self.levels)

    @property
    def group_size(self) -> int:
        return int(np.count_nonzero(self.keywords["groups"] == 0)) if "groups" in self.keywords else 1

    def problem(self) -> Any:
        import l1core

        keywords = self.keywords | ({"ridge": self.ridge_share * self.grid[-1]} if self.ridge_share else {})
        return getattr(l1core, self.form.replace("each", "QPLambda"))(self.A, self.b, self.grid[-1], **keywords)

    def size(self, x: Any) -> float:
        if self.form == "each" or (self.form == "Multinomial" and not self.keywords.get("joint")):
            return float(np.abs(x).sum())
        return float(np.linalg.norm(x.reshape(len(x) // self.group_size, -1), axis=1).sum())

    def loss(self, z: Any) -> float:
        b = self.b
        if self.form == "Logistic":
            return float(np.logaddexp(0, -b * z).mean())
        if self.form == "Multinomial":
            return float((logsumexp(z, axis=1) - z[np.arange(len(z)), b]).mean())
        if self.form == "Poisson":
            z = z + self.keywords.get("offset", 0.0)
            return float((np.exp(z) - b * z + xlogy(b, b) - b).mean())
        sizes = np.abs(z - b)
        clipped = np.minimum(sizes, self.keywords.get("delta", np.inf))
        return float((clipped * (sizes - clipped / 2)).sum())

    def error(self, answer: Answer, optima: Any) -> float:
        """The worst relative excess of the objective, or violation of a constraint, over the levels."""
        lower, upper = self.keywords.get("bounds", (0.0 if self.keywords.get("nonneg") else -np.inf, np.inf))
        intercepts, errors = [0.0] * len(optima) if np.isscalar(answer.intercepts) else answer.intercepts, []
        for x, intercept, level, optimum in zip(answer.xs, intercepts, self.grid, optima, strict=True):
            x = x if np.iscomplexobj(x) else np.clip(x, lower, upper)
            loss, size = self.loss(self.A @ x + intercept), self.size(x)
            if self.form == "BPSigma":
                errors += [size / optimum - 1, (np.sqrt(2 * loss) - level) / np.linalg.norm(self.b)]
            elif self.form == "LSTau":
                errors += [loss / optimum - 1, size / level - 1]
            else:
                ridge = 0.5 * self.ridge_share * np.linalg.norm(x) ** 2
                errors.append((loss + level * (size + ridge)) / optimum - 1)
        return float(np.nan_to_num(np.max(errors), nan=np.inf))


def column_major(A: Any) -> Any:
    return np.asfortranarray(A) if isinstance(A, np.ndarray) else A.tocsc() if sp.issparse(A) else A
