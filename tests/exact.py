"""Optima by exact rational arithmetic on tiny problems, and by HiGHS for exact fits. Neither is planted."""

import itertools
from fractions import Fraction

import numpy as np
import scipy.optimize

from l1core_conformance import Case
from l1core_conformance.planted import Planted, conditioned

rational = np.vectorize(Fraction, otypes=[object])


def solve_exactly(M, v):
    """The solution of M·x = v by Gauss-Jordan elimination, or None if M is singular."""
    rows = np.column_stack([M, v])
    for k in range(len(rows)):
        pivots = [i for i in range(k, len(rows)) if rows[i, k]]
        if not pivots:
            return None
        rows[[k, pivots[0]]] = rows[[pivots[0], k]]
        rows[k] = rows[k] / rows[k, k]
        for i in set(range(len(rows))) - {k}:
            rows[i] = rows[i] - rows[i, k] * rows[k]
    return rows[:, -1]


def exact_lasso(A, b, limits, nonneg):
    """Tries every pattern of signs for the one that meets the optimality conditions."""
    G, c = A.T @ A, A.T @ b
    for signs in map(np.array, itertools.product((1, 0) if nonneg else (1, -1, 0), repeat=len(c))):
        on, x = np.flatnonzero(signs), rational(np.zeros(len(c)))
        values = solve_exactly(G[np.ix_(on, on)], (c - limits * signs.astype(object))[on]) if len(on) else x[on]
        if values is not None and all(values * signs[on].astype(object) > 0):
            x[on] = values
            pull = c - G @ x
            if all((pull if nonneg else abs(pull)) <= limits):
                return x
    raise AssertionError("every Lasso has a solution")


class Known(Planted):
    """The solution is not a vector of doubles, so its objective is given beside it."""

    def __init__(self, optimum, *fields):
        super().__init__(*fields)
        self.__dict__["_optimum"] = optimum

    @property
    def optimum(self):
        return self._optimum


def scaled_condition(A):
    return np.linalg.cond(A / np.linalg.norm(A, axis=0))


def exact_draw(rng, seed):
    """A Lasso or plain least squares, or basis pursuit with a square matrix, on columns in any units."""
    is_fit, n = rng.random() < 0.3, int(rng.integers(2, 5))
    n, m = (2 * n, 2 * n) if is_fit else (n, int(rng.integers(n + 2, 12)))
    units = 10 ** (rng.uniform(-9, 9, n) * (rng.random(n) < 0.4))
    plain = conditioned(rng, m, n, 10 ** rng.uniform(0, 12))
    A, b = plain * units, plain @ rng.normal(size=n) + rng.normal(size=m) * 10 ** rng.uniform(-6, 0) * (not is_fit)
    keywords = {"weights": (units if rng.random() < 0.7 else np.ones(n)) * (rng.random(n) < 0.8)}
    weights, entries, target = rational(keywords["weights"]), rational(A), rational(b)
    if is_fit:
        x = solve_exactly(entries, target)
        case = Case("exact", "sceptic", "BPSigma", seed)
        return Known(
            float(abs(x) @ weights), case, A, b, 0.0, keywords, x.astype(float), 0.0, b, scaled_condition(A), 0.0
        )
    keywords |= {name: True for name in ("nonneg", "intercept") if rng.random() < 0.4}
    if "intercept" in keywords:
        A = A + units * 10 ** rng.uniform(0, 9, n) * (rng.random(n) < 0.3) * (scaled_condition(A) < 1e3)
        entries = rational(A)
    means = (entries.sum(axis=0) / m, target.sum() / m) if "intercept" in keywords else (0 * entries[0], 0)
    entries, target = entries - means[0], target - means[1]
    lam = float(10 ** rng.uniform(-8, 0) * np.abs(plain.T @ b).max() * (rng.random() < 0.7))
    x = exact_lasso(entries, target, Fraction(lam) * weights, "nonneg" in keywords)
    residual = target - entries @ x
    optimum, intercept = residual @ residual / 2 + Fraction(lam) * (abs(x) @ weights), means[1] - means[0] @ x
    case, condition = Case("exact", "sceptic", "QPLambda", seed), scaled_condition(entries.astype(float))
    solution = x.astype(float), float(intercept), residual.astype(float)
    return Known(
        float(optimum), case, A, b, lam, keywords, *solution, condition, 1e-12, A[0] * ("intercept" in keywords)
    )


def linear_program_draw(rng, seed):
    """Basis pursuit on a wide matrix, with a solution that need not be sparse."""
    m = int(rng.integers(3, 30))
    n, nonneg = m + int(rng.integers(1, 30)), rng.random() < 0.5
    A, weights = rng.normal(size=(m, n)), rng.uniform(0.5, 2, n) * (rng.random(n) > 0.15 * (rng.random() < 0.5))
    units = 10 ** rng.uniform(-2, 2, n) if rng.random() < 0.5 else np.ones(n)
    b = A @ (
        np.abs(rng.normal(size=n)) * (rng.random(n) < rng.uniform(0.1, 1)) + 1e-3 * rng.random(n) * (rng.random() < 0.5)
    )
    signs = [1] if nonneg else [1, -1]
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    costs, columns = np.tile(weights / units, len(signs)), np.hstack([sign * A for sign in signs])
    found = scipy.optimize.linprog(costs, A_eq=columns, b_eq=b, method="highs-ds", options=tight)
    x = np.dot(signs, found.x.reshape(len(signs), n)) / units
    keywords = {"weights": weights} | ({"nonneg": True} if nonneg else {})
    case = Case("highs", "sceptic", "BPSigma", seed)
    return Known(found.fun, case, A * units, b, 0.0, keywords, x, 0.0, found.eqlin.marginals, scaled_condition(A), 1e-8)
