"""What a plugin gives to the core: the hook, the description of a method, and its iterates."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import pluggy

from l1core._common.errors import L1CoreError, PluginError, SolveError, suggest
from l1core._common.types import Array
from l1core._problems import (
    BPSigma,
    Cox,
    Huber,
    Isotonic,
    Logistic,
    LSTau,
    Multinomial,
    Poisson,
    Problem,
    QPLambda,
    Quadratic,
    Quantile,
    Smooth,
    Tweedie,
)
from l1core._problems.custom import Custom

hookspec = pluggy.HookspecMarker("l1core")
hookimpl = pluggy.HookimplMarker("l1core")

FORMS = (
    LSTau,
    BPSigma,
    QPLambda,
    Logistic,
    Multinomial,
    Poisson,
    Huber,
    Tweedie,
    Cox,
    Quantile,
    Quadratic,
    Smooth,
    Isotonic,
    Custom,
)
FEATURES = frozenset(
    {
        "complex",
        "weights",
        "zero_weights",
        "nonneg",
        "groups",
        "bounds",
        "matrix_b",
        "intercept",
        "sample_weight",
        "ridge",
        "linear",
        "binomial",
        "norm",
        "analysis",
        "sparse_groups",
        "unscaled",
        "continuation",
    }
)


@hookspec
def l1core_solvers() -> Iterable[Solver]:
    """Return the methods that this plugin provides."""
    return ()


@dataclass(slots=True)
class Iterate:
    """A method's current point. All but x is optional, and only spares the core some products.

    Attributes:
        x: the point. The core copies what it keeps, so a method may update its arrays in place.
        residual: b − Ax − intercept, for the least-squares forms and Huber.
        gradient: that of the objective's smooth part, with the ridge and linear terms.
        dual: a point that may bound the optimum better than the residual does. At a solution it is a
            multiple of sample_weight · residual.
        dual_image: Aᴴ · dual.
        intercept: for a method that declares the feature.
        scores: Ax + intercept, for the other losses.
        ray: a direction along which the objective seems to fall without end, for the core to check.
        stats: the method's counters, which end up in `Result.stats`.
        effort: about how many gradient steps it was worth, by which "auto" tells that a method is crawling.
        is_converged: whether the method believes the point to be within `tol`. The core then tries the proof first.
        norm_duals: for a `NormSum`, a u for each term. At a solution Aᴴ·dual = Σ Dᴴu, and no group of a u is longer
            than lam times its term's weight. Without them the core must find its own, which takes a solve.
    """

    x: Array
    _: KW_ONLY
    residual: Array | None = None
    gradient: Array | None = None
    dual: Array | None = None
    dual_image: Array | None = None
    intercept: Any = None
    scores: Array | None = None
    ray: Array | None = None
    stats: Mapping[str, Any] | None = None
    effort: float = 1.0
    is_converged: bool = False
    norm_duals: Sequence[Array] | None = None

    def _is_bare(self) -> bool:
        return self.residual is None and self.gradient is None and self.scores is None and self.dual is None


@dataclass(frozen=True, eq=False)
class Series:
    """Many problems on one A, for a method to solve at once. The k-th is `problem` with these changes.

    Attributes:
        problem: it has one of the method's forms, and only features that the method declares.
        levels: the lam, tau or sigma of each. Along a path the sparsest comes first.
        ridges: the ridge of each.
        targets: a column of b for each, or None if they share that of `problem`.
        x0: a start for the first, or None.
        batch_size: how many points should be yielded together, for memory's sake.
    """

    problem: Any
    levels: Array
    ridges: Array
    targets: Array | None
    x0: Array | None
    batch_size: int
    _moments: Callable[[], tuple[Array, Array]]

    def __len__(self) -> int:
        return len(self.levels)

    def gram(self) -> tuple[Array, Array]:
        """For real least squares: AᵀA, and Aᵀb as a row for each target, with the intercept and weights folded in.

        They are formed once for all paths, folds and proofs, and are read-only.
        """
        return self._moments()


@dataclass(slots=True)
class Batch:
    """The solutions of the next few problems of a `Series`. The core proves each, and mends any that falls short.

    Attributes:
        x: a row for each, as an array or a SciPy sparse matrix.
        intercepts: one for each, or for several classes a row. The core fits any that are left out.
        duals: a dual point for each, with the shape of the scores. By default they are the points' own pulls.
        stats: the method's counters for this batch.
    """

    x: Any
    _: KW_ONLY
    intercepts: Array | None = None
    stats: Mapping[str, Any] | None = None
    duals: Array | None = None


@dataclass(frozen=True)
class Solver:
    """A method.

    Attributes:
        name: what users pass as `method`.
        iterate: a generator function (problem, x0, options) of `Iterate`s. It returns if it can do no better.
        forms: the problem classes that it solves itself.
        features: the keywords that it handles itself; the core reduces the others away where it can.
        needs_entries: whether it fetches columns so freely that a matrix-free A must be refused.
        options: a dataclass of its options. The core fills in a field named `tol`, and passes one
            instance to all the calls of a solve, so a field with init=False can carry state between them.
        cost: its rough time on a user's problem, in multiply-adds. "auto" tries the cheapest first.
        refuses: the reason that it cannot solve a user's problem, such as a size limit, or None.
        many: optionally, a generator function (series, options) of `Batch`es, for paths and many targets. Whatever
            it leaves when it returns is solved level by level.
        many_cost: its rough time on a `Series`, in multiply-adds; infinite to decline.
        is_direct: whether it takes a user's least-squares problem in its own form, which by default it does. If
            not, the core reaches it by root finding through another of `forms`.
        for_sums: a second declaration, of the same name, that stands for this one on a problem with a `NormSum`.
    """

    name: str
    iterate: Callable[[Any, Array, Any], Iterator[Iterate]]
    forms: Collection[type[Problem]]
    features: Collection[str] = frozenset()
    needs_entries: bool = False
    options: type | None = None
    cost: Callable[[Any], float] | None = None
    refuses: Callable[[Any], str | None] | None = None
    many: Callable[[Series, Any], Iterator[Batch]] | None = None
    many_cost: Callable[[Series], float] | None = None
    is_direct: Callable[[Any], bool] | None = None
    for_sums: Solver | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name or self.name == "auto":
            raise PluginError(f"a Solver's name must be a non-empty string other than 'auto', not {self.name!r}")
        if not callable(self.iterate):
            raise PluginError(f"{self.name}: iterate must be a generator function")
        if self.many is not None and not callable(self.many):
            raise PluginError(f"{self.name}: many must be a generator function")
        if not isinstance(self.forms, Collection) or not self.forms or any(form not in FORMS for form in self.forms):
            raise PluginError(f"{self.name}: forms must be a set of problem classes, such as {{l1core.QPLambda}}")
        for feature in set(self.features) - FEATURES:
            raise PluginError(f"{self.name}: unknown feature {feature!r}. {suggest(feature, FEATURES)}")
        if self.options is not None and not (isinstance(self.options, type) and dataclasses.is_dataclass(self.options)):
            raise PluginError(f"{self.name}: options must be a dataclass")
        if self.for_sums is not None and not (isinstance(self.for_sums, Solver) and self.for_sums.name == self.name):
            raise PluginError(f"{self.name}: for_sums must be a Solver of the same name")
        object.__setattr__(self, "forms", frozenset(self.forms))
        object.__setattr__(self, "features", frozenset(self.features))


@contextlib.contextmanager
def blaming(solver: Solver) -> Iterator[None]:
    """Names the method in any error of its own making."""
    try:
        yield
    except L1CoreError:
        raise
    except Exception as error:
        raise SolveError(f"method {solver.name!r} raised {type(error).__name__}: {error}") from error
