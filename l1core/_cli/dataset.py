"""What every reader returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse as sp

from l1core._tables.messages import InputError
from l1core._tables.request import Request


@dataclass(frozen=True)
class Dataset:
    A: Any
    b: Any
    names: Sequence[str] | None = None
    first_number: int = 1  # of a column, where there are no names
    is_open_ended: bool = False  # any column beyond the last is zero
    # Only a table has the rest.
    scales: Any = None  # by which the columns were divided
    spreads: Any = None  # their standard deviations
    groups: Any = None  # the file's column that each came from, if some are one-hot
    class_labels: list[str] | None = None  # as they were typed
    roles: dict[str, str] = field(default_factory=dict)
    vectors: dict[str, Any] = field(default_factory=dict)  # for each role

    def name(self, column: int) -> str:
        return str(column + self.first_number) if self.names is None else self.names[column]


def without_dropped(request: Request, data: Dataset) -> Dataset:
    """Apply --drop to columns that are known by number."""
    if not request.drop:
        return data
    kept = np.ones(data.A.shape[1], bool)
    for part in ",".join(request.drop).split(","):
        if not (part.strip().isdecimal() and 0 <= int(part) - data.first_number < len(kept)):
            last = data.first_number + len(kept) - 1
            raise InputError(f"--drop: {request.path} has columns {data.first_number} to {last}, and no {part!r}")
        kept[int(part) - data.first_number] = False
    index = np.flatnonzero(kept)
    A = sp.csc_array(data.A) if sp.issparse(data.A) else data.A
    return Dataset(A[:, index], data.b, [data.name(j) for j in index.tolist()], data.first_number)
