"""What all problems share."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, ClassVar, Self, TypeVar

import numpy as np

from l1core._common.errors import InvalidProblemError, UnsupportedProblemError
from l1core._common.types import REAL, Array
from l1core._common.validation import frozen, non_negative, unmasked, vector
from l1core._problems.norm_base import Confined
from l1core._problems.norms import Bounds, ColumnsApart, Norm, OneNorm
from l1core._problems.prediction import predicted
from l1core._problems.sums import BySolving, NormSum

if TYPE_CHECKING:
    import cvxpy

P = TypeVar("P", bound="Problem")
T = TypeVar("T")

CACHED = ("_kept", "loss")  # attributes that are worked out from the data


class Problem:
    """The base of all problems.

    Attributes:
        n: the number of variables, or of rows of x when b has several columns.
        dtype: that of x, float64 or complex128.
        norm: N(x), with the weights, groups and sign constraint.
        names: those of the columns, if A is a data frame or a labelled array.
        level_name: "tau", "sigma" or "lam".
    """

    level_name: ClassVar[str] = "lam"
    n: int
    dtype: np.dtype[Any] = REAL
    norm: Norm
    intercept: bool = False
    ridge: float = 0.0
    names: tuple[Any, ...] | None = None

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"cannot set {name}: a {type(self).__name__} is immutable (see with_level)")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __repr__(self) -> str:
        size = getattr(self, "A", None) or f"n={self.n}"
        keywords = "".join(f", {feature}" for feature in sorted(self.features))
        return f"{type(self).__name__}({size}, {self.level_name}={self.level:g}{keywords})"

    @property
    def level(self) -> float:
        """The value of tau, sigma or lam."""
        return float(self.__dict__[self.level_name])

    @property
    def x_shape(self) -> tuple[int, ...]:
        return (self.n,)

    @property
    def weights(self) -> Array:
        """One for each variable, or group; all ones if none were given. For infinite ones, see `OneNorm.held`."""
        given = getattr(self.norm, "weights", None)
        if given is not None:
            return given
        return frozen(np.ones(self.n if self.groups is None else self.groups.max() + 1))

    @property
    def groups(self) -> Array | None:
        """Each variable's group, numbered from zero in the labels' sorted order."""
        return getattr(self.norm, "labels", None)

    @property
    def nonneg(self) -> bool:
        return getattr(self.norm, "nonneg", False)

    @property
    def bounds(self) -> Bounds | None:
        """The lower and upper limits, with the shape of x. None if there are none beyond `nonneg`."""
        return getattr(self.norm, "bounds", None)

    def _allows(self, x: Array) -> bool:
        return not isinstance(self.norm, Confined) or self.norm._allows(x)

    @property
    def _unheld(self) -> Array | None:
        """Zero for each variable of infinite weight and one for the others, if there are any such."""
        held = getattr(self.norm, "held", ())
        return frozen(1.0 - np.isin(np.arange(self.n), held)) if len(held) else None

    @functools.cached_property
    def features(self) -> frozenset[str]:
        """The keywords in use, by the names with which a `Solver` declares them."""
        norm, attributes = self.norm, self.__dict__
        if isinstance(norm, NormSum):
            used = {"sparse_groups" if norm.sparse_groups else "analysis": True, "nonneg": norm.nonneg}
            used |= {"bounds": norm.bounds is not None, "matrix_b": "b" in attributes and len(self.x_shape) > 1}
        elif not isinstance(norm, OneNorm):
            used = {"norm": True}
        else:
            used = {
                "weights": norm.weights is not None,
                "zero_weights": len(norm.free) > 0,
                "nonneg": norm.nonneg,
                "groups": norm.labels is not None or (len(self.x_shape) > 1 and not isinstance(norm, ColumnsApart)),
                "bounds": norm.bounds is not None,
            }
        used["complex"] = self.dtype != REAL
        used["intercept"] = self.intercept
        used["ridge"] = self.ridge > 0
        used["sample_weight"] = attributes.get("sample_weight") is not None
        used["linear"] = attributes.get("linear") is not None
        return frozenset([*(name for name, present in used.items() if present), *self._own_features])

    @property
    def _own_features(self) -> set[str]:
        """Those that only one class has."""
        return set()

    def with_level(self, level: float) -> Self:
        """The same problem at another tau, sigma or lam. The data is shared and not checked again."""
        other = object.__new__(type(self))
        other.__dict__.update(self.__dict__, _kept=self._kept)
        other.__dict__[self.level_name] = non_negative(self.level_name, level)
        return other

    @functools.cached_property
    def _kept(self) -> dict[str, Any]:
        """What has been worked out from the data alone, and so serves every level."""
        return {}

    def _keep(self, name: str, make: Callable[[], T]) -> T:
        if name not in self._kept:
            self._kept[name] = make()
        return self._kept[name]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name not in CACHED}

    def _centred(self) -> tuple[Self, Array | None]:
        """The same problem with large offsets taken off its columns, and those offsets, if there are any."""
        return self, None

    def _capped(self, x: Array | None = None, intercept: Any = None) -> Self:
        """The problem with its far outliers moved in, which changes nothing but a constant near the given point."""
        return self

    def _by_columns(self) -> Self:
        return self

    def _widened(self) -> Self | None:
        """The same problem in double precision, if its operator was handed single and can do better."""
        name = "Q" if "Q" in vars(self) else "A"
        wider = vars(self)[name]._widened() if name in vars(self) else None
        return None if wider is None else derive(self, type(self), **{name: wider})

    def objective(self, x: Any, intercept: Any = None) -> float:
        """The objective at x, feasible or not. An intercept that is left out is fitted."""
        x, intercept = checked_x(self, "x", x), checked_intercept(self, intercept)
        if self._unheld is not None and x[self._unheld == 0].any():
            return math.inf
        with np.errstate(over="ignore"):
            return float(self._objective(x, intercept))

    def _objective(self, x: Array, intercept: Any) -> float:
        raise NotImplementedError

    def predict(
        self, fit: Any, A: Any = None, kind: str = "mean", offset: Any = None, *, intercept: Any = None
    ) -> Array:
        """A prediction for each row of A, which by default is the problem's own.

        Args:
            fit: a `Result`, a `CrossValidation` or an x; or a `Path`, whose levels then make a first axis.
            kind: "score" is Ax + intercept + offset, and "mean" is the expected target. For classes the mean is the
                "probability": of the last class for `Logistic`, and of each for `Multinomial`. "class" is the
                likeliest label.
            offset: that of these rows. New rows need one if the problem has one.
            intercept: for a bare x. If it is left out, it is fitted to the problem's own rows.
        """
        return predicted(self, fit, A, kind, offset, intercept)

    def _checked_point(self, x: Any, intercept: Any) -> tuple[Array, Any]:
        x, intercept = checked_x(self, "x", x), checked_intercept(self, intercept)
        if intercept is None:
            intercept = self._best_intercept(x) if self.intercept else 0.0
        return x, intercept

    def _best_intercept(self, x: Array) -> Any:
        raise NotImplementedError

    def _mean(self, scores: Array) -> Array:
        """The expected target, for scores that may have a first axis of many points."""
        return scores

    def to_cvxpy(self) -> tuple[cvxpy.Problem, cvxpy.Variable]:
        """The same problem in CVXPY, and its variable x. An intercept is the variable named "intercept"."""
        import cvxpy as cp

        from l1core._problems import cvxpy_parts as parts

        x = cp.Variable(self.x_shape, name="x", complex=self.dtype.kind == "c")
        model = None if "norm" in self.features else self._cvxpy_model(x)
        if model is None:
            raise UnsupportedProblemError(f"{self!r} is defined by Python functions, which CVXPY cannot read")
        return cp.Problem(cp.Minimize(model[0]), model[1] + parts.limits(self.norm, x)), x

    def _cvxpy_model(self, x: cvxpy.Variable) -> tuple[Any, list[Any]] | None:
        """The objective and the constraints."""
        return None


class Penalised(Problem):
    """A problem whose objective has the term lam · N(x)."""

    lam: float

    def lam_max(self) -> float:
        """The least lam at which every penalised variable is zero, or for a `NormSum`, at which N(x) is."""
        with np.errstate(all="ignore"):  # a trial step may overflow
            if isinstance(self.norm, NormSum):
                return self._keep(f"lam_max {self.ridge}", lambda: BySolving.lam_max(self))
            return self.norm.dual(self._pull_at_null_model())

    def _pull_at_null_model(self) -> Array:
        """Minus the smooth part's gradient, with every penalised variable at zero and the others fitted."""
        raise NotImplementedError


