"""Turns a case into numbers, and the numbers into a problem."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

import l1core
from l1core_conformance.case import Case
from l1core_conformance.norms import norm_named
from l1core_conformance.storage import stored

Rng = np.random.Generator
UNITLESS = ("Logistic", "Smooth", "Multinomial", "Poisson", "Tweedie", "Cox")  # their targets cannot be rescaled
_LABELS: dict[str, tuple[Any, Any]] = {
    "signs": (-1.0, 1.0),
    "zero_one": (0, 1),
    "one_two": (1, 2),
    "booleans": (False, True),
    "strings": ("no", "yes"),
}


@dataclass(frozen=True)
class Instance:
    """A case's data as plain arrays. b holds any target: ±1 for two classes, and their numbers for more."""

    case: Case
    A: Any
    b: Any
    level: float
    keywords: dict[str, Any]

    def arguments(self, storage: str | None = None) -> dict[str, Any]:
        """What a user would pass, as fresh copies."""
        case, keywords = self.case, {k: v.copy() if isinstance(v, np.ndarray) else v for k, v in self.keywords.items()}
        storage = storage or case.storage
        if case.form == "Quadratic":
            Q = self.A.T @ self.A + keywords.pop("ridge", 0.0) * np.eye(self.A.shape[1])
            c = self.A.T @ self.b + keywords.pop("tilt", 0.0)
            return {"Q": stored(Q, "dense" if storage in ("float32", "boolean") else storage), "c": c, **keywords}
        if case.form == "Smooth":
            return _logistic_functions(self.A, self.b, "hessp" in case.keywords) | keywords
        if "trials" in keywords:  # most of a row's trials go the way of its label
            successes = np.round(keywords["trials"] * (0.5 + 0.3 * self.b))
            return {"A": stored(self.A, storage), "y": successes, **keywords}
        if case.form == "Logistic":
            return {"A": stored(self.A, storage), "y": np.where(self.b > 0, *_LABELS[case.labels][::-1]), **keywords}
        if case.form in ("Multinomial", "Poisson", "Tweedie"):
            return {"A": stored(self.A, storage), "y": self.b.copy(), **keywords}
        if case.form == "Cox":
            return {"A": stored(self.A, storage), "times": self.b.copy(), **keywords}
        b = self.b[:, None] if storage == "np_matrix" and self.b.ndim == 1 else self.b
        return {"A": stored(self.A, storage), "b": b.tolist() if storage == "list" else b.copy(), **keywords}

    def problem(self, arguments: dict[str, Any] | None = None) -> Any:
        form = getattr(l1core, self.case.form)
        return form(**(arguments or self.arguments()), **{form.level_name: self.level})

    def reference(self) -> Any:
        """The same problem in a form that CVXPY can read."""
        if self.case.form == "Smooth":
            return l1core.Logistic(self.A, self.b, self.level, **self.keywords)
        return self.problem(self.arguments("dense"))

    def changed(self, form: str | None = None, **changes: Any) -> "Instance":
        return dataclasses.replace(self, case=dataclasses.replace(self.case, form=form or self.case.form), **changes)


def _logistic_functions(A: Any, y: Any, with_hessp: bool) -> dict[str, Any]:
    def hessp(x: Any, v: Any) -> Any:
        p = scipy.special.expit(A @ x)
        return A.T @ (p * (1 - p) * (A @ v)) / len(y)

    return {
        "fun": lambda x: np.logaddexp(0, -y * (A @ x)).mean(),
        "grad": lambda x: -A.T @ (y * scipy.special.expit(-y * (A @ x))) / len(y),
        "hessp": hessp if with_hessp else None,
        "n": A.shape[1],
    }


def generate(case: Case) -> Instance:
    rng = np.random.default_rng(case.seed)
    A = _with_defect(_matrix(case, rng), case.defect, rng)
    if case.storage in ("integer", "boolean"):
        A = np.round(3 * A) if case.storage == "integer" else (A.real > 0.3).astype(float)
    elif case.storage == "float32" or case.complex == "single_A":
        A = A.astype(np.complex64 if np.iscomplexobj(A) else np.float32).astype(A.dtype)
    x = _signal(case, A, rng)
    instance = Instance(case, A, _target(case, A @ x, rng), 1.0, _keywords(case, A, x, rng))
    return rescaled(instance.changed(level=_level(instance, x)), case.scale_A, case.scale_b)


def _normal(rng: Rng, shape: tuple[int, ...], is_complex: bool) -> Any:
    return rng.normal(size=shape) + 1j * rng.normal(size=shape) if is_complex else rng.normal(size=shape)


