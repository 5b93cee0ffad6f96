"""One-norm problems, solved fast and with a proof.

>>> result = solve(BPSigma(A, b, sigma=0.1), method="hybrid")
>>> result.x, result.status, result.gap
"""

import importlib as _importlib
from types import ModuleType as _ModuleType

from l1core._certificates import Certificate, certify
from l1core._errors import (
    ConvergenceWarning,
    InvalidOptionError,
    InvalidProblemError,
    L1CoreError,
    PluginError,
    SolveError,
    UnsupportedProblemError,
)
from l1core._meter import check_deadline
from l1core._modeling import from_cvxpy, register_cvxpy
from l1core._norms import Norm, OneNorm
from l1core._operators import Operator
from l1core._pareto import ParetoCurve, pareto_curve
from l1core._path import Path, path
from l1core._plugin import Iterate, Solver, hookimpl
from l1core._problems import BPSigma, Isotonic, Logistic, LSTau, Problem, QPLambda, Quadratic, Smooth
from l1core._registry import PluginInfo, plugins, register, unregister
from l1core._result import Progress, Record, Result, Status
from l1core._selection import methods
from l1core._solve import solve

__version__ = "0.1.0"

__all__ = [
    "BPSigma",
    "Certificate",
    "ConvergenceWarning",
    "InvalidOptionError",
    "InvalidProblemError",
    "Isotonic",
    "Iterate",
    "L1CoreError",
    "LSTau",
    "Logistic",
    "Norm",
    "OneNorm",
    "Operator",
    "ParetoCurve",
    "Path",
    "PluginError",
    "PluginInfo",
    "Problem",
    "Progress",
    "QPLambda",
    "Quadratic",
    "Record",
    "Result",
    "Smooth",
    "SolveError",
    "Solver",
    "Status",
    "UnsupportedProblemError",
    "certify",
    "check_deadline",
    "from_cvxpy",
    "hookimpl",
    "methods",
    "pareto_curve",
    "path",
    "plugins",
    "register",
    "register_cvxpy",
    "solve",
    "unregister",
]


def __getattr__(name: str) -> _ModuleType:
    """Load the heavier submodules on first use."""
    if name in ("numerics", "plot", "sklearn", "spgl1"):
        return _importlib.import_module(f"l1core.{name}")
    raise AttributeError(f"module 'l1core' has no attribute {name!r}")
