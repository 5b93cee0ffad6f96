"""What `solve_each` takes as targets, and how it refuses one of them."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import l1core

A = np.random.default_rng(0).normal(size=(40, 4))
COUNTS = np.random.default_rng(1).integers(0, 3, (40, 5))


def huber(*data, **keywords):
    return l1core.Huber(*data, delta=1.0, **keywords)


FORMS = {l1core.QPLambda: COUNTS, l1core.Poisson: COUNTS, huber: COUNTS, l1core.Multinomial: COUNTS}
FORMS |= {l1core.Logistic: COUNTS > 0}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("storage", [sp.csr_array, sp.coo_matrix])
def test_sparse_targets_give_what_dense_ones_do(form, storage):
    problem = form(A, FORMS[form][:, 0], 0.02, intercept=True)
    wanted = l1core.solve_each(problem, targets=FORMS[form]).x
    assert wanted.any()
    np.testing.assert_allclose(l1core.solve_each(problem, targets=storage(FORMS[form])).x, wanted, atol=1e-9)


@pytest.mark.parametrize(
    ("form", "value", "cause"),
    [
        (l1core.Poisson, 0, "every count"),
        (l1core.Poisson, -1, "negative"),
        (l1core.Logistic, 1, "two distinct labels"),
        (l1core.Multinomial, 1, "two distinct labels"),
        (huber, np.nan, "NaN"),
        (l1core.QPLambda, 1e200, "overflows"),
        (l1core.QPLambda, 1e-200, "underflows"),
    ],
)
def test_a_bad_target_is_named_before_any_is_solved(form, value, cause):
    problem, targets, seen = form(A, FORMS[form][:, 0], 0.02, intercept=True), FORMS[form].astype(float), []
    targets[:, 3] = value
    with pytest.raises(l1core.InvalidProblemError, match=f"column 3 of targets.*{cause}"):
        l1core.solve_each(problem, targets=targets, callback=seen.append)
    assert not seen
    with pytest.raises(l1core.InvalidProblemError, match=rf"column 3 \('d'\) of targets.*{cause}"):
        l1core.solve_each(problem, targets=pd.DataFrame(targets, columns=list("abcde")))
