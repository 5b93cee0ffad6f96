"""Models are recognised by their meaning: random spellings give Clarabel's value, and true dual values."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import l1core

l1core.register_cvxpy()
pytestmark = pytest.mark.filterwarnings("ignore:Solution may be inaccurate", "ignore:.*order:FutureWarning")


class Speller:
    def __init__(self, seed):
        self.rng, self.m, self.n, self.constraints = np.random.default_rng(seed), 14, 6, []
        self.A = self.rng.normal(size=(self.m, self.n))

    def pick(self, *options):
        chosen = options[self.rng.integers(len(options))]
        return chosen() if callable(chosen) else chosen

    def named(self, e):
        """Sometimes through a variable that an equation defines."""
        if self.rng.random() < 0.75:
            return e
        v = cp.Variable(e.shape)
        self.constraints.append(self.pick(lambda: v == e, lambda: e - v == 0, lambda: 2 * e == 2 * v))
        return v

    def vector(self, may_bound):
        n, limits = self.n, self.rng.uniform(0.05, 0.5, self.n)
        bound = self.pick("none", "none", "nonneg", *(["attribute", "box", "abs", "inf", "some", "held"] * may_bound))
        attributes = {"bounds": [-0.1, limits]} if bound == "attribute" else {}
        x = self.pick(
            lambda: cp.Variable(n, **attributes),
            lambda: cp.Variable(n, **attributes),
            lambda: cp.Variable((n, 1))[:, 0],
            lambda: cp.hstack([cp.Variable(2), cp.Variable(n - 2)]),
            lambda: cp.vec(cp.Variable((2, 3)), order="C"),
        )
        self.constraints += {
            "nonneg": [x >= 0],
            "box": [x >= -limits, 2 * x <= 0.3],
            "abs": [cp.abs(x) <= limits],
            "inf": [cp.norm_inf(x) <= 0.2],
            "some": [x[:2] <= 0, x[3] >= 0],
            "held": [x[1:3] == 0],
        }.get(bound, [])
        return x

    def penalty(self, x, is_grouped):
        w = self.rng.uniform(0.5, 2, self.n)
        if not is_grouped:
            column = cp.reshape(x, (self.n, 1), order="F")
            return self.pick(cp.norm1(x), cp.norm(column, 1), cp.sum(cp.cumsum(cp.abs(x))) / 3, cp.abs(x) @ w)
        pairs = cp.reshape(x, (3, 2), order="C")
        return self.pick(
            sum(w[i] * cp.norm2(x[i : i + 2]) for i in (0, 2, 4)),
            cp.mixed_norm(pairs, 2, 1),
            w[:2] @ cp.norm(pairs, 2, axis=0),
            cp.sum(cp.hstack([cp.norm(2 * x[[0, 5, 2]]), cp.abs(x[1])])),
        )

    def scores(self, x):
        A = self.A
        scores = self.pick(
            A @ x, x @ A.T, A[:, :2] @ x[:2] + A[:, 2:] @ x[2:], (sp.csr_array(A) @ cp.diag(x)) @ np.ones(6)
        )
        return self.named(scores + self.pick(0, 0, lambda: cp.Variable(), lambda: 2 * cp.Variable(1)))

    def loss(self, x):
        rng, m, A = self.rng, self.m, self.A
        t, counts, b, w = 1.0 * (np.arange(m) % 3 == 0), rng.poisson(2, m), rng.normal(size=m), rng.uniform(0.5, 2, m)

        def of_scores(f):
            return lambda: f(self.scores(x))

        return self.pick(
            of_scores(lambda z: cp.sum_squares(self.named(z - b))),
            of_scores(lambda z: cp.sum_squares(z - b) + 0.2 * b[:6] @ x),
            of_scores(lambda z: cp.quad_form(z - b, np.diag(w) + 0.2)),
            lambda: cp.quad_form(x, A.T @ A) - (A.T @ b) @ x,
            lambda: cp.sum_squares(cp.convolve(b[:9], x) - w),
            lambda: cp.sum_squares((A + 1j * A[::-1]) @ x - (b + 1j * w)),
            of_scores(lambda z: cp.sum(cp.huber(z - b, 0.4))),
            lambda: w @ cp.huber(cp.multiply(w, b - A @ x)),
            of_scores(lambda z: cp.sum(cp.logistic(z)) - t @ z),
            of_scores(lambda z: cp.sum(cp.logistic(z) - cp.multiply(w / 2, z))),
            lambda: cp.sum(cp.logistic(A @ x)) - t @ A @ x,
            of_scores(lambda z: cp.sum(cp.log_sum_exp(cp.vstack([np.zeros(m), z]), axis=0)) - t @ z),
            lambda: sum(cp.log_sum_exp(cp.hstack([0, (1 - 2 * t[i]) * A[i] @ x])) for i in range(m)),
            of_scores(lambda z: cp.sum(cp.exp(z + np.log(w))) - counts @ z),
            lambda: w @ cp.exp(A @ x) - (w * counts) @ A @ x,
        )

    def matrix_model(self):
        m, A, y = self.m, self.A, np.arange(self.m) % 3
        X, Y, B = (
            self.pick(lambda: cp.Variable((6, 3)), lambda: cp.Variable((3, 6)).T),
            np.eye(3)[y],
            self.rng.normal(size=(m, 3)),
        )
        Z = A @ X + self.pick(0, lambda: np.ones((m, 1)) @ cp.Variable((1, 3)))
        penalty = self.pick(cp.sum(cp.abs(X)), cp.sum(cp.norm(X, 2, axis=1)), cp.mixed_norm(X, 2, 1), cp.norm1(X[1:]))
        self.constraints += self.pick([], [], [X >= 0])
        total = self.pick(cp.sum(cp.log_sum_exp(Z, axis=1)), cp.sum(cp.log_sum_exp(Z.T, axis=0)))
        fit = self.pick(cp.sum(cp.multiply(Y, Z)), cp.sum(Z[np.arange(m), y]), cp.trace(Y.T @ Z))
        return self.pick(total - fit, total - fit, cp.sum_squares(Z - B), cp.norm(B - Z, "fro") ** 2) + 0.8 * penalty

    def model(self):
        form, is_grouped = (
            self.pick("penalised", "penalised", "penalised", "matrix", "tau", "sigma", "exact"),
            self.rng.random() < 0.3,
        )
        if form == "matrix":
            return cp.Problem(cp.Minimize(self.matrix_model()), self.constraints)
        x = self.vector(may_bound=form == "penalised" and not is_grouped)
        penalty, b = self.penalty(x, is_grouped), self.A @ self.rng.random(6)
        if form == "penalised":
            goal = self.loss(x) + 0.6 * penalty + self.pick(0, 0.3 * cp.norm1(x) * (not is_grouped))
        elif form == "tau":
            r = self.scores(x) - b
            goal, _ = self.pick(cp.sum_squares(r), 2 * cp.norm2(r)), self.constraints.append(2 * penalty <= 0.7)
        elif form == "sigma":
            r = self.named(self.scores(x) - b)
            goal, _ = 2 * penalty, self.constraints.append(self.pick(3 * cp.norm(r) <= 1, cp.sum_squares(2 * r) <= 1))
        else:
            goal = 2 * penalty
            self.constraints += self.pick(
                [2 * self.A[:3] @ x == 2 * b[:3]], [b[:2] == self.A[:2] @ x, self.A[2] @ x == b[2]]
            )
        return cp.Problem(self.pick(cp.Minimize(goal), cp.Maximize(-goal)), self.constraints)


def least_of_lagrangian(model):
    """Within a wide box, since rounding leaves a slope. With true dual values it equals the optimum."""
    sign = 1 if isinstance(model.objective, cp.Minimize) else -1
    prices = [cp.sum(cp.multiply(constraint.dual_value, constraint.expr)) for constraint in model.constraints]
    near = [cp.abs(variable - variable.value) <= 1 for variable in model.variables()]
    return sign * cp.Problem(cp.Minimize(sign * model.objective.expr + sum(prices)), near).solve(cp.CLARABEL)


@pytest.mark.parametrize("first", range(0, 240, 30))
def test_a_spelling_is_neither_misread_nor_refused(first):
    refused = []
    for seed in range(first, first + 30):
        model = Speller(seed).model()
        try:
            value = model.solve(method="l1core", tol=1e-10)
        except l1core.UnsupportedProblemError as refusal:
            refused.append((seed, str(refusal)))
            continue
        assert model.status == "optimal" and all(np.max(c.violation()) < 1e-7 for c in model.constraints), seed
        assert least_of_lagrangian(model) == pytest.approx(value, rel=2e-4, abs=1e-6), seed
        assert model.solve(cp.CLARABEL) == pytest.approx(value, rel=1e-5, abs=1e-7), seed
    assert refused == []


RNG = np.random.default_rng(0)
A, B, Y = RNG.normal(size=(30, 6)), RNG.normal(size=(30, 2)), np.arange(30) % 3
KEYWORDS = {
    "weights": [1, 0, 2, np.inf, 1, 1],
    "intercept": True,
    "sample_weight": 1 + np.arange(30) / 9,
    "ridge": 0.01,
}


@pytest.mark.parametrize(
    "problem",
    [
        l1core.Multinomial(A, Y, 0.02, bounds=(-0.1, 1), **KEYWORDS),
        l1core.Multinomial(A, Y, 0.02, joint=True, **KEYWORDS),
        l1core.Poisson(A, Y, 0.02, B[:, 0], **KEYWORDS),
        l1core.Huber(A, B[:, 0], 0.5, 0.3, **KEYWORDS),
        l1core.Logistic(A, Y > 0, 0.02, groups=[0, 0, 1, 1, 2, 2], intercept=True),
        l1core.QPLambda(A, B, 1.0, **KEYWORDS),
        l1core.Quadratic(A.T @ A, B[:6, 0], 0.1),
    ],
    ids=repr,
)
def test_our_own_models_come_back_as_they_were(problem):
    back = l1core.from_cvxpy(problem.to_cvxpy()[0])
    assert (type(back), back.x_shape, back.intercept) == (type(problem), problem.x_shape, problem.intercept)
    np.testing.assert_allclose(l1core.solve(back, tol=1e-11).x, l1core.solve(problem, tol=1e-11).x, atol=1e-5)


@pytest.mark.parametrize("shape", [(200, 5), (30, 60), (40, 20)])
def test_labels_are_recovered_from_their_product_even_if_they_separate(shape):
    M, x = np.random.default_rng(1).normal(size=shape), cp.Variable(shape[1])
    t = 1.0 * (M[:, 0] > 0)
    value = cp.Problem(cp.Minimize(cp.sum(cp.logistic(M @ x)) - t @ M @ x + cp.norm1(x))).solve(method="l1core")
    assert value == pytest.approx(len(t) * l1core.solve(l1core.Logistic(M, t, 1 / len(t))).objective, rel=2e-6)
