"""The whole method in compiled code, for a small dense matrix.

On a few thousand entries the general steps would spend their time in calling NumPy, and not in its arithmetic.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

import l1core
from l1core.numerics import Array, axpy, compiled_rows, dot, kernel
from l1core_workingset.fit import SUFFICIENT_DECREASE
from l1core_workingset.optimality import LONGEST_STRIDE, box_of, excess, first_order_change, set_scales, violation
from l1core_workingset.small_model import minimise

NEWTON_STEPS = 50  # at one level
FIRST_SIZE = 10  # columns that may come in at once, or as many as the support has
STAGE_ACCURACY = 0.3  # of the violation, at a level that is only on the way
HALVINGS = 100
LEVELS_PER_CALL = 100  # between looks at the clock


class _Data(NamedTuple):
    columns: Array  # a row for each column of A, centred if there is an intercept
    rows: Array  # the loss's weight and numbers for each row of A
    weights: Array
    norms: Array
    box: Array
    has_intercept: bool


class SmallSolver:
    def __init__(self, problem: Any) -> None:
        (row, rows), columns = problem.loss.by_rows(), np.array(problem.A.to_matrix().T, order="C")
        self._means = columns @ problem.loss.shares if problem.intercept else np.zeros(problem.n)
        if problem.intercept:
            columns -= self._means[:, None]
        norms = np.sqrt(np.einsum("ij,ij->i", columns, columns))
        if problem.intercept:  # a constant column leaves only rounding
            columns[norms <= 1e-14 * math.sqrt(len(rows)) * np.abs(self._means)] = 0.0
        box = box_of(problem.norm, np.arange(problem.n))
        self._data = _Data(columns, rows, np.array(problem.weights), norms, box, problem.intercept)
        self._row, self._loss = compiled_rows(row), problem.loss
        self._counts = np.zeros(2, np.intp)  # proximal Newton steps, and sweeps
        self.start_from(None)

    def start_from(self, x0: Array | None) -> None:
        """The state is two points, each an x with its intercept and its level, from which the next is predicted."""
        columns, loss = self._data.columns, self._loss
        self._last = np.zeros((2, len(columns) + 2))
        zero = np.zeros(columns.shape[1])
        self._last[:, -2] = loss.first_intercept(zero) if self._data.has_intercept else 0.0
        # Far out, the loss is too flat for Newton's method.
        if (
            x0 is not None
            and x0.any()
            and loss.evaluate(x0 @ columns, self._last[0, -2]).value < loss.evaluate(zero, self._last[0, -2]).value
        ):
            self._last[:, :-2] = x0

    def solve(self, levels: Array, ridges: Array, goal: float) -> tuple[Array, Array]:
        """A row of x for each level, and the intercepts."""
        points = np.empty((len(levels), self._last.shape[1]))
        _solve_levels(
            self._row, *self._data, np.array(levels), np.array(ridges), goal, self._last, points, self._counts
        )
        l1core.check_deadline()
        return points[:, :-2], points[:, -2] - points[:, :-2] @ self._means

    def _stats(self) -> dict[str, int]:
        steps, sweeps = self._counts.tolist()
        unused = dict.fromkeys(("screened", "residual_epochs", "support_newton_steps"), 0)
        return {"proximal_newton_steps": steps, "gram_sweeps": sweeps, **unused}

    def along(self, series: l1core.Series, goal: float) -> Iterator[l1core.Batch]:
        self.start_from(series.x0)
        size = min(series.batch_size, LEVELS_PER_CALL)
        for first in range(0, len(series), size):
            chosen, self._counts[:] = slice(first, first + size), 0
            x, intercepts = self.solve(series.levels[chosen], series.ridges[chosen], goal)
            yield l1core.Batch(x, intercepts=intercepts, stats=self._stats())

    def iterates(self, lam: float, ridge: float, x0: Array, goal: float) -> Iterator[l1core.Iterate]:
        if x0.any() or self._last[0, -1]:
            self.start_from(x0)
        self._counts[:] = 0
        for rounds in range(1, 6):
            x, intercepts = self.solve(np.array([lam]), np.array([ridge]), goal)
            yield l1core.Iterate(
                x[0], intercept=intercepts[0], stats=self._stats() | {"rounds": rounds}, is_converged=True
            )
            goal *= 0.01


@kernel
def _solve_levels(
    row: Any,
    columns: Array,
    rows: Array,
    weights: Array,
    norms: Array,
    box: Array,
    has_intercept: bool,
    levels: Array,
    ridges: Array,
    goal: float,
    last: Array,
    points: Array,
    counts: Array,
) -> None:
    """Fill in `points`, and move `last` along."""
    n, m = columns.shape
    state, point, g, index = np.empty((4, m)), last[0], np.empty(n), np.empty(n, np.intp)
    value = _evaluate(row, columns, rows, point, state)
    _set_gradient(columns, state[1], g)
    for k in range(len(levels)):
        lam, ridge, trial, before = levels[k], ridges[k], points[k], point[n + 1]
        settled = value
        if last[1, n + 1] > before > lam > 0:  # the path of such a loss is nearly linear in the logarithm of lam
            share = min(math.log(before / lam) / math.log(last[1, n + 1] / before), 1.5)
            for j in range(n + 1):
                trial[j] = point[j] + share * (point[j] - last[1, j])
                if j < n:
                    trial[j] = min(max(trial[j], box[0, j]), box[1, j]) if trial[j] * point[j] > 0 else 0.0
            for j in range(n + 2):
                last[1, j], point[j] = point[j], trial[j]
            value = _evaluate(row, columns, rows, point, state)
            if not value < 2 * settled:  # an exponential loss may punish the prediction without limit
                for j in range(n + 2):
                    point[j] = last[1, j]
                value = _evaluate(row, columns, rows, point, state)
        else:
            for j in range(n + 2):
                last[1, j] = point[j]
        threshold = 2 * lam - before if before > lam else lam  # the strong rule, on the last level's gradient
        for attempt in range(n + 100):
            size, outside = _choose(point, g, weights, box, threshold, lam, index)
            level = max(lam, LONGEST_STRIDE * outside)
            aim = goal if level == lam and (attempt or before > lam or outside <= lam) else STAGE_ACCURACY
            value = _newton_steps(
                row,
                columns,
                rows,
                weights,
                norms,
                box,
                has_intercept,
                index,
                size,
                level,
                ridge,
                aim,
                point,
                state,
                value,
                counts,
                np.empty((2, size + 1, size)),
                np.empty((size, m)),
                np.empty((9, size)),
                np.empty(size + 1, np.intp),
            )
            threshold = lam
            _set_gradient(columns, state[1], g)
            for i in range(size):
                j, limit = index[i], level * weights[index[i]]
                g[j] = g[j] if point[j] != 0 else min(max(g[j], -limit), limit)  # the steps have judged these
            missing = 0
            for j in range(n):
                missing += (
                    point[j] == 0
                    and excess(0.0, g[j], lam * weights[j], box[0, j], box[1, j]) > goal * lam * weights[j]
                )
            if not missing and level == lam and aim == goal:
                break
        point[n + 1] = lam
        for j in range(n + 2):
            trial[j] = point[j]


@kernel(allocates=False, internal=True)
def _set_gradient(columns: Array, pull: Array, g: Array) -> None:
    """Four columns at a time, since the columns are short and a loop's overhead is most of its cost."""
    n = len(g)
    for j in range(0, n, 4):
        p, q, r, s = columns[j], columns[min(j + 1, n - 1)], columns[min(j + 2, n - 1)], columns[min(j + 3, n - 1)]
        a = b = c = d = 0.0
        for i in range(len(pull)):
            a, b, c, d = a + p[i] * pull[i], b + q[i] * pull[i], c + r[i] * pull[i], d + s[i] * pull[i]
        g[j], g[min(j + 1, n - 1)], g[min(j + 2, n - 1)], g[min(j + 3, n - 1)] = -a, -b, -c, -d


