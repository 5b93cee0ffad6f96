"""Chooses lam by the loss, or another score, on held-out rows."""

import functools
import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from l1core._common.errors import InvalidProblemError
from l1core._common.types import Array
from l1core._common.vectors import norm2
from l1core._engine.result import Result
from l1core._engine.search import form_of
from l1core._engine.series.choice import chosen
from l1core._engine.series.folds import Fold, folds_of, require_fittable
from l1core._engine.series.path import checked_levels, ridges_along, sparsest_first
from l1core._engine.series.proving import points_per_product
from l1core._engine.series.relaxed import Relaxed, blended_fit, blended_paths, checked_blends, middle_of_plateau
from l1core._engine.series.run import Run
from l1core._engine.series.scores import Score, measured, score_of
from l1core._engine.series.store import Piece, Store, row_of
from l1core._engine.series.threads import counter, spread, suits_gram, worker_count
from l1core._engine.settings import Settings
from l1core._engine.solve import warned
from l1core._engine.tall import has_whole_gram
from l1core._operators.base import dense
from l1core._problems import Isotonic, Model, Problem, Regression
from l1core._problems.base import checked_x
from l1core._proof.gram import Gram, adopt, gram_of, joint_grams, without_rows

Grams = tuple[Gram | None, Gram | None]  # with b as a last column, of a fold's training and held-out rows


@dataclass(frozen=True, eq=False)
class CrossValidation:
    """The held-out loss along a path.

    Attributes:
        levels: the values of lam, for the whole problem.
        fold_losses: the problem's loss for each unit of held-out weight, with a row for each fold. For least squares
            that is half the mean squared error. A fold with no weight, held out or left in, has NaN.
        loss, standard_error: the mean over the other folds, and its standard error. Both are infinite at a level
            where some fold's loss overflows.
        best: the lam of least loss.
        one_standard_error: the largest lam whose loss is within one standard error of that.
        result: the whole problem, solved at `best`.
        score: the name of what was measured. If that is not "loss", the attributes above hold it in the loss's place.
        larger_is_better: whether `best` has the largest score, and not the least.
        relaxed: with `relax`, the best relaxed fit. The other attributes are still those of the penalised one.
    """

    levels: Array
    fold_losses: Array
    loss: Array
    standard_error: Array
    best: float
    one_standard_error: float
    result: Result
    score: str = "loss"  # the defaults also serve older pickles
    larger_is_better: bool = False
    relaxed: Relaxed | None = None

    @property
    def edge(self) -> str | None:
        """Whether `best` is the "least" or the "largest" lam tried, so that a better one may lie beyond; else None."""
        least, largest = self.levels.min(), self.levels.max()
        if least == largest:
            return None
        return "largest" if self.best == largest else "least" if self.best == least > 0 else None

    def __repr__(self) -> str:
        choices = f"best={self.best:.4g}, one_standard_error={self.one_standard_error:.4g}"
        choices += "" if self.score == "loss" else f", score={self.score!r}"
        choices += "" if self.relaxed is None else f", relaxed={self.relaxed!r}"
        choices += f"; best is the {self.edge} lam tried" if self.edge else ""
        return f"CrossValidation({len(self.fold_losses)} folds, {len(self.levels)} levels, {choices})"


