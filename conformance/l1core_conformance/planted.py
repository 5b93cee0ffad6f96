"""Instances built backwards from a chosen solution and dual point, whose optimum is known without any solver.

They reach where Clarabel cannot: condition numbers of 1e12, wild units, and noisy or real-linear operators.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special
from scipy.sparse.linalg import LinearOperator

import l1core
from l1core_conformance.case import Case
from l1core_conformance.storage import stored

Rng = np.random.Generator
EXACT_BITS = 44  # entries this short, times small integers, sum without rounding


@dataclass(frozen=True)
class Planted:
    """`x` and `intercept` solve the problem, with the dual point `y`. The optimum is sure to the share `doubt`."""

    case: Case
    A: Any
    b: Any
    level: float
    keywords: dict[str, Any]
    x: Any
    intercept: Any
    y: Any
    condition: float  # of the columns, centred and scaled
    doubt: float
    offsets: Any = 0.0  # of the columns, which come off exactly

    def problem(self) -> Any:
        case, keywords, A, b = self.case, dict(self.keywords), self.A, self.b
        if case.form == "Quadratic":
            return l1core.Quadratic(stored(A, case.storage), b, self.level, **keywords)
        if case.form == "Smooth":
            hessp = (lambda x, v: A.T @ (A @ v)) if "hessp" in case.keywords else None
            functions = (lambda x: 0.5 * np.sum((A @ x - b) ** 2)), (lambda x: A.T @ (A @ x - b))
            return l1core.Smooth(*functions, A.shape[1], self.level, hessp, **keywords)
        if case.linearity == "complex" and case.precision == "double":
            held = stored(A, case.storage)
        else:
            narrow = A.astype(_single(A) if case.precision == "single" else A.dtype)
            held = LinearOperator(
                A.shape,
                lambda x: _forward(case, narrow, x.astype(narrow.dtype)),
                lambda y: _adjoint(case, narrow, y.astype(narrow.dtype)),
                dtype=narrow.dtype,
            )
        return getattr(l1core, case.form)(held, b, self.level, **keywords)

    @property
    def optimum(self) -> float:
        return self.evaluate(self.x, self.intercept)[0]

    def evaluate(self, x: Any, intercept: Any) -> tuple[float, float]:
        """The objective and the misfit, in the widest arithmetic that NumPy has."""
        form, keywords, A, x = self.case.form, self.keywords, _wide(self.A), _wide(x)
        size = _sizes(x, keywords.get("groups")) @ keywords.get("weights", np.ones(_count(x, keywords.get("groups"))))
        if form == "Quadratic":
            return float(x @ (0.5 * A @ x - self.b) + self.level * size), 0.0
        rows = keywords.get("sample_weight", np.ones(len(A)))
        scores, intercept = _forward(self.case, A - self.offsets, x), intercept + np.sum(self.offsets * x.T, axis=-1)
        if form == "Logistic":
            loss = rows @ np.logaddexp(0, -self.b * (scores + intercept)) / rows.sum()
        else:
            loss = 0.5 * np.sum(rows @ np.abs((self.b - intercept) - scores) ** 2)
        extra = (
            0.5 * keywords.get("ridge", 0) * np.sum(np.abs(x) ** 2)
            + np.sum(np.conj(keywords.get("linear", 0)) * x).real
        )
        objective = size if form == "BPSigma" else loss + extra + (0 if form == "LSTau" else self.level * size)
        return float(objective), float(np.sqrt(2 * loss))


def _wide(array: Any) -> Any:
    return array.astype(np.clongdouble if np.iscomplexobj(array) else np.longdouble)


def _single(array: Any) -> Any:
    return np.complex64 if np.iscomplexobj(array) else np.float32


def _forward(case: Case, A: Any, x: Any) -> Any:
    image = A @ (x.real if case.linearity == "real_signal" else x)
    return image.real if case.linearity == "real_data" else image


def _adjoint(case: Case, A: Any, y: Any) -> Any:
    image = A.conj().T @ (y.real if case.linearity == "real_data" else y)
    return image.real if case.linearity == "real_signal" else image


def _count(x: Any, labels: Any) -> int:
    return len(x) if labels is None else int(labels.max()) + 1


def _sizes(x: Any, labels: Any) -> Any:
    squares = np.zeros(_count(x, labels), x.real.dtype)
    np.add.at(
        squares, np.arange(len(x)) if labels is None else labels, (np.abs(x) ** 2).reshape(len(x), -1).sum(axis=1)
    )
    return np.sqrt(squares)


def _normal(rng: Rng, shape: tuple[int, ...], is_complex: bool) -> Any:
    return rng.normal(size=shape) + 1j * rng.normal(size=shape) if is_complex else rng.normal(size=shape)


def conditioned(rng: Rng, m: int, n: int, condition: float, is_complex: bool = False) -> Any:
    """A matrix with singular values that fall geometrically, and entries of about one."""
    U, _, Vh = np.linalg.svd(_normal(rng, (m, n), is_complex), full_matrices=False)
    A = (U * np.geomspace(1, 1 / condition, min(m, n))) @ Vh
    return A / np.abs(A).max()


def plant(case: Case) -> Planted:
    """Choose x and y, bend A by a matrix of low rank until Aᴴy is a subgradient at x, and then dress it in units."""
    rng, used, (m, n) = np.random.default_rng(case.seed), case.keywords, case.shape
    is_complex = case.complex != "none" or case.linearity != "complex"
    squared = case.form in ("Quadratic", "Smooth")  # their condition number is that of the Hessian
    A = conditioned(rng, m, n, case.condition**0.5 if squared else case.condition, is_complex)
    labels = np.unique(rng.integers(max(1, n // 2), size=n), return_inverse=True)[1] if "groups" in used else None
    x, weights = _solution(case, rng, labels, is_complex and case.linearity != "real_signal")
    rows = rng.uniform(0.2, 3, m) * (np.arange(m) != 5) if "sample_weight" in used else np.ones(m)
    is_penalised = case.level > 0 or case.form == "BPSigma"
    intercept: Any
    if case.form == "Logistic":
        b, x, intercept, y, lam = _classes(case, rng, A, x, rows, _sizes(x, None) @ weights)
    else:
        y = _normal(rng, (m, *x.shape[1:]), is_complex and case.linearity != "real_data") * max(case.noise, 1e-9)
        intercept = np.full(x.shape[1:], 2.0 ** round(np.log2(1 + case.offset)) * ("intercept" in used))
        y = (rows * (y - ("intercept" in used) * (rows @ y) / rows.sum()).T).T
        lam = (case.level or 0.3) * is_penalised * np.abs(A.conj().T @ y).max()
    ridge = 0.1 * lam if "ridge" in used and case.form != "Logistic" else 0.0
    linear = 0.3 * lam * _normal(rng, x.shape, np.iscomplexobj(x)) if "linear" in used else np.zeros_like(x)
    pull = lam * _subgradient(rng, x, weights, labels, "nonneg" in used) + ridge * x + linear
    Y, missing = y.reshape(m, -1), (pull - _adjoint(case, A, y)).reshape(n, -1)
    A = A + np.linalg.pinv(Y).conj().T @ missing.conj().T
    A, units, offsets, coarseness = _dressed(case, rng, A, labels, ridge)
    x, linear, weights = (x.T / units).T, (linear.T * units).T, weights * _per_group(units, labels)
    return _completed(
        Planted(case, A, b if case.form == "Logistic" else None, lam, {}, x, intercept, y, 0.0, coarseness, offsets),
        labels,
        weights,
        rows,
        ridge,
        linear,
    )


def _solution(case: Case, rng: Rng, labels: Any, is_complex: bool) -> tuple[Any, Any]:
    """Small integers, and the groups' weights."""
    (m, n), used = case.shape, case.keywords
    shape = (n, 2) if "several_b" in used else (n,)
    x = np.ceil(np.abs(2 * rng.normal(size=shape))) * (1 if "nonneg" in used else rng.choice([-1, 1], shape))
    x = x + 1j * rng.integers(-3, 4, shape) if is_complex else x
    count, members = _count(x, labels), np.arange(n) if labels is None else labels
    order, active = rng.permutation(count), max(1, round(rng.uniform(0.1, 0.8) * min(m, n) * count / n))
    weights = rng.uniform(0.3, 3, count) if {"weights", "zero_weights"} & set(used) else np.ones(count)
    if "zero_weights" in used and count > 1:  # one of them is zero in x
        weights[np.r_[order[1 : 1 + active // 3], order[-1:]]] = 0
    return (x.T * np.isin(members, order[:active])).T, weights


def _subgradient(rng: Rng, x: Any, weights: Any, labels: Any, nonneg: bool) -> Any:
    members, sizes = np.arange(len(x)) if labels is None else labels, _sizes(x, labels)
    inside = _normal(rng, x.shape, np.iscomplexobj(x))
    inside = inside.T * (weights * rng.uniform(0, 0.95, len(sizes)) / _sizes(inside, labels))[members]
    if nonneg:  # a variable at its bound may be pushed outwards with any force
        inside = inside - rng.random(inside.shape)
    return np.where(sizes[members] > 0, x.T * (weights / np.where(sizes > 0, sizes, 1))[members], inside).T


def _classes(case: Case, rng: Rng, A: Any, x: Any, rows: Any, size: float) -> tuple[Any, Any, float, Any, float]:
    """Labels, and the multiple of x and the intercept at which the loss's slope along x is that of a penalty."""
    scores, shares = A @ x, rows / rows.sum()
    order = np.argsort(scores)
    order = order[rows[order] > 0]
    b = np.where(scores > np.median(scores[order]), 1.0, -1.0)
    b[order[1:-1:3]] *= -1  # so that the classes overlap from end to end
    has_intercept, unit = "intercept" in case.keywords, np.abs(scores).max()
    features = np.column_stack([scores / unit, np.ones(len(b))][: 1 + has_intercept])
    c, price = np.zeros(1 + has_intercept), np.zeros(1 + has_intercept)
    for is_null in (True, False):
        for _ in range(200):
            wrong = scipy.special.expit(-b * (features @ c))
            y, free = shares * b * wrong, slice(int(is_null), None)
            hessian = (features.T * shares * wrong * (1 - wrong)) @ features + 1e-300 * np.eye(len(c))
            step = np.linalg.solve(hessian[free, free], (features.T @ y - price)[free])
            c[free] += step / (1 + np.abs(step).sum())
        if is_null:
            sign = np.sign(features[:, 0] @ y)
            b, c, price[0] = sign * b, sign * c, min(case.level, 0.9) * abs(features[:, 0] @ y)
    return b, x * c[0] / unit, c[1:].sum(), y, price[0] * unit / size


def _dressed(case: Case, rng: Rng, A: Any, labels: Any, ridge: float) -> tuple[Any, Any, Any, float]:
    """A as the user holds it, its columns' units and offsets, and the relative error that holding it so has made."""
    n, bits = A.shape[1], round(np.log2(1 + case.shift))
    digits = 22 if case.precision == "single" else EXACT_BITS if case.form == "BPSigma" and not case.level else 52
    step = 2.0 ** (np.ceil(np.log2(np.abs(A).max())) + bits - digits)
    offsets = 2.0**digits * step * (rng.random(n) < 0.3) * (bits > 0)
    if digits < 52 or bits:
        A = np.round(A / step) * step + offsets
    reach = 0 if ridge else round(np.log2(case.units))
    exponents = rng.integers(-reach, reach + 1, n) * (rng.random(n) < 0.5)
    units = 2.0 ** (exponents if labels is None else exponents[labels])
    return A * units, units, offsets * units, 2.0 ** (bits - digits)


def _per_group(units: Any, labels: Any) -> Any:
    return units if labels is None else np.bincount(labels, units) / np.bincount(labels)


def _completed(draft: Planted, labels: Any, weights: Any, rows: Any, ridge: float, linear: Any) -> Planted:
    """The data and the level, and weights that are read from the final A, so that its rounding costs nothing."""
    case, A, x, y, lam, used = draft.case, draft.A, draft.x, draft.y, draft.level, draft.case.keywords
    first = draft.offsets
    scores, b, level = _forward(case, A - first, x) + draft.intercept, draft.b, lam
    residual = (y.T / np.where(rows > 0, rows, np.inf)).T
    if case.form == "Logistic":
        for _ in range(3 * ("intercept" in used)):  # rounding A has moved the best intercept
            wrong = scipy.special.expit(-b * scores)
            step = (rows @ (b * wrong)) / (rows @ (wrong * (1 - wrong)))
            scores, draft = scores + step, dataclasses.replace(draft, intercept=draft.intercept + step)
        y = rows / rows.sum() * b * scipy.special.expit(-b * scores)
    else:
        b = scores if case.form == "BPSigma" and not case.level else scores + residual
    pull = (_adjoint(case, _wide(A - first), y) - ridge * x - linear).astype(A.dtype)
    read = _sizes(np.maximum(pull, 0) if "nonneg" in used else pull, labels) / (lam or 1.0)
    exact = np.where(_sizes(x, labels) > 0, read, np.maximum(read, weights)) * (weights > 0)
    weights = weights if not lam or np.allclose(exact, weights, rtol=1e-11, atol=0) else exact
    optional = {
        "groups": labels,
        "sample_weight": rows,
        "ridge": ridge,
        "linear": linear,
        "nonneg": True,
        "intercept": True,
    }
    keywords = {"weights": weights} | {name: value for name, value in optional.items() if name in used}
    if case.form == "LSTau":
        level = float(_sizes(x, labels) @ weights) * (1 if lam else 3)
    elif case.form == "BPSigma":
        residual = (b - draft.intercept) - _forward(case, _wide(A - first), x)  # now that b has been rounded
        level = float(np.sqrt(np.sum(rows @ np.abs(residual) ** 2))) if case.level else 0.0
    columns = np.sqrt(rows)[:, None] * (A - first - ("intercept" in used) * (rows @ (A - first)) / rows.sum())
    singular = np.linalg.svd(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300), compute_uv=False)
    condition = singular[0] / max(
        singular[min(len(singular), int(np.count_nonzero(rows)) - ("intercept" in used)) - 1], 1e-300
    )
    # Rounding leaves a slight pull on unpenalised columns. It costs its square, but for an exact fit its first power.
    slip = draft.doubt * condition if not lam or not weights.all() else 0.0
    if labels is not None or x.ndim > 1 or np.iscomplexobj(x):  # and no weight mends the direction of a group's pull
        slip += draft.doubt * (condition + 1 / (case.level or 1))
    price = 1 + level**2 / (lam * (_sizes(x, labels) @ weights) or np.inf) if case.form == "BPSigma" else 1.0
    doubt = 1e-10 + price * (1e-15 + 100 * (slip if case.form == "BPSigma" and not case.level else slip**2))
    if case.form == "Quadratic":
        A, b, y = A.T @ A, A.T @ b, x
    condition = condition**2 if case.form in ("Quadratic", "Smooth") else condition
    intercept = (draft.intercept - first @ x)[()]
    planted = dataclasses.replace(
        draft, A=A, b=b, level=level, keywords=keywords, intercept=intercept, y=y, condition=condition, doubt=doubt
    )
    # No weight mends a pull whose sign rounding has turned. The planted pair then has a duality gap of its own.
    turned = 2 * float(np.maximum(-(pull.conj() * x).real, 0).sum()) if lam and weights.all() else 0.0
    share = turned / (lam if case.form == "BPSigma" else 1.0) / abs(planted.optimum) if turned else 0.0
    return dataclasses.replace(planted, doubt=doubt + share)