@kernel(allocates=False, internal=True)
def _evaluate(row: Any, columns: Array, rows: Array, point: Array, state: Array) -> float:
    """`state` holds the scores, pulls and curvatures, and a row of scratch space."""
    n, m = columns.shape
    for i in range(m):
        state[0, i] = point[n]
    for j in range(n):
        if point[j] != 0:
            axpy(point[j], columns[j], state[0], m)
    return _at_step(row, rows, state, 0.0)


@kernel(allocates=False, internal=True)
def _at_step(row: Any, rows: Array, state: Array, step: float) -> float:
    """The loss, with its derivatives, after a step along the change of scores that is in the scratch row."""
    total = 0.0
    for i in range(len(rows)):
        value, pull, curvature = row(state[0, i] + step * state[3, i] if step else state[0, i], rows[i, 1], rows[i, 2])
        total, state[1, i], state[2, i] = total + rows[i, 0] * value, rows[i, 0] * pull, rows[i, 0] * curvature
    return total


@kernel(allocates=False, internal=True)
def _choose(
    x: Array, g: Array, weights: Array, box: Array, threshold: float, lam: float, index: Array
) -> tuple[int, float]:
    """The support and the most urgent columns above the threshold. Returns their number, and the greatest urgency."""
    support, outside = 0, 0.0
    for j in range(len(g)):
        if x[j] != 0 or weights[j] * lam == 0:
            support += 1
        elif excess(0.0, g[j], 0.0, box[0, j], box[1, j]) > outside * weights[j]:
            outside = excess(0.0, g[j], 0.0, box[0, j], box[1, j]) / weights[j]
    size = 0
    for _ in range(40):
        size = 0
        for j in range(len(g)):
            index[size] = j
            size += (
                x[j] != 0
                or weights[j] * lam == 0
                or excess(0.0, g[j], 0.0, box[0, j], box[1, j]) > threshold * weights[j]
            )
        if size <= 2 * support + FIRST_SIZE or len(g) <= 3 * FIRST_SIZE:
            break
        threshold += 0.25 * (outside - threshold)
    return size, outside if size < len(g) else 0.0


