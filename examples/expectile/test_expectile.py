import numpy as np

from l1core_conformance import check_loss
from l1core_expectile import Expectile


def test_it_conforms():
    check_loss(Expectile(0.9), np.random.default_rng(1).normal(size=40))
