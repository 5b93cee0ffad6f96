"""Chooses the columns of the working set. With groups, the unit of choice is a whole group."""

import math
from typing import Any

import numpy as np

from l1core.numerics import Array, GatheredColumns, kernel
from l1core_workingset.model import Model
from l1core_workingset.optimality import LONGEST_STRIDE
from l1core_workingset.screening import proven_zero

FIRST_SIZE = 100
GROWTH = 0.7  # new columns in a round, for each one in the support
NEAR = 0.95  # of its penalty: a column pulled this hard is worth having before it violates
CONTINUATION = 0.3  # a round aims no lower than this share of the lam at which the next column enters
FEW_COLUMNS = 50
RETURNS = 3  # a column that has come in more often than this stays, so that no cycle is possible
WORTH_COMPACTING = 0.85  # the largest share of the columns that an eviction may keep
WORTH_EVICTING = 1e5  # entries in the working set


class Selector:
    def __init__(self, columns: GatheredColumns, model: Model, norm: Any) -> None:
        self.columns, self.model, self.norm = columns, model, norm
        # Screening needs a feasible dual point, which scaling the pull gives only in these cases.
        exact_intercept = model.fit.is_quadratic or not model.intercept
        self._may_screen = norm.labels is norm.bounds is None and not len(norm.free) and exact_intercept
        self.screened = 0
        self._has_been_in = np.zeros(columns.A.shape[1], np.uint8)

    def update(self, x: Array, gradient: Array, lam: float, near: float = NEAR) -> tuple[float, float]:
        """Bring in the most urgent columns, down to the share `near` of their penalty, and drop idle ones.

        Returns the penalty level that is worth solving for on them, and the lam at which the most urgent entered.
        """
        columns, norm, (m, n) = self.columns, self.norm, self.columns.A.shape
        grouped, is_tall = norm.labels is not None, n <= min(m // 10, 1000 if columns.A.storage == "dense" else 300)
        if columns.is_whole or (not grouped and (n <= FEW_COLUMNS or is_tall) and self._take_all()):
            return lam, 0.0
        if not (lam or len(columns) or grouped) and self.model.ridge and n <= m:  # a pure ridge uses every column
            self._add(np.arange(n))
            return lam, 0.0
        urgency = self._urgency(gradient)
        members = norm.labels[columns.index] if grouped else columns.index
        inside = np.empty(len(members))
        active, outside = _mark(urgency, norm.magnitudes(x) if grouped else x, members, inside)
        level = max(lam, (CONTINUATION if self.model.fit.is_quadratic else LONGEST_STRIDE) * outside)
        room = max(min(FIRST_SIZE, max(m // 2, 10), max(n // 5, 10)), n // 100)
        room = max(room, int(GROWTH * min(active, max(m - active, m // 8))))
        threshold = near * level
        wanted = np.flatnonzero(urgency > threshold if outside > lam else urgency == np.inf)
        if len(wanted) > room:
            pulls = urgency[wanted]
            room += int(np.count_nonzero(pulls == np.inf))
            if len(wanted) > room:
                order = np.argpartition(pulls, -room)
                wanted, threshold = np.sort(wanted[order[-room:]]), pulls[order[-room]]
        if m * len(members) > WORTH_EVICTING:
            kept = (inside >= threshold) | (self._has_been_in[columns.index] > RETURNS)
            if self._may_screen and 0 < outside <= 1.05 * lam:
                useless = proven_zero(columns, self.model.fit, norm, lam, self.model.ridge, x, gradient)
                useless &= inside < np.inf
                self.screened += int(np.count_nonzero(useless))
                kept &= ~useless
            self._evict_all_but(kept)
        if len(wanted):
            self._add(wanted)
        return level, outside

    def most_urgent_outside(self, gradient: Array) -> float:
        if self.columns.is_whole:
            return 0.0
        urgency, labels = self._urgency(gradient), self.norm.labels
        urgency[self.columns.index if labels is None else labels[self.columns.index]] = 0.0
        return float(urgency.max())

    def _urgency(self, gradient: Array) -> Array:
        """The lam below which each column or group would leave zero."""
        norm = self.norm
        if norm.labels is norm.weights is norm.bounds is None and not norm.nonneg:
            return np.abs(gradient)
        pressures = norm.pressures(-gradient)
        return pressures if norm.weights is None else np.where(norm.weights > 0, pressures / norm.weights, np.inf)

    def _evict_all_but(self, kept: Array) -> None:
        if np.count_nonzero(kept) < WORTH_COMPACTING * len(kept):
            self.columns.keep(kept)
            self.model.columns_changed(kept)

    def _take_all(self) -> bool:
        taken = self.columns.take_all()
        if taken:
            self.model.renew_hessian()
        return taken

    def _add(self, groups: Array) -> None:
        labels, columns = self.norm.labels, self.columns
        m, n = columns.A.shape
        if labels is None:
            if n <= m and len(columns) + len(groups) > 0.85 * n and self._take_all():
                return
            index = groups
        else:
            index = np.flatnonzero(np.isin(labels, groups))
            index = index[np.argsort(labels[index], kind="stable")]
        columns.add(index)
        self._has_been_in[index] = np.minimum(self._has_been_in[index], 100) + 1
        self.model.columns_changed()


@kernel(allocates=False)
def _mark(urgency: Array, x: Array, members: Array, inside: Array) -> tuple[int, float]:
    """Make the support's urgency infinite, and move the members' urgency to `inside`.

    Returns the size of the support, and the largest finite urgency that is left.
    """
    active, outside = 0, 0.0
    for j in range(len(x)):
        if x[j] != 0:
            urgency[j] = math.inf
            active += 1
    for k in range(len(members)):
        inside[k] = urgency[members[k]]
    for k in range(len(members)):
        urgency[members[k]] = 0.0
    for j in range(len(x)):
        if urgency[j] > outside and urgency[j] < math.inf:
            outside = urgency[j]
    return active, outside
