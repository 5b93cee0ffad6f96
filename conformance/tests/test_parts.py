"""A third party's norm or loss: the examples conform, slips are named, and a custom loss's gap is a true bound."""

import pickle
import runpy
from pathlib import Path

import cvxpy as cp
import numpy as np
import pytest
from scipy.special import expit

import l1core
from l1core.custom import Custom, RowLoss
from l1core_conformance import check_loss, check_norm

EXAMPLES = Path(__file__).parents[2] / "examples"
SortedNorm = runpy.run_path(str(EXAMPLES / "slope" / "l1core_slope.py"))["SortedNorm"]

RNG = np.random.default_rng(0)
A = RNG.normal(size=(40, 15))
B = A[:, :3].sum(axis=1) + RNG.normal(size=40)
SIGNS, COUNTS = np.sign(B), RNG.poisson(np.exp(B / 3)) + 1.0


class Formulas(RowLoss):
    def __init__(self, value, slope, curvature, expression=None):
        self.parts = value, slope, curvature, expression

    def value(self, scores, y):
        return self.parts[0](scores, y)

    def slope(self, scores, y):
        return self.parts[1](scores, y)

    def curvature(self, scores, y):
        return self.parts[2](scores, y)

    def expression(self, scores, y):
        return self.parts[3](scores, y)


SQUARES = (lambda z, y: (z - y) ** 2 / 2, lambda z, y: z - y, lambda z, y: 1 + 0 * z)
HINGE = Formulas(
    lambda z, y: np.maximum(1 - y * z, 0) ** 2,
    lambda z, y: -2 * y * np.maximum(1 - y * z, 0),
    lambda z, y: 2.0 * (y * z < 1),
    lambda z, y: cp.square(cp.pos(1 - cp.multiply(y, z))),
)
LOGISTIC = Formulas(
    lambda z, y: np.logaddexp(0, -y * z), lambda z, y: -y * expit(-y * z), lambda z, y: expit(z) * expit(-z)
)
POISSON = Formulas(
    lambda z, y: np.exp(z) - y * z + y * np.log(y) - y, lambda z, y: np.exp(z) - y, lambda z, y: np.exp(z)
)
HUBER = Formulas(
    lambda z, y: np.where(abs(z - y) < 1, (z - y) ** 2 / 2, abs(z - y) - 0.5),
    lambda z, y: np.clip(z - y, -1, 1),
    lambda z, y: abs(z - y) < 1,
)
# Each with its built-in twin, and the factor on the twin's objective and lam.
TWINS = {
    "logistic": (LOGISTIC, SIGNS, l1core.Logistic, 1),
    "poisson": (POISSON, COUNTS, l1core.Poisson, 1),
    "huber": (HUBER, 3 * B, lambda *given, **more: l1core.Huber(*given, delta=1.0, **more), 40),
    "squares": (Formulas(*SQUARES), B + 1e4, l1core.QPLambda, 40),
    "small squares": (Formulas(*SQUARES), 1e-6 * B, l1core.QPLambda, 40),
    "large squares": (Formulas(*SQUARES), 1e8 * B, l1core.QPLambda, 40),
}


def twins(name):
    loss, y, form, factor = TWINS[name]
    twin = form(A, y, 0.0, intercept=True)
    lam = 0.05 * twin.lam_max()
    return Custom(A, y, lam / factor, loss, intercept=True), twin.with_level(lam), factor


@pytest.mark.parametrize("package", ["slope", "expectile"])
def test_an_example_passes_its_own_test(package, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / package)
    runpy.run_path(str(EXAMPLES / package / f"test_{package}.py"))["test_it_conforms"]()


def test_a_loss_with_a_flat_side_conforms():
    check_loss(HINGE, SIGNS)


@pytest.mark.parametrize(
    ("method", "factor", "fault"),
    [
        ("__call__", 1.01, "its value"),
        ("dual", 0.99, "too small"),
        ("dual", 1.01, "too large"),
        ("project", 0.9, "mov"),
    ],
)
def test_a_slip_in_a_norm_is_named(method, factor, fault):
    right = SortedNorm(weights := np.linspace(2, 1, 8))
    slip = type("Slip", (SortedNorm,), {method: lambda _, *given: factor * getattr(right, method)(*given)})
    with pytest.raises(AssertionError, match=fault):
        check_norm(slip(weights), 8, lambda x: cp.dotsort(cp.abs(x), weights))


