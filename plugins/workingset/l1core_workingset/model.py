"""The loss's quadratic model on the working set, with the intercepts eliminated.

Each entry has a copy of its column, weighted for the model and of unit norm. A step d then has an *image*: the copies
times d for each class, then for coupled classes one more number for each row, and then the step's part along each
intercept. The model's curvature along d is the square of the first part less that of the other two.

An image is in units of `s.unit`, and holds only a change, so single precision serves however small the step is.
"""

import math
from typing import Any

from l1core.numerics import Array, cholesky_append, dot, kernel
from l1core_workingset.columns import fill, gather, scatter
from l1core_workingset.state import Columns, Entries, Model, Rows

FLATTEST = 1e-14  # of the mean curvature. An unpenalised variable whose optimum is at infinity comes to rest there


@kernel(allocates=False)
def renew(s: Any, columns: Columns, rows: Rows, model: Model) -> None:
    """Take the loss's curvature at the present point."""
    (width, m), C, members = model.roots.shape, model.small, model.members
    for k in range(width):
        curvature, roots, mass = rows.curvature[k], model.roots[k], 0.0
        for i in range(m):
            mass += curvature[i]
        floor, mass = FLATTEST * mass + 1e-290, 0.0
        for i in range(m):
            roots[i] = math.sqrt(max(curvature[i], floor * columns.shares[i]))
            mass += roots[i] ** 2
        for i in range(m if width > 1 else 0):
            model.coupling[k, i] = rows.coupling[k, i]
            model.tilts[k, i] = rows.coupling[k, i] / roots[i] if roots[i] > 0 else 0.0
        for other in range(k + 1):
            C[k, other] = mass * (k == other) - (dot(model.coupling[k], model.coupling[other], m) if width > 1 else 0.0)
    common = 0.0  # a common shift of coupled scores changes nothing, and is given some curvature to pin it
    for k in range(width if width > 1 else 0):
        common += abs(C[k, k]) / width**2
    for k in range(width):
        members[k] = k
        for other in range(k + 1):
            C[k, other] += common
    cholesky_append(model.intercept_factor, C, members, 0, width, 1e-15)
    s.prepared = s.known = s.depth = s.is_stale = s.is_rounded = 0
    s.wasted = s.renewal_cost = 0.0


@kernel(allocates=False)
def whiten(L: Array, v: Array) -> None:
    for k in range(len(L)):
        v[k] = (v[k] - dot(L[k], v, k)) / L[k, k]


@kernel(allocates=False)
def prepare(s: Any, columns: Columns, entry: Any, means: Array, model: Model, scratch: Array) -> None:
    """Make an entry's copy, and find its curvature and its means."""
    values, rows = columns.values[entry.first : entry.last], columns.rows[entry.first : entry.last]
    fill(means, 0.0)
    if s.is_gram:
        entry.root, entry.curvature = entry.norm, entry.norm**2
        return
    roots, copy = model.roots[entry.score], model.copies[entry.place :]
    weighted, shift = scratch[: len(values)], entry.shift
    if len(rows):
        for p in range(len(values)):
            weighted[p] = values[p] * roots[rows[p]]
    else:
        for p in range(len(values)):
            weighted[p] = (values[p] - shift) * roots[p]
    square = dot(weighted, weighted, len(values)) if entry.norm > 0 else 0.0
    entry.root, curvature, inverse = math.sqrt(square), square, 1 / math.sqrt(square) if square > 0 else 0.0
    for p in range(len(values)):
        copy[p] = weighted[p] * inverse
    if s.has_intercept and square > 0:
        means[entry.score] = gather(weighted, rows, 0.0, roots)
    if s.width > 1 and square > 0:
        coupling = model.coupling[entry.score]
        if len(rows):
            for p in range(len(values)):
                weighted[p] = values[p] * coupling[rows[p]]
        else:
            for p in range(len(values)):
                weighted[p] = (values[p] - shift) * coupling[p]
        curvature -= dot(weighted, weighted, len(values))
        for k in range(s.width if s.has_intercept else 0):
            means[k] -= gather(weighted, rows, 0.0, model.coupling[k])
    whiten(model.intercept_factor, means)
    entry.curvature = max(curvature - dot(means, means, s.width), 1e-14 * square)


