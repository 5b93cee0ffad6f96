"""From a table to a model."""

import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

import l1core
from l1core._common.types import Array
from l1core._common.validation import flag, non_negative
from l1core._tables import target as targets
from l1core._tables.choosing import Held, Search, shuffled_folds
from l1core._tables.encoding import Column, Encoded, encode, feature_names
from l1core._tables.fitted import Fit
from l1core._tables.losses import CONSTANTS, LOSSES, ROLES, check_terms, implied_loss, measure_of, problem_of
from l1core._tables.messages import InputError, notice, notices_to, option
from l1core._tables.model import Model
from l1core._tables.naming import parts_of, positions
from l1core._tables.opening import open_source
from l1core._tables.report import Curve, Report, Score
from l1core._tables.request import Request
from l1core._tables.rows import TEXT_ROLES, blamed, ends_in_totals, role_vectors
from l1core._tables.summary import effects_of
from l1core._tables.table import Table
from l1core._tables.treatment import Treatment, leave_out

FOLDS = 5
MOST_DRAWN = 60  # features
HUBER_DELTA = 1.345 / 0.6745  # median absolute residuals: it costs 5% of the efficiency where noise is normal
TWEEDIE_POWER = 1.5
_FAMILIAR = {"logistic": ("misclassification", "auc"), "multinomial": ("misclassification",), "cox": ("concordance",)}

Names = str | Iterable[str] | None


class _Data(NamedTuple):
    name: str
    target: targets.Target
    vectors: dict[str, Array]
    roles: dict[str, str]
    columns: list[Column]
    encoded: Encoded
    notes: list[str]
    decimal: str


def fit(
    table: Any,
    target: str | None = None,
    *,
    loss: str | None = None,
    drop: Names = None,
    keep: Names = None,
    one_hot: Names = None,
    drop_missing: bool = False,
    standardize: bool = True,
    weights: str | None = None,
    exposure: str | None = None,
    offset: str | None = None,
    trials: str | None = None,
    events: str | None = None,
    strata: str | None = None,
    delta: float | None = None,
    power: float | None = None,
    quantile: float | None = None,
    joint: bool = False,
    l1_ratio: float = 1.0,
    lam: float | None = None,
    folds: int | None = None,
    seed: int = 0,
    score: str | Callable[..., float] = "loss",
    relax: bool = False,
    sparser: bool = False,
    format: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    **settings: Any,
) -> Fit:
    """Fit one column of a table by the others, with the penalty that predicts held-out rows best.

    Numbers are standardised, text is one-hot, gaps are filled, and identifiers and dates are left out. The summary,
    which is the fit's text, says what was done.

    Args:
        table: a pandas, Polars or Arrow table, a dict of columns, or the name of a CSV, Parquet, Arrow or xlsx file.
        target: the column to fit; by default one called "target", "y" or "label".
        loss: "squares", "logistic", "multinomial", "poisson", "tweedie", "cox", "huber" or "quantile". By default it
            follows from the arguments below, or else from the target's values.
        drop: columns to leave out.
        keep: columns to use although they look like identifiers, dates or codes.
        one_hot: columns of numbers to take as labels.
        drop_missing: leave out the rows with gaps, in place of filling them.
        standardize: penalise each column of numbers in units of its standard deviation.
        weights: the column of the rows' weights.
        exposure: for counts and claims, the column to which the expected value is proportional.
        offset: a column that is added to the linear score.
        trials: where the target counts successes, the column of trials.
        events: where the target is a time, the column that is 1 for an event and 0 if the time is censored.
        strata: for the Cox loss, the column of groups within which rows are compared.
        delta: for the Huber loss; by default it is estimated from the residuals of least squares.
        power: for the Tweedie loss; by default 1.5. Two is the Gamma model.
        quantile: for the quantile loss; by default the median.
        joint: for the multinomial loss, a feature serves all the classes or none.
        l1_ratio: below one, an elastic net with this share of the one-norm.
        lam: the penalty, in place of the best.
        folds: how many; by default five.
        seed: for shuffling the rows into folds.
        score: by which lam is chosen, as for `cross_validate`.
        relax: also try moving the coefficients towards an unpenalised refit.
        sparser: take the largest lam that scores within one standard error of the best.
        format: "table", "parquet", "arrow" or "xlsx", where the file's name does not say.
        header: whether a file has one, where that is unclear.
        encoding: of a text file that is not Unicode.
        decimal: the decimal mark, "." or ",", where the cells leave it open.
        sheet: of a workbook; by default its first.
        **settings: `method`, `tol`, `time_limit`, `workers` and `progress`, as for `cross_validate`.
    """
    columns = zip(ROLES, (weights, exposure, offset, trials, events, strata), strict=True)
    roles = {role: _name(role, name) for role, name in columns if name is not None}
    terms = zip(CONSTANTS, (delta, power, quantile, flag("joint", joint) or None), strict=True)
    constants = {name: value for name, value in terms if value is not None}
    loss = loss or implied_loss([*roles, *constants])
    if loss is not None:
        check_terms(loss, [*roles, *constants, *{"huber": ["delta"], "tweedie": ["power"]}.get(str(loss), ())])
    if not (isinstance(l1_ratio, numbers.Real) and 0 < l1_ratio <= 1):
        raise InputError(f"{option('l1_ratio')} must be above 0 and at most 1, not {l1_ratio!r}")
    if lam is not None and flag("sparser", sparser):
        raise InputError(f"{option('sparser')} chooses lam, so it does not go with {option('lam')}")
    lam, notices = None if lam is None else non_negative("lam", lam), list[str]()
    with notices_to(notices.append):
        opened, request = open_source(
            table,
            target=None if target is None else _name("target", target),
            drop=_names("drop", drop),
            one_hot=_names("one_hot", one_hot),
            drop_missing=flag("drop_missing", drop_missing),
            roles=roles,
            format=format,
            header=header,
            encoding=encoding,
            decimal=decimal,
            sheet=sheet,
        )
        data = _read(opened, request, loss, _names("keep", keep), flag("standardize", standardize))
    if loss is None:
        check_terms(data.target.loss, [*roles, *constants])
    fitter = _Fitter(data, constants, float(l1_ratio), folds, seed, flag("relax", relax), settings)
    return fitter.fitted(score, lam, flag("sparser", sparser), notices)


