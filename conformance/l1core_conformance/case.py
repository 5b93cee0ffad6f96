"""What a case is, and how case files are read."""

import dataclasses
import difflib
import itertools
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

import l1core
from l1core._common.documents import require_modest_shape, require_modest_size

FORMAT_VERSION = 1
LARGEST_SHAPE = 2**22  # entries, which is as many as the oracle can take

_EVERYWHERE = {"weights", "zero_weights", "no_weights", "infinite_weights"}
_ROW_KEYWORDS = _EVERYWHERE | {"nonneg", "groups", "intercept", "sample_weight"}
_LEAST_SQUARES = _ROW_KEYWORDS | {"several_b"}
_MODEL = _ROW_KEYWORDS | {"ridge", "bounds"}
KEYWORDS = {
    "LSTau": _LEAST_SQUARES | {"ridge", "linear"},
    "BPSigma": _LEAST_SQUARES,
    "QPLambda": _LEAST_SQUARES | {"ridge", "bounds"},
    "Logistic": _MODEL | {"exposure", "trials"},
    "Multinomial": _MODEL | {"joint"},
    "Poisson": _MODEL | {"exposure"},
    "Huber": _MODEL,
    "Quantile": _MODEL | {"exposure", "tied_targets"},
    "Cox": _MODEL - {"intercept"} | {"exposure", "strata", "tied_times"},
    "Tweedie": _MODEL | {"exposure", "gamma"},
    "Quadratic": _EVERYWHERE | {"ridge"},
    "Smooth": _EVERYWHERE | {"hessp"},
    "Isotonic": {"l1"},
}
PLANTED = ("proved", "honesty")  # the checks whose problems are built backwards from their solution
_ONLY_PLANTED = {"condition", "units", "shift", "linearity", "precision"}
_NEVER_PLANTED = {"matrix", "defect", "labels", "scale_A", "scale_b", "expect", "norm"}
CHOICES: dict[str, tuple[str, ...]] = {
    "form": tuple(KEYWORDS),
    "matrix": ("gaussian", "correlated", "coherent", "sparse", "binary", "identity"),
    "defect": (
        "none",
        "spread",
        "zero_columns",
        "constant",
        "duplicates",
        "collinear",
        "ties",
        "zero_rows",
        "zero_b",
        "blind",
    ),
    "complex": ("none", "both", "A", "b", "dtype_only", "single_A"),
    "storage": (
        *("dense", "fortran", "strided", "read_only", "memmap", "list", "np_matrix", "float32", "integer", "boolean"),
        *("csr", "csc", "coo", "lil", "dia", "untidy_csr", "operator", "column_operator", "buffer_operator"),
    ),
    "labels": ("signs", "zero_one", "one_two", "booleans", "strings"),
    "check": (
        "agreement",
        "warm_start",
        "limits",
        "repeatability",
        "scaling",
        "permutation",
        "three_forms",
        "path",
        "targets",
        "manners",
        *PLANTED,
    ),
    "norm": (
        *("one", "variation", "anisotropic", "steps", "kinks", "graph", "matrix", "operator"),
        *("fused", "sparse_groups", "variation_and_matrix"),
    ),
    "linearity": ("complex", "real_signal", "real_data"),
    "precision": ("double", "single"),
    "expect": ("optimal", "infeasible", "unbounded"),
}


class CaseFileError(l1core.L1CoreError, ValueError):
    """A case file has a mistake. The message names the file and the key."""


@dataclass(frozen=True)
class Case:
    """The recipe for one problem, and what to check on it. docs/conformance.md explains each key."""

    name: str
    family: str
    form: str
    seed: int = 0
    shape: tuple[int, int] = (20, 40)
    matrix: str = "gaussian"
    defect: str = "none"
    complex: str = "none"
    storage: str = "dense"
    labels: str = "signs"
    keywords: tuple[str, ...] = ()
    level: float = 0.3
    noise: float = 0.1
    scale_A: float = 1.0
    scale_b: float = 1.0
    offset: float = 0.0
    check: str = "agreement"
    expect: str = "optimal"
    hard: bool = False
    file: str = dataclasses.field(default="", compare=False)  # empty for a built-in case
    condition: float = 1.0
    units: float = 1.0
    shift: float = 0.0
    linearity: str = "complex"
    precision: str = "double"
    norm: str = "one"


