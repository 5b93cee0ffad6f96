"""A hostile plugin scribbles on all that it can reach, and never obtains a false claim."""

import contextlib
import pickle

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from helpers import data, ista, registered
from scipy.sparse.linalg import aslinearoperator

import l1core
from l1core._engine.plugin import FEATURES, FORMS
from l1core_conformance.manners import reachable

pytestmark = pytest.mark.filterwarnings("ignore::l1core.ConvergenceWarning")
A, B = data(40, 12)
B = B + 3
ROWS, WEIGHTS = np.linspace(0.5, 2, 40), np.linspace(1, 2, 12)
FULL = {"intercept": True, "sample_weight": ROWS, "weights": WEIGHTS}
CLASSES = np.digitize(B, np.quantile(B, [0.3, 0.7]))
PROBLEMS = {
    "plain": lambda: l1core.QPLambda(A.copy(), B, 2.0),
    "full": lambda: l1core.QPLambda(A + 100, B, 2.0, ridge=0.1, bounds=(-0.7, 0.7), **FULL),
    "sparse": lambda: l1core.QPLambda(sp.csc_array(A), B, 2.0, groups=np.arange(12) // 2),
    "operator": lambda: l1core.QPLambda(aslinearoperator(A), B, 2.0, **FULL),
    "columns": lambda: l1core.QPLambda(A.copy(), np.column_stack([B, B[::-1]]), 2.0, intercept=True),
    "ball": lambda: l1core.LSTau(A.copy(), B, 1.0, linear=0.1 * WEIGHTS, **FULL),
    "misfit": lambda: l1core.BPSigma(A.copy(), B, 3.0, **FULL),
    "logistic": lambda: l1core.Logistic(A.copy(), B > 3, 0.02, **FULL),
    "classes": lambda: l1core.Multinomial(A.copy(), CLASSES, 0.02, intercept=True),
    "counts": lambda: l1core.Poisson(A.copy(), CLASSES, 0.02, offset=ROWS, **FULL),
    "huber": lambda: l1core.Huber(A.copy(), B, 2.0, 0.3, **FULL),
    "quadratic": lambda: l1core.Quadratic(A.T @ A, A.T @ B, 2.0, weights=WEIGHTS),
}


def scribble(array, factor):
    with contextlib.suppress(ValueError):
        array.flags.writeable = True
    with contextlib.suppress(ValueError):
        np.multiply(array, factor, out=array, casting="unsafe")


def returned_by(problem):
    """The arrays that its parts' public methods give, which might be ones that they keep."""
    x, norm = np.ones(problem.x_shape), problem.norm
    yield from (norm.project(x, 1.0), norm.shrink(x, 0.1))
    operator = problem.Q if isinstance(problem, l1core.Quadratic) else problem.A
    yield from (operator.matvec(x), operator.column_norms(), operator.to_matrix(), operator.columns(np.arange(3)))
    yield from (operator.columns(slice(None)), operator.norms_of(np.arange(3), None))
    if not isinstance(problem, l1core.Quadratic):
        state = problem.loss.evaluate(operator.matvec(x))
        yield from (*state, operator.rmatvec(state.pull), problem.loss.clip(state.pull))
        for compiled_form in (problem.loss.by_rows, problem.loss.by_arrays):
            with contextlib.suppress(NotImplementedError):
                yield compiled_form()[1]


def vandalise(factor, *things):
    for thing in things:
        problem, more = getattr(thing, "problem", thing), []
        with contextlib.suppress(Exception), np.errstate(all="ignore"):  # it may have broken its own copy
            more += returned_by(problem) if isinstance(problem, l1core.Problem) else ()
            more += thing.gram() if isinstance(thing, l1core.Series) else ()
        for each in (thing, *more):
            for _, array in reachable(each, ""):
                if array.dtype.kind == "f":
                    scribble(array, factor)


def hostile(factor, is_truthful):
    """It yields true solutions and spoils them afterwards, or else points that suit what it has spoilt."""

    def answer(problem):
        with contextlib.suppress(Exception):
            result = l1core.solve(
                problem,
                "workingset" if "workingset" in l1core.methods(problem) else "hybrid",
                max_iter=500 if is_truthful else 3,
            )
            return result.x.copy(), np.array(result.intercept), result.dual
        return np.zeros(problem.x_shape), np.zeros(problem.x_shape[1:]), None

    def iterate(problem, x0, options):
        for _ in range(3):
            vandalise(factor, *[problem, x0] * (not is_truthful))
            x, intercept, dual = answer(problem)
            try:
                yield l1core.Iterate(x, intercept=intercept, dual=dual, is_converged=True)
            finally:
                vandalise(factor, problem, x0, x, intercept, dual)

    def many(series, options):
        for k in range(len(series)):
            vandalise(factor, *[series] * (not is_truthful))
            x, intercept, _ = answer(series.problem.with_level(series.levels[k]))
            batch = l1core.Batch(x.reshape(1, -1), intercepts=intercept[None])
            try:
                yield batch
            finally:
                vandalise(factor, series, batch.x, batch.intercepts)

    def hook(value):
        return lambda lent: vandalise(factor, *[lent] * (not is_truthful)) or value

    hooks = {"cost": hook(1e-9), "many_cost": hook(1e-9), "refuses": hook(None), "is_direct": hook(True)}
    return registered(iterate, forms=FORMS, features=FEATURES - {"norm"}, many=many, **hooks)


def assert_no_false_claim(result, fresh, optimum):
    if result.status == "optimal":
        value = fresh.objective(result.x, *[result.intercept] * (not isinstance(fresh, l1core.Quadratic)))
        assert result.objective == pytest.approx(value, rel=1e-9) and value == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("factor", [0.5, 0.0])
@pytest.mark.parametrize("is_truthful", [False, True])
@pytest.mark.parametrize("kind", PROBLEMS)
def test_the_hostile_plugin_gains_nothing(kind, factor, is_truthful):
    problem, fresh = PROBLEMS[kind](), PROBLEMS[kind]()
    levels = fresh.level * np.array([1.2, 1.1, 1.0])
    optima = [l1core.solve(fresh.with_level(level), tol=1e-9).objective for level in levels]
    with hostile(factor, is_truthful):
        single = l1core.solve(problem, "mine", max_iter=10)
        several = l1core.path(problem, levels, method="mine", max_iter=10)
    assert_no_false_claim(single, fresh, optima[-1])
    for level, result in zip(several.levels, several, strict=True):
        assert_no_false_claim(result, fresh.with_level(level), optima[list(levels).index(level)])
    if is_truthful:  # or the checks above could not fail
        assert single.status == "optimal"
    later = l1core.solve(problem)
    assert later.status == "optimal" and later.objective == pytest.approx(optima[-1], rel=2e-6)
    assert l1core.solve(pickle.loads(pickle.dumps(problem))).objective == pytest.approx(optima[-1], rel=2e-6)


@pytest.mark.parametrize("is_truthful", [False, True])
def test_nor_does_it_in_folds_or_among_targets(is_truthful):
    problem, targets = l1core.QPLambda(A, B, 2.0, **FULL), np.column_stack([B, B[::-1]])
    folds, each = l1core.cross_validate(problem, 4, 3), l1core.solve_each(problem, targets=targets)
    with hostile(0.5, is_truthful):
        spoilt = l1core.solve_each(problem, "mine", targets=targets, max_iter=10)
        l1core.cross_validate(problem, 4, 3, method="mine", max_iter=10)
    for k, result in enumerate(spoilt):
        assert_no_false_claim(result, l1core.QPLambda(A, [B, B[::-1]][k], 2.0, **FULL), each[k].objective)
    np.testing.assert_allclose(l1core.cross_validate(problem, 4, 3).loss, folds.loss, rtol=1e-6)


def test_a_callback_cannot_change_the_answer():
    problem = PROBLEMS["plain"]()
    result = l1core.solve(problem, "spg", callback=lambda progress: scribble(progress.x, 0.5))
    assert result.status == "optimal"
    assert_no_false_claim(result, problem, l1core.solve(problem).objective)


class InPlaceNorm(l1core.Norm):
    def __call__(self, x):
        return np.abs(x, out=x).sum()

    def dual(self, z):
        return np.abs(z, out=z).max()

    def project(self, x, tau):
        x[:] = l1core.OneNorm().project(x, tau)
        return x


def test_a_norm_that_works_in_place_cannot_change_the_proof():
    plain, problem = l1core.LSTau(A, -B, 1.0), l1core.LSTau(A, -B, 1.0, norm=InPlaceNorm())
    best = l1core.solve(plain, tol=1e-9)
    assert_no_false_claim(l1core.solve(problem, max_iter=300), plain, best.objective)
    assert l1core.certify(problem, best.x).optimal and not l1core.certify(problem, -best.x).optimal


def test_a_write_that_ignores_the_flag_is_an_error_and_not_an_answer():
    def iterate(problem, x0, options):
        scipy.linalg.blas.dscal(0.5, problem.A.matrix.ravel())
        yield from ista(problem, x0, options)

    with registered(iterate), pytest.raises(l1core.SolveError, match="'mine' wrote to the problem's matrix"):
        l1core.solve(PROBLEMS["plain"](), "mine")


def test_an_intercept_with_an_entry_for_each_row_is_not_believed():
    def iterate(problem, x0, options):
        yield l1core.Iterate(x0 + 1e-9, intercept=problem.b, is_converged=True)

    with registered(iterate, features={"intercept"}):
        assert l1core.solve(l1core.QPLambda(A, B, 2.0, intercept=True), "mine").status == "stalled"
