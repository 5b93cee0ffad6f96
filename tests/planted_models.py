"""Models of every loss, with groups, bounds and infinite weights, whose optimum is known without l1core.

A few variables are fitted with a ridge, by Newton's method, so that each is pulled in its own direction. The weights
and bounds are then read from those pulls, in extended precision, to make the point optimal.
"""

from types import SimpleNamespace

import numpy as np

import l1core
from l1core_conformance import Case
from l1core_conformance.planted import conditioned
from l1core_conformance.storage import stored

WIDE = np.longdouble
SEPARATED = 40  # between the scores of two classes, where Newton's method takes a slow descent for the optimum


def rows_of(form, z, target, extra):
    """Each row's value, pull and Hessian, for scores with a column for each class."""
    if form == "Multinomial":
        odds, own = np.exp(z - z.max(axis=1, keepdims=True)), target[:, None] == np.arange(z.shape[1])
        p = odds / odds.sum(axis=1, keepdims=True)
        return -np.log(np.maximum(p[own], WIDE("1e-4000"))), own - p, p[:, :, None] * (np.eye(z.shape[1]) - p[:, None])
    z = z[:, 0]
    if form == "Logistic":
        wrong = np.exp(-np.logaddexp(0, target * z))
        parts = np.logaddexp(0, -target * z), target * wrong, wrong * (1 - wrong)
    elif form == "Poisson":
        t = z + extra - np.log(np.maximum(target, 1).astype(WIDE))
        mean = np.maximum(target, 1) * np.exp(np.minimum(t, 11000))
        parts = np.where(target > 0, target * (np.expm1(np.minimum(t, 11000)) - t), mean), target - mean, mean
    else:
        r = target - z
        clipped = np.clip(r, -extra, extra)
        parts = clipped * (r - clipped / 2), clipped, np.where(r == clipped, 1, 1e-6)
    return parts[0], parts[1][:, None], parts[2][:, None, None]


def sizes_of(X, cells):
    squares = np.zeros(cells.max() + 1, WIDE)
    np.add.at(squares, cells, X * X)
    return np.sqrt(squares)


def ridge_fit(form, B, target, extra, rows, moving, ridges, start):
    X, (index, classes) = start.astype(WIDE), np.nonzero(moving)

    def value(X):
        return rows @ rows_of(form, B @ X, target, extra)[0] + (ridges[:, None] * X * X).sum() / 2

    for _ in range(100):
        _, pull, hessians = rows_of(form, B @ X, target, extra)
        slope = (B.T @ (rows[:, None] * pull) - ridges[:, None] * X)[moving]
        H = np.einsum("i,ia,ib,iab->ab", rows, B[:, index], B[:, index], hessians[:, classes][:, :, classes])
        d = np.zeros_like(X)
        d[moving] = np.linalg.lstsq(H.astype(float) + np.diag(ridges[index]), slope.astype(float), 1e-15)[0]
        if slope @ d[moving] < 1e-26 * value(X):
            return X.astype(float) if value(X) > 1e-9 and np.abs(X).max() < 1e7 else None
        while not value(X + d) <= value(X) * (1 + 1e-17):
            d /= 2
        X = X + d
    return None


def target_of(form, rng, scores):
    m, z = len(scores), scores[:, 0]
    if form == "Multinomial":
        return np.r_[np.arange(6) % 3, (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)[6:]], None, 0.0
    if form == "Logistic":
        return np.r_[-1.0, 1.0, np.sign(z + rng.logistic(size=m))[2:]], None, 0.0
    if form == "Poisson":
        mean, offset = 10.0 ** rng.choice([0, 0, 1, 4, 9]), rng.uniform(-2, 2, m) * (rng.random() < 0.5)
        return np.r_[1.0, rng.poisson(mean * np.exp(z + offset))[1:]], offset, np.log(mean)
    noise = 10 ** rng.uniform(-3, 0.5)
    errors = rng.standard_cauchy(m) if form == "Huber" else rng.normal(size=m)
    return z + noise * errors, noise * 10 ** rng.uniform(-1, 1) if form == "Huber" else np.inf, 0.0


def model_draw(rng, seed):
    while (truth := attempt(rng, seed)) is None:
        pass
    return truth