@kernel(allocates=False, internal=True)
def _newton_steps(
    row: Any,
    columns: Array,
    rows: Array,
    weights: Array,
    norms: Array,
    box: Array,
    has_intercept: bool,
    index: Array,
    k: int,
    lam: float,
    ridge: float,
    aim: float,
    point: Array,
    state: Array,
    value: float,
    counts: Array,
    squares: Array,
    scaled: Array,
    vectors: Array,
    members: Array,
) -> float:
    """On the columns index[:k], until the violation is within `aim`. Returns the loss.

    The last four arrays are scratch space: a kernel that allocates nothing compiles sooner.
    """
    (n, m), pull, curvature, change = columns.shape, state[1], state[2], state[3]
    G, L, own_box = squares[0], squares[1], vectors[7:]
    x, new, g, slope = vectors[0], vectors[1], vectors[2], vectors[3]
    means, penalties, scales = vectors[4], vectors[5], vectors[6]
    for a in range(k):
        x[a], penalties[a], slope[a] = point[index[a]], lam * weights[index[a]], norms[index[a]]
        own_box[0, a], own_box[1, a] = box[0, index[a]], box[1, index[a]]
    unit = set_scales(penalties, slope, math.sqrt(dot(pull, pull, m)), scales)
    previous = math.inf
    for _ in range(NEWTON_STEPS):
        total_pull = mass = 0.0
        for i in range(m if has_intercept else 0):
            total_pull, mass = total_pull + pull[i], mass + curvature[i]
        for a in range(k):
            means[a] = dot(columns[index[a]], curvature, m) / mass if mass > 0 else 0.0
            g[a] = ridge * x[a] - dot(columns[index[a]], pull, m) + means[a] * total_pull
        remaining = max(violation(x, g, penalties, scales, own_box), abs(total_pull) / (unit * math.sqrt(m)))
        if not remaining > aim or 0.5 * previous < remaining < 1e-9:
            return value
        for i in range(m):
            change[i] = math.sqrt(curvature[i])
        for a in range(k):
            new[a], slope[a], column = x[a], g[a], columns[index[a]]
            for i in range(m):
                scaled[a, i] = change[i] * (column[i] - means[a])
            for b in range(a + 1):
                G[a, b] = G[b, a] = dot(scaled[a], scaled[b], m)
            G[a, a] += ridge
        accuracy = max(0.5 * aim, remaining * min(0.1, remaining))
        counts[0] += 1
        counts[1] += minimise(G, new, slope, penalties, scales, own_box, accuracy, L, members)
        shift = total_pull / mass if mass > 0 else 0.0
        promised, previous = first_order_change(x, new, g, penalties) - shift * total_pull, remaining
        for a in range(k):
            slope[a] = new[a] - x[a]
            shift -= means[a] * slope[a]
        for i in range(m):
            change[i] = shift
        for a in range(k):
            axpy(slope[a], columns[index[a]], change, m)
        step, tangent, ridge_bend = 1.0, dot(pull, change, m), 0.5 * ridge * dot(slope, slope, k)
        while True:
            trial = _at_step(row, rows, state, step)
            bend = trial - value + step * (tangent + step * ridge_bend)
            if step == 0 or bend <= (SUFFICIENT_DECREASE - 1) * step * promised + 1e-14 * value:
                break
            step = 0.5 * step if step > 0.5**HALVINGS else 0.0  # the last try stays put, and so restores the state
        if step == 0:
            return value
        axpy(step, change, state[0], m)
        value, point[n] = trial, point[n] + step * shift
        for a in range(k):
            x[a] = point[index[a]] = new[a] if step == 1 else x[a] + step * slope[a]
    return value
