"""Harrell's concordance: how often the row with the higher score has its event first."""

import math

import numpy as np

from l1core._common.compile import kernel
from l1core._common.types import Array


def concordance(
    times: Array, events: Array, scores: Array, weights: Array | None = None, strata: Array | None = None
) -> float:
    """Over the pairs of one stratum in which one row is known to outlive the other, or NaN if there are none.

    A pair weighs the product of its rows' weights, and equal scores count as half.
    """
    m, is_event = len(times), np.asarray(events, bool)
    strata = np.zeros(m, np.intp) if strata is None else np.unique(strata, return_inverse=True)[1]
    weights = np.ones(m) if weights is None else weights / weights.max()
    order = np.lexsort((is_event, -np.asarray(times, float), strata))  # the longest lives first
    is_first = np.diff(strata[order], prepend=-1) != 0
    is_step = is_first | (np.diff(times[order], prepend=0) != 0) | np.diff(is_event[order], prepend=False)
    # Each stratum has ranks of its own, above those of the strata before it, so that one tree serves them all.
    keys = strata * m + np.unique(scores, return_inverse=True)[1]
    distinct, ranks = np.unique(keys, return_inverse=True)
    places = np.array([np.searchsorted(distinct, strata * m)[order], ranks[order], is_first]).astype(
        np.int64, order="C"
    )
    starts = np.append(np.flatnonzero(is_step), m).astype(np.int64)
    right, pairs = _count(places, starts, weights[order], (weights * is_event)[order], np.zeros(len(distinct) + 1))
    return right / pairs if pairs else math.nan


@kernel(allocates=False)
def _count(places: Array, starts: Array, weights: Array, of_events: Array, tree: Array) -> tuple[float, float]:
    """A Fenwick tree holds the weight of the rows that have outlived the present ones, by the rank of their score."""
    right = pairs = outliving = 0.0
    for step in range(len(starts) - 1):
        for i in range(starts[step], starts[step + 1]):
            outliving *= 1 - places[2, i]
            others = _below(tree, places[0, i])
            right += of_events[i] * (0.5 * (_below(tree, places[1, i]) + _below(tree, places[1, i] + 1)) - others)
            pairs += of_events[i] * outliving
        for i in range(starts[step], starts[step + 1]):
            node, outliving = places[1, i] + 1, outliving + weights[i]
            while node < len(tree):
                tree[node] += weights[i]
                node += node & -node
    return right, pairs


@kernel(allocates=False)
def _below(tree: Array, rank: int) -> float:
    total = 0.0
    while rank > 0:
        total += tree[rank]
        rank -= rank & -rank
    return total
