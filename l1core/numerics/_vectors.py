"""The smallest kernels, for other kernels to call."""

from l1core._common.compile import Array, kernel


@kernel(allocates=False)
def dot(u: Array, v: Array, length: int) -> float:
    """The inner product of the first `length` entries of two real vectors."""
    total = 0.0
    for i in range(length):
        total += u[i] * v[i]
    return total


@kernel(allocates=False)
def axpy(a: float, x: Array, y: Array, length: int) -> None:
    """y += a·x on the first `length` entries."""
    for i in range(length):
        y[i] += a * x[i]


@kernel(allocates=False)
def soft_threshold(value: float, threshold: float, nonneg: bool) -> float:
    """Shrink one number towards zero. `OneNorm.shrink` does the same for whole vectors."""
    if value > threshold:
        return value - threshold
    return value + threshold if value < -threshold and not nonneg else 0.0
