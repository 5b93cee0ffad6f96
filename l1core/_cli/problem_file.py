"""YAML problem files, which hold the same settings as the flags and may hold the data too."""

import difflib
from collections import Counter
from pathlib import Path
from typing import Any

import yaml

from l1core._common.documents import require_modest_shape, require_modest_size
from l1core._tables.messages import InputError
from l1core._tables.numbers import to_number
from l1core._tables.text import TextFile

FORMAT_VERSION = 1
LEVELS = ("lam", "lam_ratio", "tau", "sigma")
_TYPES: dict[str, Any] = {
    **dict.fromkeys((*LEVELS, "ridge", "tol", "delta", "power", "quantile"), float),
    **dict.fromkeys(("weights_column", "exposure", "offset", "trials", "events", "strata"), str),
    **dict.fromkeys(("logistic", "intercept", "standardize", "nonneg", "header", "joint", "drop_missing"), bool),
    **dict.fromkeys(("data", "rhs", "format", "target", "encoding", "decimal", "method", "loss", "sheet"), str),
    **dict.fromkeys(("A", "b", "names", "drop", "one_hot", "weights", "groups", "sample_weight"), list),
}
_TRUTHS = {"true": True, "yes": True, "false": False, "no": False}
_DESCRIPTIONS = {float: "a number", bool: "true or false", str: "text", list: "a list"}


def read_problem_file(path: Path) -> dict[str, Any]:
    try:
        require_modest_size(path)
        require_modest_shape(text := TextFile(path).whole(), may_refer=False)
        # Every scalar is read as text, since YAML's own rules make 010 eight, 1:30 ninety and 1e-3 a word.
        document, tree = yaml.load(text, yaml.BaseLoader), yaml.compose(text)
        keys = [str(key.value) for key, _ in tree.value] if isinstance(tree, yaml.MappingNode) else []
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not a valid problem file: {error}") from None
    if not isinstance(document, dict) or document.get("version") != str(FORMAT_VERSION):
        found = document.get("version", "nothing") if isinstance(document, dict) else "nothing"
        raise InputError(f"{path}: key 'version': this release reads version {FORMAT_VERSION}, but found {found}")
    for key, count in Counter(keys).items():
        if count > 1:
            raise InputError(f"{path}: key {key!r} is given twice")
    del document["version"]
    settings = {key: _checked(path, key, value) for key, value in document.items()}
    if ("data" in settings) == ("A" in settings) or ("A" in settings) != ("b" in settings):
        raise InputError(f"{path} needs either the key 'data', naming a file, or the keys 'A' and 'b'")
    if sum(level in settings for level in LEVELS) > 1:
        raise InputError(f"{path} may have only one of the keys {', '.join(LEVELS)}")
    for key in {"data", "rhs"} & settings.keys():
        if "\0" in settings[key]:
            raise InputError(f"{path}: key {key!r} is not the name of a file")
        settings[key] = path.parent / settings[key]
    return settings


def _checked(path: Path, key: Any, value: Any) -> Any:
    kind = _TYPES.get(key)
    if kind is None:
        nearest = difflib.get_close_matches(str(key), _TYPES, n=1)
        raise InputError(f"{path}: unknown key {key!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else ""))
    if key in ("drop", "names", "one_hot"):
        return [str(name) for name in (value if isinstance(value, list) else [value])]
    if kind is bool:
        value = _TRUTHS.get(str(value).lower(), value)
    elif kind is not str:
        value = _with_numbers(value)
    if not isinstance(value, kind) or (key == "decimal" and value not in (".", ",")):
        expected = "'.' or ','" if key == "decimal" else _DESCRIPTIONS[kind]
        raise InputError(f"{path}: key {key!r} must be {expected}, not {value!r:.60}")
    return value


def _with_numbers(value: Any) -> Any:
    if isinstance(value, list):
        return [_with_numbers(item) for item in value]
    number = to_number(value, ".") if isinstance(value, str) and "," not in value else None
    return value if number is None else number