def _matrix(case: Case, rng: Rng) -> Any:
    A = _normal(rng, case.shape, case.complex in ("both", "A", "single_A"))
    if case.matrix in ("correlated", "coherent"):
        rho = 0.8 if case.matrix == "correlated" else 0.995
        for j in range(1, case.shape[1]):
            A[:, j] = rho * A[:, j - 1] + np.sqrt(1 - rho**2) * A[:, j]
    elif case.matrix == "sparse":
        A *= rng.random(case.shape) < 0.3
    elif case.matrix == "binary":
        A = (A.real > 0).astype(A.dtype)
    elif case.matrix == "identity":
        A = np.eye(*case.shape, dtype=A.dtype)
    return A.astype(complex) if case.complex == "dtype_only" else A


def _with_defect(A: Any, defect: str, rng: Rng) -> Any:
    m, n = A.shape
    if defect == "spread":
        A *= np.logspace(-3, 3, n)[rng.permutation(n)]
    elif defect == "zero_columns":
        A[:, 1::3] = 0
    elif defect == "constant":
        A[:, -1] = 1.5
    elif defect == "duplicates":
        A[:, n - n // 2 :] = A[:, : n // 2] * rng.choice([-1, 1], n // 2)
    elif defect == "collinear" and n > 2:
        A[:, n // 2 :] = A[:, : n // 2] @ (rng.random((n // 2, n - n // 2)) < 2 / n) + 0.5 * A[:, :1]
    elif defect == "ties":
        A = np.sign(A.real).astype(A.dtype)
    elif defect == "blind":  # to constants, as differences are
        A -= A.mean(axis=1, keepdims=True)
    elif defect == "zero_rows":
        A[1:m:3] = 0
    return A


def _signal(case: Case, A: Any, rng: Rng) -> Any:
    m, n = A.shape
    shape = (n, 3) if "several_b" in case.keywords or case.form == "Multinomial" else (n,)
    x = _normal(rng, shape, case.complex in ("both", "b", "single_A"))
    x[rng.permutation(n)[max(1, min(m, n) // 4) :]] = 0
    if case.defect == "ties":
        x = np.sign(x.real).astype(x.dtype)
    if "nonneg" in case.keywords or case.form == "Isotonic":
        x = np.abs(x)
    if case.norm not in ("one", "sparse_groups"):
        return np.cumsum(x, axis=0)
    return np.cumsum(x) - ("l1" not in case.keywords) if case.form == "Isotonic" else x


def _target(case: Case, clean: Any, rng: Rng) -> Any:
    size = np.sqrt(np.mean(np.abs(clean) ** 2)) or 1.0
    b = clean + case.noise * size * _normal(rng, clean.shape, case.complex in ("both", "b"))
    if case.form in ("Logistic", "Smooth"):
        y = np.where(b > (0.3 * size if "intercept" in case.keywords else 0), 1.0, -1.0)
        if np.ptp(y) == 0:
            y[0] *= -1
        return y
    if case.form == "Multinomial":
        return np.r_[np.arange(3), b.argmax(axis=1)[3:]]
    if case.form == "Poisson":
        return rng.poisson((1 + case.offset) * np.exp(b / size)).astype(float)
    if case.form == "Tweedie":
        claims = rng.poisson(np.exp(b / size)) + ("gamma" in case.keywords)
        return (1 + case.offset) * rng.gamma(2.0 * claims, 0.5)
    if case.form == "Cox":
        times = rng.exponential(np.exp(-b / size))
        return np.floor(3 * times) if "tied_times" in case.keywords else times
    if "tied_targets" in case.keywords:
        return np.round(b / size)
    if case.form in ("Huber", "Quantile"):
        b[::7] += 10 * size * rng.normal(size=len(b[::7]))
    b = b.real if case.complex in ("A", "dtype_only") else b
    return 0 * b if case.defect == "zero_b" else b + case.offset + ("intercept" in case.keywords)


def _keywords(case: Case, A: Any, x: Any, rng: Rng) -> dict[str, Any]:
    (m, n), used = A.shape, case.keywords
    keywords: dict[str, Any] = {name: True for name in ("nonneg", "intercept", "joint") if name in used}
    count = n
    if case.norm != "one":
        keywords["norm"] = norm_named(case.norm, n, rng)
    if "groups" in used:
        keywords["groups"] = 10 * rng.integers(max(1, n // 3), size=n)
        count = len(set(keywords["groups"]))
    if {"weights", "zero_weights", "no_weights"} & set(used):
        keywords["weights"] = rng.uniform(0.3, 3, count) * ("no_weights" not in used)
        if "zero_weights" in used:
            keywords["weights"][rng.permutation(count)[: max(1, min(count, m) // 8)]] = 0
    if "infinite_weights" in used:  # on a group that the signal uses, and on others
        first = np.flatnonzero(x.reshape(n, -1).any(axis=1))[0]
        own = (
            first if "groups" not in used else np.searchsorted(np.unique(keywords["groups"]), keywords["groups"][first])
        )
        keywords["weights"] = np.where(
            (rng.random(count) < 0.2) | (np.arange(count) == own), np.inf, keywords.get("weights", 1.0)
        )
    if "bounds" in used:
        sides = rng.choice([0.0, 0.05, 0.3, np.inf], (2, n), p=[0.15, 0.25, 0.35, 0.25]) * np.abs(x).max()
        keywords["bounds"] = np.array([-sides[0], sides[1]])
    if "exposure" in used:
        keywords["offset"] = rng.uniform(-1, 1, m)
    if case.form == "Tweedie":
        keywords["power"] = 2.0 if "gamma" in used else rng.uniform(1.1, 1.9)
    if case.form == "Cox":
        keywords["events"] = (rng.random(m) < 0.7) | (np.arange(m) == 0)
    if "trials" in used:
        keywords["trials"] = rng.integers(9, size=m).astype(float)
    if "strata" in used:
        keywords["strata"] = rng.integers(3, size=m)
    if case.form == "Quantile":
        keywords["quantile"] = rng.choice([0.1, 0.5, 0.5, 0.75])
    if case.form == "Huber":
        keywords["delta"] = 2 * max(case.noise, 0.01) * (np.sqrt(np.mean((A @ x) ** 2)) or 1.0)
    if "sample_weight" in used:
        keywords["sample_weight"] = rng.uniform(0.2, 3, m)
        if m > 5 and case.form != "Logistic":
            keywords["sample_weight"][m // 2] = 0
    if "ridge" in used:
        keywords["ridge"] = 0.05 if case.form in (*UNITLESS, "Quantile") else 0.05 * m
    if "linear" in used:
        keywords["linear"] = 0.1 * m * _normal(rng, x.shape, case.complex != "none")
    if "l1" in used:
        keywords["penalty"] = "l1"
    if case.form == "Quadratic" and case.expect == "unbounded":
        keywords["tilt"] = 5 * m * rng.normal(size=n)  # outside the range of a singular Q
    return keywords


def _level(instance: Instance, x: Any) -> float:
    """A share of lam_max, of the signal's norm, or of the way from the least misfit to the null model's."""
    case = instance.case
    problem = instance.problem(instance.arguments("dense"))
    if case.form == "LSTau":
        return case.level * (problem.norm(x) or 1.0)
    if case.form != "BPSigma":
        floor = 1e-6 * np.abs(instance.A.conj().T @ instance.b).max() / len(instance.b)
        return case.level * (largest if (largest := problem.lam_max()) > floor else 1.0)
    least, null = (_misfit(instance, everything) for everything in (True, False))
    null = max(null, least)
    if case.expect == "infeasible":
        return case.level * least
    return (
        0.0
        if not case.level and least < 1e-9 * null
        else least + max(case.level, 1e-3 * (least > 1e-9 * null)) * (null - least)
    )


def _misfit(instance: Instance, everything: bool) -> float:
    """The least misfit of all the variables, or of the unpenalised ones."""
    form, level = ("QPLambda", 0.0) if everything else ("LSTau", 0.0)
    keywords = {name: value for name, value in instance.keywords.items() if name != "norm" or not everything}
    fit = instance.changed(form, level=level, keywords=keywords)
    problem = fit.problem(fit.arguments("dense"))
    return float(np.sqrt(2 * l1core.solve(problem, tol=1e-6 if "norm" in keywords else 1e3).objective))


def rescaled(instance: Instance, of_A: float, of_b: float) -> Instance:
    """The instance with A and b multiplied, and the levels to match: its x is of_b / of_A times as large."""
    form, keywords = instance.case.form, dict(instance.keywords)
    of_b = 1.0 if form in UNITLESS else of_b
    for name, factor in (
        ("ridge", of_A**2),
        ("linear", of_A * of_b),
        ("tilt", of_A * of_b),
        ("delta", of_b),
        ("bounds", of_b / of_A),
    ):
        if name in keywords:
            keywords[name] = keywords[name] * factor
    factor = {"LSTau": of_b / of_A, "BPSigma": of_b}.get(form, of_A * of_b)
    return instance.changed(A=instance.A * of_A, b=instance.b * of_b, level=instance.level * factor, keywords=keywords)


def permuted(instance: Instance, order: Any) -> Instance:
    keywords = dict(instance.keywords)
    for name in ("groups", "linear", "tilt") if "groups" in keywords else ("weights", "linear", "tilt"):
        if name in keywords:
            keywords[name] = keywords[name][order]
    if "bounds" in keywords:
        keywords["bounds"] = keywords["bounds"][:, order]
    return instance.changed(A=instance.A[:, order], keywords=keywords)