def _name(argument: str, name: Any) -> str:
    if not isinstance(name, str | numbers.Integral):
        raise InputError(f"{argument} must be the name of a column of the table, not a {type(name).__name__}")
    return str(name)


def _names(argument: str, names: Any) -> tuple[str, ...]:
    several = names if isinstance(names, Iterable) and not isinstance(names, str) else [names]
    return () if names is None else tuple(_name(argument, name) for name in several)


def _read(table: Table, request: Request, loss: str | None, keep: tuple[str, ...], standardize: bool) -> _Data:
    parts = parts_of(table, request)
    j, roles = parts.target, parts.roles
    treatment = Treatment(table, parts, positions(table, "keep", keep), targets.may_hold_classes(table, j, loss, roles))
    numeric = [*treatment.numeric, *(own for role, own in roles.items() if role not in TEXT_ROLES)]
    may_be_numeric = targets.may_be_numeric(table, j, loss, roles)
    table.settle(numeric := numeric + [j] * may_be_numeric)
    vectors, is_kept = role_vectors(table, roles), np.ones(table.size, bool)
    if len(numeric) > 1 and ends_in_totals(map(table.numbers, numeric)):
        leave_out(is_kept, np.arange(table.size) == table.size - 1, "at the end, which is the total of the others")
    is_numeric = may_be_numeric and (loss is not None or targets.has_over_two_values(table.numbers(j)[is_kept]))
    for role, values in vectors.items():
        leave_out(is_kept, np.isnan(values), f"with no {table.names[roles[role]]}")
        if role in ("weights", "exposure", "trials"):
            leave_out(is_kept, values == 0, f"where {table.names[roles[role]]} is zero")
    if request.drop_missing:
        treatment.leave_out_useless()
        gaps = {own: treatment.gaps(own) for own in treatment.features}
        leave_out(is_kept, np.any([*gaps.values(), ~is_kept], axis=0), f"for gaps in {blamed(table, gaps)}")
        if not is_kept.any():
            raise InputError(f"{table.origin} has no complete row, for gaps in {blamed(table, gaps)}")
    found = (targets.numeric_target if is_numeric else targets.class_target)(table, j, loss, is_kept)
    if "trials" in vectors:
        for i in np.flatnonzero(is_kept & (table.numbers(j) > vectors["trials"]))[:1].tolist():
            raise table.fault(
                i, j, f"{table.numbers(j)[i]:g} successes are more than the {vectors['trials'][i]:g} trials"
            )
    vectors = {role: values[is_kept] for role, values in vectors.items()}
    columns, data = treatment.treated(None if is_kept.all() else is_kept)
    feature_names(table.origin, columns)
    encoded = encode(table.origin, columns, data, vectors.get("weights"), standardize)
    names = {role: table.names[own] for role, own in roles.items()}
    return _Data(table.names[j], found, vectors, names, columns, encoded, treatment.notes(standardize), table.mark)


