"""The other libraries, each as a function from a tolerance to a solution, given the layout that it likes best."""

import importlib.util
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

Attempt = Callable[[float], Any]


class Task(NamedTuple):
    form: str  # the name of an l1core problem class
    A: Any
    b: Any
    level: float


def column_major(A: Any) -> Any:
    return np.asfortranarray(A) if isinstance(A, np.ndarray) else A.tocsc() if sp.issparse(A) else A


def spgl1(task: Task) -> Attempt:
    import spgl1

    solver = spgl1.spg_lasso if task.form == "LSTau" else spgl1.spg_bpdn

    def attempt(tol: float) -> Any:
        tolerances = dict.fromkeys(("opt_tol", "bp_tol", "ls_tol"), tol)
        return solver(task.A, task.b, task.level, iter_lim=50_000, iscomplex=task.b.dtype.kind == "c", **tolerances)[0]

    return attempt


def lars(task: Task) -> Attempt:
    """scikit-learn's exact path. It cannot stop at a tau or sigma, so it is told the matching lam for free."""
    from sklearn.linear_model import lars_path

    import l1core

    A, m = column_major(task.A), len(task.b)
    answer = l1core.solve(getattr(l1core, task.form)(A, task.b, task.level), tol=1e-10)
    lam = np.abs(A.T @ (task.b - A @ answer.x)).max()
    return lambda tol: lars_path(A, task.b, method="lasso", alpha_min=lam / m, max_iter=10**4, return_path=False)[2]


def _fitted(task: Task, estimator: Callable[[float, float], Any], by_column: bool = True) -> Attempt:
    A = column_major(task.A) if by_column else task.A
    alpha = task.level if task.form == "Logistic" else task.level / len(task.b)
    return lambda tol: estimator(alpha, tol).set_params(fit_intercept=False).fit(A, task.b).coef_.ravel()


def sklearn(task: Task) -> Attempt:
    from sklearn.linear_model import Lasso

    is_tall = task.A.shape[0] > task.A.shape[1]
    return _fitted(task, lambda alpha, tol: Lasso(alpha, tol=tol, precompute=is_tall, copy_X=False, max_iter=10**5))


def celer(task: Task) -> Attempt:
    import celer

    return _fitted(task, lambda alpha, tol: celer.Lasso(alpha, tol=tol))


def skglm(task: Task) -> Attempt:
    import skglm

    model = skglm.SparseLogisticRegression if task.form == "Logistic" else skglm.Lasso
    return _fitted(task, lambda alpha, tol: model(alpha, tol=100 * alpha * tol, max_iter=500))


def liblinear(task: Task) -> Attempt:
    from sklearn.linear_model import LogisticRegression

    model = LogisticRegression(solver="liblinear", l1_ratio=1, max_iter=5000, random_state=0)
    return _fitted(task, lambda alpha, tol: model.set_params(C=1 / (alpha * len(task.b)), tol=tol), by_column=False)


def rivals(task: Task) -> list[Callable[[Task], Attempt]]:
    """Those that solve this form and are installed."""
    by_form = {"Logistic": [liblinear, skglm], "QPLambda": [sklearn, celer, skglm]}
    able = by_form.get(task.form, [lars, spgl1] if isinstance(task.A, np.ndarray) else [spgl1])
    return [peer for peer in able if peer in (lars, liblinear) or importlib.util.find_spec(peer.__name__)]
