"""A result's status, and its words."""

from l1core._engine.result import Status
from l1core._proof import Proof


def status_of(is_proved: bool, unproved: Status) -> Status:
    """The only place where `Status.OPTIMAL` is made, from the proof's verdict."""
    return Status.OPTIMAL if is_proved and unproved != Status.STOPPED else unproved


def message_of(proof: Proof, status: Status, reason: str, method: str, tol: float) -> str:
    reached = f"{'an estimated error of' if proof.is_estimate else 'gap'} {proof.gap:.1e}"
    if status == Status.OPTIMAL:
        caveat = "this is an estimate, since the problem has no bound to prove it" * proof.is_estimate
        return "; ".join(filter(None, (f"{reached} is within tol = {tol:g}", reason, proof.remark, caveat)))
    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        return reason
    reached += f" ({proof.remark})" if proof.remark else ""
    if status == Status.STOPPED:
        return f"{reason} stopped the solve at {reached}"
    if status == Status.STALLED:
        return f"{method!r} stalled at {reached}: {reason}. Try a larger tol or another method."
    limit = "max_iter" if status == Status.ITERATION_LIMIT else "time_limit"
    return f"{method!r} reached {limit} at {reached}. Raise {limit} or tol, or go on from here with x0=result.x."