class _Fitter:
    def __init__(
        self,
        data: _Data,
        constants: dict[str, Any],
        l1_ratio: float,
        folds: int | None,
        seed: int,
        relax: bool,
        settings: dict[str, Any],
    ) -> None:
        self._data, self._l1_ratio, self._relax, (loss, y, _) = data, l1_ratio, relax, data.target
        self._count = min(FOLDS, len(y)) if folds is None else folds
        assigned = shuffled_folds(self._strata(), len(y), self._count, seed)
        self._constants = ({"power": TWEEDIE_POWER} if loss == "tweedie" else {}) | constants
        if loss == "huber" and "delta" not in constants:
            self._constants["delta"] = self._huber_delta(assigned, settings)
        # A ridge is in the units of 1/y beside a one-norm, so without this its share would depend on them.
        unit = float(np.std(y)) if not LOSSES[loss].scale else 1.0
        self._problem = self._problem_of(loss, **self._constants)
        self._search = Search(self._problem, assigned, (1 / l1_ratio - 1) / unit, relax, **settings)

    def _strata(self) -> Array | None:
        """So that every fold gets its share of each class, or of the rows where something happened."""
        (loss, y, _), vectors = self._data.target, self._data.vectors
        if "trials" in vectors:
            return np.sign(y) + (y == vectors["trials"])
        if loss in ("poisson", "tweedie"):
            return y > 0
        return y if loss in ("logistic", "multinomial") else vectors.get("events")

    def _problem_of(self, loss: str, **constants: Any) -> Any:
        data = self._data
        return problem_of(
            LOSSES[loss].form, data.encoded.A, data.target.y, 0.0, data.vectors, intercept=True, **constants
        )

    def _huber_delta(self, folds: Array, settings: dict[str, Any]) -> float:
        squares = self._problem_of("squares")
        residuals = squares.b - squares.predict(l1core.cross_validate(squares, 30, folds, **settings))
        sizes = np.abs(residuals - np.median(residuals))
        return float(f"{HUBER_DELTA * (np.median(sizes) or sizes.mean() or 1.0):.3g}")

    def fitted(self, score: Any, lam: float | None, sparser: bool, notices: list[str]) -> Fit:
        data, search = self._data, self._search
        held, null = search.curve(score, lam)
        held = Held(*(part[np.isfinite(held.mean)] for part in held))
        best, within = held.best(search.sign), held.sparser(search.sign)
        k = len(held.levels) - 1 if lam is not None else within if sparser else best
        if not len(held.levels) or lam not in (None, held.levels[k]):
            raise InputError("the held-out score overflows; take the logarithm of a skewed column, or a larger lam")
        relaxed = search.relaxed_at(held.levels[k], lam is None and not sparser, score) if self._relax else None
        k = k if relaxed is None else int(np.argmax(held.levels == relaxed.lam))
        path = search.path(held.levels)
        result, (name, factor) = path[k], measure_of(data.target.loss, getattr(score, "__name__", score))
        model = self._model(relaxed or result)
        scores = [Score(name, factor * float(held.mean[k]), factor * float(held.error[k]), factor * null)]
        scores += self._familiar_scores(scores[0], float(held.levels[k]), relaxed is not None and relaxed.blend < 1)
        with notices_to(notices.append):
            self._advise(scores[0], model)
        effects = effects_of(path.x.reshape(len(path), len(model.x), -1), data.encoded.spreads / data.encoded.scales)
        drawn = np.lexsort((-np.abs(effects).max(axis=0), -np.abs(effects_of(model.x, data.encoded.spreads))))
        drawn = drawn[effects[:, drawn].any(axis=0)][:MOST_DRAWN]
        curves = held.levels.tolist(), (factor * held.mean).tolist(), (factor * held.error).tolist()
        choices = float(held.levels[best]), float(held.levels[within])
        reason = "the largest within one standard error of the best" if sparser else "the best"
        report = Report(
            target=data.name,
            rows=len(data.target.y),
            settings=self._settings(),
            column_notes=data.notes,
            notices=notices,
            folds=int(self._count),
            scores=scores,
            lam=float(held.levels[k]),
            reason="as given" if lam is not None else f"{reason} of {len(held.levels)} tried",
            blend=1.0 if relaxed is None else relaxed.blend,
            status=str(result.status),
            gap=None if result.gap is None or not math.isfinite(result.gap) else float(result.gap),
            spreads=data.encoded.spreads.tolist(),
            curve=Curve(*curves, *choices, drawn.tolist(), effects[:, drawn].T.tolist()),
        )
        return Fit(model, report)

    def _model(self, point: Any) -> Model:
        data, loss = self._data, self._data.target.loss
        x = point.x.reshape(len(point.x), -1) / data.encoded.scales[:, None] + 0.0
        intercept = np.array(np.broadcast_to(point.intercept, x.shape[1]), float)
        if loss == "cox":
            intercept[:] = -np.average(self._problem.predict(point, kind="score"), weights=data.vectors.get("weights"))
        if not (np.isfinite(x).all() and np.isfinite(intercept).all()):
            raise InputError("a coefficient overflows in the table's units; rescale its smallest or largest columns")
        roles = {role: name for role, name in data.roles.items() if role in ("offset", "exposure")}
        return Model(loss, tuple(data.columns), x, intercept, data.target.classes, roles, True, data.decimal)

    def _familiar_scores(self, first: Score, lam: float, is_relaxed: bool) -> list[Score]:
        loss, found = self._data.target.loss, []
        if first.name == "mean squared error":
            found.append(Score("its root, a typical error", first.value**0.5, None, first.null**0.5))
        if first.name in ("mean squared error", "mean deviance") and first.null > 0:
            name = "R²" if first.name == "mean squared error" else "share of deviance explained"
            found.append(Score(name, 1 - first.value / first.null, None, 0.0))
        for score in _FAMILIAR.get(loss, ()):
            name = measure_of(loss, score)[0]
            if name != first.name and (values := self._search.scored(lam, score)):
                found.append(Score(name + ", before relaxing" * is_relaxed, *values))
        return found

    def _advise(self, score: Score, model: Model) -> None:
        gain = self._search.sign * (score.null - score.value)
        if gain <= (score.error or 0.0) or not model.x.any():
            notice("this model predicts held-out rows hardly better than one with no features")
        elif self._search.sign > 0 and 0 <= score.value < 1e-3 * score.null:
            notice("the fit is all but exact: if a feature is derived from the target, leave it out")

    def _settings(self) -> list[str]:
        constants = [name if value is True else f"{name} {value:g}" for name, value in self._constants.items()]
        roles = [f"{role} in {name}" for role, name in self._data.roles.items()]
        return constants + roles + [f"elastic net with l1 ratio {self._l1_ratio:g}"] * (self._l1_ratio < 1)
