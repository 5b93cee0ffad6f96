"""A replacement for the `spgl1` package: change the import, and a script runs on the `hybrid` method."""

from l1core.spgl1.lsqr import lsqr
from l1core.spgl1.spgl1 import (
    EXIT_ACTIVE_SET,
    EXIT_BPSOL_FOUND,
    EXIT_ITERATIONS,
    EXIT_LEAST_SQUARES,
    EXIT_LINE_ERROR,
    EXIT_MATVEC_LIMIT,
    EXIT_OPTIMAL,
    EXIT_ROOT_FOUND,
    EXIT_SUBOPTIMAL_BP,
    norm_l1nn_dual,
    norm_l1nn_primal,
    norm_l1nn_project,
    norm_l12nn_dual,
    norm_l12nn_primal,
    norm_l12nn_project,
    oneprojector,
    spg_bp,
    spg_bpdn,
    spg_lasso,
    spg_mmv,
    spgl1,
)

__version__ = "0.0.3"  # of the package whose interface this is

__all__ = [
    "EXIT_ACTIVE_SET",
    "EXIT_BPSOL_FOUND",
    "EXIT_ITERATIONS",
    "EXIT_LEAST_SQUARES",
    "EXIT_LINE_ERROR",
    "EXIT_MATVEC_LIMIT",
    "EXIT_OPTIMAL",
    "EXIT_ROOT_FOUND",
    "EXIT_SUBOPTIMAL_BP",
    "lsqr",
    "norm_l1nn_dual",
    "norm_l1nn_primal",
    "norm_l1nn_project",
    "norm_l12nn_dual",
    "norm_l12nn_primal",
    "norm_l12nn_project",
    "oneprojector",
    "spg_bp",
    "spg_bpdn",
    "spg_lasso",
    "spg_mmv",
    "spgl1",
]
