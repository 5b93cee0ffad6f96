"""Chooses lam on shuffled folds, along a grid that goes on while the held-out score still improves."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import l1core
from l1core._common.types import Array
from l1core._tables.messages import InputError, option

PER_DECADE = 15  # levels
MOST_DECADES = 8
PATIENCE = 5  # levels after the best, at which the score has turned
WORTHWHILE = 1e-4  # gain over those levels, as a share of the whole gain so far, or of the loss that is left
NO_FEATURES = 1e6  # times lam_max, where no fold selects any


class Held(NamedTuple):
    """Held-out scores, with the largest lam first."""

    levels: Array
    mean: Array
    error: Array

    def best(self, sign: float) -> int:
        return int(np.argmin(sign * self.mean))

    def sparser(self, sign: float) -> int:
        best = self.best(sign)
        return int(np.argmax(sign * self.mean <= sign * self.mean[best] + self.error[best]))


def shuffled_folds(labels: Array | None, m: int, count: Any, seed: Any) -> Array:
    """Each row's fold. They are dealt at random, and class by class if there are `labels`."""
    if not (isinstance(count, int | np.integer) and 2 <= count <= m):
        raise InputError(f"{option('folds')} must be from 2 to the {m} rows, not {count!r}")
    if not isinstance(seed, int | np.integer) or seed < 0:
        raise InputError(f"the seed must be a whole number that is not negative, not {seed!r}")
    order = np.random.default_rng(seed).permutation(m)
    order = order if labels is None else order[np.argsort(labels[order], kind="stable")]
    folds = np.empty(m, np.intp)
    folds[order] = np.arange(m) % count
    return folds


class Search:
    """`ridge_ratio` is the ridge for each unit of lam."""

    def __init__(self, problem: Any, folds: Array, ridge_ratio: float, relax: bool, **settings: Any) -> None:
        self._problem, self._folds, self._ridge_ratio, self._relax = problem, folds, ridge_ratio, relax
        self._settings, self._stages = settings, list[l1core.CrossValidation]()
        self.lam_max = problem.lam_max() or 1.0
        self.sign = 1.0  # that makes a smaller score better

    def _validated(self, levels: Array, score: Any, **more: Any) -> l1core.CrossValidation:
        ridges = self._ridge_ratio * levels
        return l1core.cross_validate(
            self._problem, levels, self._folds, score=score, ridges=ridges, **self._settings, **more
        )

    def curve(self, score: str | Callable[..., float], lam: float | None) -> tuple[Held, float]:
        """Down to `lam` if that is given. Also the score of a model with no features."""
        levels = self.lam_max * 10 ** (-np.arange(MOST_DECADES * PER_DECADE + 1) / PER_DECADE)
        end = round(PER_DECADE * np.log10(10 * np.sqrt(len(self._folds))))  # noise, and so lam, falls as 1/√rows
        if lam is not None:
            levels = np.append(levels[levels > lam], lam)
            end = len(levels)
        stage, start = np.append(NO_FEATURES * max(self.lam_max, lam or 0.0), levels[:end]), None
        while True:
            self._stages.append(choice := self._validated(stage, score, relax=self._relax, x0=start))
            self.sign = -1.0 if choice.larger_is_better else 1.0
            held = Held(*map(np.concatenate, zip(*map(self._of_best_blends, self._stages), strict=True)))
            null, held = held.mean[0], Held(*(part[1:] for part in held))
            if end >= len(levels) or not self._still_improves(self.sign * held.mean, self.sign * null):
                return held, float(null)
            stage, end, start = levels[end : end + PER_DECADE], end + PER_DECADE, choice.result.x

    def _of_best_blends(self, choice: l1core.CrossValidation) -> Held:
        if choice.relaxed is None:
            return Held(choice.levels, choice.loss, choice.standard_error)
        best = (self.sign * choice.relaxed.loss).argmin(axis=0), np.arange(len(choice.levels))
        return Held(choice.levels, choice.relaxed.loss[best], choice.relaxed.standard_error[best])

    @staticmethod
    def _still_improves(losses: Array, null: float) -> bool:
        earlier = losses[:-PATIENCE].min()
        return bool(earlier - losses.min() > WORTHWHILE * min(abs(null - earlier), abs(earlier)))

    def relaxed_at(self, lam: float, is_best: bool, score: Any) -> Any:
        """The best blend. Among levels that score alike, `cross_validate` knows which to take."""
        own = next(choice.relaxed for choice in self._stages if lam in choice.levels)
        if is_best and own is not None and own.lam <= self.lam_max:
            return own
        return self._validated(np.array([lam]), score, relax=True).relaxed

    def scored(self, lam: float, score: str) -> tuple[float, float, float] | None:
        """Another score at this level, its standard error, and its value with no features. None if no fold has it."""
        try:
            choice = self._validated(np.array([NO_FEATURES * max(self.lam_max, lam), lam]), score)
        except l1core.InvalidProblemError:
            return None
        return float(choice.loss[1]), float(choice.standard_error[1]), float(choice.loss[0])

    def path(self, levels: Array) -> l1core.Path:
        return l1core.path(self._problem, levels, ridges=self._ridge_ratio * levels, **self._settings)