_KEYS = [field.name for field in dataclasses.fields(Case) if field.name != "file"]


def load_cases(files: Iterable[str | Path] | None = None) -> list[Case]:
    """The cases in the given files, or the built-in ones."""
    paths = sorted(Path(__file__).with_name("cases").glob("*.yaml")) if files is None else map(Path, files)
    cases: dict[str, Case] = {}
    for path in paths:
        for case in _read(path, "" if files is None else str(path)):
            if cases.setdefault(case.name, case) is not case:
                raise CaseFileError(f"{path}: key 'name': two cases are called {case.name!r}")
    return list(cases.values())


def _read(path: Path, origin: str) -> Iterable[Case]:
    try:
        require_modest_size(path)
        require_modest_shape(content := path.read_bytes(), may_refer=True)
        document = yaml.safe_load(content)
    except (OSError, yaml.YAMLError, ValueError, RecursionError, TypeError, AttributeError, LookupError) as error:
        raise CaseFileError(f"{path}: {error}") from error
    if not isinstance(document, dict):
        raise CaseFileError(f"{path}: expected the keys 'version' and 'cases'")
    _refuse_unknown(document, ["version", "family", "cases"], f"{path}")
    if document.get("version") != FORMAT_VERSION:
        found = document.get("version", "nothing")
        raise CaseFileError(f"{path}: key 'version': this release reads version {FORMAT_VERSION}, but found {found}")
    if not isinstance(document.get("cases"), list) or not document["cases"]:
        raise CaseFileError(f"{path}: key 'cases' must hold a list of cases")
    for number, entry in enumerate(document["cases"], 1):
        where = f"{path}: case {number}"
        if not isinstance(entry, dict):
            raise CaseFileError(f"{where}: expected keys such as 'name' and 'form'")
        _refuse_unknown(entry, [*_KEYS, "grid"], where)
        yield from _expand({"family": document.get("family", path.stem), **entry}, origin, where)


def _expand(entry: dict[str, Any], origin: str, where: str) -> Iterable[Case]:
    grid = entry.pop("grid", {})
    if not isinstance(grid, dict):
        raise CaseFileError(f"{where}: key 'grid' must map keys to lists of values")
    _refuse_unknown(grid, _KEYS[2:], f"{where}: grid")
    for key, values in grid.items():
        if not isinstance(values, list) or not values or key in entry:
            raise CaseFileError(f"{where}: grid: key {key!r} needs a list of values, and no value outside the grid")
    if math.prod(map(len, grid.values())) > 10_000:
        raise CaseFileError(f"{where}: key 'grid' makes more than 10,000 cases")
    for combination in itertools.product(*grid.values()):
        raw = entry | dict(zip(grid, combination, strict=True))
        for key in ("name", "form"):
            if key not in raw:
                raise CaseFileError(f"{where}: key {key!r} is missing")
        fields = {key: _checked(key, value, where) for key, value in raw.items()}
        suffix = ",".join("+".join(map(str, v)) or "plain" if isinstance(v, list) else str(v) for v in combination)
        fields["name"] = f"{fields['family']}/{fields['name']}" + (f"[{suffix}]" if suffix else "")
        case = Case(**fields, file=origin)
        if case.norm != "one" and (fault := _why_not_with_sum(case)):
            raise CaseFileError(f"{where}: key 'norm': {fault}")
        for keyword in sorted(set(case.keywords) - KEYWORDS[case.form] - ({"bounds"} if case.norm != "one" else set())):
            allowed = ", ".join(sorted(KEYWORDS[case.form]))
            raise CaseFileError(f"{where}: key 'keywords': {case.form} has no {keyword!r}; it has {allowed}")
        least_squares = "several_b" in KEYWORDS[case.form]
        if "bounds" in case.keywords and (
            case.complex != "none" or {"groups", "several_b", "joint"} & set(case.keywords)
        ):
            raise CaseFileError(f"{where}: key 'keywords': bounds need real data without groups, several_b or joint")
        if case.complex != "none" and (not least_squares or "nonneg" in case.keywords):
            raise CaseFileError(f"{where}: key 'complex' needs a least-squares form without nonneg")
        if case.check == "three_forms" and (case.form != "QPLambda" or {"ridge", "bounds"} & set(case.keywords)):
            raise CaseFileError(f"{where}: key 'check': three_forms starts from a QPLambda without a ridge or bounds")
        if case.check == "targets" and (not least_squares or "several_b" in case.keywords):
            raise CaseFileError(f"{where}: key 'check': targets needs a least-squares form without several_b")
        for key in sorted(set(raw) & (_NEVER_PLANTED if case.check in PLANTED else _ONLY_PLANTED)):
            raise CaseFileError(f"{where}: key {key!r} does not go with the check {case.check!r}")
        if case.check in PLANTED and (fault := why_not_plantable(case)):
            raise CaseFileError(f"{where}: key 'check': {fault}")
        yield case