def test_a_loss_that_differs_from_its_expression_fails():
    with pytest.raises(AssertionError, match="but CVXPY gave"):
        check_loss(Formulas(*SQUARES, lambda z, y: cp.square(z - y)), B)


@pytest.mark.parametrize("name", TWINS)
@pytest.mark.parametrize("method", ["farsa", "newtoncg"])
def test_a_custom_loss_agrees_with_its_built_in_twin(name, method):
    problem, twin, factor = twins(name)
    result = l1core.solve(problem, method, tol=1e-8)
    assert result.gap <= 1e-8
    assert factor * result.objective == pytest.approx(l1core.solve(twin, tol=1e-10).objective, rel=2e-8, abs=0)


@pytest.mark.parametrize("name", TWINS)
def test_a_custom_gap_is_the_twins_without_a_conjugate_and_never_below_the_error(name):
    (problem, twin, factor), rng = twins(name), np.random.default_rng(1)
    exact = l1core.solve(twin, tol=1e-10)
    for size in (1e-3, 0.1, 1):
        x = exact.x * (1 + size * rng.normal(size=15))
        # With the optimal dual point the gap is the error itself, so there is no room for the bound to be too low.
        found = l1core.certify(problem, x, intercept=exact.intercept, dual=exact.dual / factor, tol=1e-12)
        error = 1 - exact.objective / (factor * found.objective)
        assert error - 1e-10 <= found.gap <= 1.01 * error + 1e-9


def test_a_dual_point_beyond_the_slopes_of_a_loss_proves_nothing():
    loss = twins("huber")[0].loss
    assert loss.divergence(loss.evaluate(0 * B), 0.999 * SIGNS / 40) < np.inf
    assert loss.divergence(loss.evaluate(0 * B), 1.001 * SIGNS / 40) == np.inf


def test_paths_folds_and_predictions_take_a_custom_loss():
    problem, twin, _ = twins("logistic")
    ours, theirs = (l1core.cross_validate(each, 6, folds=np.arange(40) % 3, tol=1e-10) for each in (problem, twin))
    assert ours.loss == pytest.approx(theirs.loss, rel=1e-4)
    assert problem.predict(ours) == pytest.approx(twin.predict(theirs, kind="score"), abs=1e-3)
    assert {result.status for result in l1core.path(problem, 6)} == {"optimal"}


def test_a_custom_problem_can_be_pickled(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES / "expectile")
    from l1core_expectile import Expectile

    problem = Custom(A, B, 0.1, Expectile(0.8))
    assert l1core.solve(problem).objective == l1core.solve(pickle.loads(pickle.dumps(problem))).objective


@pytest.mark.parametrize(
    ("loss", "fault"),
    [
        (Formulas, "an instance of a subclass"),
        (Formulas(lambda z, y: (z - y) ** 2, *SQUARES[1:]), "not its derivative"),
        (Formulas(lambda z, y: z * z / 2 - y * z, *SQUARES[1:]), "is negative"),
        (Formulas(lambda z, y: 1 - np.cos(z - y), lambda z, y: np.sin(z - y), SQUARES[2]), "not convex"),
        (Formulas(lambda z, y: 1 / z, *SQUARES[1:]), "finite at a score of zero"),
        (Formulas(lambda z, y: np.sum((z - y) ** 2), *SQUARES[1:]), "value must return one number for each score"),
        (Formulas(SQUARES[0], lambda z, y: 1 / 0, SQUARES[2]), "Formulas.slope raised ZeroDivisionError"),
    ],
)
def test_a_slip_in_a_loss_is_named(loss, fault):
    with pytest.raises(l1core.L1CoreError, match=fault):
        Custom(A, B, 0.1, loss)


def test_a_method_for_a_custom_norm_is_told_which_form_to_declare():
    solver = l1core.Solver("mine", lambda *given: iter(()), {l1core.QPLambda}, {"norm"})
    plugin = type("Plugin", (), {"l1core_solvers": staticmethod(l1core.hookimpl(lambda: [solver]))})()
    l1core.register(plugin)
    try:
        with pytest.raises(l1core.UnsupportedProblemError, match="only in an LSTau or a BPSigma"):
            l1core.solve(l1core.QPLambda(A, B, 1.0, norm=SortedNorm(np.ones(15))), "mine")
    finally:
        l1core.unregister(plugin)
