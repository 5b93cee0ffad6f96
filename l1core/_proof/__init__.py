"""The only trusted code: what a certificate rests on, with the problems and operators that it reads.

Nothing here searches or factorises. Whatever it is handed may be wrong, and can then only widen the gap.
"""

from l1core._proof.prove import prove
from l1core._proof.verdict import Proof

__all__ = ["Proof", "prove"]
