"""The error for a CVXPY model that is not recognised."""

from typing import Any

import numpy as np

from l1core._common.errors import UnsupportedProblemError

NO_INTERCEPT = "the intercept must be added to every row"


def misfit(term: Any, reason: str) -> UnsupportedProblemError:
    """The refusal of a term, which is shown with its long constants cut short."""
    with np.printoptions(threshold=4, edgeitems=1):
        text = " ".join(str(term).split())
    shown = text if len(text) <= 200 else f"{text[:120]} ... {text[-70:]}"
    return UnsupportedProblemError(
        f"l1core cannot take a {type(term).__name__} term, because {reason}. The term is {shown}"
    )
