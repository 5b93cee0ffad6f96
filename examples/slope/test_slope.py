import cvxpy as cp
import numpy as np

from l1core_conformance import check_norm
from l1core_slope import SortedNorm


def test_it_conforms():
    weights = np.linspace(2, 1, 20)
    check_norm(SortedNorm(weights), 20, lambda x: cp.dotsort(cp.abs(x), weights))
