"""Which of a table's columns is the target, and which are features, in numbers or as one-hot groups."""

import difflib
import unicodedata
from collections import Counter
from typing import NamedTuple

from l1core._cli.dataset import InputError, Request
from l1core._cli.header import USUAL_TARGETS, counts_rows
from l1core._cli.numbers import MISSING, is_number


class Choice(NamedTuple):
    target: int | None
    features: list[int]
    one_hot: set[int]
    blank: list[int]  # without a name, and so far without a value


def choose_columns(request: Request, names: list[str], samples: list[list[str]]) -> Choice:
    """`samples` has each column's first cells."""
    path, named = request.path, [name for name in names if name]
    for name, count in Counter(named).items():
        if count > 1:
            columns = " and ".join(str(j + 1) for j, other in enumerate(names) if other == name)
            raise InputError(f"{path}: columns {columns} of the header row are both called {name!r}")
    if request.features is not None:
        return _for_prediction(request, names)
    for j in (j for j, name in enumerate(names) if not name and any(samples[j])):
        if not _is_index(samples[j], is_first=not any(names[:j])) and str(j + 1) not in request.drop:
            raise InputError(f"{path}: column {j + 1} has no name in the header row; name it, or pass --drop {j + 1}")

    def find(flag: str, given: tuple[str, ...]) -> set[int]:
        parts = (part for name in given for part in ([name] if name in named else name.split(",")))
        return {_position(request, names, flag, part) for part in parts}

    usual = [name for name in named if name.lower() in USUAL_TARGETS]
    if request.target is None and len(usual) != 1:
        raise InputError(f"{path}: say which column to fit with --target; {_listed(named)}")
    target = _position(request, names, "--target", usual[0] if request.target is None else request.target)
    dropped, one_hot = find("--drop", request.drop), find("--one-hot", request.one_hot or ())
    features = [j for j, name in enumerate(names) if name and j != target and j not in dropped]
    if target in dropped or not features:
        raise InputError(f"{path}: " + ("the target is also dropped" if features else "no feature columns are left"))
    if request.one_hot is not None:
        one_hot |= {j for j in features if not any(map(is_number, samples[j])) and not all(map(is_missing, samples[j]))}
    blank = [j for j, name in enumerate(names) if not (name or any(samples[j]) or j in dropped or j == target)]
    return Choice(target, features, one_hot & set(features), blank)


def is_missing(label: str) -> bool:
    return label.lower() in MISSING and label.lower() != "none"  # that is a fair label


def _for_prediction(request: Request, names: list[str]) -> Choice:
    """A model's feature is a column, or a column's name and one of its labels with = between them."""
    positions, plain, one_hot = {name: j for j, name in enumerate(names) if name}, set(), set()
    for feature in request.features or ():
        owners = [feature[:k] for k, character in enumerate(feature) if character == "=" and feature[:k] in positions]
        if feature in positions:
            plain.add(positions[feature])
        elif owners:
            one_hot.add(positions[owners[-1]])
        else:
            raise InputError(f"{request.path} has no column {feature!r}, which the model uses; {_listed([*positions])}")
    return Choice(None, sorted(plain | one_hot), one_hot, [])


def _position(request: Request, names: list[str], flag: str, name: str) -> int:
    name, named = unicodedata.normalize("NFC", name.strip()), [other for other in names if other]
    alike = [other for other in named if other.casefold() == name.casefold()]
    if name in named or len(alike) == 1:
        return names.index(name if name in named else alike[0])
    if name.isdecimal() and len(name) < 19 and 1 <= int(name) <= len(names):
        return int(name) - 1
    nearest = difflib.get_close_matches(name, named, n=1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else _listed(named)
    raise InputError(f"{flag}: {request.path} has no column {name!r}; {advice}")


def _is_index(cells: list[str], is_first: bool) -> bool:
    """Row numbers in order, anywhere; or in the first column, all whole numbers or all names."""
    return counts_rows(cells) or (is_first and (all(map(str.isdecimal, cells)) or not any(map(is_number, cells))))


def _listed(names: list[str]) -> str:
    return (
        "the columns are "
        + ", ".join(map(repr, names[:12]))
        + (f" and {len(names) - 12} more" if len(names) > 12 else "")
    )
