"""Problems with a norm of Dx, built backwards from their solution, and judged in extended precision.

x is drawn with flat stretches, and each u as a subgradient there. A is then bent, by one rank, until it carries some y
to Σ Dᴴu, and the data is made to have that y as its pull. The matrices D are written out here, from the definitions.
"""

from types import SimpleNamespace

import numpy as np
import scipy.sparse as sp
from planted_models import WIDE, rows_of
from scipy.linalg import null_space

import l1core
from l1core_conformance import Case
from l1core_conformance.checks import Failure
from l1core_conformance.storage import stored

FORMS = ["QPLambda"] * 4 + ["LSTau", "BPSigma"] * 2 + ["Huber", "Poisson", "Logistic"]


def normal(rng, shape, is_complex=False):
    return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)


def gradient_matrix(shape):
    units = np.eye(np.prod(shape)).reshape(*shape, -1)
    steps = [np.diff(units, axis=k, append=units.take([-1], axis=k)) for k in range(len(shape))]
    return np.concatenate([step.reshape(-1, units.shape[-1]) for step in steps])


def drawn_term(rng, shape, is_complex):
    """A norm, its matrix, and each row's group."""
    n, kind = int(np.prod(shape)), rng.choice(["grid", "grid", "trend", "graph", "matrix", "entries", "groups"])
    if kind == "grid":
        D, is_isotropic = gradient_matrix(shape), bool(rng.random() < 0.7)
        return l1core.TotalVariation(shape, is_isotropic), D, np.arange(len(D)) % (n if is_isotropic else len(D))
    if kind == "trend":
        order = int(rng.integers(1, 4))
        return l1core.Trend(n, order), np.diff(np.eye(n), order, axis=0), np.arange(n - order)
    if kind == "graph":
        edges = rng.integers(n, size=(rng.integers(n // 2, 3 * n), 2))
        weights = rng.choice([0.0, 0.1, 1.0, 1.0, 3.0], len(edges))
        D = weights[:, None] * (np.eye(n)[edges[:, 0]] - np.eye(n)[edges[:, 1]])
        return l1core.GraphVariation(edges, n, weights), D, np.arange(len(D))
    if kind == "matrix":
        width, count = int(rng.integers(1, 4)), int(rng.integers(2, n))
        D = normal(rng, (width * count, n), is_complex and rng.random() < 0.5) * (rng.random((width * count, n)) < 0.3)
        given = stored(D, rng.choice(["dense", "csr", "operator"]))
        return l1core.Analysis(given, width), D, np.arange(len(D)) % count
    labels = np.arange(n) if kind == "entries" else np.unique(rng.integers(n // 3, size=n), return_inverse=True)[1]
    weights = rng.choice([0.0, 0.3, 1.0, 1.0, 1.0, 1.0, 2.0], labels.max() + 1) if rng.random() < 0.5 else None
    D = np.diag(np.ones(n) if weights is None else weights[labels])
    return l1core.OneNorm(weights, None if kind == "entries" else labels), D, labels


def lengths(v, labels):
    squares = np.zeros(labels.max() + 1, WIDE)
    np.add.at(squares, labels, np.abs(v) ** 2)
    return np.sqrt(squares)


def sum_draw(rng, seed):
    while (truth := attempt(rng, seed)) is None:
        pass
    return truth


def attempt(rng, seed):
    form = rng.choice(FORMS)
    shape = tuple(rng.integers(*[(6, 40), (3, 7), (2, 4)][axes := rng.integers(3)], size=axes + 1).tolist())
    n, is_squares = int(np.prod(shape)), form in ("QPLambda", "LSTau", "BPSigma")
    is_complex = is_squares and rng.random() < 0.2
    drawn = [drawn_term(rng, shape, is_complex) for _ in range(rng.choice([1, 1, 2, 3]))]
    multiples = 10 ** rng.uniform(-1, 1, len(drawn))
    norm = sum(multiple * term[0] for multiple, term in zip(multiples, drawn, strict=True))
    terms = [(multiple * D, labels) for multiple, (_, D, labels) in zip(multiples, drawn, strict=True)]
    flats = [rng.random(labels.max() + 1) < rng.uniform(0.2, 1) / len(terms) for _, labels in terms]
    free = null_space(
        np.vstack([D[is_flat[labels]] for (D, labels), is_flat in zip(terms, flats, strict=True)] + [np.zeros(n)])
    )
    unseen = null_space(np.vstack([D for D, _ in terms]))
    x = free @ normal(rng, free.shape[1], is_complex)
    if is_squares and rng.random() < 0.1:
        x = x + 1e3 * unseen @ normal(rng, unseen.shape[1], is_complex)
    g = np.zeros(n, x.dtype)
    for D, labels in terms:
        sizes, u = lengths(D @ x, labels).astype(float), normal(rng, len(D), is_complex)
        inside = u * (rng.choice([0.0, 0.5, 0.9, 1.0], len(sizes)) / lengths(u, labels).astype(float))[labels]
        g += D.conj().T @ np.where((sizes > 1e-9)[labels], D @ x / np.maximum(sizes, 1e-9)[labels], inside)

    def size_of(x):
        return sum(lengths(D.astype(np.result_type(D, WIDE)) @ x, labels).sum() for D, labels in terms)

    if (size := float(size_of(x))) < 1e-3:
        return None
    keywords, push, lam = {"norm": norm}, np.zeros(n), 10 ** rng.uniform(-2, 1)
    if not is_complex and rng.random() < 0.3:
        sides = rng.choice([-1, 0, 0, 0, 1], n)
        lower, upper = (np.where(sides == s, x, x + s * rng.choice([0.3, np.inf, np.inf], n)) for s in (-1, 1))
        keywords["bounds"], push = (lower, upper), sides * rng.choice([0.0, 0.5, 2.0], n)
    ridge = rng.choice([0.0, 0.0, 0.0, 1e-6, 0.1]) * (form != "BPSigma")
    keywords |= {"ridge": ridge} if ridge else {}
    is_identity = form != "Logistic" and rng.random() < 0.25
    m = n if is_identity else int(rng.integers(4, 2 * n + 8))
    weights = rng.uniform(0.2, 3, m) if rng.random() < 0.3 else np.ones(m)
    keywords |= {"sample_weight": weights} if np.ptp(weights) else {}
    has_intercept = not is_identity and rng.random() < 0.3
    keywords["intercept"], intercept = has_intercept, rng.normal() * has_intercept
    shares = weights / weights.sum() if form in ("Poisson", "Logistic") else weights
    A, sight = normal(rng, (m, n), is_complex) / np.sqrt(n), rng.choice([1.0, 1.0, 1.0, 0.0, 1e-3, 1e-9])
    A = np.eye(n) if is_identity else A - (1 - sight) * A @ unseen @ unseen.conj().T
    y = normal(rng, m, is_complex)
    if form == "Logistic":  # its labels fix y, so lam is what follows
        target = np.where(A @ x + 0.3 * y > 0, 1.0, -1.0)
        if np.ptp(target) == 0:
            return None
        loss = l1core.Logistic(A, target, 1.0, sample_weight=weights).loss
        intercept = loss.best_intercept(A @ x) if has_intercept else 0.0
        y = shares * target / (1 + np.exp(target * (A @ x + intercept)))
        if not (gain := y @ A @ x - ridge * x @ x) > 1e-3 or not (g + push) @ x > 0.1 * size:
            return None
        lam = gain / ((g + push) @ x)
    pull = lam * (g + push) + ridge * x
    if form != "Logistic":
        y = pull if is_identity else (y - has_intercept * y.mean()) * np.linalg.norm(pull) / np.sqrt(n)
    if not np.linalg.norm(y) > 1e-6:
        return None
    A = A if is_identity else A + np.outer(y, (pull - A.conj().T @ y).conj()) / np.vdot(y, y).real
    A[:, np.abs(A).max(axis=0) < 1e-13] = 0.0  # or its rounding would be a column in tiny units
    z, extra, slopes = A @ x + intercept, np.inf, y / shares
    if form == "Huber":
        keywords["delta"] = extra = np.abs(slopes).max()
        target = z + slopes * np.where(np.abs(slopes) == extra, 4.0, 1.0)
    elif form == "Poisson":
        keywords["offset"] = extra = np.log(np.abs(slopes) + rng.uniform(1, 5, m)) - z
        target = np.exp(z + extra) + slopes
    elif is_squares:
        target = z + slopes

    def evaluate(x, intercept):
        x = np.asarray(x, np.result_type(x, WIDE))
        scores, ridged = A @ x + intercept, ridge / 2 * (np.abs(x) ** 2).sum()
        if not is_squares:
            return float(shares @ rows_of(form, scores[:, None], target, extra)[0] + ridged + lam * size_of(x)), 0.0
        squares = weights @ np.abs(scores - target) ** 2
        value = size_of(x) if form == "BPSigma" else squares / 2 + ridged + (form == "QPLambda") * lam * size_of(x)
        return float(value), float(np.sqrt(squares))

    optimum, misfit = evaluate(x, intercept)
    level, storage = {"LSTau": size, "BPSigma": misfit}.get(form, lam), rng.choice(["dense", "csr", "operator"])
    given = None if is_identity else stored(A, storage)
    truth = SimpleNamespace(A=A, x=x, y=y, intercept=intercept, offsets=np.zeros(n), level=level, optimum=optimum)
    truth.case = Case(f"sum-{seed}", "sceptic", form, seed, (m, n), storage=storage)
    truth.problem, truth.evaluate = lambda: getattr(l1core, form)(given, target, level, **keywords), evaluate
    truth.condition, truth.doubt = 1 / sight if sight and unseen.size and not is_identity else 1.0, 1e-9
    truth.unseen, truth.terms, truth.size_of = unseen, terms, size_of
    return truth


def hostile_norm_duals(trial, result, rng):
    """A wrong x, moved along what D cannot see, with u that hide the fault under a large circulation."""
    truth, problem = trial.planted, trial.problem
    if result.norm_duals is None:
        return
    move = truth.unseen @ rng.normal(size=truth.unseen.shape[1]) * 10 ** rng.uniform(-3, 9)
    for x in (problem.norm.nearest_allowed(result.x + move), 0 * result.x):
        with np.errstate(over="ignore"):  # an infinite dual would be refused as bad input
            pull = np.nan_to_num(problem.loss.evaluate(problem.A @ x, result.intercept).pull)
        loops = [null_space(sp.csr_array(term.D.to_matrix()).toarray().conj().T) for term in problem.norm.terms]
        size = 10 ** rng.uniform(0, 16)
        large = [
            u + size * loop @ rng.normal(size=loop.shape[1]) for u, loop in zip(result.norm_duals, loops, strict=True)
        ]
        for dual, duals in ((result.dual, result.norm_duals), (pull, result.norm_duals), (pull, large)):
            found = l1core.certify(problem, x, intercept=result.intercept, dual=dual, norm_duals=duals, tol=trial.tol)
            if found.feasible:
                trial.audit(x, result.intercept, found.gap, found.optimal, trial.tol)
            if found.optimal and truth.case.form == "LSTau" and truth.size_of(x) > truth.level * (1 + 1e-8):
                raise Failure("it is called optimal, but lies outside the ball")
