"""The package's interface to LSQR."""

from collections.abc import Callable
from typing import Any

import numpy as np


def lsqr(
    m: int,
    n: int,
    Aprod: Callable[[Any, int], Any],
    b: Any,
    damp: float,
    atol: float,
    btol: float,
    conlim: float,
    itnlim: int,
    show: bool,
) -> tuple[Any, ...]:
    """SciPy's `lsqr`, and its ten outputs, for a function that gives Ax in mode 1 and Aᴴy in mode 2."""
    import scipy.sparse.linalg as sparse

    A = sparse.LinearOperator((m, n), lambda x: Aprod(x, 1), lambda y: Aprod(y, 2), dtype=np.result_type(b, float))
    return tuple(sparse.lsqr(A, b, damp, atol, btol, conlim, itnlim, bool(show), calc_var=True))
