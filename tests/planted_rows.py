"""Adds a huge row, weight or target to a model of known optimum, in a way that leaves the solution where it is.

The new row's score at the solution is the one that its loss likes best, so it pulls on nothing. It holds small
integers times a power of two, under variables that are zero at the solution, so that its score is exact.
"""

import copy
import dataclasses

import numpy as np
from planted_models import WIDE, model_draw, rows_of

import l1core
from l1core_conformance.storage import stored


def row_draw(rng, seed):
    while True:
        truth, kind = model_draw(rng, seed), rng.choice(list(KINDS))
        size = 2.0 ** rng.integers(10, 130)
        if (changed := KINDS[kind](rng, truth, kind, size)) is not None:
            changed.case = dataclasses.replace(truth.case, name=f"{kind}-{size:.0e}")
            return changed


def with_outliers(rng, truth, kind, size):
    """Huber's pull is the same however far out a target lies. Errors are judged on the problem as it was."""
    if truth.case.form != "Huber":
        return None
    residuals = truth.target - truth.A @ truth.x - truth.intercept
    moves = np.sign(residuals) * (np.abs(residuals) > 1.1 * truth.keywords["delta"])
    moves[np.flatnonzero(moves)[rng.integers(1, 4) :]] = 0
    changed, target = copy.copy(truth), truth.target + moves * size
    changed.problem = lambda: l1core.Huber(stored(truth.A, truth.case.storage), target, truth.level, **truth.keywords)
    weights = truth.keywords["sample_weight"]
    rise = truth.keywords["delta"] * (np.abs(target - truth.target) * (1 if weights is None else weights)).sum()

    def evaluate(x, intercept):
        """It is exact wherever the moved targets are outliers before and after."""
        return truth.evaluate(x, intercept)[0] + rise, 0.0

    changed.evaluate, changed.optimum, changed.as_it_was = evaluate, truth.optimum + rise, truth
    return changed if moves.any() else None


def with_row(rng, truth, kind, size):
    form, keywords, (m, n) = truth.case.form, dict(truth.keywords), truth.A.shape
    X, intercept = truth.x.reshape(n, -1), np.atleast_1d(truth.intercept)
    is_zero = ~X.any(axis=1)
    row = is_zero * rng.integers(-3, 4, n) * np.abs(truth.A).max(axis=0).astype(np.float32)
    if not row.any() or truth.offsets.any():
        return None
    row, weight, scores = row * (size if kind == "row" else 1), size if kind == "weight" else 1.0, intercept
    if form in ("Logistic", "Multinomial"):  # a row for each class, weighted by its probability
        odds = np.exp(np.r_[0.0, scores] if form == "Logistic" else scores - scores.max())
        targets, weights = np.array([-1.0, 1.0]) if form == "Logistic" else np.arange(3), weight * odds / odds.sum()
        if kind == "weight":  # its loss is not zero, and would be most of the objective
            weights = weights * min(1.0, 1e4 / weight)
    else:
        targets, weights = np.ones(1) if form == "Poisson" else scores, np.full(1, weight)
    extra = {"Poisson": -scores, "Huber": keywords.get("delta")}.get(form, np.inf)
    old = np.ones(m) if keywords["sample_weight"] is None else keywords["sample_weight"]
    total = 1.0 if form in ("Huber", "QPLambda") else old.sum() + weights.sum()
    share = 1.0 if form in ("Huber", "QPLambda") else old.sum() / total
    keywords |= {"sample_weight": np.r_[old, weights], "ridge": share * keywords["ridge"]}
    keywords |= {"offset": np.r_[keywords["offset"], extra]} if form == "Poisson" else {}
    changed, rows = copy.copy(truth), np.tile(row, (len(targets), 1))
    changed.A, changed.level = np.vstack([truth.A, rows]), share * truth.level
    changed.y = np.concatenate([share * truth.y, np.zeros((len(rows), *truth.y.shape[1:]))])

    def evaluate(x, intercept):
        z = rows.astype(WIDE) @ np.reshape(x, X.shape) + intercept
        return float(share * truth.evaluate(x, intercept)[0] + weights @ rows_of(form, z, targets, extra)[0] / total), 0

    target, storage = np.r_[truth.target, targets], truth.case.storage
    changed.problem = lambda: getattr(l1core, form)(stored(changed.A, storage), target, changed.level, **keywords)
    changed.evaluate, changed.optimum = evaluate, share * truth.optimum
    changed.optimum += float(weights @ rows_of(form, np.tile(scores, (len(rows), 1)), targets, extra)[0] / total)
    return changed


def with_fitted_target(rng, truth, kind, size):
    """A new row whose target is huge, and a new unpenalised variable that only this row sees."""
    form, keywords, (m, n) = truth.case.form, dict(truth.keywords), truth.A.shape
    if form not in ("Huber", "QPLambda") or keywords["ridge"] or keywords.get("intercept") or "bounds" in keywords:
        return None
    keywords["weights"] = np.r_[keywords["weights"], 0.0]
    keywords |= {"groups": np.r_[keywords["groups"], keywords["groups"].max() + 1]} if "groups" in keywords else {}
    keywords |= {} if keywords["sample_weight"] is None else {"sample_weight": np.r_[keywords["sample_weight"], 1]}
    changed, target = copy.copy(truth), np.r_[truth.target, size]
    changed.A = np.block([[truth.A, np.zeros((m, 1))], [np.zeros(n), 1.0]])
    changed.x, changed.y, changed.offsets = np.r_[truth.x, size], np.r_[truth.y, 0.0], np.r_[truth.offsets, 0.0]

    def evaluate(x, intercept):
        own = rows_of(form, np.array([[x[-1]]], WIDE), size, keywords.get("delta", np.inf))[0][0]
        return float(truth.evaluate(x[:-1], intercept)[0] + own), 0.0

    changed.problem = lambda: getattr(l1core, form)(
        stored(changed.A, truth.case.storage), target, truth.level, **keywords
    )
    changed.evaluate = evaluate
    return changed


KINDS = {"row": with_row, "weight": with_row, "target": with_fitted_target, "outlier": with_outliers}
