"""The other libraries, each as a function from a tolerance to an answer, given the layout that it likes best."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from benchmarks import r_glmnet
from benchmarks.task import Answer, Task, column_major

Attempt = Callable[[float], Answer]


def _lams(task: Task) -> Any:
    return np.array([task.lam]) if task.form in ("LSTau", "BPSigma") else task.grid


def _alphas(task: Task) -> Any:
    """For a loss that is a mean."""
    return _lams(task) / (1 if task.form in ("Logistic", "Multinomial", "Poisson") else len(task.b))


def _warm_started(task: Task, make: Callable[[float], Any], level: Callable[[float], Any], A: Any = None) -> Attempt:
    A = column_major(task.A) if A is None else A

    def attempt(tol: float) -> Answer:
        model, xs, intercepts = make(tol).set_params(fit_intercept=task.keywords.get("intercept", False)), [], []
        for alpha in _alphas(task):
            model.set_params(**level(alpha)).fit(A, task.b)
            xs.append(np.array(model.coef_.T).squeeze())
            intercepts.append(np.array(model.intercept_).squeeze())
        return Answer(xs, intercepts)

    return attempt


def spgl1(task: Task) -> Attempt:
    import spgl1

    solver, level = (spgl1.spg_bpdn if task.form == "BPSigma" else spgl1.spg_lasso), task.grid[0]

    def attempt(tol: float) -> Answer:
        tolerances = dict.fromkeys(("opt_tol", "bp_tol", "ls_tol"), tol)
        return Answer(
            [solver(task.A, task.b, level, iter_lim=50_000, iscomplex=task.b.dtype.kind == "c", **tolerances)[0]]
        )

    return attempt


def fista(task: Task) -> Attempt:
    """With restarts, in NumPy, as an imaging engineer writes it. It is told lam and its step, and stops on a gap."""
    from scipy.sparse.linalg import aslinearoperator, svds

    A, b, lam = aslinearoperator(task.A), task.b, _lams(task)[0]
    adjoint, step = A.H, 0.98 / svds(A, 1, tol=1e-2, return_singular_vectors=False)[0] ** 2

    def sizes(v: Any) -> Any:
        v = np.maximum(v, 0) if task.keywords.get("nonneg") else v
        return np.abs(v) if v.ndim == 1 else np.linalg.norm(v, axis=1, keepdims=True)

    def attempt(tol: float) -> Answer:
        x = ahead = np.zeros((A.shape[1], *b.shape[1:]), b.dtype)
        age = 0
        for count in range(10**6):
            z = ahead + step * (adjoint @ (b - A @ ahead))
            new = z * np.maximum(1 - step * lam / np.maximum(sizes(z), 1e-300), 0)
            age = 0 if np.vdot(ahead - new, new - x).real > 0 else age + 1
            x, ahead = new, new + age / (age + 3) * (new - x)
            if count % 20 == 0:
                r = b - A @ x
                y, value = r * min(1, lam / sizes(adjoint @ r).max()), np.vdot(r, r).real / 2 + lam * sizes(x).sum()
                if value - np.vdot(y, b - y / 2).real <= tol * value:
                    break
        return Answer([x])

    return attempt


def lars(task: Task) -> Attempt:
    """scikit-learn's exact path, read at each level."""
    from sklearn.linear_model import lars_path

    A, alphas = column_major(task.A), _alphas(task)
    options = {"method": "lasso", "alpha_min": alphas[-1], "max_iter": 10**4, "Gram": "auto"}

    def attempt(tol: float) -> Answer:
        knots, _, X = lars_path(A, task.b, return_path=len(alphas) > 1, **options)
        if len(alphas) == 1:
            return Answer([X])
        where = np.interp(-alphas, -knots, np.arange(len(knots)))
        before = np.minimum(where.astype(int), len(knots) - 2)
        return Answer((X[:, before] + (where - before) * (X[:, before + 1] - X[:, before])).T)

    return attempt


