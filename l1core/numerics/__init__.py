"""Building blocks for methods, ours and yours."""

from l1core._common.compile import Array, by_reference, compiled_rows, kernel, slowdown_of
from l1core._common.conjugate_gradient import ConjugateGradientStep, conjugate_gradient
from l1core._common.sparse import narrow_order, symmetric_solver
from l1core._common.vectors import inner
from l1core._common.warning import ignoring_warnings
from l1core._problems.losses import Loss, LossState
from l1core._problems.norms import Bounds
from l1core._problems.sums import SparseGroups, Term
from l1core.numerics._cholesky import cholesky_append, cholesky_remove, cholesky_solve
from l1core.numerics._gathered import GatheredColumns, unsigned_parts
from l1core.numerics._gram import Factor, minimise_on_gram
from l1core.numerics._line_search import backtrack, step_to_boundary
from l1core.numerics._logistic import logistic_loss
from l1core.numerics._pairs import CurvaturePairs, first_loop, second_loop
from l1core.numerics._penalty import (
    TERM,
    block_step,
    block_violation,
    coordinate_minimum,
    excess,
    keep_to_face,
    penalty_change,
    violation,
)
from l1core.numerics._projection import BallProjector, ProjectedStep
from l1core.numerics._vectors import axpy, dot, soft_threshold

__all__ = [
    "TERM",
    "Array",
    "BallProjector",
    "Bounds",
    "ConjugateGradientStep",
    "CurvaturePairs",
    "Factor",
    "GatheredColumns",
    "Loss",
    "LossState",
    "ProjectedStep",
    "SparseGroups",
    "Term",
    "axpy",
    "backtrack",
    "block_step",
    "block_violation",
    "by_reference",
    "cholesky_append",
    "cholesky_remove",
    "cholesky_solve",
    "compiled_rows",
    "conjugate_gradient",
    "coordinate_minimum",
    "dot",
    "excess",
    "first_loop",
    "ignoring_warnings",
    "inner",
    "keep_to_face",
    "kernel",
    "logistic_loss",
    "minimise_on_gram",
    "narrow_order",
    "penalty_change",
    "second_loop",
    "slowdown_of",
    "soft_threshold",
    "step_to_boundary",
    "symmetric_solver",
    "unsigned_parts",
    "violation",
]
