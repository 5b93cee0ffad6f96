"""YAML problem files, which hold the same settings as the flags and may hold the data too."""

import difflib
from pathlib import Path
from typing import Any

import yaml

from l1core._cli.dataset import InputError, read_text

FORMAT_VERSION = 1
LEVELS = ("lam", "lam_ratio", "tau", "sigma")
_TYPES: dict[str, Any] = {
    **dict.fromkeys((*LEVELS, "ridge", "tol"), float),
    **dict.fromkeys(("logistic", "intercept", "standardize", "nonneg"), bool),
    **dict.fromkeys(("data", "rhs", "format", "target", "encoding", "decimal", "method"), str),
    **dict.fromkeys(("A", "b", "names", "drop", "weights", "groups", "sample_weight"), list),
}
_DESCRIPTIONS = {float: "a number", bool: "true or false", str: "text", list: "a list"}


def read_problem_file(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        # An alias can repeat a list within itself, and so make a few lines stand for any size.
        if any(isinstance(event, yaml.AliasEvent) for event in yaml.parse(text)):
            raise InputError(f"{path}: aliases (*name) are not allowed in a problem file")
        document = yaml.safe_load(text)
        tree = yaml.compose(text)
        keys = [key.value for key, _ in tree.value] if isinstance(tree, yaml.MappingNode) else []
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise InputError(f"{path} is not valid YAML: {error}") from None
    if not isinstance(document, dict) or document.get("version") != FORMAT_VERSION:
        found = document.get("version", "nothing") if isinstance(document, dict) else "nothing"
        raise InputError(f"{path}: key 'version': this release reads version {FORMAT_VERSION}, but found {found}")
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{path}: key {key!r} is given twice")
    del document["version"]
    settings = {key: _checked(path, key, value) for key, value in document.items()}
    if ("data" in settings) == ("A" in settings) or ("A" in settings) != ("b" in settings):
        raise InputError(f"{path} needs either the key 'data', naming a file, or the keys 'A' and 'b'")
    if sum(level in settings for level in LEVELS) > 1:
        raise InputError(f"{path} may have only one of the keys {', '.join(LEVELS)}")
    for key in {"data", "rhs"} & settings.keys():
        settings[key] = path.parent / settings[key]
    return settings


def _checked(path: Path, key: Any, value: Any) -> Any:
    kind = _TYPES.get(key)
    if kind is None:
        nearest = difflib.get_close_matches(str(key), _TYPES, n=1)
        raise InputError(f"{path}: unknown key {key!r}" + (f"; did you mean {nearest[0]!r}?" if nearest else ""))
    if key in ("drop", "names"):
        return [str(name) for name in (value if isinstance(value, list) else [value])]
    if key == "target" and type(value) is int:
        return str(value)
    value = value if kind is str else _with_numbers(value)
    if kind is float and type(value) is int:
        return float(value)
    if not isinstance(value, kind) or (key == "decimal" and value not in (".", ",")):
        expected = "'.' or ','" if key == "decimal" else _DESCRIPTIONS[kind]
        raise InputError(f"{path}: key {key!r} must be {expected}, not {value!r:.60}")
    return value


def _with_numbers(value: Any) -> Any:
    """YAML reads 1e-3, which has no point, as text."""
    if isinstance(value, list):
        return [_with_numbers(item) for item in value]
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        return value
