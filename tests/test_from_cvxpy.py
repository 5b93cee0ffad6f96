"""A CVXPY problem is solved as written, or refused."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given, reject, settings
from hypothesis import strategies as st

import l1core

l1core.register_cvxpy()
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate")


def random_spelling(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    def constant(value):
        return pick(value, value, cp.Parameter(np.shape(value), value=value, nonneg=np.all(value >= 0)))

    def times(factor, e):
        return pick(lambda: constant(factor) * e, lambda: e * factor, lambda: e / (1 / factor))()

    def total(terms):
        return sum(terms[i] for i in rng.permutation(len(terms))) + pick(0, 2.5)

    m, n, form = 12, pick(5, 12, 18), pick("QPLambda", "LSTau", "BPSigma", "exact", "Logistic")
    is_complex = form != "Logistic" and rng.random() < 0.2
    sign = "free" if is_complex else pick("free", "free", "attribute", "constraint")
    x = cp.Variable(n, complex=is_complex, nonneg=sign == "attribute")
    constraints = [pick(x >= 0, 0 <= x, -2 * x <= 0)] if sign == "constraint" else []  # noqa: SIM300
    A = rng.normal(size=(m, n)) + (1j * rng.normal(size=(m, n)) if is_complex else 0)
    b = A @ (rng.random(n) * (rng.random(n) < 0.5) + np.eye(n)[0])
    scores = pick(A @ x, x @ A.T, sp.csr_matrix(A) @ x, A @ (2 * x) / 2)
    if rng.random() < 0.4:
        scores = scores + cp.Variable(complex=is_complex)
    w = rng.uniform(0.5, 2, n)
    spellings = [cp.norm1(x), cp.norm(x, 1), cp.sum(cp.abs(x)), cp.pnorm(x, 1), w @ cp.abs(x), cp.norm1(x[1:])]
    spellings += [cp.norm1(cp.multiply(constant(w), x)), cp.sum(cp.multiply(w, cp.abs(x))), cp.norm1(np.diag(-w) @ x)]
    penalty = pick(*spellings, *([cp.sum(x), w @ x] if sign != "free" else []))
    r = pick(scores - b, b - scores, -b + scores, cp.multiply(rng.uniform(0.5, 2, m), scores - b))
    squares = pick(cp.sum_squares(r), cp.norm2(r) ** 2, cp.sum(cp.square(cp.abs(r))), cp.quad_over_lin(r, 2))
    ridge = pick([], [], [times(0.3, cp.sum_squares(x))], [cp.norm(2 * x) ** 2])
    if form == "Logistic":
        t = (np.arange(m) % 3 == 0).astype(float)
        loss = pick(
            cp.sum(cp.logistic(-cp.multiply(2 * t - 1, scores))),
            cp.sum(cp.logistic(scores) - cp.multiply(t, scores)),
            cp.sum(cp.logistic(scores)) - t @ scores,
            t @ cp.logistic(-scores) + (1 - t) @ cp.logistic(scores),
            rng.uniform(0.5, 2, m) @ cp.logistic(cp.multiply(1 - 2 * t, scores)),
        )
        goal = total([times(1 / m, loss), times(0.03, penalty), *ridge])
    elif form == "QPLambda":
        goal = total([times(pick(0.5, 3.0), squares), times(0.7, penalty), *ridge])
    elif form == "LSTau":
        goal = pick(total([times(2.0, squares), *ridge]), times(2.0, cp.norm2(r)))
        constraints.append(pick(penalty <= constant(0.2), 0.4 >= 2 * penalty, penalty - 0.2 <= 0))  # noqa: SIM300
    else:
        goal = total([times(1.5, penalty)])
        fits = (scores == b, b - scores == 0) if form == "exact" else (cp.norm(r) <= 0.5, 3 * squares <= constant(0.8))
        constraints.append(pick(*fits))
    return cp.Problem(pick(cp.Minimize(goal), cp.Minimize(goal), cp.Maximize(-goal)), constraints)


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(st.integers(0, 10**6))
def test_random_spellings_agree_with_clarabel(seed):
    model = random_spelling(seed)
    value = model.solve(method="l1core", tol=1e-9)
    assert (model.status, model.value, model.objective.value) == ("optimal", value, value)
    assert all(np.max(constraint.violation()) < 1e-6 for constraint in model.constraints)
    try:
        expected = model.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        reject()  # Hypothesis fails the test if this happens often
    assert value == pytest.approx(expected, rel=1e-5, abs=1e-6)


RNG = np.random.default_rng(0)
A, B = RNG.normal(size=(6, 4)), RNG.normal(size=6)
x = cp.Variable(4)
FIT, NORM = cp.sum_squares(A @ x - B), cp.norm1(x)
MATRIX = cp.Variable((4, 2))


def lasso_in(v):
    return cp.sum_squares(A @ v - B) + cp.norm1(v)


REFUSED = {
    "square-root lasso": (cp.norm2(A @ x - B) + NORM, [], "[Pp]norm"),
    "shifted norm": (FIT + cp.norm1(x - 1), [], "norm1"),
    "robust fit": (cp.norm1(A @ x - B) + NORM, [], "no sum of squares"),
    "squared one-norm": (FIT + NORM**2, [], "norm1"),
    "infinity norm": (FIT + cp.norm_inf(x), [], "norm_inf"),
    "two losses": (cp.sum(cp.huber(A @ x - B)) + FIT + NORM, [], "even ridge"),
    "cubic": (cp.sum(cp.abs(A @ x - B) ** 3) + NORM, [], "[Pp]ower"),
    "concave": (FIT - NORM, [], "negative"),
    "polyhedron": (FIT + NORM, [A @ x <= 1], "single entries"),
    "simplex": (FIT, [cp.sum(x) == 1, x >= 0], "[Ss]um"),
    "two budgets": (FIT, [NORM <= 1, cp.norm2(x) <= 1], "only one constraint"),
    "penalty and budget": (FIT + NORM, [NORM <= 1], "norm1"),
    "integer": (lasso_in(cp.Variable(4, integer=True)), [], "integer"),
    "matrix norm": (cp.sum_squares(A @ MATRIX) + cp.norm(MATRIX, 1), [], "max"),
    "logistic offset": (cp.sum(cp.logistic(A @ x + B)) + NORM, [], "offset"),
    "labels beyond one": (cp.sum(cp.logistic(A @ x)) + 1e3 * cp.sum(x) + NORM, [], "between 0 and 1"),
    "three free scores": (cp.log_sum_exp(A[:3] @ x) + NORM, [], "log_sum_exp"),
    "running product": (cp.sum_squares(A @ cp.cumprod(x) - B) + NORM, [], "(?i)cumprod"),
    "unset parameter": (FIT + cp.Parameter(nonneg=True) * NORM, [], "no value"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_anything_else_is_refused_with_the_term(name):
    goal, constraints, named = REFUSED[name]
    with pytest.raises(l1core.UnsupportedProblemError, match=named):
        l1core.from_cvxpy(cp.Problem(cp.Minimize(goal), constraints))


AS_SUMS = {
    "total variation": (FIT + cp.norm1(cp.diff(x)), []),
    "lower bound": (FIT + NORM, [x >= 1]),
    "box and budget": (FIT, [NORM <= 1, x <= 0.1]),
    "box and groups": (FIT + cp.norm2(x), [x <= 0.1]),
    "sparse groups": (FIT + NORM + cp.norm2(x[:2]), []),
    "overlapping groups": (FIT + cp.norm2(x[:3]) + cp.norm2(x[1:]), []),
    "uneven group": (FIT + cp.norm2(cp.multiply(np.arange(1, 5), x)), []),
}


@pytest.mark.parametrize("name", AS_SUMS)
def test_what_a_one_norm_cannot_hold_becomes_a_sum_of_norms(name):
    l1core.register_cvxpy()
    model = cp.Problem(cp.Minimize(AS_SUMS[name][0]), AS_SUMS[name][1])
    assert isinstance(l1core.from_cvxpy(model).norm, l1core.NormSum)
    assert model.solve(method="l1core") == pytest.approx(model.solve(solver="CLARABEL"), 2e-6)


def test_factors_become_the_level():
    problem = l1core.from_cvxpy(cp.Problem(cp.Minimize(3 * NORM + 2 * cp.sum_squares(B - A @ x) + cp.sum_squares(x))))
    assert (type(problem), problem.lam, problem.ridge) == (l1core.QPLambda, 0.75, 0.5)
    assert np.array_equal(problem.b, B) and np.array_equal(problem.A.matrix, A)


def test_a_parameter_is_read_at_each_solve():
    lam = cp.Parameter(nonneg=True, value=0.01)
    model = cp.Problem(cp.Minimize(FIT + lam * NORM))
    model.solve(method="l1core")
    assert x.value.any()
    lam.value = 1e3
    assert model.solve(method="l1core", warm_start=True) == pytest.approx(B @ B) and not x.value.any()


def test_statuses_carry_over():
    model = cp.Problem(cp.Minimize(NORM), [A @ x == B])
    assert (model.solve(method="l1core"), model.status, x.value) == (np.inf, "infeasible", None)
    model = cp.Problem(cp.Minimize(FIT + 0.01 * NORM))
    with pytest.warns(l1core.ConvergenceWarning):
        model.solve(method="l1core", l1core_method="spg", max_iter=1)
    assert model.status == "user_limit" and model.solver_stats.extra_stats.method == "spg"


@pytest.mark.parametrize("form", [l1core.LSTau, l1core.BPSigma, l1core.QPLambda])
def test_our_own_models_come_back(form):
    problem = form(A, B, 1.0, weights=[1, 0, 2, 1], intercept=True, sample_weight=np.arange(6) / 5)
    back = l1core.from_cvxpy(problem.to_cvxpy()[0])
    np.testing.assert_allclose(l1core.solve(back, tol=1e-11).x, l1core.solve(problem, tol=1e-11).x, atol=1e-6)


def test_a_small_equation_beside_large_ones_is_still_met():
    model = cp.Problem(cp.Minimize(NORM), [1e7 * A[:2] @ x == 1e7 * B[:2], x[0] == 1])
    model.solve(method="l1core")
    assert x.value[0] == pytest.approx(1)