@kernel(inline=True)
def bend(s: Any, all_rows: Array, entry: Any, means: Array, copies: Array, tilts: Array, image: Array) -> float:
    """How much the step with this image raises an entry's gradient."""
    m, width, real = s.rows, s.width, image.dtype.type
    copy, rows = copies[entry.place : entry.place + entry.last - entry.first], all_rows[entry.first : entry.last]
    own, along, total = image[entry.score * m :], 0.0, real(0)
    if width == 1:
        total = real(gather(copy, rows, real(0), own))
    else:
        tilt, coupled = tilts[entry.score], image[width * m :]
        if len(rows):
            for p in range(len(copy)):
                total += copy[p] * (own[rows[p]] - tilt[rows[p]] * coupled[rows[p]])
        else:
            for p in range(len(copy)):
                total += copy[p] * (own[p] - tilt[p] * coupled[p])
    for k in range(width):
        along += means[k] * image[len(image) - width + k]
    return s.unit * (entry.root * total - along)


@kernel(inline=True)
def move(
    s: Any, all_rows: Array, entry: Any, means: Array, copies: Array, tilts: Array, d: float, image: Array
) -> None:
    """Add the image of a step in one entry."""
    m, width, real = s.rows, s.width, image.dtype.type
    copy, rows = copies[entry.place : entry.place + entry.last - entry.first], all_rows[entry.first : entry.last]
    own, amount = image[entry.score * m :], real(d / s.unit * entry.root)
    scatter(copy, rows, real(0), amount, own)
    if width > 1:
        tilt, coupled = tilts[entry.score], image[width * m :]
        if len(rows):
            for p in range(len(copy)):
                coupled[rows[p]] += amount * copy[p] * tilt[rows[p]]
        else:
            for p in range(len(copy)):
                coupled[p] += amount * copy[p] * tilt[p]
    for k in range(width):
        image[len(image) - width + k] += d / s.unit * means[k]


@kernel(allocates=False)
def bend_four(s: Any, entries: Entries, model: Model, e: int, out: Array) -> None:
    """`bend`, for four adjacent dense entries with one score. Together they read the image once."""
    records, copies, image = entries.records[e:], model.copies, model.images[-1]
    p, q = copies[records[0].place :], copies[records[1].place :]
    r, t = copies[records[2].place :], copies[records[3].place :]
    pu = qu = ru = tu = image.dtype.type(0)
    for i in range(s.rows):
        pu, qu, ru, tu = pu + p[i] * image[i], qu + q[i] * image[i], ru + r[i] * image[i], tu + t[i] * image[i]
    out[e], out[e + 1], out[e + 2], out[e + 3] = pu, qu, ru, tu
    for a in range(e, e + 4):
        out[a] = entries.gradient[a] + s.unit * (entries.records[a].root * out[a] - entries.means[a, 0] * image[-1])


@kernel(allocates=False)
def move_four(s: Any, entries: Entries, model: Model, e: int, new: Array) -> None:
    """`move`, likewise, to the values in `new`. It overwrites them."""
    records, copies, image, real = entries.records[e:], model.copies, model.images[-1], model.copies.dtype.type
    p, q = copies[records[0].place :], copies[records[1].place :]
    r, t = copies[records[2].place :], copies[records[3].place :]
    for a in range(4):
        d, entries.trial[e + a] = (new[a] - entries.trial[e + a]) / s.unit, new[a]
        new[a], image[-1] = d * records[a].root, image[-1] + d * entries.means[e + a, 0]
    pd, qd, rd, td = real(new[0]), real(new[1]), real(new[2]), real(new[3])
    for i in range(s.rows):
        image[i] += pd * p[i] + qd * q[i] + rd * r[i] + td * t[i]


@kernel(allocates=False)
def bend_of(s: Any, columns: Columns, entries: Entries, model: Model, e: int, image: Array) -> float:
    """`bend`, for callers that can afford a call."""
    return bend(s, columns.rows, entries.records[e], entries.means[e], model.copies, model.tilts, image)


@kernel(allocates=False)
def move_by(s: Any, columns: Columns, entries: Entries, model: Model, e: int, d: float, image: Array) -> None:
    """`move`, likewise."""
    move(s, columns.rows, entries.records[e], entries.means[e], model.copies, model.tilts, d, image)


@kernel(allocates=False)
def energy(s: Any, u: Array, v: Array) -> float:
    """The inner product, under the model's Hessian, of the steps with these images."""
    own = s.width * s.rows
    return s.unit**2 * (dot(u, v, own) - dot(u[own:], v[own:], len(u) - own))


@kernel(allocates=False)
def curve(model: Model, change: Array, out: Array) -> None:
    """The model's Hessian in the scores, times a change of them."""
    width, m = change.shape
    for k in range(width):
        roots, own, row = model.roots[k], change[k], out[k]
        for i in range(m):
            row[i] = roots[i] * roots[i] * own[i]
    for i in range(m if width > 1 else 0):
        along = 0.0
        for k in range(width):
            along += model.coupling[k, i] * change[k, i]
        for k in range(width):
            out[k, i] -= model.coupling[k, i] * along
