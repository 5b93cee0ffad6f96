"""Columns that are uncentred or nearly dependent, and losses whose infimum is zero."""

import numpy as np
import pytest
from scipy.optimize import minimize

import l1core
from l1core._operators import as_operator
from l1core._problems.newton import NewtonSystem

MODELS = ["Logistic", "Poisson", "Huber", "Multinomial"]


def model(name, rng, A, scores, lam, **keywords):
    """With a response that follows three columns of `scores`."""
    z = scores[:, :3].sum(axis=1) / 2
    if name == "Multinomial":
        y = (scores[:, :3] + rng.gumbel(size=(len(z), 3))).argmax(axis=1)
    elif name == "Huber":
        y, lam, keywords = z + 0.3 * rng.standard_t(2, len(z)), 0.5 * len(z) * lam, keywords | {"delta": 0.5}
    else:
        y = rng.poisson(np.exp(z.clip(-4, 4))) if name == "Poisson" else np.sign(2 * z + rng.logistic(size=len(z)))
    return getattr(l1core, name)(A, y, lam, intercept=True, **keywords)


def attained(problem):
    """By SLSQP, in variables in which the centred columns are orthonormal, with |x| ≤ t as constraints."""
    A, (m, n) = problem.A.to_matrix(), problem.A.shape
    width = 1 if len(problem.x_shape) == 1 else problem.x_shape[1]
    Q, R = np.linalg.qr(np.c_[np.ones(m), A - A.mean(axis=0)])
    costs = np.repeat(problem.lam * problem.weights, width)
    to_x = np.kron(np.linalg.inv(R)[1:] * m**0.5, np.eye(width))[costs > 0]
    costs, count = costs[costs > 0], (n + 1) * width

    def objective(v):
        scores = m**0.5 * Q @ v[:count].reshape(n + 1, *problem.x_shape[1:])
        state = problem.loss.evaluate(scores)
        return state.value + costs @ v[count:], np.append(-(m**0.5) * Q.T @ state.pull, costs)

    sides = np.block([[to_x, np.eye(len(costs))], [-to_x, np.eye(len(costs))]])
    constraint = {"type": "ineq", "fun": lambda v: sides @ v, "jac": lambda v: sides}
    start, options = np.zeros(count + len(costs)), {"ftol": 1e-14, "maxiter": 2000}
    v = minimize(objective, start, jac=True, method="SLSQP", constraints=constraint, options=options).x
    return objective(np.append(v[:count], np.abs(to_x @ v[:count])))[0]


def timestamps(rng, offset, spread, unit):
    Z, start = rng.normal(size=(300, 4)), offset + rng.uniform(0, spread, 300)
    return np.c_[start, start + unit * (5 + Z[:, 0]), Z[:, 1:]], Z


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("offset", "spread", "unit"), [(1.6e9, 2e7, 1.0), (1.6e12, 2e10, 1e5), (0.0, 2e6, 1.0)])
def test_start_and_end_times(name, offset, spread, unit):
    rng = np.random.default_rng(11)
    problem = model(name, rng, *timestamps(rng, offset, spread, unit), 0.02)
    result = l1core.solve(problem, max_iter=300)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(attained(problem), rel=2e-6)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(("degree", "steepness"), [(4, 1.0), (7, 1.0), (5, 4.0)])
def test_unpenalised_polynomial(name, degree, steepness):
    rng = np.random.default_rng(12)
    age, Z = rng.uniform(0, 90, 250), rng.normal(size=(250, 3))
    A, scores = (
        np.c_[age[:, None] ** np.arange(1, degree + 1), Z],
        Z + steepness * np.outer(age / 30 - 1.5, [1, 0, -0.5]),
    )
    problem = model(name, rng, A, scores, 0.01, weights=np.r_[np.zeros(degree), np.ones(3)])
    result = l1core.solve(problem, max_iter=300)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(attained(problem), rel=2e-6)


def test_polynomial_that_separates_one_class():
    """The infimum is then that of the other two classes alone."""
    rng = np.random.default_rng(13)
    age, Z = rng.uniform(0, 90, 200), rng.normal(size=(200, 2))
    y = np.where(age > 60, 2, Z[:, 0] + age / 30 - 1 + rng.logistic(size=200) > 0)
    A, keywords = np.c_[age[:, None] ** np.arange(1, 6), Z], {"weights": [0] * 5 + [1, 1], "intercept": True}
    result, kept = l1core.solve(l1core.Multinomial(A, y, 0.01, **keywords), max_iter=300), y < 2
    two = l1core.Logistic(A[kept], 2 * y[kept] - 1, 0.01 / kept.mean(), **keywords)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(kept.mean() * attained(two), rel=2e-6)


@pytest.mark.parametrize("name", MODELS)
def test_newtons_equations_keep_the_difference_of_close_columns(name):
    rng = np.random.default_rng(14)
    A, Z = timestamps(rng, 0.0, 1e9, 1.0)
    problem = model(name, rng, A, Z, 0.01)
    state = problem.loss.evaluate(np.zeros((len(A), *problem.x_shape[1:])))
    changes = []
    for columns in (A, np.c_[A[:, 0], A[:, 1] - A[:, 0], A[:, 2:]]):
        system = NewtonSystem(as_operator("A", columns), True, problem.loss)
        pull = system.pull_of(state.pull)
        step = system.solve(state.curvature, np.ones(pull.shape, bool), pull)
        changes.append(problem.loss.curved(state.curvature, system.scores(step)))
    assert np.linalg.norm(changes[0] - changes[1]) <= 1e-4 * np.linalg.norm(changes[1])


@pytest.mark.parametrize("unit", [1e-20, 1.0, 1e6])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("name", ["Poisson", "Huber"])
def test_exact_fit_in_any_units(name, intercept, unit):
    rng = np.random.default_rng(15)
    A = rng.normal(size=(30, 90))
    y, keywords = unit * rng.poisson(np.exp(A[:, 0])), {"delta": 0.1 * unit} if name == "Huber" else {}
    problem = getattr(l1core, name)(A, y, 0.0, intercept=intercept, **keywords)
    result = l1core.solve(problem, max_iter=300)
    assert result.status == "optimal"
    assert 0 <= result.objective <= 1e-15 * problem.objective(np.zeros(90))


def test_tiny_rates_are_no_exact_fit():
    rng = np.random.default_rng(16)
    A = rng.normal(size=(80, 5))
    y = rng.poisson(np.exp(A[:, 0]))
    plain, tiny = (l1core.solve(l1core.Poisson(A, unit * y, unit * 0.05, intercept=True)) for unit in (1.0, 1e-20))
    assert tiny.status == "optimal"
    assert tiny.objective / 1e-20 == pytest.approx(plain.objective, rel=2e-6)
