"""Type aliases and constants shared by the whole core."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a NumPy array or a SciPy sparse array, which have no common type

EPS = float(np.finfo(np.float64).eps)
REAL = np.dtype(np.float64)
COMPLEX = np.dtype(np.complex128)
NOISY = 1e-11  # a precision that rounding in double precision does not explain