def sklearn(task: Task) -> Attempt:
    from sklearn import linear_model

    A, alphas, m = column_major(task.A), _alphas(task), len(task.b)
    if task.form == "Multinomial":
        saga = {"solver": "saga", "l1_ratio": 1, "max_iter": 10**5, "warm_start": True, "random_state": 0}
        rows = task.A.tocsr() if sp.issparse(task.A) else task.A
        return _warm_started(
            task,
            lambda tol: linear_model.LogisticRegression(tol=tol, **saga),
            lambda alpha: {"C": 1 / (alpha * m)},
            rows,
        )
    if task.form == "each":
        model = linear_model.Lasso(alphas[0], fit_intercept=False, precompute=True, max_iter=10**5)
        return lambda tol: Answer([model.set_params(tol=tol).fit(A, task.b).coef_.T])
    options = {"l1_ratio": 1 / (1 + task.ridge_share), "alphas": alphas * (1 + task.ridge_share), "max_iter": 10**5}
    return lambda tol: Answer(linear_model.enet_path(A, task.b, tol=tol, copy_X=False, **options)[1].T)


def liblinear(task: Task) -> Attempt:
    from sklearn.linear_model import LogisticRegression

    options, m = {"solver": "liblinear", "l1_ratio": 1, "max_iter": 5000, "random_state": 0}, len(task.b)
    return _warm_started(
        task, lambda tol: LogisticRegression(tol=tol, **options), lambda alpha: {"C": 1 / (alpha * m)}, task.A
    )


def celer(task: Task) -> Attempt:
    import celer

    A, alphas, size = column_major(task.A), _alphas(task), task.group_size
    if task.b.ndim > 1:
        return lambda tol: Answer(celer.homotopy.mtl_path(A, task.b, alphas=alphas, tol=tol, max_iter=200)[1].T)
    kind, options = ("grouplasso", {"groups": size}) if size > 1 else ("lasso", {})
    if task.form == "Logistic":
        kind, alphas, options = "logreg", alphas * len(task.b), {"use_PN": True}
    return lambda tol: Answer(celer.celer_path(A, task.b, kind, alphas=alphas, tol=tol, max_iter=200, **options)[1].T)


def skglm(task: Task) -> Attempt:
    from skglm import datafits, penalties, solvers
    from skglm.utils.data import grp_converter

    A, alphas, n = column_major(task.A), _alphas(task), task.A.shape[1]
    members, starts = grp_converter(task.group_size, n)
    has_intercept, is_grouped = task.keywords.get("intercept", False), task.group_size > 1
    if task.b.ndim > 1:
        solver, datafit, penalty = solvers.MultiTaskBCD, datafits.QuadraticMultiTask(), penalties.L2_1
    elif is_grouped:
        is_logistic = task.form == "Logistic"
        solver = solvers.GroupProxNewton if is_logistic else solvers.GroupBCD
        datafit = (datafits.LogisticGroup if is_logistic else datafits.QuadraticGroup)(starts, members)

        def penalty(alpha: float) -> Any:
            return penalties.WeightedGroupL2(alpha, np.ones(len(starts) - 1), starts, members)
    elif task.form in ("Logistic", "Poisson"):
        solver, datafit, penalty = solvers.ProxNewton, getattr(datafits, task.form)(), penalties.L1
    else:
        datafit = datafits.Huber(task.keywords["delta"]) if task.form == "Huber" else datafits.Quadratic()
        solver, penalty = solvers.AndersonCD, penalties.L1

    def attempt(tol: float) -> Answer:
        w, points = np.zeros((n + has_intercept, *task.b.shape[1:])), []
        method = solver(tol=100 * tol * alphas[-1], max_iter=500, fit_intercept=has_intercept)
        for alpha in alphas:
            scores = np.asfortranarray(A @ w[:n] + (w[n] if has_intercept else 0.0))
            points.append(w := method.solve(A, task.b, datafit, penalty(alpha), w.copy(), scores)[0])
        return Answer([w[:n] for w in points], [w[n] for w in points] if has_intercept else 0.0)

    return attempt


def glum(task: Task) -> Attempt:
    from glum import GeneralizedLinearRegressor

    A, alphas, family = column_major(task.A), _alphas(task), "poisson" if task.form == "Poisson" else "normal"
    options = {
        "family": family,
        "l1_ratio": 1,
        "fit_intercept": task.keywords.get("intercept", False),
        "max_iter": 1000,
    }
    options |= dict(zip(("lower_bounds", "upper_bounds"), task.keywords.get("bounds", ()), strict=False))

    def attempt(tol: float) -> Answer:
        model = GeneralizedLinearRegressor(alpha=list(alphas), alpha_search=True, gradient_tol=tol, **options).fit(
            A, task.b, offset=task.keywords.get("offset")
        )
        return Answer(model.coef_path_, model.intercept_path_ if options["fit_intercept"] else 0.0)

    return attempt