def _why_not_with_sum(case: Case) -> str | None:
    if case.form in ("Quadratic", "Smooth", "Isotonic") or case.check == "permutation":
        return "Quadratic, Smooth, Isotonic and the check permutation need the plain one-norm"
    if set(case.keywords) & {*_EVERYWHERE, "groups", "linear"}:
        return "weights, groups and linear need the plain one-norm"
    return "it needs at least six variables" if case.shape[1] < 6 else None


def why_not_plantable(case: Case) -> str | None:
    used, is_operator = set(case.keywords), case.linearity != "complex" or case.precision != "double"
    if case.form == "Isotonic" or "no_weights" in used or ("ridge" in used and case.form not in ("LSTau", "QPLambda")):
        return "Isotonic, no_weights and a ridge outside least squares cannot be planted"
    if case.form in ("Multinomial", "Poisson", "Huber", "Tweedie", "Cox", "Quantile"):
        return f"{case.form} cannot be planted"
    if used & {"bounds", "infinite_weights", "exposure", "trials"}:
        return "bounds, infinite_weights, exposure and trials cannot be planted"
    if case.form == "Logistic" and "groups" in used:
        return "a Logistic with groups cannot be planted"
    if min(case.condition, case.units) < 1 or case.shape[0] < 8:
        return "condition and units must be at least one, and a planted case needs eight rows"
    if case.shift and ("intercept" not in used or is_operator):
        return "shift needs an intercept, and the usual linearity and precision"
    if case.linearity != "complex" and ("several_b" not in KEYWORDS[case.form] or used & {"nonneg", "several_b"}):
        return "linearity needs a least-squares form without nonneg or several_b"
    if is_operator and case.form in ("Quadratic", "Smooth"):
        return "precision needs a form with rows"
    return None


def _checked(key: str, value: Any, where: str) -> Any:
    def refusal(expected: str) -> CaseFileError:
        return CaseFileError(f"{where}: key {key!r} must be {expected}, not {value!r}")

    if key in CHOICES:
        if value not in CHOICES[key]:
            raise refusal("one of " + ", ".join(CHOICES[key]))
    elif key in ("name", "family"):
        if not isinstance(value, str) or not value:
            raise refusal("text")
    elif key == "shape":
        match = re.fullmatch(r"([1-9]\d{0,8}) ?x ?([1-9]\d{0,8})", str(value))
        if match is None or int(match[1]) * int(match[2]) > LARGEST_SHAPE:
            raise refusal(f"like 20x40, with at most {LARGEST_SHAPE:,} entries")
        return int(match[1]), int(match[2])
    elif key == "keywords":
        if not isinstance(value, list) or not all(isinstance(word, str) for word in value):
            raise refusal("a list of words")
        return tuple(value)
    elif key == "hard":
        if not isinstance(value, bool):
            raise refusal("true or false")
    elif key == "seed":
        if type(value) is not int or value < 0:
            raise refusal("a whole number")
    else:
        try:
            number = float(value)  # YAML reads 1e-8, without a point, as text
        except (TypeError, ValueError, OverflowError):
            raise refusal("a number") from None
        if not 0 <= number < math.inf or (key.startswith("scale") and not number):
            raise refusal("positive" if key.startswith("scale") else "finite and not negative")
        return number
    return value


def _refuse_unknown(mapping: dict[Any, Any], known: list[str], where: str) -> None:
    for key in mapping:
        if key not in known:
            nearest = difflib.get_close_matches(str(key), known, n=1)
            advice = f"did you mean {nearest[0]!r}?" if nearest else "the keys are " + ", ".join(known)
            raise CaseFileError(f"{where}: unknown key {key!r}; {advice}")