def cross_validate(
    problem: Problem,
    levels: Any = None,
    folds: Any = 5,
    *,
    groups: Any = None,
    score: str | Callable[..., float] = "loss",
    larger_is_better: bool | None = None,
    relax: Any = False,
    method: str = "auto",
    scale_ridge: bool = False,
    ridges: Any = None,
    workers: int | None = None,
    progress: bool = False,
    **settings: Any,
) -> CrossValidation:
    """Solve a path on each fold's training rows, measure it on the others, and refit at the best lam.

    Where the loss is a sum, a fold's lam and ridge are scaled by its share of the rows' weight.

    Args:
        levels: as for `path`, like `scale_ridge` and `ridges`.
        folds: a count, each row's fold number, a scikit-learn splitter, or pairs of training and held-out rows. A
            count takes consecutive rows, within each class if there are classes, so shuffle sorted data first.
        groups: passed to a splitter.
        score: "loss", "mse", "mae", "misclassification", "auc", "concordance", or a function of the held-out targets
            and their predicted means. That is also given `sample_weight=` if the problem has any.
        larger_is_better: for a function; by default, smaller is.
        relax: also try blends of each fit with its refit, without the penalty, on the variables that it selects.
            True, or the shares of the penalised fit to try.
        workers: how many threads to use. By default a large job on a matrix takes as many as BLAS may.
        progress: show a progress bar on standard error.
        **settings: as for `solve`, with limits that hold for each level. An `x0` starts each fold's first.
    """
    form_of(problem)
    if not isinstance(problem, Regression | Isotonic) or problem.level_name != "lam":
        raise InvalidProblemError(f"cross_validate needs a problem with rows and a lam, not a {type(problem).__name__}")
    x0 = settings.pop("x0", None)
    x0 = None if x0 is None else checked_x(problem, "x0", x0)
    given, pairs, levels = (
        Settings.of(method, settings),
        folds_of(problem, folds, groups),
        checked_levels(problem, levels),
    )
    measure, blends = score_of(problem, score, larger_is_better), checked_blends(problem, relax)
    ridges = ridges_along(problem, levels, scale_ridge, ridges)
    order = sparsest_first(problem, levels, ridges)
    folding = _Folding(problem._by_columns()._centred()[0], given, levels[order], ridges[order], x0, measure, blends)
    workers = 1 if workers is None and callable(score) else workers  # a user's function need not be safe in threads
    workers = worker_count(workers, problem, given, len(pairs), len(levels))
    with counter(progress, "cross_validate", "level", len(pairs) * len(levels)) as advance:
        outcomes = spread(folding.solve, list(zip(pairs, folding.grams(pairs), strict=True)), workers, advance)
    solved = [outcome for outcome in outcomes if outcome.xs is not None]
    if not solved:
        raise InvalidProblemError("no fold has weight both in its training rows and in those that it holds out")
    scores, as_given = np.array([outcome.scores for outcome in outcomes]), np.argsort(order)  # by fold, level and blend
    levels_tried, ridges_tried = levels[order], ridges[order]

    @functools.cache
    def whole_at(k: int) -> Result:
        # With the whole Gram matrix a start would cost passes, and save none.
        start = None if has_whole_gram(problem) else row_of(solved[0].xs, k).reshape(problem.x_shape)
        return Run(problem, given, levels_tried[[k]], ridges_tried[[k]]).workspace.solve(x0=start)

    choice, relaxed = chosen(scores[:, :, 0], measure), None
    fits = [whole_at(choice.best)]
    if len(blends) > 1:
        among_all = chosen(scores.reshape(len(scores), -1), measure)
        k, j = divmod(among_all.best, len(blends))
        k = k if blends[j] else middle_of_plateau(among_all.mean[j :: len(blends)], k)
        loss, error = (curve.reshape(len(levels), -1)[as_given].T for curve in among_all[:2])
        x, intercept = blended_fit(problem, whole_at(k), blends[j])
        relaxed = Relaxed(blends, loss, error, float(levels_tried[k]), float(blends[j]), x, intercept)
        fits += [whole_at(k)] * (k != choice.best)
    for result in [*(result for outcome in solved for result in outcome.unproved), *fits]:
        warned(result)
    curves = scores[:, as_given, 0], choice.mean[as_given], choice.standard_error[as_given]
    best, sparser = float(levels_tried[choice.best]), float(levels_tried[choice.within_one_error])
    return CrossValidation(levels, *curves, best, sparser, fits[0], measure.name, measure.larger_is_better, relaxed)


class _Outcome(NamedTuple):
    """All that is kept of a fold. Its results would keep its copy of the rows alive."""

    scores: Array  # held out, with a row for each level and a column for each blend
    xs: Any = None  # with a row for each level
    unproved: Sequence[Result] = ()


