"""The arguments of `solve` that hold for every level, target or fold."""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from l1core._common.errors import InvalidOptionError
from l1core._engine.result import Progress


@dataclass(frozen=True, slots=True)
class Settings:
    method: str = "auto"
    tol: float = 1e-6
    max_iter: int | None = None
    time_limit: float | None = None
    callback: Callable[[Progress], Any] | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, method: str, keywords: dict[str, Any]) -> "Settings":
        own = {name: keywords[name] for name in ("tol", "max_iter", "time_limit", "callback") if name in keywords}
        return cls(method, **own, options={name: keywords[name] for name in keywords if name not in own})

    def __post_init__(self) -> None:
        tol, max_iter, time_limit, callback = self.tol, self.max_iter, self.time_limit, self.callback
        if not isinstance(tol, float | numbers.Real) or not 0 < float(tol) < math.inf:
            raise InvalidOptionError(f"tol must be a positive number, not {tol!r}")
        if max_iter is not None and (not isinstance(max_iter, numbers.Integral) or max_iter < 0):
            raise InvalidOptionError(f"max_iter must be a non-negative integer or None, not {max_iter!r}")
        if time_limit is not None and not (isinstance(time_limit, numbers.Real) and float(time_limit) >= 0):
            raise InvalidOptionError(f"time_limit must be a non-negative number of seconds or None, not {time_limit!r}")
        if callback is not None and not callable(callback):
            raise InvalidOptionError(f"callback must be callable, not {type(callback).__name__}")
