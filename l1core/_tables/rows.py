"""What a fit needs of each row besides its features, and the checks on whole rows."""

from collections.abc import Iterable

import numpy as np

from l1core._common.types import Array
from l1core._tables.labels import labels_of
from l1core._tables.messages import InputError, counted, listed, option
from l1core._tables.table import Table

TEXT_ROLES = ("strata", "events")
_EVENTS = {"1": 1, "true": 1, "yes": 1, "y": 1, "0": 0, "false": 0, "no": 0, "n": 0}


def require_numbers(table: Table, j: int, advice: str = "") -> Array:
    values = table.numbers(j)
    for i in np.flatnonzero(np.isinf(values))[:1].tolist():
        raise table.fault(i, j, f"{table.cell(i, j)[:40]!r} is not a finite number; correct it{advice}")
    return values


def target_numbers(table: Table, j: int) -> Array:
    choices = f"{option('loss', 'logistic')} or {option('loss', 'multinomial')}"
    return require_numbers(table, j, f", or for class labels pass {choices}")


def role_vectors(table: Table, roles: dict[str, int]) -> dict[str, Array]:
    """With NaN in their gaps."""
    vectors = {}
    for role, j in roles.items():
        if role in TEXT_ROLES:
            labels = labels_of(table.cells(j))
            meanings = range(len(labels.names)) if role == "strata" else _events(table, j, labels.names)
            vectors[role] = np.array([*meanings, np.nan])[labels.codes]
            continue
        vectors[role] = values = require_numbers(table, j)
        for i in np.flatnonzero(values < 0)[:1].tolist() if role != "offset" else ():
            raise table.fault(i, j, f"{values[i]:g} is negative, which {option(role)} must not be")
    return vectors


def _events(table: Table, j: int, names: list[str]) -> list[int]:
    keys = [name.lower().removesuffix(".0") for name in names]
    if not set(keys) <= _EVENTS.keys():
        raise InputError(
            f"{table.origin}: column {table.names[j]!r} must be 1 or yes for an event, and 0 or no for a censored "
            f"time, but it holds {listed(map(repr, names), 5)}"
        )
    return [_EVENTS[key] for key in keys]


def blamed(table: Table, gaps: dict[int, Array]) -> str:
    """The columns with gaps, and how many each has, the most first."""
    counts = sorted(((int(is_gap.sum()), table.names[j]) for j, is_gap in gaps.items()), key=lambda pair: -pair[0])
    return listed((f"{name!r} ({counted(count, 'gap')})" for count, name in counts if count), 5)


def ends_in_totals(columns: Iterable[Array]) -> bool:
    """Whether the last row is the sum of the others. The cells may have been rounded after they were summed."""
    telling = totals = 0
    for values in columns:
        with np.errstate(all="ignore"):
            total = values[:-1].sum()
            total = total if np.isfinite(total) else values[:-1][np.isfinite(values[:-1])].sum()
        if total and np.isfinite(values[-1]) and np.count_nonzero(values[:-1]) > 1:
            telling, totals = telling + 1, totals + bool(abs(values[-1] - total) <= 2e-3 * abs(total))
    return 2 * totals > telling