def attempt(rng, seed):
    form = ["Multinomial", "Poisson", "Huber", "Logistic", "QPLambda"][seed % 5]
    names = ["groups", "joint", "bounds", "nonneg", "intercept", "sample_weight", "ridge", "zero", "infinite"]
    used = {name for name in names if rng.random() < 0.3} - ({"joint"} if form != "Multinomial" else set())
    used = (
        used - {"groups"} | {"bounds"} if form == "QPLambda" else used - {"bounds" * bool(used & {"groups", "joint"})}
    )
    m, n, width = int(rng.integers(12, 50)), int(rng.integers(2, 25)), 3 if form == "Multinomial" else 1
    condition, has_intercept = 10 ** rng.uniform(0, 12 if rng.random() < 0.3 else 6), "intercept" in used
    A = np.round(conditioned(rng, m, n, condition) * 2**44) / 2**44
    labels = (
        np.unique(rng.integers(max(n // 2, 1), size=n), return_inverse=True)[1] if "groups" in used else np.arange(n)
    )
    cells = labels[:, None] * width + np.arange(width) * ("joint" not in used)  # each entry's term of the norm
    count = labels.max() + 1
    is_active, is_free = rng.random(count) < rng.uniform(0.1, 0.7), ("zero" in used) & (rng.random(count) < 0.15)
    moving = (is_active | is_free)[labels, None] & np.ones(width, bool)
    if "joint" not in used:
        moving &= is_free[labels, None] | (rng.integers(width, size=count)[labels, None] == np.arange(width))
    unpenalised = np.column_stack([A[:, is_free[labels]], np.ones(m)])
    if not (is_active & ~is_free).any() or unpenalised.shape[1] > m // 2 or np.linalg.cond(unpenalised) > 1e6:
        return None  # Newton's equations in double precision could not fit those
    scores = A @ (moving * rng.normal(size=(n, width)))
    target, extra, level = target_of(form, rng, 2 * scores / np.abs(scores).max())
    if form == "Poisson" and not has_intercept:
        extra = extra + level
    sample_weight = rng.uniform(0.2, 3, m) * (np.arange(m) != 7) if "sample_weight" in used else np.ones(m)
    rows = sample_weight if form in ("Huber", "QPLambda") else sample_weight / sample_weight.sum()
    rho = 10 ** rng.uniform(-5, 0) * rows.sum() * np.exp(level) * min(extra if form == "Huber" else 1, 1)
    ridge, B = 0.5 * rho * ("ridge" in used), np.column_stack([A, np.ones(m)]).astype(WIDE)
    start, ridges = np.zeros((n + 1, width)), np.append(np.where(is_free[labels], ridge, rho), 0.0)
    start[n] = level * has_intercept
    fitted = ridge_fit(form, B, target, extra, rows, np.vstack([moving, [has_intercept] * width]), ridges, start)
    if fitted is None or (is_free.any() and np.ptp(B @ fitted, axis=1).max() > SEPARATED):
        return None
    if "nonneg" in used:
        flips = np.where(fitted[:n].sum(axis=1) < 0, -1.0, 1.0)
        A, B[:, :n], fitted[:n] = A * flips, B[:, :n] * flips, fitted[:n] * flips[:, None]
    X, y = fitted[:n], rows[:, None] * rows_of(form, B @ fitted, target, extra)[1]
    pull, lam = B[:, :n].T @ y - ridge * X, float(rho * np.abs(X).max())
    if (pull * X)[moving & ~is_free[labels, None]].min() <= 0 or ("nonneg" in used and X.min() < 0):
        return None
    pressures = np.zeros(count * width)
    pressures[: cells.max() + 1] = sizes_of(np.maximum(pull, 0) if "nonneg" in used else pull, cells) / lam
    own = np.zeros(count)
    own[labels[np.nonzero(moving)[0]]] = pressures[cells[moving]]
    largest = pressures.reshape(count, width).max(axis=1)
    if (largest > own)[is_active & ~is_free].any():
        return None
    weights = np.where(is_active, own, largest * rng.uniform(1.01, 2, count) + 1e-3) * ~is_free
    weights[~is_active & ~is_free & (rng.random(count) < 0.4 * ("infinite" in used))] = np.inf
    units = 2.0 ** (rng.integers(-30, 31, count) * (rng.random(count) < 0.5) * (not ridge and rng.random() < 0.4))
    keywords = dict.fromkeys(used & {"joint", "nonneg", "intercept"}, True)
    if "bounds" in used:
        reach = np.abs(X) + np.abs(X).max() * rng.choice([1e-3, 1, 1e20, np.inf], (2, n, width))
        lower, upper, is_stuck = -reach[0], reach[1], (rng.random(n) < 0.4) & ~is_free
        limit = lam * (weights := weights * np.where(is_stuck, rng.uniform(0.1, 0.9, n), 1.0))[:, None]
        upper, lower = (
            np.where(is_stuck[:, None] & (pull > limit), X, upper),
            np.where(is_stuck[:, None] & (-pull > limit), X, lower),
        )
        keywords["bounds"] = tuple(
            (side / units[:, None])[:, 0 if width == 1 else slice(None)] for side in (lower, upper)
        )
    keywords |= {
        "weights": weights * units,
        "ridge": ridge,
        "sample_weight": sample_weight if "sample_weight" in used else None,
    }
    keywords |= {"groups": labels} if "groups" in used else {}
    keywords |= {"Poisson": {"offset": extra}, "Huber": {"delta": extra}}.get(form, {})
    offsets = 2.0**8 * (rng.random(n) < 0.3) * has_intercept * (rng.random() < 0.5)
    A, X = (A + offsets) * units[labels], X / units[labels, None]
    offsets, storage = offsets * units[labels], rng.choice(["dense", "dense", "fortran", "csr", "csc", "operator"])

    def evaluate(x, intercept):
        x = np.reshape(x, (n, width)).astype(WIDE)
        z = (A - offsets).astype(WIDE) @ x + (intercept + offsets @ x)
        sizes, each = sizes_of(x, cells), np.repeat(weights * units, width)[: cells.max() + 1]
        penalty = lam * sizes[sizes > 0] @ each[sizes > 0] + ridge * (x * x).sum() / 2
        if (
            "bounds" in used
            and not (x == np.clip(x, *(np.reshape(side, x.shape) for side in keywords["bounds"]))).all()
        ):
            penalty = np.inf
        return float(rows[rows > 0] @ rows_of(form, z, target, extra)[0][rows > 0] + penalty), 0.0

    intercept, keep = fitted[n] - offsets.astype(WIDE) @ X, 0 if width == 1 else slice(None)
    return SimpleNamespace(
        case=Case(f"model-{seed}", "sceptic", form, seed, (m, n), storage=storage, keywords=tuple(sorted(used))),
        problem=lambda: getattr(l1core, form)(stored(A, storage), target, lam, **keywords),
        evaluate=evaluate,
        optimum=evaluate(X, intercept)[0],
        doubt=1e-10,
        condition=condition,
        level=lam,
        A=A,
        target=target,
        keywords=keywords,
        offsets=offsets,
        x=X[:, keep],
        intercept=intercept.astype(float)[keep],
        y=y.astype(float)[:, keep],
    )
