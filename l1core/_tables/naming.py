"""Finds a table's columns by the names that the user gave."""

import difflib
import unicodedata
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from l1core._tables.header import USUAL_TARGETS, counts_rows
from l1core._tables.messages import InputError, listed, option
from l1core._tables.numbers import is_number
from l1core._tables.request import Request
from l1core._tables.table import Table


class Parts(NamedTuple):
    """The part that each column plays, by its position."""

    target: int
    roles: dict[str, int]
    features: list[int]
    one_hot: set[int]  # by the user's word
    blank: list[int]  # without a name, and so far without a value


def parts_of(table: Table, request: Request) -> Parts:
    names, samples, origin = table.names, table.samples, table.origin
    require_distinct_names(table)
    for j in (j for j, name in enumerate(names) if not name and any(samples[j])):
        if not _is_index(samples[j], is_first=not any(names[:j])) and str(j + 1) not in request.drop:
            raise InputError(f"{origin}: column {j + 1} has no name in the header row; {_name_or_drop(j)}")
    usual = [name for name in names if name.lower() in USUAL_TARGETS]
    if request.target is None and len(usual) != 1:
        raise InputError(f"{origin}: say which column to fit with {option('target')}; {known_columns(table)}")
    target = position(table, "target", usual[0] if request.target is None else request.target)
    roles = {role: position(table, role, name) for role, name in request.roles.items()}
    for role in (role for role, j in roles.items() if j == target):
        raise InputError(f"{origin}: {option(role)} names the target, {names[target]!r}")
    dropped = positions(table, "drop", request.drop)
    taken = {target, *roles.values(), *dropped}
    features = [j for j, name in enumerate(names) if name and j not in taken]
    if target in dropped or not features:
        raise InputError(f"{origin}: " + ("the target is also dropped" if features else "no feature columns are left"))
    blank = [j for j, name in enumerate(names) if not (name or any(samples[j]) or j in taken)]
    return Parts(target, roles, features, positions(table, "one_hot", request.one_hot or ()) & set(features), blank)


def require_distinct_names(table: Table) -> None:
    for name, count in Counter(filter(None, table.names)).items():
        if count > 1:
            columns = " and ".join(str(j + 1) for j, other in enumerate(table.names) if other == name)
            raise InputError(f"{table.origin}: columns {columns} of the header row are both called {name!r}")


def require_blank(table: Table, columns: Iterable[int]) -> None:
    for j in columns:
        cells = table.cells(j)
        for i in np.flatnonzero(np.array([bool(cell) for cell in cells.distinct])[cells.codes])[:1].tolist():
            raise table.fault(i, j, f"it has no name in the header row; {_name_or_drop(j)}")


def _name_or_drop(j: int) -> str:
    return f"name it, or pass {option('drop', j + 1)}"


def positions(table: Table, argument: str, given: Iterable[str]) -> set[int]:
    parts = (part for name in given for part in ([name] if name in table.names else name.split(",")))
    return {position(table, argument, part) for part in parts}


def named(table: Table, name: str) -> int | None:
    """The column of this name, or the only one that differs from it just in case or blanks."""
    name = unicodedata.normalize("NFC", name)
    if name and name in table.names:
        return table.names.index(name)
    alike = [j for j, other in enumerate(table.names) if other and other.casefold().split() == name.casefold().split()]
    return alike[0] if len(alike) == 1 else None


def position(table: Table, argument: str, name: str) -> int:
    """By name, or by number from one."""
    if (found := named(table, name)) is not None:
        return found
    if (name := name.strip()).isdecimal() and len(name) < 19 and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    nearest = difflib.get_close_matches(name, list(filter(None, table.names)), n=1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else known_columns(table)
    raise InputError(f"{option(argument)}: {table.origin} has no column {name!r}; {advice}")


def _is_index(cells: list[str], is_first: bool) -> bool:
    """Row numbers in order, anywhere; or in the first column, all whole numbers or all names."""
    return counts_rows(cells) or (is_first and (all(map(str.isdecimal, cells)) or not any(map(is_number, cells))))


def known_columns(table: Table) -> str:
    return "the columns are " + listed(map(repr, filter(None, table.names)))