class _Folding:
    """What the folds of one problem share."""

    def __init__(
        self,
        problem: Any,
        settings: Settings,
        levels: Array,
        ridges: Array,
        x0: Array | None,
        score: Score,
        blends: Array,
    ) -> None:
        self.problem, self.settings, self.levels, self.ridges, self.x0 = problem, settings, levels, ridges, x0
        self.score, self.blends = score, blends
        A, weights = problem.A, getattr(problem, "sample_weight", None)
        self.weights = np.ones(A.shape[0]) if weights is None else weights
        self.may_copy = isinstance(problem, Regression) and A.matrix is not None
        self.is_mean = isinstance(problem, Regression) and problem.loss.is_mean
        self.has_gram = suits_gram(problem)
        if self.has_gram:
            gram_of(problem)  # before the threads would each form it

    def grams(self, folds: list[Fold]) -> list[Grams]:
        """For tall least squares on a cluster, one pass sums those of all the folds."""
        if self.settings.method != "auto" or not has_whole_gram(self.problem):
            return [(None, None)] * len(folds)
        trains = {k: train for k, (train, test) in enumerate(folds) if not self._is_the_rest(train, test)}
        whole, *parts = joint_grams(self.problem, [None, *(test for _, test in folds), *trains.values()])
        own = dict(zip(trains, parts[len(folds) :], strict=True))
        return [(own.get(k) or whole - part, part) for k, part in enumerate(parts[: len(folds)])]

    def solve(self, task: tuple[Fold, Grams], advance: Callable[[int], None]) -> _Outcome:
        fold, (trained, held_out) = task
        (train, test), problem, weights = fold, self.problem, self.weights
        if not (weights[train].any() and weights[test].any()):
            advance(len(self.levels))
            return _Outcome(np.full((len(self.levels), len(self.blends)), np.nan))
        if isinstance(problem, Model):
            require_fittable(problem, train[weights[train] > 0], np.flatnonzero(weights))
        share = 1.0 if self.is_mean else weights[train].sum() / weights.sum()
        run = Run(self._training(train, test, trained), self.settings, share * self.levels, share * self.ridges)
        pieces = run.solve(self.x0, advance)
        relaxed = blended_paths(run.problem, pieces, self.blends[1:]) if len(self.blends) > 1 else ()
        with np.errstate(over="ignore", invalid="ignore"):
            scores = [self._scores(fold, path, held_out) for path in itertools.chain([pieces], relaxed)]
        xs = [piece.x for piece in pieces]
        stacked = (
            np.vstack(xs) if all(isinstance(x, np.ndarray) for x in xs) else sp.vstack([*map(sp.csr_array, xs)], "csr")
        )
        return _Outcome(np.column_stack(scores), stacked, list(Store(pieces, problem.x_shape).unproved()))

    def _scores(self, fold: Fold, pieces: list[Piece], gram: Gram | None) -> Array:
        (train, test), problem = fold, self.problem
        if self.score.measure is not None:
            return measured(self.score, problem, test, self.weights, pieces)
        if problem._capped() is not problem:  # or an outlier's constant would swamp the differences between levels
            intercepts = np.concatenate([piece.intercepts for piece in pieces])
            problem = problem._capped(np.concatenate([dense(piece.x) for piece in pieces]).T, intercepts)
        if isinstance(problem, Regression) and problem.loss.couples_rows:
            # A few rows make poor risk sets, so they are charged what they add to the training rows' loss.
            both, rest = (
                self.weights[rows].sum() * self._losses_on(problem, rows, pieces)
                for rows in (np.r_[train, test], train)
            )
            losses = (both - rest) / self.weights[test].sum()
        else:
            losses = self._losses_on(problem, test, pieces, gram)
        losses[np.isnan(losses)] = np.inf  # a difference of two overflows
        return losses / (1.0 if self.is_mean else self.weights[test].sum())

    def _losses_on(self, problem: Any, rows: Array, pieces: list[Piece], gram: Gram | None = None) -> Array:
        if gram is not None:
            each = (gram.losses(dense(piece.x), piece.intercepts, problem.A.precision) for piece in pieces)
            losses, rounding = map(np.concatenate, zip(*each, strict=True))
            if (rounding <= self.settings.tol * losses).all():  # a close fit cancels, and needs the data
                return losses
        chosen = problem._on_rows(rows) if self.may_copy else problem._with_row_weights(self._counts(rows))
        return np.concatenate([_losses(chosen, piece) for piece in pieces])

    def _counts(self, rows: Array) -> Array:
        return np.bincount(rows, minlength=len(self.weights)).astype(float)

    def _is_the_rest(self, train: Array, test: Array) -> bool:
        """Whether the training rows' Gram matrix is the whole one less the others', without much cancellation."""
        is_split = (self._counts(train) + self._counts(test) == 1).all()
        return bool(is_split and self.weights[test].sum() <= self.weights[train].sum())

    def _training(self, train: Array, test: Array, gram: Gram | None) -> Any:
        """Rows are copied where that is cheap beside the path. Otherwise those held out lose their weight."""
        if self.has_gram and self._is_the_rest(train, test):
            return without_rows(self.problem, test)
        fold = self.problem._on_rows(train) if self.may_copy else self.problem._with_row_weights(self._counts(train))
        return fold if gram is None else adopt(fold, gram)


def _losses(problem: Any, piece: Piece) -> Array:
    X = dense(piece.x)
    if isinstance(problem, Isotonic):
        return np.array([0.5 * norm2(problem.b - problem.A.matvec(x)) ** 2 for x in X])
    if len(problem.x_shape) == 1:
        size = points_per_product(problem.A)
        parts = ((X[k : k + size], piece.intercepts[k : k + size]) for k in range(0, len(X), size))
        return np.concatenate([problem.loss._evaluate_many(problem.A.matvec(x.T).T, c).value for x, c in parts])
    size, (n, width) = points_per_product(problem.A, problem.x_shape[1]), problem.x_shape
    blocks = (X[k : k + size].reshape(-1, n, width).transpose(1, 0, 2).reshape(n, -1) for k in range(0, len(X), size))
    scores = (each for block in blocks for each in np.hsplit(problem.A.matvec(block), block.shape[1] // width))
    return np.array([problem.loss.evaluate(*pair).value for pair in zip(scores, piece.intercepts, strict=True)])
