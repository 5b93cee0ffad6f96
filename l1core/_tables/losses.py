"""The losses by name: the columns and constants that each takes, and its problem."""

from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

import l1core
from l1core._common.types import Array
from l1core._tables.messages import InputError, option


class Family(NamedTuple):
    form: Any
    title: str
    takes: tuple[str, ...]  # besides weights
    measure: str  # the usual name of its held-out loss, times `factor`
    factor: float = 1.0
    scale: str = ""  # what a coefficient changes, if not the target itself


LOSSES = {
    "squares": Family(l1core.QPLambda, "least squares", ("offset",), "mean squared error", 2),
    "logistic": Family(l1core.Logistic, "logistic regression", ("offset", "trials"), "log loss", 1, "log odds"),
    "multinomial": Family(l1core.Multinomial, "multinomial regression", ("joint",), "log loss", 1, "log odds"),
    "poisson": Family(l1core.Poisson, "Poisson regression", ("offset", "exposure"), "mean deviance", 2, "log mean"),
    "huber": Family(l1core.Huber, "Huber regression", ("offset", "delta"), "mean Huber loss"),
    "tweedie": Family(
        l1core.Tweedie, "Tweedie regression", ("offset", "exposure", "power"), "mean deviance", 2, "log mean"
    ),
    "cox": Family(l1core.Cox, "Cox regression", ("offset", "events", "strata"), "partial deviance", 2, "log hazard"),
    "quantile": Family(l1core.Quantile, "quantile regression", ("offset", "quantile"), "mean pinball loss"),
}
ROLES = ("weights", "exposure", "offset", "trials", "events", "strata")
CONSTANTS = ("delta", "power", "quantile", "joint")
SCORES = {
    "loss": "loss",
    "mse": "mean squared error",
    "mae": "mean absolute error",
    "misclassification": "share misclassified",
    "auc": "AUC",
    "concordance": "concordance",
}
_NEEDS = {
    "huber": ("delta", "beyond delta, a residual counts as an outlier"),
    "tweedie": ("power", "the variance grows as the mean to that power"),
    "cox": ("events", "that column is 1 for an event, and 0 for a censored time"),
}
_IMPLIED = {"events": "cox", "trials": "logistic", "quantile": "quantile", "power": "tweedie", "delta": "huber"}
_IMPLIED |= {"exposure": "poisson"}


def implied_loss(given: Collection[str]) -> str | None:
    return next((loss for name, loss in _IMPLIED.items() if name in given), None)


def check_terms(loss: str, given: Collection[str]) -> None:
    """`given` are the names of roles and constants."""
    if not isinstance(loss, str) or loss not in LOSSES:
        raise InputError(f"the loss must be one of {', '.join(LOSSES)}, not {loss!r}")
    if loss in _NEEDS and _NEEDS[loss][0] not in given:
        raise InputError(f"the {loss} loss and {option(_NEEDS[loss][0])} go together: {_NEEDS[loss][1]}")
    for name in (name for name in given if name != "weights" and name not in LOSSES[loss].takes):
        owners = " or ".join(other for other, family in LOSSES.items() if name in family.takes)
        raise InputError(f"{option(name)} goes with the loss {owners}, not {loss}")


def has_classes(loss: str | None, roles: Collection[str]) -> bool:
    return loss in ("logistic", "multinomial") and "trials" not in roles


def measure_of(loss: str, score: str) -> tuple[str, float]:
    """The name under which a held-out score is shown, and the factor by which it is multiplied first."""
    return (LOSSES[loss].measure, LOSSES[loss].factor) if score == "loss" else (SCORES.get(score, score), 1.0)


def offset_of(vectors: dict[str, Array]) -> Any:
    with np.errstate(divide="ignore"):
        return vectors.get("offset", 0.0) + np.log(vectors.get("exposure", 1.0))


def problem_of(form: Any, A: Any, y: Any, level: float, vectors: dict[str, Array], **keywords: Any) -> Any:
    """`vectors` holds the columns that have roles."""
    keywords |= {name: vectors[name] for name in ("trials", "strata") if name in vectors}
    keywords |= {"sample_weight": vectors["weights"]} if "weights" in vectors else {}
    if vectors.keys() & {"offset", "exposure"}:
        if form in (l1core.QPLambda, l1core.LSTau, l1core.BPSigma, l1core.Huber):
            y = y - vectors["offset"]
        else:
            keywords["offset"] = offset_of(vectors)
    if form is l1core.Cox:  # a constant would cancel
        keywords["intercept"] = False
        return form(A, y, vectors["events"], level, **keywords)
    return form(A, y, level, **keywords)