def derive(problem: Problem, kind: type[P], **changes: Any) -> P:
    """A problem of class `kind` with the same attributes but for `changes`, which must be valid."""
    derived = object.__new__(kind)
    derived.__dict__.update(problem.__dict__)
    del derived.__dict__[problem.level_name]
    for cached in ("features", *CACHED):
        derived.__dict__.pop(cached, None)
    derived.__dict__[kind.level_name] = problem.level
    derived.__dict__.update(changes)
    return derived


def checked_x(problem: Problem, name: str, x: Any) -> Array:
    """A user's point, as a new array of the problem's shape and dtype."""
    shape, x = problem.x_shape, vars(problem)["A"]._flattened(x, 1) if "A" in vars(problem) else x
    if isinstance(problem.norm, NormSum) and np.ndim(x) > len(shape) and np.size(x) == math.prod(shape):
        is_gridded = np.shape(x)[: np.ndim(x) + 1 - len(shape)] == problem.norm.grid
        x = np.reshape(unmasked(name, x), shape) if is_gridded else x
    array = vector(name, x, problem.n, "variable", real=problem.dtype == REAL, columns=len(shape) > 1)
    if array.shape != shape:
        raise InvalidProblemError(f"{name} has shape {array.shape}, but the problem's x has shape {shape}")
    return array.astype(problem.dtype)


def checked_intercept(problem: Problem, intercept: Any) -> Any:
    if intercept is None:
        return None
    shape = problem.x_shape[1:]
    count = shape[0] if shape and np.size(unmasked("intercept", intercept)) > 1 else 1
    values = vector("intercept", intercept, count, "column of b", real=problem.dtype == REAL)
    if values.any() and not problem.intercept:
        raise InvalidProblemError("intercept is not zero, but the problem was built without intercept=True")
    return np.broadcast_to(values, shape).copy() if shape else values.item()