def adelie(task: Task) -> Attempt:
    import adelie

    A, alphas, n, keywords = column_major(task.A), _alphas(task), task.A.shape[1], task.keywords
    width = task.b.max() + 1 if task.form == "Multinomial" else 1  # its loss is divided by this
    # A path is its usual way to one level too.
    grid, starts = (
        (alphas if len(alphas) > 1 else alphas * np.geomspace(30, 1, 6)) / width,
        np.arange(0, n, task.group_size),
    )
    families = {
        "Logistic": lambda: adelie.glm.binomial(1.0 * (task.b > 0)),
        "Multinomial": lambda: adelie.glm.multinomial(np.eye(width)[task.b]),
        "Poisson": lambda: adelie.glm.poisson(task.b),
    }

    def attempt(tol: float) -> Answer:
        boxes = [
            adelie.constraint.box(*sides) for sides in np.array(keywords.get("bounds", np.empty((2, 0)))).T[..., None]
        ]
        state = adelie.grpnet(
            adelie.matrix.sparse(A) if sp.issparse(A) else A,
            families.get(task.form, lambda: adelie.glm.gaussian(task.b))(),
            lmda_path=grid * (1 + task.ridge_share),
            alpha=1 / (1 + task.ridge_share),
            offsets=keywords.get("offset"),
            groups=starts,
            penalty=np.ones(len(starts)),
            constraints=boxes or None,
            intercept=keywords.get("intercept", False),
            tol=1e-3 * tol,
            irls_tol=1e-3 * tol,
            max_iters=10**7,
            early_exit=False,
            progress_bar=False,
        )
        xs = state.betas.toarray()[-len(alphas) :]
        return Answer(xs.reshape(len(xs), n, width) if width > 1 else xs, state.intercepts[-len(alphas) :])

    return attempt


def glmnet(task: Task) -> Attempt:
    return r_glmnet.Session(task, _alphas(task))


def spams(task: Task) -> Attempt:
    import spams

    A, B = column_major(task.A), column_major(task.b)
    return lambda tol: Answer([spams.lasso(B, D=A, lambda1=task.grid[0], mode=2).toarray()])


def rivals(task: Task) -> list[Callable[[Task], Attempt]]:
    """Those that offer the task, the likeliest to be fast first."""
    return [glmnet] * (r_glmnet.can_solve(task) and r_glmnet.is_installed()) + in_python(task)


def in_python(task: Task) -> list[Callable[[Task], Attempt]]:
    is_dense, is_grouped = isinstance(task.A, np.ndarray), task.group_size > 1
    if task.ridge_share or "offset" in task.keywords:
        return [adelie, sklearn if task.ridge_share else glum]
    if task.form == "Logistic" and task.keywords.get("intercept") and not is_grouped:
        return [adelie, skglm]  # LIBLINEAR penalises the intercept, and celer has none
    if task.form == "Multinomial":
        return [adelie if task.keywords.get("joint") else sklearn]
    if task.form == "Logistic":
        return [adelie, *[skglm] * is_dense] if is_grouped else [adelie, liblinear, skglm, celer]
    if task.form in ("each", "Poisson", "Huber"):
        return {"each": [spams, sklearn], "Poisson": [adelie, skglm, glum], "Huber": [skglm]}[task.form]
    if "bounds" in task.keywords:
        return [adelie, glum]
    constrained = [spgl1] * (task.form != "QPLambda")
    if np.iscomplexobj(task.b) or not (is_dense or sp.issparse(task.A)):
        return [*constrained, *[fista] * bool(_lams(task)[0])]
    if task.b.ndim > 1 or is_grouped:
        return [adelie if is_grouped else sklearn, celer, skglm]
    return [*constrained, *[adelie, sklearn, celer, skglm] * bool(_lams(task)[0]), *[lars] * is_dense]
