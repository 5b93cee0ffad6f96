"""The constraints' dual values, from the conditions of optimality of the model as it was written.

They are found in turn: that of the limit or of the equations, those of the bounds, and those of the definitions. Each
adds its share to the slope that the next must cancel.
"""

from collections import defaultdict
from typing import Any

import numpy as np
import scipy.sparse as sp
from cvxpy.constraints import Equality, Zero
from scipy.sparse.linalg import spsolve

from l1core._common.types import Array
from l1core._engine.result import Result
from l1core._modeling.affine import Affine, Values
from l1core._modeling.reader import Translation
from l1core._modeling.terms import Term
from l1core._problems import BPSigma, LSTau
from l1core._problems.sums import NormSum


class Multipliers:
    def __init__(self, translation: Translation, result: Result, values: Values) -> None:
        self.problem, self.data, self.unknowns, self.written, self.model = translation
        self.values, self.x, self.found = values, self.unknowns.x_of(values), dict[int, Array]()
        self._slopes: Values = {variable.id: np.zeros(variable.size) for variable in self.written.variables}
        self._kinks = np.zeros(self.unknowns.n)  # how much slope a one-norm can cancel, at zero
        self._norm_duals = result.norm_duals
        self._unit_of_duals = self.data.factor if self.problem.level_name == "lam" else 1.0
        self._add_terms(self.written.terms, self.model.terms, 1.0)
        if self.model.limits:
            self._of_limit(result)
        elif self.model.equations and result.dual is not None:
            self._of_equations(result.dual)
        self._of_sides()
        self._of_definitions()

    def _add(self, affine: Affine, slopes: Array, into: Values | None = None) -> None:
        into = self._slopes if into is None else into
        for key, block in affine.blocks.items():
            into[key] = into.get(key, 0.0) + block.adjoint(slopes)

    def _add_terms(self, written: list[Term], reduced: list[Term], factor: float) -> None:
        if self._norm_duals is not None and not self._is_data(written):
            written, reduced = [term for term in written if term.kind not in ("abs", "norm")], []
            self._add_pull(self._norm_duals)
        for term in written:
            self._add(term.argument, factor * term.slopes(self.values))
        for term in reduced:
            if term.kind == "abs" and (entries := self.unknowns.entries(term.argument)):
                np.add.at(self._kinks, entries[1], factor * term.weights[entries[0]] * np.abs(entries[2]))

    def _is_data(self, terms: list[Term]) -> bool:
        """Whether these are the misfit of a constrained form, and not its norm."""
        level_name = self.problem.level_name
        return level_name != "lam" and (terms is self.written.terms) == (level_name == "tau")

    def _add_pull(self, norm_duals: Any) -> None:
        """A sum of norms has its slopes at the kinks from the proof."""
        norm: Any = self.problem.norm
        pull = norm.pull(norm_duals) * self._unit_of_duals
        for key, own in self.unknowns.values(pull, 0.0).items():
            self._slopes[key] = self._slopes[key] + own

    def _in_x(self, slopes: Values) -> Array:
        """With the defined variables following x."""
        total = dict(slopes)
        for variable, definition, _ in self.model.definitions:
            self._add(definition, slopes.get(variable.id, np.zeros(variable.size)), total)
        return self._own_field(self.unknowns.x_of(total))

    def _own_field(self, v: Array) -> Array:
        return v if self.unknowns.is_complex else v.real

    def _of_limit(self, result: Result) -> None:
        (written,), (limit,), problem, layout = self.written.limits, self.model.limits, self.problem, self.data.layout
        if isinstance(problem, BPSigma):
            residual = problem.b - result.intercept - problem.A.matvec(result.x)
            y, scale = 0 * residual if result.dual is None else result.dual, 0.0
            for term in written.terms:  # the limit's slope along the residual, which is all of its argument
                scale += np.vdot(term.slopes(self.values), term.argument.at(self.values)).real
            multiplier = max(np.vdot(y, residual).real / scale, 0.0) if scale else 0.0
        elif isinstance(problem.norm, NormSum) and isinstance(
            problem, LSTau
        ):  # the written misfit may be any multiple of ours, or its root
            own = np.linalg.norm(problem.A.rmatvec(np.asarray(result.dual)) - problem.ridge * result.x)
            self._unit_of_duals = float(np.linalg.norm(self._in_x(self._slopes)) / own) if own else 0.0
            multiplier = self._unit_of_duals * problem.norm.steepest(result.norm_duals or ())
        else:
            pull = -self._in_x(self._slopes)
            is_active = problem.norm(result.x) >= (1 - 1e-6) * problem.level
            pull[getattr(problem.norm, "held", []) if layout is None else layout[getattr(problem.norm, "held", [])]] = 0
            multiplier = problem.norm.dual(pull if layout is None else pull[layout]) if is_active else 0.0
        self.found[limit.source.id] = np.array([multiplier])
        self._add_terms(written.terms, limit.terms, multiplier)

    def _of_equations(self, dual: Array) -> None:
        rest, written = (
            -np.ravel(dual, "F") / np.conj(self.data.row_factors),
            {c.id: a for a, c in self.written.equations},
        )
        for affine, constraint in self.model.equations:
            own, rest = np.split(rest, [affine.size])
            if affine.is_complex and not self.unknowns.is_complex:
                imaginary, rest = np.split(rest, [affine.size])
                own = own + 1j * imaginary
            self.found[constraint.id] = own
            self._add(written[constraint.id], own)

    def _of_sides(self) -> None:
        """The first side that stops a variable bears all that pushes it."""
        slope, written = self._in_x(self._slopes).real, defaultdict[int, Any](list)
        pushes = -np.sign(slope) * np.maximum(np.abs(slope) - self._kinks * (self.x == 0), 0.0)
        for affine, source in self.written.sides:
            written[id(source)].append(affine)
        for affine, source in self.written.equations:
            written[id(source)] = [affine, affine.scaled(-1.0)]
        for affine, source in self.model.sides:
            rows, columns, values = self.unknowns.entries(affine) or ((), (), ())
            multipliers = np.zeros(affine.size)
            slack = -(values * self.x.real[columns] + affine.constant[rows])
            is_stopped = slack <= 1e-9 * np.abs(self.x).max() * np.abs(values)
            chosen = np.flatnonzero(is_stopped & (values * pushes[columns] > 0))
            chosen = chosen[np.unique(columns[chosen], return_index=True)[1]]
            multipliers[rows[chosen]], pushes[columns[chosen]] = pushes[columns[chosen]] / values[chosen], 0.0
            self._add(written[id(source)].pop(0), multipliers)
            sign = -1.0 if isinstance(source, Equality | Zero) and source.id in self.found else 1.0
            own = multipliers if source.size == affine.size else multipliers.sum(keepdims=True)
            self.found[source.id] = self.found.get(source.id, 0.0) + sign * own

    def _of_definitions(self) -> None:
        if not self.model.definitions:
            return
        variables, _, constraints = zip(*self.model.definitions, strict=True)
        terms = (*self.written.terms, *(term for limit in self.written.limits for term in limit.terms))
        in_norms = {key for term in terms if term.kind in ("abs", "norm") for key in term.argument.blocks}
        if self._norm_duals is not None and any(variable.id in in_norms for variable in variables):
            return  # the proof's slopes are those in x, and say nothing of these
        equations = {constraint.id: affine.blocks for affine, constraint in self.written.equations}
        blocks = [[equations[c.id].get(v.id) for c in constraints] for v in variables]
        system = sp.block_array(
            [[block and sp.csr_array(block.explicit()).conj().T for block in row] for row in blocks]
        )
        slopes = np.concatenate([self._slopes[v.id] if v.is_complex() else self._slopes[v.id].real for v in variables])
        solved = np.atleast_1d(spsolve(sp.csc_array(system, dtype=np.result_type(system.dtype, slopes)), -slopes))
        for constraint, own in zip(constraints, np.split(solved, np.cumsum([v.size for v in variables])), strict=False):
            self.found[constraint.id] = own
