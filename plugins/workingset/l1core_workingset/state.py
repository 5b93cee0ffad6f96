"""All that the driver knows, in arrays, so that it can return at any step and go on later.

x is flat: variable j·width + k multiplies column j in the scores of class k. An *entry* is a variable of the working
set, and a *block* is what the penalty treats as one: an entry, or the adjacent entries of a group.
"""

from typing import Any, NamedTuple

import numpy as np

from l1core.numerics import TERM, Array, by_reference

# The driver's phases. It returns at those that only Python can serve, and at any other when its allowance is spent.
PREDICT, SCREEN, ADMIT, PREPARE, CHOOSE, MINIMISE, CHECK, REVIEW, NEEDS_ROOM, NEEDS_GRAM, NEEDS_PASS, DONE = range(12)

# Work is counted in nanoseconds of a usual processor. Only the ratios of these matter.
DENSE_COST, SPARSE_COST = 0.25, 0.9  # of an entry in a product
COLUMN_COST = 12.0  # of visiting a column
ROW_COST = 12.0  # of the loss, for each score
BLAS_COST = 0.025  # of a multiply-add in a matrix product
CALL_COST = 4e4  # of a request to Python

SHORT_COLUMN = 8  # entries. Shorter ones cost a cache miss each, unless they lie together and are visited in order
DEPTH = 3  # the steps that an extrapolation combines


def _record(integers: str, reals: str, more: Any = ()) -> np.dtype[Any]:
    # `more` is not first, or Numba would take the record for a subtype of that one, with a warning.
    fields = [*((name, "i8") for name in integers.split()), *more, *((name, "f8") for name in reals.split())]
    return np.dtype((np.record, fields))


ENTRY = _record(
    "first last "  # its column, in `Columns`
    "place "  # where its scaled copy starts
    "score variable block",
    "root "  # the norm of the column in the model, by which the copy is divided
    "curvature "  # the model's diagonal, with the intercept eliminated
    "violation "  # at its last visit
    "shift "  # taken off a dense column, if there is an intercept
    "norm "  # its root mean square; zero for a column that can fit nothing
    "weight",
    TERM,
)

STATUS = _record(
    # Fixed
    "width rows has_intercept is_quadratic is_gram takes_all checks_itself updates "
    # The level, and its round: one choice of the working set
    "phase point target is_new is_cold is_predicted is_near_null is_solved "
    "count chosen is_saturated is_rough is_ranked is_checked has_gradient "
    "wanted_entries wanted_copies wanted_bases used_copies "
    # The round's Newton steps
    "steps_here idle is_fitted was_solved was_cut "
    # The model: the entries that have a copy, and those that G holds; and its epochs
    "prepared known on_gram may_round is_rounded is_stale depth slot seed "
    # Counters
    "rounds newton_steps hessians",
    # The relative gap to reach, for its terms of first order in the error and for those of second
    "goal second_goal "
    # The levels, the one that this round aims at, and the one at which a block outside would enter
    "lam ridge last_lam older_lam stage deepest outside slack "
    # The loss and the penalty, and violations: to reach, and as measured
    "value paid round_aim aim violation start_violation least unit doubt "
    # Of the last step: its divergence over its squared violation, and the share of the violation that it left
    "fidelity leftover "
    # Work so far. `speed` is the logarithm of the violation's fall in an epoch
    "work deadline patience level_work step_started model_work model_epochs epochs speed "
    # Costs, and what has been paid towards a Gram matrix and towards a new Hessian
    "pass_cost product_cost epoch_cost gram_cost renewal_cost credit wasted",
)
_STATUS_FIELDS: Any = np.ctypeslib.as_ctypes_type(np.dtype(STATUS.descr))  # type: ignore[arg-type]


def fields_of(status: Array) -> Any:
    """The same memory, with attributes that Python reads fifty times faster than it does a record's."""
    return _STATUS_FIELDS.from_buffer(status)


UPDATES = "auto", "gram", "residual"
AUTO, GRAM = range(2)


@by_reference
class Levels(NamedTuple):
    """The problems to solve, and a row of each output for each."""

    lams: Array
    ridges: Array
    targets: Array
    x: Array
    intercepts: Array
    duals: Array


@by_reference
class Columns(NamedTuple):
    """Column j is values[firsts[j]:lasts[j]], and is not at hand while firsts[j] < 0. Dense ones have no `rows`."""

    values: Array
    rows: Array
    firsts: Array
    lasts: Array
    shares: Array  # the rows' weights


@by_reference
class Variables(NamedTuple):
    """Of the whole problem. Weights and bounds that are all the same are given once."""

    members: Array  # the variables, block by block; empty without groups
    starts: Array  # of each block among them
    weights: Array
    mixes: Array  # each variable's own weight over its group's, in sparse groups
    lower: Array
    upper: Array
    x0: Array  # what an entry comes in with, once
    correlations: Array  # Aᵀ·dual
    urgencies: Array  # for each block outside the working set, the lam below which it would leave zero
    visits: Array  # twice the times that each block has been evicted, plus one while it is in the working set
    chosen: Array  # the blocks that are about to come in


@by_reference
class Entries(NamedTuple):
    records: Array
    x: Array
    previous: Array  # at the level before the last
    trial: Array  # the model's minimiser, so far
    gradient: Array  # of the model's loss, but for what the last of its `images` adds
    spare: Array
    scratch: Array  # twice as long
    means: Array  # the columns' parts along the intercepts, in an orthonormal basis of those
    order: Array  # of an epoch
    directions: Array  # the last steps, and then two rows of scratch space


@by_reference
class Rows(NamedTuple):
    """Each array but the first three has a row for each class, and a column for each row of A."""

    numbers: Array  # the loss's own. With a Gram matrix for columns, Aᵀb for each target
    offsets: Array  # the first intercepts, which the scores leave out
    intercepts: Array  # the present ones, and in a second row those of the level before the last
    scores: Array
    previous: Array
    trial: Array
    change: Array
    pull: Array
    curvature: Array
    dual: Array  # the pull that the model expects at its minimiser
    coupling: Array


@by_reference
class Model(NamedTuple):
    """The loss's Hessian at a recent point: diag(roots²) − coupling·couplingᵀ in each row."""

    roots: Array
    coupling: Array
    tilts: Array  # coupling / roots, in the precision of the copies
    copies: Array  # of the entries' columns, times `roots`, with unit norms
    images: Array  # under those columns: of each of `directions`, of a trial step, and last of the way so far
    bases: Array
    intercept_factor: Array  # Cholesky's, of the intercepts' own Hessian
    small: Array  # scratch space for a few unknowns
    members: Array  # likewise
    G: Array
