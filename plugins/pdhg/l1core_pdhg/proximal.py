"""Divides a sum of norms into the part that the primal step takes by its proximal map, and the other terms."""

from typing import Any

import numpy as np

import l1core
from l1core.numerics import Array, Term
from l1core_pdhg.leads import Chain, Grid, Iterative, Lead, Plain, Shrinkage, Sparse


class ProximalMap:
    """It holds the bounds, a one-norm, and one more term. A `tol` of zero forbids single precision."""

    def __init__(self, problem: Any, tol: float) -> None:
        self.terms: tuple[Term, ...] = getattr(problem.norm, "terms", ())
        entries = next((term for term in self.terms if term.is_diagonal and term.labels is None), None)
        self.lead = _lead_of(problem, entries, tol)
        self.others = [term for term in self.terms if term is not entries and term is not self.lead.term]
        self._bounds_alone = Shrinkage(None, None, problem.norm)

    def __call__(self, v: Array, level: float, steps: int) -> Array:
        return (self.lead if level else self._bounds_alone).map(v, level, steps)

    def duals(self, x: Array, pull: Array, lam: float, of_others: list[Array]) -> list[Array]:
        """A u for each term. `pull` is what is left for this map's own terms to bear."""
        lead, found = self.lead, dict(zip(map(id, self.others), of_others, strict=True))
        if lam and lead.term is not None and (u := lead.dual()) is not None:
            found[id(lead.term)] = np.multiply(u, lam, out=u)
            pull = pull if lead.entries is None else pull - lead.term.D.rmatvec(u)
        if self.terms and (lead.norm.nonneg or lead.norm.bounds):  # the bounds bear what pushes on them
            lower, upper = lead.norm.limits(x.shape)
            pull = np.where(np.where(pull > 0, upper, lower) == x, 0.0, pull)
        for term in (lead.entries, lead.term) if lam else ():
            if term is not None and id(term) not in found:
                found[id(term)] = u = _diagonal_dual(term, x, pull, lam)
                pull = pull - term.D.rmatvec(u)
        return [found[id(t)] if id(t) in found else np.zeros((t.D.shape[0], *x.shape[1:]), x.dtype) for t in self.terms]


def _diagonal_dual(term: Term, x: Array, pull: Array, lam: float) -> Array:
    """Along x where that is not zero, and elsewhere as much of the pull as it may bear."""
    sizes, weights = term.sizes(x), term.D.column_norms()
    at_zero = term.clipped((pull.T / np.where(weights > 0, weights, np.inf)).T, lam)
    return term.scaled(at_zero, sizes == 0) + term.scaled(x, lam * term.weight / np.where(sizes > 0, sizes, np.inf))


def _lead_of(problem: Any, entries: Term | None, tol: float) -> Lead:
    norm, like = problem.norm, np.zeros(problem.x_shape, problem.dtype)
    if isinstance(norm, l1core.OneNorm):
        return Plain(None, None, norm)
    is_even = all(np.all(side == side.flat[0]) for side in norm.bounds or ())
    is_even &= entries is None or not np.ptp(entries.D.column_norms())
    for term in sorted(norm.terms, key=lambda term: (not isinstance(term, l1core.TotalVariation), -term.weight)):
        is_chain = getattr(term, "order", 0) == 1 or len(getattr(term, "shape", ())) == 1
        if is_chain and is_even and like.ndim == 1 and like.dtype == float:
            return Chain(term, entries, norm)
        if term.is_joint and not term.is_diagonal and term.D.storage == "sparse" and term.D.dtype == float:
            kind: type[Iterative] = Grid if isinstance(term, l1core.TotalVariation) else Sparse
            return kind(term, entries, norm, like, tol)
    groups = next((term for term in norm.terms if term.labels is not None and norm.bounds is None), None)
    return Shrinkage(groups, entries, norm)
