"""One-norm problems, solved fast and with a proof.

Build a problem from your data, and solve it:

```python
result = l1core.solve(l1core.BPSigma(A, b, sigma=0.1))
print(result.x, result.status, result.gap)
```
"""

import importlib as _importlib
import sys as _sys
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from l1core._common.errors import (
    ConvergenceWarning,
    InvalidOptionError,
    InvalidProblemError,
    L1CoreError,
    PluginError,
    SolveError,
    UnsupportedProblemError,
)
from l1core._common.meter import check_deadline
from l1core._engine import by_solving as _by_solving  # noqa: F401  (which lends itself to the norms)
from l1core._engine.certify import certify
from l1core._engine.plugin import Batch, Iterate, Series, Solver, hookimpl
from l1core._engine.registry import PluginInfo, plugins, register, unregister
from l1core._engine.result import Certificate, Progress, Record, Result, Status
from l1core._engine.selection import methods
from l1core._engine.series.cross_validation import CrossValidation, cross_validate
from l1core._engine.series.each import Solutions, solve_each
from l1core._engine.series.pareto import ParetoCurve, pareto_curve
from l1core._engine.series.path import Path, path
from l1core._engine.solve import solve
from l1core._modeling import from_cvxpy, register_cvxpy
from l1core._operators import Operator
from l1core._problems import (
    BPSigma,
    Cox,
    Huber,
    Isotonic,
    Logistic,
    LSTau,
    Multinomial,
    Poisson,
    Problem,
    QPLambda,
    Quadratic,
    Quantile,
    Smooth,
    Tweedie,
)
from l1core._problems.analysis import Analysis, GraphVariation, TotalVariation, Trend
from l1core._problems.norms import Norm, OneNorm
from l1core._problems.sums import NormSum

if _TYPE_CHECKING:
    from l1core._tables.fitted import Fit, load
    from l1core._tables.fitting import fit

__version__ = "0.3.0"

__all__ = [
    "Analysis",
    "BPSigma",
    "Batch",
    "Certificate",
    "ConvergenceWarning",
    "Cox",
    "CrossValidation",
    "Fit",
    "GraphVariation",
    "Huber",
    "InvalidOptionError",
    "InvalidProblemError",
    "Isotonic",
    "Iterate",
    "L1CoreError",
    "LSTau",
    "Logistic",
    "Multinomial",
    "Norm",
    "NormSum",
    "OneNorm",
    "Operator",
    "ParetoCurve",
    "Path",
    "PluginError",
    "PluginInfo",
    "Poisson",
    "Problem",
    "Progress",
    "QPLambda",
    "Quadratic",
    "Quantile",
    "Record",
    "Result",
    "Series",
    "Smooth",
    "Solutions",
    "SolveError",
    "Solver",
    "Status",
    "TotalVariation",
    "Trend",
    "Tweedie",
    "UnsupportedProblemError",
    "certify",
    "check_deadline",
    "cross_validate",
    "fit",
    "from_cvxpy",
    "hookimpl",
    "load",
    "methods",
    "pareto_curve",
    "path",
    "plugins",
    "register",
    "register_cvxpy",
    "solve",
    "solve_each",
    "unregister",
]

# Pickles of release 0.1.0 look for public classes in these modules.
for _former in (
    "_certificates",
    "_certificates.certify",
    "_errors",
    "_norms",
    "_pareto",
    "_path",
    "_plugin",
    "_registry",
    "_result",
):
    _sys.modules[f"{__name__}.{_former}"] = _sys.modules[__name__]


def __getattr__(name: str) -> _Any:
    """Load the heavier submodules on first use."""
    if name in ("numerics", "plot", "sklearn", "spgl1"):
        return _importlib.import_module(f"l1core.{name}")
    if name in ("Fit", "fit", "load"):
        return getattr(_importlib.import_module(f"l1core._tables.{'fitting' if name == 'fit' else 'fitted'}"), name)
    raise AttributeError(f"module 'l1core' has no attribute {name!r}")
