"""All that a fit has to say besides its coefficients, in plain values that JSON can hold."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Score:
    name: str
    value: float
    error: float | None
    null: float  # with no features


@dataclass(frozen=True)
class Curve:
    """The first score at each level, and the effects of the leading features there."""

    levels: list[float]
    scores: list[float]
    errors: list[float]
    best: float
    sparser: float
    features: list[int]
    effects: list[list[float]]


@dataclass(frozen=True)
class Report:
    target: str
    rows: int
    settings: list[str]  # those that differ from a plain fit
    column_notes: list[str]
    notices: list[str]
    folds: int
    scores: list[Score]
    lam: float
    reason: str  # for that lam
    blend: float  # the penalised fit's share in a relaxed one
    status: str
    gap: float | None
    spreads: list[float]
    curve: Curve
